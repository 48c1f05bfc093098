"""A workflow function's syntax tree, what its names stand for, and the problems found in it."""

import ast
import builtins
import inspect
import linecache
import warnings
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

from flowhold.errors import InvalidDefinition, Problem
from flowhold.workflows.rewriting import syntax

UNKNOWN: Any = object()


class Source:
    """Raises InvalidDefinition for a function that cannot be looked into."""

    def __init__(self, function: Any) -> None:
        self.name: str = getattr(function, "__name__", type(function).__name__)
        self.tree = self._checked_tree(function)
        self.function: FunctionType = function
        self.file = self.function.__code__.co_filename
        self.problems: list[Problem] = []
        self.parameters = syntax.parameters(self.tree.args)
        self.ctx = self.parameters[0]
        self.parents: dict[ast.AST, ast.AST] = dict.fromkeys(self.tree.body, self.tree)
        self.nodes: list[ast.AST] = list(self.tree.body)
        for node in self.nodes:
            for child in syntax.children(node):
                self.parents[child] = node
                self.nodes.append(child)
        self.own_nodes = set(syntax.own_nodes(self.tree.body))
        # Where each local variable may be bound. A nested function does so through `nonlocal`.
        self.bindings: dict[str, list[Any]] = {name: [] for name in self.parameters}
        for node in self.nodes:
            if (name := syntax.bound_name(node)) and node in self.own_nodes:
                self.bindings.setdefault(name, []).append(node)
        for node in [each for each in self.nodes if isinstance(each, syntax.Declaration)]:
            for name in self.bindings.keys() & node.names:
                if node in self.own_nodes:
                    del self.bindings[name]
                elif isinstance(node, ast.Nonlocal):
                    self.bindings[name].append(node)
        self.locals = set(self.bindings)
        self._inner_names = {node.arg for node in self.nodes if isinstance(node, ast.arg)} | {
            syntax.bound_name(node) for node in self.parents.keys() - self.own_nodes
        }

    def _checked_tree(self, function: Any) -> ast.AsyncFunctionDef:
        code = getattr(inspect.unwrap(function), "__code__", None)
        if hasattr(function, "__wrapped__"):
            message = (
                "A decorator wraps this workflow, and would not run again after a pause. "
                "Remove the decorator, or put it on a function that a step calls."
            )
        elif not isinstance(function, FunctionType) or _is_method(function):
            message = (
                "A workflow must be a plain function, not a method or a partial. Write an "
                "`async def` outside any class, with `ctx` first, and call methods in its steps."
            )
        elif not (tree := find_definition(function)):
            message = (
                "The source of this workflow cannot be read. Write it with `async def` in a .py "
                "file, and deploy that file. If the file has changed, import it again."
            )
        elif not isinstance(tree, ast.AsyncFunctionDef):
            message = "A workflow must be asynchronous. Write `async def`."
        elif not function.__code__.co_argcount:
            message = (
                "A workflow's first parameter must be its context. Add `ctx`, or remove the "
                "decorator that wraps the workflow."
            )
        else:
            return tree
        file, line = (code.co_filename, code.co_firstlineno) if code else (None, None)
        raise self.invalid([Problem(message, file=file, line=line)])

    def invalid(self, problems: list[Problem]) -> InvalidDefinition:
        ordered = sorted(dict.fromkeys(problems), key=lambda problem: problem.line or 0)
        count = "1 problem" if len(ordered) == 1 else f"{len(ordered)} problems"
        return InvalidDefinition(f"The workflow function {self.name} has {count}.", ordered)

    def refuse(self, node: Any, message: str) -> None:
        self.problems.append(Problem(message, file=self.file, line=node.lineno))

    def ancestors(self, node: ast.AST) -> Iterator[tuple[ast.AST, Any]]:
        """Yield each node round `node`, innermost first, with its child on the way to `node`."""
        while (parent := self.parents[node]) is not self.tree:
            yield parent, node
            node = parent

    def is_shared(self, name: str) -> bool:
        """Tell whether a nested function may bind the variable."""
        return any(isinstance(each, ast.Nonlocal) for each in self.bindings.get(name, ()))

    def resolve(self, node: ast.expr, *, runs_properties: bool = False) -> Any:
        """Return the value of a dotted name from outside the function, or UNKNOWN."""
        if isinstance(node, ast.Name):
            return UNKNOWN if self._is_local(node) else self._outer_value(node.id)
        if not isinstance(node, ast.Attribute):
            return UNKNOWN
        owner = self.resolve(node.value, runs_properties=runs_properties)
        if owner is UNKNOWN:
            return UNKNOWN
        if not runs_properties and not issubclass(type(owner), ModuleType):
            return inspect.getattr_static(owner, node.attr, UNKNOWN)
        try:
            return getattr(owner, node.attr)
        except Exception:
            return UNKNOWN

    def _is_local(self, node: ast.Name) -> bool:
        if node.id in self.locals:
            return True
        if node.id not in self._inner_names:
            return False
        for outer, _ in self.ancestors(node):
            if isinstance(outer, syntax.Scope) and node.id in syntax.local_names(outer):
                return True
            if isinstance(outer, syntax.Comprehension) and any(
                node.id in syntax.target_names(each.target) for each in outer.generators
            ):
                return True
        return False

    def _outer_value(self, name: str) -> Any:
        function = self.function
        if function.__closure__ and name in (free := function.__code__.co_freevars):
            try:
                return function.__closure__[free.index(name)].cell_contents
            except ValueError:  # The enclosing function has not bound it yet.
                return UNKNOWN
        return function.__globals__.get(name, getattr(builtins, name, UNKNOWN))


def _is_method(function: FunctionType) -> bool:
    code = function.__code__
    return code.co_argcount > 0 and code.co_varnames[0] in ("self", "cls")


def find_definition(function: FunctionType) -> ast.FunctionDef | ast.AsyncFunctionDef | None:
    """Parse the function's whole file, so that lines and columns are the file's own."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    try:
        with warnings.catch_warnings(action="ignore"):  # The import has given them already.
            pending: list[ast.AST] = [ast.parse(text)]
    except SyntaxError:
        return None
    for node in pending:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and node.name == code.co_name:
            first = node.decorator_list[0] if node.decorator_list else node
            if first.lineno == code.co_firstlineno:
                return node
        if getattr(node, "lineno", 0) <= code.co_firstlineno:
            pending += [each for each in syntax.children(node) if not isinstance(each, ast.expr)]
    return None

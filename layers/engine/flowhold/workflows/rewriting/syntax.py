"""What a piece of a syntax tree binds and reads, and how control can leave it."""

import ast
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

Scope = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda | ast.ClassDef
Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
Loop = ast.For | ast.AsyncFor | ast.While
Declaration = ast.Global | ast.Nonlocal
Jump = ast.Return | ast.Break | ast.Continue

_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
_Named = _Definition | ast.ExceptHandler | ast.MatchAs | ast.MatchStar
# What these read is not simply what their children read.
_Special = Scope | Comprehension | ast.BoolOp | ast.IfExp | ast.Nonlocal | ast.AugAssign


def children(node: ast.AST) -> list[ast.AST]:
    """List a node's children, without operators and contexts. Every pass spends its time here."""
    cls: type = type(node)
    found: list[ast.AST] = []
    for field in _child_fields(cls):
        value = getattr(node, field, None)
        if type(value) is list:
            found += [each for each in value if isinstance(each, ast.AST)]
        elif isinstance(value, ast.AST):
            found.append(value)
    return found


@cache
def _child_fields(cls: Any) -> tuple[str, ...]:
    leaves = ("id", "attr", "ctx", "op", "ops", "type_comment")
    return () if cls is ast.Constant else tuple(each for each in cls._fields if each not in leaves)


def blocks(statement: ast.stmt) -> Iterator[list[ast.stmt]]:
    """Yield the lists of statements that are directly inside a statement, in the same scope."""
    if isinstance(statement, Scope):
        return
    for part in (statement, *getattr(statement, "handlers", ()), *getattr(statement, "cases", ())):
        for field in ("body", "orelse", "finalbody"):
            if block := getattr(part, field, None):
                yield block


def own_nodes(roots: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """Walk a scope and its comprehensions, but not their targets or the body of a nested scope."""
    stack = list(roots)
    while stack:
        yield (node := stack.pop())
        if isinstance(node, Scope):
            stack += _header(node)
        elif isinstance(node, ast.comprehension):
            stack += [node.iter, *node.ifs]
        else:
            stack += children(node)


def _body(scope: Scope) -> Sequence[ast.AST]:
    return [scope.body] if isinstance(scope, ast.Lambda) else scope.body


def _header(scope: Scope) -> list[ast.AST]:
    body = set(_body(scope))
    return [child for child in children(scope) if child not in body]


def bound_name(node: ast.AST) -> str | None:
    """Return the name that this very node binds or deletes."""
    if isinstance(node, ast.Name):
        return None if isinstance(node.ctx, ast.Load) else node.id
    if isinstance(node, ast.expr):
        return None
    if isinstance(node, ast.alias):
        return node.asname or node.name.partition(".")[0]
    if isinstance(node, ast.MatchMapping):
        return node.rest
    return node.name if isinstance(node, _Named) else None


def bound_names(roots: Iterable[ast.AST]) -> set[str]:
    return {name for node in own_nodes(roots) if (name := bound_name(node))}


def target_names(target: ast.expr) -> set[str]:
    """Return the variables that an assignment to `target` is sure to bind."""
    if isinstance(target, ast.Tuple | ast.List):
        return {name for each in target.elts for name in target_names(each)}
    if isinstance(target, ast.Starred):
        return target_names(target.value)
    return {target.id} if isinstance(target, ast.Name) else set()


def parameters(arguments: ast.arguments) -> list[str]:
    positional = [*arguments.posonlyargs, *arguments.args]
    others = [arguments.vararg, *arguments.kwonlyargs, arguments.kwarg]
    return [each.arg for each in (*positional, *others) if each]


def local_names(scope: Scope) -> set[str]:
    names = set() if isinstance(scope, ast.ClassDef) else set(parameters(scope.args))
    declared: set[str] = set()
    for node in own_nodes(_body(scope)):
        if isinstance(node, Declaration):
            declared.update(node.names)
        elif name := bound_name(node):
            names.add(name)
    return names - declared


def reads(*nodes: ast.AST | None) -> set[str]:
    """Return the names whose earlier value the nodes may need.

    A nested function counts as reading its free variables where it is made. That is enough,
    because no function outlives a pause.
    """
    names: set[str] = set()
    for node in nodes:
        if isinstance(node, ast.Name):
            if not isinstance(node.ctx, ast.Store):
                names.add(node.id)
        elif not isinstance(node, _Special):
            names |= reads(*children(node)) if node else set()
        elif isinstance(node, Scope):
            own = set() if isinstance(node, ast.ClassDef) else local_names(node)
            names |= reads(*_header(node)) | (reads(*_body(node)) - own)
        elif isinstance(node, Comprehension):
            names |= _comprehension_reads(node)
        elif isinstance(node, ast.BoolOp):
            known: set[str] = set()
            for value in node.values:
                names |= reads(value) - known
                known |= assigned_by(value, isinstance(node.op, ast.And))
        elif isinstance(node, ast.IfExp):
            names |= reads(node.test) | (reads(node.body) - assigned_by(node.test, True))
            names |= reads(node.orelse) - assigned_by(node.test, False)
        elif isinstance(node, ast.Nonlocal):
            names.update(node.names)
        else:
            names |= target_names(node.target) | reads(node.target, node.value)
    return names


def _comprehension_reads(node: Comprehension) -> set[str]:
    names = reads(node.generators[0].iter)
    known = {name for each in node.generators for name in target_names(each.target)}
    for each in node.generators:
        names |= reads(each.iter, each.target) - known
        for test in each.ifs:
            names |= reads(test) - known
            known |= assigned_by(test, True)
    results = (node.key, node.value) if isinstance(node, ast.DictComp) else (node.elt,)
    return names | (reads(*results) - known)


def assigned_by(node: ast.expr | None, outcome: bool | None = None) -> set[str]:
    """Return the names that `:=` has surely bound once `node` has come out as `outcome`."""
    parts: Sequence[ast.expr] = ()
    match node:
        case ast.NamedExpr():
            return {node.target.id} | assigned_by(node.value)
        case ast.UnaryOp(op=ast.Not()):
            return assigned_by(node.operand, None if outcome is None else not outcome)
        case ast.BoolOp() if outcome is isinstance(node.op, ast.And):
            return {name for value in node.values for name in assigned_by(value, outcome)}
        case ast.BoolOp():
            parts = node.values[:1]
        case ast.Compare():
            parts = (node.left, node.comparators[0])
        case ast.Call():
            parts = (node.func, *node.args)
        case ast.Attribute() | ast.Await():
            parts = (node.value,)
    return {name for part in parts for name in assigned_by(part)}


def jumps_out(block: Iterable[ast.stmt]) -> Iterator[Jump]:
    """Yield each `return`, `break` and `continue` that leaves the block."""
    for statement in block:
        if isinstance(statement, Jump):
            yield statement
        for inner in blocks(statement):
            is_loop_body = isinstance(statement, Loop) and inner is statement.body
            for jump in jumps_out(inner):
                if not is_loop_body or isinstance(jump, ast.Return):
                    yield jump


def way_of(jump: Jump) -> str:
    """Return the jump's keyword."""
    return type(jump).__name__.lower()


def loop_ways(statement: ast.Try | ast.TryStar) -> set[str]:
    """Return which of "break" and "continue" can lead to the statement's `finally`."""
    return {way_of(jump) for jump in jumps_out([statement])} - {"return"}


def is_exhaustive(statement: ast.Match) -> bool:
    last = statement.cases[-1]
    return not last.guard and isinstance(last.pattern, ast.MatchAs) and not last.pattern.pattern


def can_reach_end(block: Iterable[ast.stmt]) -> bool:
    """Tell whether control may run off the end of the block."""
    return all(map(_can_pass, block))


def _can_pass(statement: ast.stmt) -> bool:
    match statement:
        case ast.If():
            return can_reach_end(statement.body) or can_reach_end(statement.orelse)
        case ast.Match() if is_exhaustive(statement):
            return any(can_reach_end(case.body) for case in statement.cases)
        case ast.Try():
            paths = [statement.body + statement.orelse, *(each.body for each in statement.handlers)]
            return any(map(can_reach_end, paths)) and can_reach_end(statement.finalbody)
    return not isinstance(statement, Jump | ast.Raise)

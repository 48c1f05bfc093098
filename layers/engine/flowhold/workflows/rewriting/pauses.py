"""Finds a function's pauses, and refuses those that are written where they cannot go on."""

import ast
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from flowhold.errors import InvalidRequest
from flowhold.names import checked_name
from flowhold.wording import quoted
from flowhold.workflows.rewriting import syntax
from flowhold.workflows.rewriting.model import PAUSES
from flowhold.workflows.rewriting.source import Source

PauseStatement = ast.Expr | ast.Assign | ast.AnnAssign | ast.AugAssign | ast.Return

_GROUPS = ("all", "first")
_ENCLOSURES: tuple[tuple[Any, str], ...] = (
    (
        syntax.Scope,
        "A pause cannot be inside a nested function or class. Move it into the workflow's own "
        "body, or make that function a subworkflow.",
    ),
    (
        syntax.Comprehension,
        "A pause cannot be inside a comprehension. Write a `for` loop, or use ctx.all.",
    ),
    (
        ast.With | ast.AsyncWith,
        "A pause cannot be inside `with`, because what it holds open cannot be stored. End the "
        "block before the pause, move it into a step, or use `try` and `finally`.",
    ),
    (
        ast.AsyncFor,
        "A pause cannot be inside `async for`, because its position cannot be stored. Collect "
        "the items in a list, and loop over that.",
    ),
    (ast.TryStar, "A pause cannot be inside a `try` that has `except*`. Use a plain `except`."),
)


@dataclass(eq=False)
class Pause:
    """A statement that pauses."""

    statement: PauseStatement
    call: ast.Call
    name: str
    method: str
    was: tuple[str, ...]
    branches: dict[str, str] = field(default_factory=dict)


def find_pauses(source: Source) -> list[Pause]:
    """List the well-formed pauses in source order, and refuse every other use of their methods."""
    uses = [
        node
        for node in source.nodes
        if isinstance(node, ast.Attribute) and is_pausing_method(node, source.ctx)
    ]
    pauses: dict[ast.AST, Pause] = {}
    lines: dict[str, int] = {}
    for use in sorted(uses, key=lambda node: (node.lineno, node.col_offset)):
        call, method = source.parents[use], use.attr
        if not isinstance(call, ast.Call) or call.func is not use:
            source.refuse(
                use,
                f"ctx.{method} is used without being called, which would hide a pause. "
                f'Write `await ctx.{method}("name", ...)`.',
            )
            continue
        name, *was = _names(source, call, method, lines)
        if isinstance(awaited := source.parents[call], ast.Await):
            if statement := _statement(source, awaited):
                pauses[call] = Pause(statement, call, name, method, tuple(was))
                if method == "step":
                    _check_repeatable(source, call)
        elif not (group := _group(source, call)):
            together = (
                "move it into a subworkflow, and pass calls of that to ctx.all"
                if method in ("step", *_GROUPS)
                else "write it in the arguments of ctx.all or ctx.first"
            )
            source.refuse(
                call,
                f"ctx.{method}(...) is not awaited, so the workflow would not wait for it. Put "
                f"`await` before it, or {together}.",
            )
        elif method in ("step", *_GROUPS):
            source.refuse(
                call,
                f"ctx.{method} cannot be a branch of ctx.all or ctx.first. Move it into a "
                "subworkflow, and pass a call of that.",
            )
        elif group in pauses:
            pauses[group].branches[name] = method
    return list(pauses.values())


def is_pausing_method(node: ast.AST, ctx: str) -> bool:
    match node:
        case ast.Attribute(value=ast.Name(id=owner), attr=method):
            return owner == ctx and method in PAUSES
    return False


def _names(source: Source, call: ast.Call, method: str, lines: dict[str, int]) -> list[str]:
    """Return a wait's name and then its former names. `lines` has the names that are taken."""
    if not call.args or (name := _text(call.args[0])) is None:
        source.refuse(
            call,
            f"The first argument of ctx.{method} must be its name, as a literal string, because a "
            f'run finds its place by that name. Write `ctx.{method}("name", ...)`. A name in a '
            "loop need not differ between passes.",
        )
        return [""]
    names = [name]
    for value in (each.value for each in call.keywords if each.arg == "was"):
        for item in value.elts if isinstance(value, ast.List | ast.Tuple) else [value]:
            if (former := _text(item)) is None:
                source.refuse(item, '`was` must list literal strings. Write `was=["old-name"]`.')
            else:
                names.append(former)
    for each in names:
        try:
            checked_name(each, "The name of a pause")
        except InvalidRequest as error:
            source.refuse(call, error.message)
        if each in lines:
            source.refuse(
                call,
                f"The name {quoted(each)} is already used on line {lines[each]}. Give each pause "
                "and wait a name of its own.",
            )
        lines.setdefault(each, call.lineno)
    return names


def _text(node: ast.expr) -> str | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def _statement(source: Source, awaited: ast.Await) -> PauseStatement | None:
    """Return the statement of which the await is the whole value, or refuse the await."""
    for outer, _ in source.ancestors(awaited):
        for kind, message in _ENCLOSURES:
            if isinstance(outer, kind):
                source.refuse(awaited, message)
                return None
    statement = source.parents[awaited]
    if _group(source, awaited):
        message = "A branch of ctx.all or ctx.first is not awaited by itself. Remove this `await`."
    elif not isinstance(statement, PauseStatement) or statement.value is not awaited:
        message = (
            "A pause cannot be part of a larger expression or of a condition. Assign its result "
            "on a line of its own, as in `answer = await ...`, and use the variable."
        )
    elif isinstance(statement, ast.AugAssign) and not _is_steady(source, statement):
        message = (
            "This target is read before the pause, and could change during it. Assign the "
            "result to a variable first, and update the target on the next line."
        )
    else:
        return statement
    source.refuse(awaited, message)
    return None


def _is_steady(source: Source, statement: ast.AugAssign) -> bool:
    """Tell whether the target is the same object before and after its right side."""
    return (
        isinstance(target := statement.target, ast.Name)
        and target.id in source.locals
        and not source.is_shared(target.id)
        and target.id not in syntax.bound_names([statement.value])
    )


def _group(source: Source, node: ast.expr) -> ast.Call | None:
    """Return the call of ctx.all or ctx.first of which `node` is a branch."""
    call, argument = consumer(source, node)
    match call:
        case ast.Call(func=ast.Attribute(attr=method)) if method in _GROUPS:
            if is_pausing_method(call.func, source.ctx) and argument in call.args:
                return call
    return None


def consumer(source: Source, node: ast.expr) -> tuple[ast.AST, ast.AST]:
    """Return what takes a value, past the lists and the like that hold it, and its child."""
    for outer, child in source.ancestors(node):
        match outer:
            case ast.List() | ast.Tuple() | ast.Starred():
                continue
            case ast.ListComp() | ast.GeneratorExp() if child is outer.elt:
                continue
            case ast.IfExp() if child is not outer.test:
                continue
        return outer, child
    raise AssertionError("Every expression is inside a statement.")


def _check_repeatable(source: Source, call: ast.Call) -> None:
    """After a long backoff, a step's arguments are evaluated again."""
    if not any(each.arg in ("retry", None) for each in call.keywords):
        return
    functions = call.args[1:2] + [each.value for each in call.keywords if each.arg == "function"]
    binds = any(isinstance(node, ast.NamedExpr) for node in syntax.own_nodes([call]))
    if binds or not all(_is_repeatable(source, each) for each in functions):
        source.refuse(
            call,
            "The arguments of a step with `retry` may be evaluated again, so they cannot use `:=`, "
            "and its function must be a lambda, a name or a partial(...) with no call in it. "
            "Compute the values before the step, and pass `lambda: ...`.",
        )


def _is_repeatable(source: Source, function: ast.expr) -> bool:
    match function:
        case ast.Name():
            return True
        case ast.Attribute():
            parts: list[ast.AST] = [function.value]
        case ast.Lambda():
            parts = [function.args]
        case ast.Call() if source.resolve(function.func) is partial:
            parts = [*function.args, *function.keywords]
        case _:
            return False
    return not any(isinstance(node, ast.Call | ast.Await) for node in syntax.own_nodes(parts))

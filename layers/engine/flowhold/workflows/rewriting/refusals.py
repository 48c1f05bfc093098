"""Refuses code round the pauses that would not mean what it means to CPython, or skips a wait."""

import ast
import asyncio
import builtins
import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import FunctionType
from typing import TypeGuard

from flowhold.errors import Problem
from flowhold.workflows.rewriting import cursors, syntax
from flowhold.workflows.rewriting.liveness import Liveness, Names
from flowhold.workflows.rewriting.model import PAUSES
from flowhold.workflows.rewriting.needs import Needs
from flowhold.workflows.rewriting.pauses import Pause, consumer, is_pausing_method
from flowhold.workflows.rewriting.source import UNKNOWN, Source, find_definition

_TRIES = ast.Try | ast.TryStar
_CONDITIONS = (
    ast.If | ast.While | ast.IfExp | ast.Assert | ast.BoolOp | ast.UnaryOp | ast.Compare | ast.Match
)
_BINDERS = (
    ast.Assign
    | ast.AnnAssign
    | ast.NamedExpr
    | ast.For
    | ast.comprehension
    | ast.Match
    | ast.BoolOp
    | ast.arguments
)


def check_body(source: Source, liveness: Liveness, is_workflow: Callable[[object], bool]) -> None:
    _check_private_names(source)
    for node in source.bindings.get(source.ctx, ()):
        source.refuse(
            node,
            f"`{source.ctx}` is bound again or deleted, which would hide a pause. "
            "Use another name for this variable.",
        )
    for node in source.nodes:
        if isinstance(node, ast.Name):
            if node.id == source.ctx and isinstance(node.ctx, ast.Load):
                _check_context_use(source, node)
        elif isinstance(node, ast.Call):
            callee = source.resolve(node.func)
            if callee is not UNKNOWN and is_workflow(callee):
                _check_workflow_call(source, liveness, node)
            elif node in source.own_nodes:
                _check_introspection(source, node, callee)
                _check_background_task(source, node, callee)
        elif isinstance(node, ast.Yield) and node in source.own_nodes:
            source.refuse(node, "A workflow cannot `yield`. Collect the values, and return them.")
        elif isinstance(node, _TRIES) and node in source.own_nodes:
            for jump in syntax.jumps_out(node.finalbody):
                source.refuse(
                    jump,
                    f"`{syntax.way_of(jump)}` cannot leave a `finally`, because it would discard "
                    "an error or a cancel. Move it after the `try` statement.",
                )
        elif _is_endless(node, source) and not _methods_in(source, node):
            source.refuse(
                node,
                "This loop never pauses, and nothing leaves it. Add a `break` or a `return`, or "
                "wait in it with `await ctx.delay(...)`.",
            )


def loop_warnings(source: Source) -> Iterator[Problem]:
    """Warn of each endless loop that only runs steps. A cancel or a timeout can still end it."""
    for node in source.nodes:
        if _is_endless(node, source) and _methods_in(source, node) == {"step"}:
            yield Problem(
                "This loop never waits, and nothing leaves it, so it keeps a Lambda function busy "
                "until the run has paused too often. Add a `break`, or `await ctx.delay(...)`.",
                file=source.file,
                line=node.lineno,
            )


def _is_endless(node: ast.AST, source: Source) -> TypeGuard[syntax.Loop]:
    """Tell whether the node is a loop that only an unhandled error could end."""
    match node:
        case ast.While(test=ast.Constant(value=test)) if test:
            pass
        case ast.For(iter=ast.Call(func=callee)) if source.resolve(callee) is itertools.count:
            pass
        case _:
            return False
    return node in source.own_nodes and not (
        any(not isinstance(jump, ast.Continue) for jump in syntax.jumps_out(node.body))
        or any(isinstance(each, ast.Raise | ast.Assert) for each in syntax.own_nodes(node.body))
        or any(
            isinstance(outer, ast.With | ast.AsyncWith) or getattr(outer, "handlers", None)
            for outer, _ in source.ancestors(node)
        )
    )


def _methods_in(source: Source, loop: syntax.Loop) -> set[str]:
    attributes = (each for each in syntax.own_nodes(loop.body) if isinstance(each, ast.Attribute))
    return {each.attr for each in attributes if is_pausing_method(each, source.ctx)}


def check_iterable(source: Source, node: ast.expr) -> None:
    """Refuse what is plainly an iterator as the source of a loop that pauses."""
    if isinstance(node, ast.GeneratorExp):
        source.refuse(node, cursors.refusal("a generator"))
    elif isinstance(node, ast.Call):
        callee = source.resolve(node.func)
        if cursors.is_adapter(callee):
            for argument in node.args:
                check_iterable(source, argument)
        elif (
            callee is open
            or inspect.isgeneratorfunction(callee)
            or (isinstance(callee, type) and issubclass(callee, Iterator))
        ):
            source.refuse(node, cursors.refusal(f"{ast.unparse(node.func)}(...)"))


def check_lists(
    source: Source, needs: Mapping[Pause, Needs], is_workflow: Callable[[object], bool]
) -> None:
    """Refuse a saga's list of compensating functions, which would fail after its first effect."""
    for node in source.own_nodes:
        match node:
            case ast.Expr(ast.Call(ast.Attribute(ast.Name(name), "append" | "insert"), [*_, item])):
                if _is_code(source, item, is_workflow) and _is_stored(source, needs, node, name):
                    source.refuse(
                        node,
                        f"`{name}` is needed after the next pause, but a function or a call of a "
                        "workflow cannot be stored. Append data, such as a name and an id, and "
                        "choose the function from that later. To undo a step, nest a `try`.",
                    )


def _is_code(source: Source, node: ast.expr, is_workflow: Callable[[object], bool]) -> bool:
    match node:
        case ast.Tuple(elts=items):
            return any(_is_code(source, each, is_workflow) for each in items)
        case ast.Call(func=callee):
            return (value := source.resolve(callee)) is partial or is_workflow(value)
        case ast.Name():
            return isinstance(source.resolve(node), FunctionType)
    return isinstance(node, ast.Lambda)


def _is_stored(source: Source, needs: Mapping[Pause, Needs], change: ast.Expr, name: str) -> bool:
    """Tell whether a later statement of the same block stores the variable, as `change` left it."""
    blocks = (value for _, value in ast.iter_fields(source.parents[change]))
    block = next(each for each in blocks if isinstance(each, list) and change in each)
    stored: dict[ast.AST, Names] = {pause.statement: each.after for pause, each in needs.items()}
    for statement in block[block.index(change) + 1 :]:
        nodes = list(ast.walk(statement))
        if any(isinstance(each, ast.Name) and each.id == name for each in nodes):
            return False
        if any(name in stored.get(each, ()) for each in nodes):
            return True
    return False


def _check_private_names(source: Source) -> None:
    """Python renames `__x` inside a class, but the function is compiled outside it."""
    outer = source.function.__code__.co_qualname.split(".")
    if len(outer) - 1 == 2 * outer.count("<locals>"):
        return
    for node in (*ast.walk(source.tree.args), *source.nodes):
        names = (getattr(node, field, None) for field in ("id", "attr", "arg", "name"))
        for name in filter(None, names):
            if name.startswith("__") and not name.endswith("__"):
                source.refuse(
                    node,
                    f"A workflow that is written inside a class cannot use the private name "
                    f"`{name}`. Rename it, or move the workflow out of the class.",
                )


def _check_introspection(source: Source, call: ast.Call, callee: object) -> None:
    names = ("eval", "exec", "locals", *(() if call.args else ("vars", "dir")))
    for name in names:
        if callee is getattr(builtins, name):
            source.refuse(
                call,
                f"{name}() can read any variable, but a pause keeps only those that the code "
                "names. Name the variables, or move this into a function outside the workflow.",
            )


def _check_background_task(source: Source, call: ast.Call, callee: object) -> None:
    if (
        (callee is asyncio.create_task or callee is asyncio.ensure_future)
        and isinstance(source.parents[call], ast.Expr)
        and any(is_pausing_method(node, source.ctx) for node in source.nodes)
    ):
        source.refuse(
            call,
            "Nothing awaits this task, and a pause would cancel it. Await it before the next "
            "pause, or run its function with ctx.step.",
        )


def _check_context_use(source: Source, node: ast.Name) -> None:
    user, child = consumer(source, node)
    is_hidden = isinstance(user, _BINDERS) or (
        child is not node and isinstance(user, ast.Attribute | ast.Subscript)
    )
    call = source.parents[user] if isinstance(user, ast.keyword) else user
    if isinstance(call, ast.Call) and child is node:
        callee = source.resolve(call.func)
        if callee is getattr:
            match call.args:
                case [_, ast.Constant(value=name), *_]:
                    is_hidden = name in PAUSES
                case _:
                    is_hidden = True
        elif isinstance(callee, FunctionType) and _pauses_through(callee, call, node):
            source.refuse(
                call,
                f"{callee.__name__}() pauses, but only a workflow's own body can. Make it a "
                "subworkflow and use ctx.call, or remove the decorator that wraps the workflow.",
            )
    if is_hidden:
        source.refuse(
            node,
            f"`{source.ctx}` is reached by another name here, which would hide a pause. "
            f"Write `{source.ctx}.METHOD(...)` wherever it is used.",
        )


def _pauses_through(helper: FunctionType, call: ast.Call, ctx: ast.Name) -> bool:
    """Tell whether a function uses a pausing method of the context that the call gives it."""
    if PAUSES.isdisjoint(helper.__code__.co_names) or not (tree := find_definition(helper)):
        return False
    given = dict(zip(call.args, syntax.parameters(tree.args), strict=False))
    name = given.get(ctx) or next((each.arg for each in call.keywords if each.value is ctx), None)
    return name is not None and any(is_pausing_method(node, name) for node in ast.walk(tree))


def _check_workflow_call(source: Source, liveness: Liveness, call: ast.Call) -> None:
    user, child = consumer(source, call)
    while isinstance(user, ast.NamedExpr) and isinstance(source.parents[user], _CONDITIONS):
        user, child = source.parents[user], user
    is_filter = isinstance(user, ast.comprehension) and child in user.ifs
    if isinstance(user, ast.Await):
        fault = "is awaited directly"
    elif isinstance(user, _CONDITIONS) or is_filter:
        fault = "is used as a condition"
    elif isinstance(user, ast.Return) and user in source.own_nodes:
        fault = "is returned"
    elif isinstance(user, ast.Expr) or _is_never_read(source, liveness, user):
        fault = "is never used"
    else:
        return
    name = ast.unparse(call.func)
    source.refuse(
        call,
        f"{name}(...) {fault}, but calling a workflow runs nothing. "
        f'Write `await ctx.call("name", {name}(...))`, or pass it to ctx.all or ctx.first.',
    )


def _is_never_read(source: Source, liveness: Liveness, statement: ast.AST) -> bool:
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement not in liveness.after:
        return False
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    names = {name for target in targets for name in syntax.target_names(target)}
    if syntax.reads(*targets) or not names <= source.locals:
        return False
    # A function that was made earlier may read the variable later.
    earlier = (
        node
        for node in source.own_nodes
        if isinstance(node, syntax.Scope) and node.lineno < statement.lineno
    )
    return names.isdisjoint(liveness.after[statement] | syntax.reads(*earlier))

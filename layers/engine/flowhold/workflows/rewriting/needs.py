"""What a function needs in order to go on from a pause: stored variables, and remade ones."""

import ast
from dataclasses import dataclass
from typing import Any

from flowhold.wording import quoted
from flowhold.workflows.rewriting import syntax
from flowhold.workflows.rewriting.liveness import Liveness, Names
from flowhold.workflows.rewriting.pauses import Pause
from flowhold.workflows.rewriting.source import Source

# A construct that has hidden state while a pause is inside it. A `try` stands for its `finally`.
Holder = ast.For | ast.ExceptHandler | ast.Try


@dataclass(frozen=True)
class Needs:
    # The variables to store after the await, and those to store before its arguments.
    after: Names
    before: Names
    # Local functions and imports that only the arguments need. Their statements can run again.
    remade: dict[str, ast.stmt]
    # Outermost first.
    holders: list[Holder]


def find_needs(source: Source, liveness: Liveness, pause: Pause) -> Needs:
    """Work out a pause's needs, and refuse a need for what can be neither stored nor remade."""
    holders = _holders(source, pause)
    # Entering a handler again binds its name.
    caught = {
        each.name
        for each in holders
        if isinstance(each, ast.ExceptHandler) and not is_rebound(source, each)
    }
    candidates = _possibly_bound(source, pause) - caught - {source.ctx}
    after = liveness.after_value[pause.statement] & candidates
    for name in sorted(after):
        if definitions := _definitions(source, name):
            _refuse(source, definitions[0], name, f"after the pause {quoted(pause.name)}")
    before = set(after)
    remade: dict[str, ast.stmt] = {}
    pending = sorted(liveness.reads(pause.call)) if pause.method == "step" else []
    for name in pending:
        if name not in candidates or name in before or name in remade:
            continue
        definitions = _definitions(source, name)
        if definitions and _can_run_again(source, definitions):
            remade[name] = definitions[0]
            pending += sorted(liveness.reads(definitions[0]))
            continue
        if definitions:
            _refuse(source, definitions[0], name, f"if the run pauses before {quoted(pause.name)}")
        before.add(name)
    return Needs(after, frozenset(before), remade, holders)


def is_rebound(source: Source, handler: ast.ExceptHandler) -> bool:
    """Tell whether the handler's name may come to mean something other than its exception."""
    name = handler.name
    if name is None or name not in source.locals:
        return False
    outers = (outer for node in source.bindings[name] for outer, _ in source.ancestors(node))
    return source.is_shared(name) or handler in outers


def _holders(source: Source, pause: Pause) -> list[Holder]:
    return [
        outer
        for outer, child in reversed(list(source.ancestors(pause.statement)))
        if isinstance(outer, ast.ExceptHandler)
        or (isinstance(outer, ast.For) and child in outer.body)
        or (isinstance(outer, ast.Try) and child in outer.finalbody)
    ]


def _possibly_bound(source: Source, pause: Pause) -> set[str]:
    """Return the variables that code which can run before the pause binds."""
    limit: tuple[Any, Any] = (pause.call.end_lineno, pause.call.end_col_offset)
    # The pause's own targets come first in the text, but are bound after it.
    parts = [each for each in syntax.children(pause.statement) if not isinstance(each, ast.Await)]
    targets = set(syntax.own_nodes(parts))
    for outer, child in source.ancestors(pause.statement):
        if isinstance(outer, syntax.Loop) and child in outer.body:
            limit = (outer.body[-1].end_lineno, outer.body[-1].end_col_offset)
            targets.clear()
    earlier = {
        name
        for name, nodes in source.bindings.items()
        if any((node.lineno, node.col_offset) < limit for node in nodes if node not in targets)
    }
    return earlier | {*source.parameters}


def _definitions(source: Source, name: str) -> list[ast.stmt]:
    """List the statements that bind a variable, if every one binds it to code."""
    found: list[ast.stmt] = []
    for node in () if name in source.parameters else source.bindings[name]:
        match node, source.parents[node]:
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef(), _:
                found.append(node)
            case ast.alias(), ast.Import():
                found.append(ast.copy_location(ast.Import([node]), node))
            case ast.alias(), ast.ImportFrom(module=module, level=level):
                found.append(ast.copy_location(ast.ImportFrom(module, [node], level), node))
            case _, (
                ast.Assign(value=ast.Lambda() | ast.GeneratorExp() as value)
                | ast.AnnAssign(value=ast.Lambda() | ast.GeneratorExp() as value)
            ):
                found.append(ast.copy_location(ast.Assign([node], value), node))
            case _:
                return []
    return found


def _can_run_again(source: Source, definitions: list[ast.stmt]) -> bool:
    """Tell whether running the definition a second time gives the same, and does nothing else."""
    if len(definitions) > 1 and len({ast.dump(each) for each in definitions}) > 1:
        return False
    match definitions[0]:
        case ast.Import() | ast.ImportFrom():
            return True
        case (
            ast.FunctionDef(args=arguments, decorator_list=[])
            | ast.AsyncFunctionDef(args=arguments, decorator_list=[])
            | ast.Assign(value=ast.Lambda(args=arguments))
        ):
            defaults = [*arguments.defaults, *filter(None, arguments.kw_defaults)]
            evaluated = list(syntax.own_nodes(definitions[:1]))
            names = syntax.reads(*(node for node in evaluated if isinstance(node, ast.Name)))
            return (
                all(isinstance(each, ast.Constant) for each in defaults)
                and not any(isinstance(node, ast.Call) for node in evaluated)
                and names.isdisjoint(source.locals)
            )
    return False


def _refuse(source: Source, definition: ast.stmt, name: str, when: str) -> None:
    match definition:
        case ast.Import() | ast.ImportFrom():
            kind, remedy = "import", "Move it to the top of the module."
        case ast.ClassDef():
            kind, remedy = "class", "Define it outside the workflow."
        case ast.Assign(value=ast.GeneratorExp()):
            kind, remedy = "generator", "Make it a list."
        case _:
            kind, remedy = "function", "Define it outside the workflow, and pass it what it reads."
    source.refuse(
        definition, f"The local {kind} `{name}` is needed {when}, but cannot be stored. {remedy}"
    )

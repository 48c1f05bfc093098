"""Finds the arguments of a function's pauses that would fail a run when it came to them."""

import ast
import inspect
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pydantic import BaseModel
from pydantic.alias_generators import to_snake

from flowhold.definition import ConfigModel
from flowhold.definition.findings import Findings
from flowhold.definition.model_checks import check_model
from flowhold.engine.node.node_type import NodeType
from flowhold.errors import InvalidDefinition, Problem
from flowhold.reading.parsed import Parsed
from flowhold.wording import choices, quoted
from flowhold.workflows import keywords
from flowhold.workflows.context import WorkflowContext
from flowhold.workflows.rewriting import Program

# A definition's checks leave an expression to run time, so one stands for each computed value.
_COMPUTED = "{{ value }}"
# By wait, the keys of its node type's config that the method fills in by itself.
_FILLED_IN: Mapping[str, tuple[str, ...]] = {
    "approval": (),
    "form": ("schema",),
    "choice": ("options",),
    "event": ("name",),
    "callback": (),
}


def argument_problems(program: Program, kinds: Mapping[str, NodeType]) -> Iterator[Problem]:
    """Yield the unknown and missing keywords, the wrong literals and the unknown node types."""
    for call in program.pausing_calls():
        assert isinstance(call.func, ast.Attribute)
        method = call.func.attr
        lines = {each.arg: each.lineno for each in call.keywords}
        for keyword, message in _problems(call, method, kinds):
            line = lines[keyword] if keyword and keyword in lines else call.lineno
            path = f"ctx.{method}({ast.unparse(call.args[0])})"
            yield Problem(message, path, program.file, line)


def _problems(
    call: ast.Call, method: str, kinds: Mapping[str, NodeType]
) -> Iterator[tuple[str | None, str]]:
    """Yield each problem with the keyword at fault, if there is one."""
    given = {each.arg: _literal(each.value) for each in call.keywords if each.arg}
    is_whole = len(given) == len(call.keywords)
    signature = inspect.signature(getattr(WorkflowContext, method))
    named = [p.name for p in signature.parameters.values() if p.kind is p.KEYWORD_ONLY]
    if not any(isinstance(each, ast.Starred) for each in call.args):
        try:
            signature.bind(None, *call.args)
        except TypeError as error:
            positional = (p for p in signature.parameters.values() if p.kind is p.POSITIONAL_ONLY)
            order = ", ".join(each.name for each in list(positional)[1:])
            yield None, f"{str(error).capitalize()}. It takes these without a keyword: {order}."
            return
    config = {key: value for key, value in given.items() if key not in (*named, "was")}
    if method in _FILLED_IN:
        config = dict.fromkeys(_FILLED_IN[method], _COMPUTED) | config
        yield from _config_problems(kinds[method].config_model, config, is_whole)
    elif method != "node":
        known = [*keywords.Deadline.__annotations__] if method == "call" else named
        for key in (each for each in config if each not in known):
            yield key, f"Unknown keyword {quoted(key)}. {choices(key, known, 'keywords')}"
    elif len(call.args) > 1 and isinstance(type := _literal(call.args[1]), str):
        if type == "stop":
            yield None, "A workflow function has no stop node. Write `return` or `raise`."
        elif type in set(kinds):
            yield from _config_problems(kinds[type].config_model, config, is_whole)
        elif type != _COMPUTED:
            yield None, f"There is no node type {quoted(type)}. {choices(type, [*kinds], 'types')}"


def _config_problems(
    model: type[BaseModel] | None, config: dict[str, Any], is_whole: bool
) -> Iterator[tuple[str | None, str]]:
    if model is None:
        yield from ((key, f"This type takes no config. Remove {key}=.") for key in config)
        return
    findings = Findings(Parsed(config), None)
    try:
        check_model(findings, model, config, ())
        findings.raise_if_any()
    except InvalidDefinition as error:
        for problem in error.problems:
            keyword = re.split(r"[.\[]", problem.path)[0]
            if is_whole or keyword in config:
                yield keyword, _in_python(problem, keyword, issubclass(model, ConfigModel))


def _in_python(problem: Problem, keyword: str, is_built_in: bool) -> str:
    """Reword a problem of a node's config for someone who wrote keywords."""
    message, count = problem.message, 0
    if problem.path == keyword:
        message, count = re.subn(r"\b(Unknown|The) key(s?) ", r"\1 keyword\2 ", message)
    if is_built_in:
        camel = r"\b[a-z]+[A-Z]\w*"
        message = re.sub(camel, lambda m: m[0] if m[0] == keyword else to_snake(m[0]), message)
    return message if count else str(replace(problem, message=message))


def _literal(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=str() | int() | float() | None as value):
            return value
        case ast.List(elts=items) if not any(isinstance(each, ast.Starred) for each in items):
            return [_literal(each) for each in items]
    return _COMPUTED

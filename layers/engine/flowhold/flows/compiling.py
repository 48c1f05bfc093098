"""Turns a flow into a document, loads that, and points each problem at the user's own code."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from flowhold import limits
from flowhold.definition import ConfigModel, Definition, load_definition
from flowhold.definition.config import camel_key, in_camel_case
from flowhold.definition.model.definition import FindProcess
from flowhold.definition.parsing.drafts import HANDLER_KEYS
from flowhold.engine.node.node_type import NodeType
from flowhold.errors import FlowholdError, InvalidDefinition, Problem
from flowhold.flows.outline import Node, Origin, Outline
from flowhold.flows.step_types import type_name
from flowhold.schemas.models import is_model, schema_of_model
from flowhold.wording import Path, printable, spell_path

_WRITTEN_BY_CALLS = ("processId", "threadId", "nodes", "edges")
# How the remedies of validation are spelt in Python.
_IN_PYTHON = (
    (r"`(join|losers): (\w+)`", r'`\1="\2"`'),
    (r"`undo: true`", "`undo=True`"),
    (r"`maxRepeats: (\d+)`", r"`max_repeats=\1`"),
    (r"\bmaxRepeats\b", "max_repeats"),
    (r"in `start`", "in the flow's `start=`"),
    (r"Give the edge a port", "Write .on(PORT, step), with one of"),
)


def compile_flow(
    flow: Outline,
    identity: tuple[str, str],
    kinds: Mapping[str, NodeType],
    with_warnings: bool,
    find_process: FindProcess | None,
) -> Definition:
    """Raises InvalidDefinition."""
    function = flow.function.compiled if flow.function else None
    if function is not None:
        if with_warnings and (mistakes := function.problems(kinds)):
            count = f"{len(mistakes)} problem{'s' * (len(mistakes) > 1)}"
            raise InvalidDefinition(f"The workflow {identity[0]!r} has {count}.", mistakes)
        implied = {"inputSchema": function.input_schema(), "keepMemoryOnFailure": True}
        flow = replace(flow, options=implied | in_camel_case(flow.options))
    writer = _Writer(identity, kinds)
    document = {"processId": identity[0], "threadId": identity[1], **writer.document(flow, (), ())}
    problems, summary = writer.problems, "The flow cannot be read."
    if not problems:
        try:
            definition = load_definition(
                document,
                kinds,
                # pydantic checks a function's input, so only validation need vet its schema.
                was_published=function is not None and not with_warnings,
                with_warnings=with_warnings,
                find_process=find_process,
            )
            own = function.warnings if function and with_warnings else ()
            return replace(definition, warnings=(*writer.placed(definition.warnings), *own))
        except InvalidDefinition as error:
            problems, summary = list(error.problems), error.summary
    raise InvalidDefinition(summary, writer.placed(problems))


class _Writer:
    def __init__(self, identity: tuple[str, str], kinds: Mapping[str, NodeType]) -> None:
        self.problems: list[Problem] = []
        self._identity = identity
        self._kinds = kinds
        self._registered = {id(kind.function): name for name, kind in kinds.items()}
        # By path in the document: the call that wrote that part, and what to call it.
        self._origins: dict[str, tuple[Origin, str]] = {}

    def document(self, flow: Outline, ids: tuple[str, ...], path: Path) -> dict[str, Any]:
        self._origins[spell_path(path)] = (flow.origin, spell_path(ids))
        options = in_camel_case(flow.options)
        for key in options.keys() & _WRITTEN_BY_CALLS:
            remedy = "Give the process and the thread to app.flow, and add steps with its methods."
            self._refuse((*path, key), f"A flow has no such keyword. {remedy}")
        edges = []
        for index, (edge, origin) in enumerate(flow.edges):
            self._origins[spell_path((*path, "edges", index))] = (origin, "")
            # An edge from `main` is reported as one whose port was forgotten.
            edges.append({key: v for key, v in edge.items() if (key, v) != ("port", "main")})
        live = [node for node in flow.nodes if node not in flow.retired]
        nodes = [self._node(node, ids, (*path, "nodes", n)) for n, node in enumerate(live)]
        if options.get("start") is None and live:
            options["start"] = live[0].id
        return {**self._plain(options, path), "nodes": nodes, "edges": edges}

    def placed(self, problems: Iterable[Problem]) -> tuple[Problem, ...]:
        placed = (self._placed(problem) for problem in problems)
        return tuple(sorted(placed, key=lambda problem: (problem.file, problem.line)))

    def _placed(self, problem: Problem) -> Problem:
        ends = [found.start() for found in re.finditer(r"^|[.\[]|$", problem.path)]
        end = next(end for end in reversed(ends) if problem.path[:end] in self._origins)
        origin, label = self._origins[problem.path[:end]]
        rest, message = problem.path[end:].removeprefix(".config"), problem.message
        for in_a_file, in_python in _IN_PYTHON:
            message, rest = (re.sub(in_a_file, in_python, text) for text in (message, rest))
        return Problem(message, (label + rest).removeprefix("."), origin.shown_file, origin.line)

    def _node(self, node: Node, ids: tuple[str, ...], path: Path) -> dict[str, Any]:
        self._origins[spell_path(path)] = (node.origin, spell_path((*ids, node.id)))
        name = self._type_of(node, ids, path)
        kind = self._kinds.get(name)
        model = kind.config_model if kind else None
        is_built_in = isinstance(model, type) and issubclass(model, ConfigModel)
        for keyword in _dropped(node, model):
            self._refuse(
                (*path, keyword),
                f"{keyword}= is the step's own keyword, so the {keyword} that the step takes would "
                f'not get it. Give that its value with config={{"{keyword}": ...}}.',
            )
        config: dict[str, Any] = {}
        for keyword, value in node.config.items():
            key = camel_key(keyword) if is_built_in and isinstance(keyword, str) else keyword
            place = (*path, "config", key)
            if not isinstance(value, Outline):
                config[key] = self._plain(value, place)
            elif key != "workflow" or not (kind and kind.takes_workflow):
                self._refuse(
                    place, "Only the `workflow` of a step that runs a child can be a flow."
                )
            elif value.identity is None:
                config[key] = self.document(value, (*ids, node.id), place)
            elif {"processId", "threadId"} & {camel_key(str(each)) for each in node.config}:
                self._refuse(place, "This flow names what to run. Remove process_id and thread_id.")
            else:
                config |= {"processId": value.identity[0], "threadId": value.identity[1]}
        written = {"id": node.id, "type": name, "config": config, **node.options}
        for handler_kind, handler in node.handlers.items():
            whole = self._node(handler, ids, (*path, handler_kind))
            written[handler_kind] = {key: whole[key] for key in HANDLER_KEYS}
        return written

    def _type_of(self, node: Node, ids: tuple[str, ...], path: Path) -> str:
        if isinstance(node.action, str):
            return node.action
        if id(node.action) in self._registered and not node.is_condition and node.ports is None:
            return self._registered[id(node.action)]
        name = type_name(self._identity, ids, node)
        try:
            self._kinds[name]
        except FlowholdError as error:
            self._refuse(path, error.message)
        return name

    def _plain(self, value: Any, path: Path) -> Any:
        """A model's class stands for its JSON Schema, and an instance for its fields."""
        if len(path) > limits.NESTING:
            return value  # loading refuses it
        if isinstance(value, BaseModel):
            return value.model_dump(mode="json", by_alias=True)
        if is_model(value):
            try:
                return schema_of_model(value)
            except ValueError as error:
                self._refuse(path, f"{error}.")
        elif callable(value):
            name = printable(getattr(value, "__name__", "This"))
            remedy = "Make it a step of its own, and read its output here with an expression."
            self._refuse(
                path, f"{name} is a function, which only a step or a condition is. {remedy}"
            )
        elif isinstance(value, Mapping):
            return {key: self._plain(item, (*path, str(key))) for key, item in value.items()}
        elif isinstance(value, list | tuple):
            return [self._plain(item, (*path, index)) for index, item in enumerate(value)]
        return value

    def _refuse(self, path: Path, message: str) -> None:
        self.problems.append(Problem(message, spell_path(path)))


def _dropped(node: Node, model: type[BaseModel] | None) -> list[str]:
    """Returns the builder's keywords that the step's config also has, and gets no value for."""
    fields = model.model_fields if model else {}
    keys = {field.alias or name for name, field in fields.items()}
    if keys >= {*node.taken.get("config", ())}:  # config= holds keys of the config, as it should
        keys.discard("config")
    return [keyword for keyword in node.taken if keyword in keys and keyword not in node.config]

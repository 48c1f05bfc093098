"""Turns a document into a Definition, or reports everything that is wrong with it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from typing import Any

from flowhold import limits
from flowhold.codec import dump_plain, to_plain
from flowhold.definition.config import as_name
from flowhold.definition.findings import Findings
from flowhold.definition.model.calendar import NO_CALENDAR, Calendar, Timed
from flowhold.definition.model.channels import CHANNEL_MODELS, Channel
from flowhold.definition.model.concurrency import read_concurrency
from flowhold.definition.model.definition import (
    ERROR_PORT,
    BackEdge,
    Definition,
    Edge,
    FindProcess,
    NodeKind,
    Step,
    WorkflowFunction,
)
from flowhold.definition.model.labels import read_labels
from flowhold.definition.model.retain import read_retain
from flowhold.definition.model.startable import read_startable_by
from flowhold.definition.model_checks import check_model
from flowhold.definition.parsing.drafts import INLINE_KEYS, Draft, read_nodes
from flowhold.definition.parsing.edges import EDGE_KEYS, read_edges, read_start
from flowhold.definition.validation.graph import check_joins, in_order
from flowhold.definition.validation.loops import Loops
from flowhold.definition.validation.reads import check_reads
from flowhold.durations import parse_duration
from flowhold.errors import InvalidDefinition
from flowhold.expressions.template import Template, has_expression
from flowhold.names import DEFAULT_THREAD
from flowhold.reading import parse_document
from flowhold.reading.parsed import Parsed, Unreadable
from flowhold.reading.python_data import parse_python
from flowhold.schemas import schema_problems
from flowhold.wording import Path, kind_of, quoted

DOCUMENT_KEYS = (
    "processId",
    "threadId",
    "description",
    "inputSchema",
    "nodes",
    "edges",
    "start",
    "output",
    "timeoutDuration",
    "onChange",
    "keepMemoryOnFailure",
    "retain",
    "labels",
    "startableBy",
    "withdrawable",
    "notifyRequester",
    "concurrency",
    "notify",
    "calendar",
)


def load_definition(
    source: bytes | str | Mapping[str, Any],
    kinds: Mapping[str, NodeKind],
    *,
    file: str | None = None,
    process_id: str | None = None,
    thread_id: str | None = None,
    was_published: bool = False,
    with_warnings: bool = False,
    find_process: FindProcess | None = None,
) -> Definition:
    """Load a definition from JSON, YAML or a mapping. InvalidDefinition lists every problem.

    `process_id` and `thread_id` stand in where the document has none, and must agree otherwise.
    If it `was_published`, its input schema is vetted only when an input is checked, which spares
    a resume the import of jsonschema. `find_process` lets warnings see the processes that it calls.
    """
    try:
        parsed = _parse(source, file)
    except Unreadable as error:
        raise InvalidDefinition("The definition cannot be read.", [error.problem(file)]) from None
    findings = Findings(parsed, file)
    document = parsed.data
    if not isinstance(document, dict):
        findings.add((), f"A definition is a mapping with `nodes`; this is {kind_of(document)}.")
        findings.raise_if_any()
    _check_keys(findings, document, DOCUMENT_KEYS)
    loader = _Loader(
        kinds=kinds,
        process_id=_identity(findings, document, "processId", process_id, None),
        thread_id=_identity(findings, document, "threadId", thread_id, DEFAULT_THREAD),
        was_published=was_published,
        with_warnings=with_warnings,
        find_process=find_process,
        calendar=_calendar(findings, document),
        has_calendar_key=document.get("calendar") is not None,
    )
    definition = loader.load(findings, document, depth=0)
    findings.raise_if_any()
    assert definition is not None
    return replace(definition, warnings=findings.warnings()) if with_warnings else definition


@dataclass(frozen=True, slots=True, kw_only=True)
class _Loader:
    """Holds what a document shares with the workflows that are written inside it."""

    kinds: Mapping[str, NodeKind]
    process_id: str
    thread_id: str
    was_published: bool
    with_warnings: bool
    find_process: FindProcess | None
    calendar: Calendar | None
    has_calendar_key: bool

    def load(self, findings: Findings, document: dict[str, Any], depth: int) -> Definition | None:
        """Load a document or an inline workflow. Return None if it has problems."""
        inline = partial(self._load_inline, findings, depth + 1)
        drafts = read_nodes(findings, document, self.kinds, inline)
        edges = read_edges(findings, document, drafts)
        start = read_start(findings, document, drafts)
        check_joins(findings, drafts)
        order = in_order(findings, drafts, edges)
        output = None if document.get("output") is None else Template(document["output"])
        loops = Loops(findings, drafts, order, edges)
        check_reads(findings, drafts, order, loops, output)
        description = findings.text(document, (), "description")
        timeout = _timeout(findings, document)
        on_change = findings.word(document, (), "onChange", ("reload", "keep")) or "reload"
        keeps_memory = findings.flag(document, (), "keepMemoryOnFailure")
        says_keep_memory = document.get("keepMemoryOnFailure") is not None
        concurrency = read_concurrency(findings, document.get("concurrency"))
        retain = read_retain(findings, document)
        labels = read_labels(findings, document)
        startable_by = read_startable_by(findings, document)
        is_withdrawable = findings.flag(document, (), "withdrawable")
        notifies_requester = findings.flag(document, (), "notifyRequester")
        input_schema = document.get("inputSchema")
        if input_schema is not None and not self.was_published:
            _check_input_schema(findings, input_schema)
        notify = _channels(findings, document)
        if not self.has_calendar_key:
            _refuse_business_time(findings, drafts)
        function = _function(findings, drafts, is_inline=depth > 0)
        if findings:
            return None

        stored = {
            "processId": self.process_id,
            "threadId": self.thread_id,
            "description": description,
            "inputSchema": input_schema,
            "nodes": [draft.stored() for draft in drafts.values()],
            "edges": [dict(zip(EDGE_KEYS, edge, strict=False)) for edge in edges],
            "start": start,
            "output": document.get("output"),
            "timeoutDuration": timeout and to_plain(timeout),
            "onChange": on_change,
            "keepMemoryOnFailure": keeps_memory if says_keep_memory else None,
            "retain": retain and retain.model_dump(mode="json", exclude_defaults=True),
            "labels": labels and labels.source,
            "startableBy": document.get("startableBy"),
            "withdrawable": is_withdrawable or None,
            "notifyRequester": notifies_requester or None,
            "concurrency": concurrency and concurrency.model_dump(mode="json", exclude_none=True),
            "notify": [e.model_dump(mode="json", by_alias=True, exclude_none=True) for e in notify]
            or None,
            "calendar": self.calendar and self.calendar.model_dump(mode="json"),
        }
        stored = {key: value for key, value in stored.items() if value is not None}
        json = dump_plain(stored)
        if len(json) > limits.DEFINITION_BYTES:
            findings.add((), _too_large(len(json), "as JSON"))
            return None
        steps = {draft.id: _step(draft) for draft in drafts.values()}
        steps |= {each.id: each for step in list(steps.values()) for each in step.handlers}
        definition = Definition(
            process_id=self.process_id,
            thread_id=self.thread_id,
            json=json,
            order=tuple(steps[draft.id] for draft in order),
            steps=steps,
            edges=tuple(edge for edge in edges if isinstance(edge, Edge)),
            back_edges=tuple(edge for edge in edges if isinstance(edge, BackEdge)),
            description=description,
            output=output,
            timeout=timeout,
            keep_on_change=on_change == "keep",
            keep_memory_on_failure=keeps_memory,
            says_keep_memory=says_keep_memory,
            function=function,
            has_cleanup=bool(function and function.has_cleanup)
            or any(
                step.is_cleanup or (step.workflow and step.workflow.has_cleanup)
                for step in steps.values()
            ),
            retain=retain,
            labels=labels,
            startable_by=startable_by,
            is_withdrawable=is_withdrawable,
            notifies_requester=notifies_requester,
            concurrency=concurrency,
            input_schema=input_schema,
            notify=notify,
            calendar=self.calendar,
        )
        if self.with_warnings:
            from flowhold.definition.validation.calls import Calls
            from flowhold.definition.validation.wait_warnings import wait_warnings
            from flowhold.definition.validation.warnings import GraphWarnings, config_warnings

            graph = GraphWarnings(drafts, order, loops.reach)
            calls = Calls(self.kinds, self.find_process)
            findings.warn(graph.find(edges, says_start=start is not None))
            findings.warn(graph.open_losers(lambda node_id: calls.waits(steps[node_id])))
            findings.warn(config_warnings(order, edges, timeout))
            findings.warn(wait_warnings(definition, drafts, calls, findings.timedeltas))
        return definition

    def _load_inline(
        self, outer: Findings, depth: int, written: Any, path: Path
    ) -> Definition | None:
        findings = outer.within(path)
        if not isinstance(written, dict):
            message = f"A workflow is a mapping with `nodes`; this is {kind_of(written)}."
            findings.add((), f"{message} Write it out here, or name a process with processId.")
        elif depth > limits.CHILD_DEPTH:
            message = f"Workflows are nested more than {limits.CHILD_DEPTH} deep. Flatten them."
            findings.add((), message)
        else:
            _check_keys(findings, written, INLINE_KEYS)
            return self.load(findings, {k: written[k] for k in INLINE_KEYS if k in written}, depth)
        return None


def _function(
    findings: Findings, drafts: Mapping[str, Draft], *, is_inline: bool
) -> WorkflowFunction | None:
    nodes = [each for node in drafts.values() for each in (node, *node.handlers.values())]
    for draft in nodes:
        if draft.kind and draft.kind.workflow_function:
            if len(nodes) == 1 and not is_inline:
                return draft.kind.workflow_function
            message = "A workflow function is a whole process. Run it with a sub-workflow node."
            findings.add((*draft.path, "type"), message)
    return None


def _check_keys(findings: Findings, document: Mapping[str, Any], keys: Collection[str]) -> None:
    for key in document:
        # Editors read $schema, and x- keys are a place for YAML anchors.
        if key not in keys and key != "$schema" and not key.startswith("x-"):
            findings.unknown_key((key,), keys)


def peek_identity(content: bytes) -> tuple[str, str] | None:
    """Return the process and thread that a file names, even if the rest of it is invalid."""
    try:
        document = _parse(content, "definition.yaml").data
        if not isinstance(document, dict):
            return None
        thread = document.get("threadId")
        process_id = as_name(document.get("processId"))
        return process_id, DEFAULT_THREAD if thread is None else as_name(thread)
    except (Unreadable, ValueError):
        return None


def _parse(source: bytes | str | Mapping[str, Any], file: str | None) -> Parsed:
    if not isinstance(source, bytes | str):
        return parse_python(source)
    if len(source) > limits.DEFINITION_BYTES:
        raise Unreadable(_too_large(len(source), "as written"))
    return parse_document(source, file)


def _too_large(size: int, form: str) -> str:
    return (
        f"The definition is {size:,} bytes {form}; the limit is {limits.DEFINITION_BYTES:,}. "
        "Move large data into pinned data or the run's input."
    )


def _identity(
    findings: Findings, document: dict[str, Any], key: str, given: str | None, default: str | None
) -> str:
    if given is not None:
        given = findings.name({key: given}, (), key)
    if document.get(key) is None and (fallback := given or default):
        return fallback
    stated = findings.name(document, (), key)
    if stated is not None and given is not None and stated != given:
        findings.add(
            (key,),
            f"The document says {quoted(stated)}, but it is being loaded as {quoted(given)}. "
            f"Make them agree, or leave {key} out.",
        )
    return stated or ""


def _timeout(findings: Findings, document: dict[str, Any]) -> timedelta | None:
    written = document.get("timeoutDuration")
    try:
        return None if written is None else parse_duration(written)
    except ValueError as error:
        findings.add(("timeoutDuration",), str(error))
        return None


def _calendar(findings: Findings, document: dict[str, Any]) -> Calendar | None:
    written = document.get("calendar")
    if written is None:
        return None
    if has_expression(written):
        findings.add(("calendar",), "Expressions are not evaluated here. Write the values.")
        return None
    return check_model(findings, Calendar, written, ("calendar",), evaluated=False)


def _refuse_business_time(findings: Findings, drafts: Mapping[str, Draft]) -> None:
    for draft in (each for node in drafts.values() for each in (node, *node.handlers.values())):
        model = draft.kind.config_model if draft.kind else None
        for key in ("businessTime", "business_time") if model and issubclass(model, Timed) else ():
            if draft.config.source.get(key):
                findings.add((*draft.path, "config", key), NO_CALENDAR)


def _check_input_schema(findings: Findings, schema: Any) -> None:
    for message in schema_problems(schema):
        findings.add(("inputSchema",), f"The schema is not valid: {message}")


def _channels(findings: Findings, document: dict[str, Any]) -> tuple[Channel, ...]:
    channels = []
    for index, raw in enumerate(findings.items(document, "notify", limits.CHANNELS)):
        path = ("notify", index)
        if not isinstance(raw, dict) or raw.get("type") is None:
            findings.add(path, f"A channel is a mapping with a type: {', '.join(CHANNEL_MODELS)}.")
        elif has_expression(raw):
            findings.add(path, "Expressions are not evaluated in a channel. Write the values.")
        elif name := findings.word(raw, path, "type", CHANNEL_MODELS):
            fields = {**raw, "type": name}
            channel: Any = check_model(findings, CHANNEL_MODELS[name], fields, path)
            channels.append(channel)
    return tuple(channels)


def _step(draft: Draft) -> Step:
    return Step(
        id=draft.id,
        type=draft.type,
        config=draft.config,
        join=draft.join,
        losers=draft.losers,
        checkpoint=draft.checkpoint,
        retry=draft.retry,
        incoming=tuple(draft.incoming),
        connected_ports=draft.connected_ports(),
        back_edges=draft.back_edges,
        loop=draft.loop,
        workflow=draft.workflow,
        handlers=tuple(
            replace(
                _step(handler),
                handler_of=draft.id,
                handler_kind=kind,
                is_cleanup=True,
                catches_timeouts=True,
                connected_ports=frozenset([ERROR_PORT]),  # its failure must not end the walk
            )
            for kind, handler in draft.handlers.items()
        ),
    )

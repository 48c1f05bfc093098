"""Shows one run in the console, and its stored memory."""

from contextlib import suppress
from datetime import timedelta
from functools import partial
from itertools import chain, islice

from flowhold import limits
from flowhold.codec import dump_plain, plain_json
from flowhold.definition import Definition
from flowhold.drawing.outline import pause_name, pauses_of
from flowhold.engine.node.tracebacks import frames_in_lines
from flowhold.errors import InvalidDefinition, InvalidRequest, NotFound, RehydrationError
from flowhold.runs.files import RunFiles
from flowhold.runs.model import Entry, Record, timing
from flowhold.runs.queries import listing, views
from flowhold.runs.queries.views import View
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.history import Archive, pending_failures
from flowhold.runs.storage.snapshots import read_memory, viewed_memory
from flowhold.runs.storage.store import Run
from flowhold.runs.transitions import erasing, lifecycle, voting
from flowhold.web.api.memory import local_variables, stored_locals
from flowhold.web.pages import files
from flowhold.web.pages.console.graph import Graph, drawn, outlined
from flowhold.web.pages.rendering import page
from flowhold.web.pages.task import title_of
from flowhold.web.pages.values import excerpt, stored_excerpt
from flowhold.web.pages.visit import Visit
from flowhold.web.response import Response
from flowhold.wording import counts_of

_ROWS = 500
_GENERATIONS = 12
_MEMORY_PAGE = 25
_CHILDREN = 10
_FILES = 50


def show(visit: Visit, execution_id: str) -> Response:
    def read(run: Run) -> Response:
        record = run.record
        runs = visit.runtime.runs
        held, here = RunFiles(visit.runtime, record), visit.url(f"/console/runs/{execution_id}")
        if files.wants_download(visit):
            return files.download(
                visit, held, islice(held.listed(after=visit.query("file")[:63]), 1)
            )
        archive, nodes = Archive(runs, record), views.nodes(visit.runtime, record, now=visit.now)
        first_entry = max(record.entry_count - _ROWS, 0)
        history = [*archive.history(first_entry), *pending_failures(record)]
        # Each generation has at least a few dozen entries, so these cover the history shown.
        waits = chain.from_iterable(archive.generations(max(record.generation - _GENERATIONS, 0)))
        older = (
            wait for wait in record.waits if wait.generation < record.generation - _GENERATIONS
        )
        tasks = [
            (
                wait,
                task,
                title_of(wait),
                voting.status_at(record, task, visit.now).value,
                views.decision(record, wait, task),
            )
            for wait in chain(older, waits)
            for task in wait.tasks
        ]
        has_children = any("children" in n for n in nodes) or any(e.child_id for e in history)
        return page(
            visit,
            "run",
            record=record,
            graph=_graph(visit.runtime, record, nodes),
            nodes=_timeline(nodes),
            history=history,
            handlers=_handlers(record, history),
            first_entry=first_entry,
            frames=[
                *frames_in_lines(views.frames(visit.runtime, record) if visit.is_admin else [])
            ],
            tasks=tasks,
            deadline_of=partial(timing.deadline_of, record),
            pauses=views.pauses(visit.runtime, record),
            has_children=has_children,
            children=_children(visit.runtime, record) if has_children else None,
            async_children=_async_children(visit.runtime, record, history),
            owner=_owner(visit.runtime, record),
            is_restartable=lifecycle.restart_obstacle(record) is None,
            is_sending=erasing.is_busy(record),
            memory_period=timedelta(seconds=record.retention.memory or 0),
            output=record.output and excerpt(plain_json(runs.json_of(record.output))),
            most_rows=_ROWS,
            files=files.links_to(islice(held.listed(), _FILES + 1), here),
            most_files=_FILES,
        )

    return visit.runtime.runs.read(execution_id, read, tenant_id=visit.caller.tenant_id)


def memory(visit: Visit, execution_id: str) -> Response:
    asked = visit.query("from") or "0"
    if not asked.isdecimal() or len(asked) > 9:
        raise InvalidRequest("from must be the number of entries to pass over.")
    start, end = int(asked), int(asked) + _MEMORY_PAGE

    def read(run: Run) -> Response:
        entries, own, is_too_large = [], [], False
        if snapshot := viewed_memory(visit.runtime.runs, run.record):
            entries = [
                ("Input", "trigger", snapshot.trigger),
                *(("Node output", *each) for each in snapshot.outputs.items()),
                *(("Variable", *each) for each in snapshot.variables.items()),
            ]
            if stored := stored_locals(snapshot):
                is_too_large = len(stored.json) > limits.PLAIN_VIEW_BYTES
                own = [] if is_too_large else [*local_variables(stored).items()]
        shown = [
            ("Local variable", name, len(dump_plain(value)), excerpt(value))
            for name, value in own[start:end]
        ] + [
            (area, name, len(value.json), stored_excerpt(value.json))
            for area, name, value in entries[max(start - len(own), 0) : max(end - len(own), 0)]
        ]
        following = end if end < len(own) + len(entries) else None
        return page(
            visit,
            "memory",
            record=run.record,
            entries=shown,
            following=following,
            is_too_large=is_too_large,
        )

    return visit.runtime.runs.read(execution_id, read, tenant_id=visit.caller.tenant_id)


def _handlers(record: Record, history: list[Entry]) -> list[View]:
    """List the handlers that have run or that wait, each with its last result and its reason."""
    found = {
        entry.node_id: (entry.type.removeprefix("Handler"), entry.reason)
        for entry in history
        if entry.type.startswith("Handler")
    }
    waiting = (wait for wait in record.open_waits if wait.is_cleanup)
    found |= {wait.node_id: ("Waiting", record.cleanup_reason) for wait in waiting}
    return [
        {"node_id": key, "status": status, "reason": why} for key, (status, why) in found.items()
    ]


def _owner(runtime: Runtime, record: Record) -> Record | None:
    """Find the highest ancestor that a child is retried and erased with, if one is still kept."""
    if record.parent and record.belongs_to_parent:
        found = runtime.runs.get_many([record.parent.execution_id], record.tenant_id)
        for parent in found.values():
            return _owner(runtime, parent) or parent
    return None


def _async_children(runtime: Runtime, record: Record, history: list[Entry]) -> list[Record]:
    """Find async children in the history that is shown, since no index lists them by parent."""
    started = runtime.runs.get_many((e.child_id for e in history if e.child_id), record.tenant_id)
    return [child for child in started.values() if not child.belongs_to_parent]


def _children(runtime: Runtime, record: Record) -> listing.Listing[Record]:
    return listing.list_runs(
        runtime, record.tenant_id, parent_id=record.execution_id, limit=_CHILDREN
    )


def _timeline(nodes: list[View]) -> list[View]:
    """Add to each node its wait, or its working time and its share of the longest such time."""
    longest = max((node["durationMs"] for node in nodes if not _has_waited(node)), default=0) or 1
    return [
        node
        | {
            "worked": timedelta(milliseconds=node["durationMs"]),
            "percent": max(round(100 * node["durationMs"] / longest), 2),
            "waited": timedelta(milliseconds=node["waitedMs"]) if _has_waited(node) else None,
            "counts": counts_of(node["children"]) if "children" in node else None,
        }
        for node in nodes
    ]


def _has_waited(node: View) -> bool:
    return node["waitedMs"] is not None and (node["waitedMs"] > 0 or node["endedAt"] is None)


def _graph(runtime: Runtime, record: Record, nodes: list[View]) -> Graph:
    if record.is_batch:
        return Graph(None, "A batch runs a workflow that is built in.")
    definition = _definition(runtime, record, nodes)
    if definition is None:
        return Graph(None, "There is no graph to draw: the definition is gone, or is not valid.")
    changed = "The definition has changed since this run. This is the current one."
    note = "" if _matches_nodes(definition, nodes) else changed
    if definition.function:
        return outlined(definition.function, nodes, note)
    return drawn(definition, {node["nodeId"]: node["status"] for node in nodes}, note)


def _definition(runtime: Runtime, record: Record, nodes: list[View]) -> Definition | None:
    """Find the definition to draw.

    That is the current one, unless it has changed and the run's memory still holds the run's own.
    An inline child's definition is nested in its process's.
    """
    current = None
    with suppress(NotFound, InvalidDefinition):
        current = runtime.definitions.load(record.tenant_id, record.process_id, record.thread_id)
    for node_id in record.parent.lineage.path if record.parent else ():
        step = current.steps.get(node_id) if current else None
        current = step.workflow if step else None
    fits = current is not None and _matches_nodes(current, nodes) and not current.keep_on_change
    if record.memory is not None and not fits:
        with suppress(InvalidDefinition, RehydrationError):
            snapshot = read_memory(runtime.runs, record)[0]
            return runtime.definitions.compile(snapshot.extra["definition"])
    return current


def _matches_nodes(definition: Definition, nodes: list[View]) -> bool:
    if definition.function:
        names = {name for each in pauses_of(definition.function) for name in (each.text, *each.was)}
        return all(names & {node["nodeId"], pause_name(node["nodeId"])} for node in nodes)
    types = {step.id: step.type for step in definition.steps.values()}
    return all(types.get(node["nodeId"]) == node["type"] for node in nodes)

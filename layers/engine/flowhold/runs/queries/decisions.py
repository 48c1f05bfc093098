"""Lists a tenant's decisions, oldest first: people's answers, and decisions by a deadline."""

from dataclasses import dataclass
from datetime import datetime

from flowhold import limits
from flowhold.codec import dump_plain
from flowhold.errors import NotFound
from flowhold.runs.files import RunFiles
from flowhold.runs.model import HeldWait, Record, Task
from flowhold.runs.queries import evidence, views
from flowhold.runs.queries.index_migration import is_indexed
from flowhold.runs.queries.listing import Listing, cursor_at, position_of
from flowhold.runs.queries.lookup import look_up
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage import indexes
from flowhold.runs.storage.history import Archive
from flowhold.runs.storage.indexes import INDEX, POSITION
from flowhold.runs.storage.store import Known, Run
from flowhold.runs.transitions.children import labels_of, processes_of

# A page ends once it exceeds this size, which leaves room in a reply for the largest row.
_PAGE_BYTES = 1 * limits.MB
_ENTRIES_PER_PAGE = 5_000


@dataclass(frozen=True, slots=True, kw_only=True)
class DecisionFilter:
    """Selects the decisions to list. `end` is exclusive."""

    tenant_id: str
    process_id: str | None = None
    start: datetime | None = None
    end: datetime | None = None
    with_evidence: bool = False


def list_decisions(
    runtime: Runtime, filters: DecisionFilter, *, cursor: str | None = None, limit: int = 50
) -> Listing[views.View]:
    first = indexes.position_at(filters.start) if filters.start else "0"
    after = max(position_of(cursor) or "", first)
    before = indexes.position_at(filters.end) if filters.end else "~"
    if after >= before:
        return Listing([], None)
    if not is_indexed(runtime, filters.tenant_id):
        return Listing([], cursor_at(after))
    mark = indexes.process_mark(filters.process_id) if filters.process_id else ""
    entries, known, stop = look_up(
        runtime,
        INDEX,
        [indexes.decisions_of(filters.tenant_id)],
        ("BETWEEN", f"{after}!", before),  # "!" leaves out `after` itself, and nothing else
        limit,
        is_wanted=lambda item: mark in item[POSITION].rpartition("#")[2],
        scan_limit=_ENTRIES_PER_PAGE if mark else 0,
    )
    rows, size = [], 0
    for entry in entries:
        if row := _read(runtime, filters, entry.execution_id, entry.task_key, known):
            rows.append(row)
            size += len(dump_plain(row))
        if size > _PAGE_BYTES and entry is not entries[-1]:
            return Listing(rows, cursor_at(entry.position))
    return Listing(rows, cursor_at(stop))


def _read(
    runtime: Runtime, filters: DecisionFilter, execution_id: str, task_key: str, known: Known
) -> views.View | None:
    """Read one decision's row. An unreadable run raises, so that no export silently lacks it."""
    runs = runtime.runs

    def read(run: Run) -> views.View | None:
        record = run.record
        found = Archive(runs, record).task(task_key)
        if found is None or filters.process_id not in (None, *processes_of(record)):
            return None
        wait, task = found
        row = _row(record, wait, task)
        if filters.with_evidence or row["isEdited"]:
            shown = evidence.shown(runs, record, wait)
            answer = evidence.answer(runs, record, wait, task)
            row["changes"] = evidence.changes(shown, answer) if row["isEdited"] else None
            if filters.with_evidence:
                files = [file.model_dump() for file in RunFiles(runtime, record).among(shown)]
                row |= {"shown": shown or None, "answer": answer}
                row |= {"files": files} if files else {}
        return row

    try:
        return runs.read(execution_id, read, tenant_id=filters.tenant_id, known=known)
    except NotFound:
        return None


def _row(record: Record, wait: HeldWait, task: Task) -> views.View:
    link = record.parent
    return views.decision(record, wait, task) | {
        "processId": record.process_id,
        "threadId": record.thread_id,
        "executionId": record.execution_id,
        "parentId": link and link.execution_id,
        "parentProcessId": link.processes[-1] if link and link.processes else None,
        "itemIndex": link.index if link and link.is_item else None,
        "starter": record.starter,
        "labels": labels_of(record),
        "taskId": record.task_id(task.key),
        "nodeId": wait.node_id,
        "pass": wait.pass_number,
        "kind": wait.kind.value,
        "title": wait.title,
        "assignedTo": task.actor_id,
        "openedAt": views.timestamp(task.opened_at),
        "outcome": wait.outcome and wait.outcome.decision,
        "changes": None,
    }

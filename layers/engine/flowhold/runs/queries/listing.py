"""Lists runs, histories and tasks, a page at a time.

An index may be stale, so each entry is checked against its record. A cursor is a position in a sort
order and names no tenant, so it cannot reach another tenant's data.
"""

import base64
import binascii
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeVar

from flowhold.aws.database import joined
from flowhold.aws.shards import unsharded
from flowhold.errors import InvalidRequest
from flowhold.runs.model import Entry, HeldWait, Record, Task
from flowhold.runs.queries.lookup import look_up
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage import indexes
from flowhold.runs.storage.history import Archive, pending_failures
from flowhold.runs.storage.indexes import children_key, status_key
from flowhold.status import Status

T = TypeVar("T")

_POSITION = re.compile(r"[0-9a-f#~.-]{1,256}")
# The most index pages that one request reads to fill its own page.
_MAX_READS = 5


@dataclass(frozen=True, slots=True)
class Listing(Generic[T]):
    """One page of a list. A page may be short, or even empty, and still have a cursor."""

    items: list[T]
    cursor: str | None


def list_runs(
    runtime: Runtime,
    tenant_id: str,
    *,
    process_id: str | None = None,
    thread_id: str | None = None,
    status: Status | None = None,
    labels: Sequence[tuple[str, str]] = (),
    partition: str | None = None,
    parent_id: str | None = None,
    cursor: str | None = None,
    limit: int = 50,
) -> Listing[Record]:
    """List runs, newest first. `partition` names a partition of index entries to search."""
    if labels:
        partition = indexes.runs_labelled(tenant_id, *labels[0])
    process_key = None if process_id is None else joined(tenant_id, process_id)
    if parent_id is not None:
        process_key = children_key(tenant_id, parent_id)
    if partition is not None:
        index, partitions, process_key = "byProcess", {partition}, None
    elif process_key is not None and (status is None or parent_id is not None):
        index, partitions = "byProcess", {process_key}
    else:
        statuses = list(Status) if status is None else [status]
        index = "byStatus"
        partitions = {status_key(tenant_id, each) for each in statuses}
    position = position_of(cursor)
    found: list[Record] = []
    for _ in range(_MAX_READS):
        page = look_up(
            runtime,
            index,
            partitions,
            None if position is None else ("<", position),
            limit - len(found),
            descending=True,
            is_sharded=parent_id is None or partition is not None,
            is_wanted=lambda item: process_key in (None, unsharded(item["ProcessKey"])),
        )
        position = page.stop
        records = runtime.runs.get_many(page.execution_ids, tenant_id, page.known)
        found += [
            record
            for record in records.values()
            if status in (None, record.status) and thread_id in (None, record.thread_id)
            if process_id in (None, record.process_id) or parent_id is not None
            if parent_id in (None, record.parent and record.parent.execution_id)
            if all(record.labels.get(name) == value for name, value in labels)
        ]
        if position is None or len(found) == limit:
            break
    return Listing(found, cursor_at(position))


def history(
    runtime: Runtime, record: Record, *, cursor: str | None = None, limit: int = 50
) -> Listing[Entry]:
    """List a run's history, oldest first. Failures of deliveries still being retried come last."""
    first = entry_at(cursor)
    entries = list(islice(Archive(runtime.runs, record).history(first), limit))
    if first + limit < record.entry_count:
        return Listing(entries, cursor_at(str(first + limit)))
    return Listing([*entries, *pending_failures(record)], None)


def tasks(
    runtime: Runtime, record: Record, *, cursor: str | None = None, limit: int = 50
) -> Listing[tuple[HeldWait, Task]]:
    """List a run's tasks, in the order that their waits opened."""
    after = position_of(cursor) or "0"
    generation = _number(after.partition("#")[0])
    found: list[tuple[str, HeldWait, Task]] = []
    for waits in Archive(runtime.runs, record).generations(generation):
        placed = [
            (_task_position(wait, number), wait, task)
            for wait in waits
            for number, task in enumerate(wait.tasks)
        ]
        found += sorted((each for each in placed if each[0] > after), key=lambda each: each[0])
        if len(found) > limit:
            break
    following = cursor_at(found[limit - 1][0]) if len(found) > limit else None
    return Listing([(wait, task) for _, wait, task in found[:limit]], following)


def _task_position(wait: HeldWait, task_number: int) -> str:
    opened = indexes.position_at(wait.opened_at)
    return f"{wait.generation:010d}#{opened}#{wait.tasks[0].key}#{task_number:06d}"


def cursor_at(position: str | None) -> str | None:
    return position and base64.urlsafe_b64encode(position.encode()).decode().rstrip("=")


def position_of(cursor: str | None) -> str | None:
    if not cursor:
        return None
    try:
        position = base64.urlsafe_b64decode(cursor + "==").decode()
    except (binascii.Error, ValueError):
        position = ""
    if not _POSITION.fullmatch(position):
        raise _not_a_cursor()
    return position


def entry_at(cursor: str | None) -> int:
    """Return the index of the history entry at which a page begins."""
    return _number(position_of(cursor) or "0")


def _number(position: str) -> int:
    if not position.isdecimal() or len(position) > 10:
        raise _not_a_cursor()
    return int(position)


def _not_a_cursor() -> InvalidRequest:
    return InvalidRequest(
        "That is not a cursor from this list. Pass one back unchanged, or none for the first page.",
        code="InvalidCursor",
    )

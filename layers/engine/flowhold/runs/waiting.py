"""All of a tenant's open tasks for people, those that have waited longest first."""

from flowhold.runs import index_entries
from flowhold.runs.index_entries import INDEX, PARTITION, POSITION
from flowhold.runs.index_migration import is_indexed
from flowhold.runs.listing import Listing, cursor_at, position_of
from flowhold.runs.record import HeldWait, Record, Task
from flowhold.runs.rules import voting
from flowhold.runs.runtime import Runtime
from flowhold.status import TaskStatus


def longest_waiting(
    runtime: Runtime, tenant_id: str, *, cursor: str | None = None, limit: int = 50
) -> Listing[tuple[Record, HeldWait, Task]]:
    after = position_of(cursor) or "0"
    if not is_indexed(runtime, tenant_id):
        return Listing([], cursor_at(after))
    items, following = runtime.database.query(
        runtime.runs.table,
        (PARTITION, index_entries.open_tasks_of(tenant_id)),
        sort=(POSITION, ">", after),
        index=INDEX,
        limit=limit + 1,
    )
    positions = list(dict.fromkeys(item[POSITION] for item in items[:limit]))
    wanted = [position.partition("#")[2].partition(".") for position in positions]
    records = runtime.runs.get_many((run_id for run_id, _, _ in wanted), tenant_id)
    now = runtime.clock.now()
    found = [
        (records[run_id], wait, task)
        for run_id, _, key in wanted
        if run_id in records
        for wait, task in records[run_id].tasks()
        if task.key == key and voting.status_at(records[run_id], task, now) is TaskStatus.PENDING
    ]
    is_last = following is None and len(items) <= limit
    return Listing(found, None if is_last else cursor_at(positions[-1]))

"""Erases a run: one write replaces its record with a stub, and the outbox deletes the rest."""

from flowhold.aws.database import in_parallel
from flowhold.aws.files import FILE, FileStore
from flowhold.aws.shards import sharded
from flowhold.runs.model import Record
from flowhold.runs.storage import indexes
from flowhold.runs.storage.history import Archive
from flowhold.runs.storage.indexes import INDEX, PARTITION, POSITION, position_at
from flowhold.runs.storage.store import Run, RunStore
from flowhold.runs.transitions import erasing


def leave_stub(runs: RunStore, run: Run, by: str) -> Run:
    """Replace the run's record with a stub that says who erased it."""
    record = run.record
    if record.is_erased:
        return run
    erasing.require_erasable(record)
    # Slack items go first, since those of format 2 can be found only through their tasks.
    tasks = [record.task_id(task.key) for _, task in Archive(runs, record).tasks()]
    runs.database.write_many(dict.fromkeys(map(runs.slack_message_key, tasks)))
    return runs.change(run, lambda draft, context: erasing.erase(draft, by, context))


def delete_outlying_items(runs: RunStore, files: FileStore, stub: Record) -> None:
    """Delete the run's files, receipts, Slack items and reserve, and hints never committed."""
    table, query = runs.table, runs.database.query_all
    own = query(table, (PARTITION, indexes.items_of(stub.execution_id)), index=INDEX)
    # Inbox entries are indexed only among their tenant's open tasks, so search the run's lifetime.
    # A retry that died may have written an entry at any time up to the erasure.
    end = stub.history[0].at if stub.is_retryable else stub.ended_at or stub.history[0].at
    first, last = stub.started_at - erasing.SECOND_PASS, end + erasing.SECOND_PASS
    tasks = query(
        table,
        (PARTITION, sharded(indexes.open_tasks_of(stub.tenant_id), stub.shard)),
        sort=(POSITION, "BETWEEN", position_at(first), position_at(last)),
        index=INDEX,
        limit=1000,
    )
    items = [*own, *(each for each in tasks if stub.execution_id in each[POSITION])]
    keys = [*map(table.key_of, items), runs.reserve_key(stub.execution_id)]
    of_files = {key for key in keys if key.partition.startswith(f"{FILE}#")}
    in_parallel(lambda one: files.erase(one[0]), sorted(of_files), 1)
    runs.database.write_many(dict.fromkeys(key for key in keys if key not in of_files))

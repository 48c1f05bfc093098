"""Replaces an ended run's record with a stub, which says who erased it and tracks the deletions.

Everything is deleted twice, because an invocation that read the run earlier may write and then die.
"""

from datetime import timedelta

from flowhold.errors import Conflict
from flowhold.runs.model import Entry, Job, Record
from flowhold.runs.transitions import concurrency, waits
from flowhold.runs.transitions.context import RuleContext
from flowhold.runs.transitions.lifecycle import ttl_after

_STUB_FIELDS = frozenset(
    {"execution_id", "tenant_id", "process_id", "thread_id", "status", "started_at", "ended_at"}
    # These say where to look for what is to be deleted.
    | {"outbox", "due_at", "ttl", "shard", "place", "is_retryable"}
)
# By then every such invocation is over, and the sweep has settled the notes that it left.
SECOND_PASS = timedelta(hours=1)
# However soon the run would have expired, the stub must outlive its deletions.
_SHORTEST_STUB = timedelta(days=7)


def is_busy(record: Record) -> bool:
    """Return whether the run has unfinished side effects that its stub would lose."""
    is_listed = any(task.is_listed for _, task in record.tasks())
    return is_listed or bool(record.outbox.deliveries) or concurrency.is_unsettled(record)


def require_erasable(record: Record) -> None:
    if record.is_cleaning_up:
        raise Conflict(
            "This run is cleaning up, and can be erased once it has ended. To skip the rest of its "
            "clean-up, cancel it with force.",
            code="NotEnded",
        )
    if not record.status.is_final:
        raise Conflict(
            f"Only a run that has ended can be erased, and this one is {record.status}. Cancel it "
            "first.",
            code="NotEnded",
        )
    if is_busy(record):
        raise Conflict(
            "The run has ended, but is still sending its last events or messages. Its history "
            "shows any that are failing. Erase it once they are over.",
            code="StillSending",
        )


def erase(record: Record, by: str, context: RuleContext) -> None:
    if record.is_erased:
        return
    require_erasable(record)
    entry_count = record.entry_count
    # Keep only the listed fields, so that a field added later is erased too.
    blank = Record(
        triggered_by="", starter="", **{name: getattr(record, name) for name in _STUB_FIELDS}
    )
    for name, value in blank:
        setattr(record, name, value)
    record.is_erased, record.archived_entries = True, entry_count
    record.history = [Entry(at=context.now, type="RunErased", by=by)]
    record.ttl = max(record.ttl or 0, ttl_after(context.now, _SHORTEST_STUB) or 0)
    if record.place is not None:
        record.place.name = None
    outbox = record.outbox
    outbox.is_unindexed = False
    outbox.segments, outbox.evidence, outbox.receipts = {}, {}, []
    _delete_everything(record, context)
    plan_second_pass(record, context)


def plan_second_pass(stub: Record, context: RuleContext) -> None:
    stub.outbox.erase_again_at = stub.outbox.erase_again_at or context.now + SECOND_PASS


def begin_second_pass(record: Record, context: RuleContext) -> None:
    """Delete everything again, if that is due."""
    if record.outbox.erase_again_at is not None and record.outbox.erase_again_at <= context.now:
        record.outbox.erase_again_at = None
        _delete_everything(record, context)
        if record.place is not None:
            record.place.has_left = False


def _delete_everything(stub: Record, context: RuleContext) -> None:
    stub.outbox.dead_prefixes = [""]
    waits.post(stub, context, job=Job(kind="erase"))

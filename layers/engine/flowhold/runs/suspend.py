"""Suspend a run: its checkpoint is written under fresh keys, then one write points to them."""

from flowhold.engine.outcomes import Pause
from flowhold.runs.checkpoints.checkpoint import Checkpoint
from flowhold.runs.model import Lease, Record
from flowhold.runs.transitions import children, deadlines, lifecycle, waits
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status


def pause(
    record: Record,
    lease: Lease,
    checkpoint: Checkpoint,
    why: Pause,
    context: RuleContext,
    *,
    saw_end: bool,
) -> None:
    """Store a checkpoint and open its waits. Release the lease unless the worker can continue.

    `saw_end` says that the walk knew that its run is ending.
    """
    for wait in checkpoint.store_in(record, context):
        waits.open_wait(record, wait, context)
    lease.commits, lease.since = lease.commits + 1, context.now
    record.crashes = 0
    if why is Pause.WAITING:
        lifecycle.clear_lost_since(record)
    deadlines.enforce(record, context)  # a new wait's deadline may have passed already
    if record.status.is_final:
        return
    if why is Pause.OUT_OF_TIME or record.is_halted:
        record.lease = None
    elif _has_nothing_to_do(record, why, saw_end):
        record.lease, record.status = None, Status.SUSPENDED
        record.note(context.now, "RunSuspended")


def _has_nothing_to_do(record: Record, why: Pause, saw_end: bool) -> bool:
    """Check that no answer, cancel or child's report arrived while the nodes ran."""
    if why is Pause.STOPPING:
        return record.has_stopping_children
    if why is not Pause.WAITING or (record.pending_end is not None and not saw_end):
        return False
    return not record.settled_waits and not children.has_room(record)

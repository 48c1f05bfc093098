"""Grants and recovers leases, ends a run, and reopens it for a retry."""

import math
from datetime import datetime, timedelta

from flowhold import limits
from flowhold.aws.blobs import Blob
from flowhold.definition.model.concurrency import Overflow
from flowhold.definition.model.retain import RECORD_PERIOD
from flowhold.engine.waits.wait import TimeoutBehavior, WaitKind
from flowhold.errors import Conflict, Unavailable
from flowhold.runs.model import (
    Delivery,
    Ending,
    HeldWait,
    Lease,
    PendingEnd,
    Place,
    Record,
    RunError,
    timing,
)
from flowhold.runs.model.requests import RequestOutcome, outcome_of
from flowhold.runs.transitions import children, waits
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status, TaskStatus

# How long stored data outlasts the latest time at which a run should need it.
GRACE = timedelta(days=30)
INVOCATION_LOST = "InvocationLost"
_FIRST_BACKOFF = timedelta(seconds=30)


class LeaseLost(Unavailable):
    """Tells a worker that it may commit nothing more. It never counts as a node's failure."""

    def __init__(self) -> None:
        super().__init__("The run was cancelled or taken over.")


def ttl_after(at: datetime | None, period: timedelta = GRACE) -> int | None:
    return None if at is None else math.ceil(at.timestamp() + period.total_seconds())


def ttl_if_ended(record: Record, at: datetime) -> int | None:
    seconds = record.retention.record
    return ttl_after(at, timedelta(seconds=seconds) if seconds else RECORD_PERIOD)


def take_lease(record: Record, token: str, now: datetime, until: datetime) -> None:
    if record.is_runnable:
        record.status = Status.RUNNING
        record.lease = Lease(token=token, since=now, until=until)


def holds_lease(record: Record, token: str) -> bool:
    return record.lease is not None and record.lease.token == token


def require_lease(record: Record, token: str, commits: int) -> Lease:
    """Return the lease, or raise LeaseLost. Checking `commits` stops a commit applying twice."""
    lease = record.lease
    if lease is None or (lease.token, lease.commits) != (token, commits):
        raise LeaseLost
    return lease


def shorten_lease(record: Record, token: str, cause: str, context: RuleContext) -> None:
    """Expire the lease of a worker that cannot go on, after a backoff that grows each time."""
    if record.lease is not None and record.lease.token == token:
        backoff = _FIRST_BACKOFF * 4**record.crashes
        record.lease.until = min(record.lease.until, context.now + backoff)
        record.lease.cause = cause


def recover_lease(record: Record, context: RuleContext) -> RunError | None:
    """Free the run from an expired lease. Return an error if too many workers died in a row."""
    outbox = record.outbox
    if outbox.revoked_lease is not None and outbox.revoked_lease.until <= context.now:
        _discard_uncommitted_blobs(record, outbox.revoked_lease)
        outbox.revoked_lease = None
    if record.lease is None or context.now < record.lease.until:
        return None
    cause = record.lease.cause
    _revoke_lease(record)
    record.crashes += 1
    record.note(context.now, "InvocationLost", message=cause)
    if record.crashes < limits.CRASHES:
        return None
    advice = cause or (
        "A node may be using more time or memory than the function has: see the function's "
        "log, raise its limits or split the node, then retry the run."
    )
    return RunError(
        code=INVOCATION_LOST,
        message=f"The run's invocation died {record.crashes} times running, without storing "
        f"its memory. {advice}",
    )


def clear_lost_since(record: Record) -> None:
    """Clear `lost_since` once the run has redone all that a dead worker may have done.

    Until then, waits also accept events that were sent since that worker began. A for-each with
    items still held back by its `concurrency` is not done: the dead worker may have run those.
    """
    tallies = (wait.children.tally() for wait in record.open_waits if wait.children)
    if not any(tally.is_held_by_concurrency for tally in tallies):
        record.lost_since = None


def postpone_purge(record: Record) -> None:
    """Remember a lease that ends early. Its worker may still write, until the lease expires."""
    lease, outbox = record.lease, record.outbox
    outbox.revoked_lease = lease or outbox.revoked_lease
    if lease is not None and record.prefixes():
        outbox.purge_at = max(lease.until, outbox.purge_at or lease.until)


def end(
    record: Record,
    status: Status,
    context: RuleContext,
    *,
    error: RunError | None = None,
    keep: bool = False,
    by: str | None = None,
) -> None:
    """End the run at once. With `keep`, retain all that a retry needs.

    This runs no clean-up: to end a run that may have begun, call `cleanup.request_end`.
    """
    close_waits(record, context, keep=keep)
    postpone_purge(record)
    _revoke_lease(record)
    record.status, record.error, record.is_retryable = status, error, keep
    record.ended_at, record.ttl = context.now, ttl_if_ended(record, context.now)
    if not keep:
        record.sent = record.sent if record.retention.evidence else None
        apply_retention(record, context)
        waits.mark_applied(record, lambda wait: True)
    set_blob_ttls(record, record.ttl)
    record.note(
        context.now,
        f"Run{status}",
        by=by,
        node_id=error and error.node_id,
        code=error and error.code,
    )


def close_waits(
    record: Record, context: RuleContext, *, keep: bool, spare_cleanup: bool = False
) -> None:
    """Withdraw the run's tasks and stop its children. With `keep`, a retry can reopen them."""
    for wait in record.waits:
        if spare_cleanup and wait.is_cleanup:
            continue
        if keep and wait.sends_request and wait.open_tasks:
            _hold_callback(record, wait)
        else:
            waits.close_tasks(record, wait, TaskStatus.WITHDRAWN, context)
        waits.stop_children(wait)
        if keep and wait.children is not None:
            wait.children.keeps_memory = True


def apply_retention(record: Record, context: RuleContext) -> None:
    """Discard the memory, unless the definition's `retain.memory` keeps it for reading."""
    record.memory_until = context.after(record.retention.memory)
    if record.memory_until is None:
        discard_memory(record)


def discard_memory(record: Record) -> None:
    record.input = record.definition = record.memory = record.base = record.layer = None
    record.memory_until = None


def retry(record: Record, by: str, context: RuleContext) -> None:
    if record.status is not Status.FAILED:
        raise Conflict(
            f"Only a failed run can be retried, and this one is {record.status}.",
            code="NotRetryable",
        )
    if record.followed_by is not None:
        raise Conflict(
            f"This run was restarted as {record.followed_by}, so a retry would do its work twice. "
            "Retry or restart that run instead.",
            code="NotRetryable",
        )
    if record.may_clean_up_alone:  # only its clean-up is left to do
        end = PendingEnd(status=Status.FAILED, error=record.error)
        record.pending_end = record.pending_end or end
    elif record.parent is not None and record.belongs_to_parent:
        raise Conflict(
            f"This run is a child. Retry its parent, {record.parent.execution_id}, which goes on "
            "with it.",
            code="NotRetryable",
        )
    if record.has_cleaned_up:
        raise Conflict(
            "This run has cleaned up, so its earlier steps no longer hold. Restart it instead, "
            "which begins a new run with the same input.",
            code="NotRetryable",
        )
    if not record.is_retryable:
        raise Conflict(
            "What a retry needs was discarded when this run failed. Start a new run, and set "
            "keepMemoryOnFailure in the definition, or keep_memory_on_failure on the App, to be "
            "able to retry the next one.",
            code="NotRetryable",
        )
    reopen(record, by, context)


def restart_obstacle(record: Record) -> str | None:
    """Return why the run cannot be restarted, with the remedy. Return None if it can be."""
    if not record.status.is_final:
        return (
            f"Only a run that has ended can be restarted, and this one is {record.status}. "
            "Let it end, or cancel it first."
        )
    if record.is_batch:
        return "This run is a batch. Start a new batch, which counts its runs afresh."
    if record.parent and (record.belongs_to_parent or record.parent.lineage.path):
        return f"This run is a child. Restart its parent, {record.parent.execution_id}."
    if record.owes_cleanup:
        return "This run's clean-up failed, and could undo a new run's work. Retry it first."
    if outcome_of(record) is RequestOutcome.WITHDRAWN:
        return "This request was withdrawn. Only its requester can send it again."
    if record.is_erased or (record.input is None and record.memory is None):
        return (
            "This run's input was discarded when it ended. Start a new run, and set retain.memory "
            "or keepMemoryOnFailure in the definition to be able to restart the next one."
        )
    return None


def reopen(record: Record, by: str, context: RuleContext) -> None:
    """Continue a run that ended and kept its memory."""
    record.status, record.error, record.is_retryable = Status.RESUMING, None, False
    if (old := record.place) is not None:  # Always queue: a skip would lose the run's memory.
        record.status = Status.QUEUED
        record.place = Place(
            key=old.key, limit=old.limit, overflow=Overflow.QUEUE, retries=old.retries + 1
        )
    if record.parent is not None:
        record.parent.stop = record.parent.raised = None
    record.ended_at = record.ttl = None
    record.expires_at = None if record.pending_end else context.after(record.timeout)
    record.crashes = 0
    set_blob_ttls(record, None)
    record.note(context.now, "RunRetried", by=by)
    if record.place is None:  # A queued run reopens its waits when it is admitted.
        reopen_waits(record, context)


def reopen_waits(record: Record, context: RuleContext) -> None:
    for wait in record.waits:
        if wait.is_backoff and wait.outcome is not None and not wait.is_applied:
            wait.resets_attempts = True
        is_wanted = wait.is_cleanup or record.pending_end is None
        if is_wanted and not wait.is_applied and _should_reopen(wait):
            # Nobody could answer while the run was failed, so the deadline starts again.
            if wait.kind is not WaitKind.DELAY:
                wait.expires_at = timing.deadline(wait, context.now, escalated=wait.is_escalated)
            if wait.outcome is None and wait.sends_request and _has_request(record, wait):
                _resume_callback(record, wait, context)
            else:
                wait.outcome = None
                waits.open_wait(record, wait, context)
                children.retry(record, wait, context)


def _should_reopen(wait: HeldWait) -> bool:
    if wait.outcome is None or wait.outcome.ending in (Ending.UNDELIVERABLE, Ending.FAILED):
        return True
    if wait.outcome.ending is Ending.SUCCEEDED and wait.children is not None:
        return wait.children.tally().is_revived_by_retry
    goes_on = wait.timeout_behavior is TimeoutBehavior.CONTINUE
    return wait.outcome.ending is Ending.TIMED_OUT and not goes_on


def _hold_callback(record: Record, wait: HeldWait) -> None:
    """Keep a callback's token valid in a failed run, since its request is not sent again."""
    task = wait.open_tasks[-1]  # a run retried under storage format 1 has two open tasks
    task.expires_at = None
    for delivery in record.outbox.deliveries:
        if delivery.task_key == task.key:
            wait.unsent = Delivery(
                serial=delivery.serial, due_at=delivery.due_at, task_key=task.key
            )


def _has_request(record: Record, wait: HeldWait) -> bool:
    """Return whether the callback's last task is still open, or its request was sent."""
    # Under storage format 1, a failure withdrew the task even after its request was sent.
    sent = {entry.task_key for entry in record.history if entry.type == "NotificationSent"}
    return any(task.status is TaskStatus.PENDING or task.key in sent for task in wait.tasks[-1:])


def _resume_callback(record: Record, wait: HeldWait, context: RuleContext) -> None:
    wait.tasks[-1].status, wait.tasks[-1].expires_at = TaskStatus.PENDING, wait.expires_at
    if wait.unsent is not None:  # under the same key, since an attempt may have got through
        wait.unsent.due_at = context.now
        record.outbox.deliveries.append(wait.unsent)
        wait.unsent = None


def _revoke_lease(record: Record) -> None:
    if record.lease is not None:
        _discard_uncommitted_blobs(record, record.lease)
        record.lost_since = record.lost_since or record.lease.since
        record.lease = None


def _discard_uncommitted_blobs(record: Record, lease: Lease) -> None:
    """Delete the blobs, of one chunk each, that the lease's worker may have left uncommitted."""
    record.outbox.dead_blobs |= dict.fromkeys(lease.next_blob_ids, 1)


def set_blob_ttls(record: Record, ttl: int | None) -> None:
    for blob in record.blobs().values():
        set_blob_ttl(record, blob, ttl)


def set_blob_ttl(record: Record, blob: Blob, ttl: int | None) -> None:
    if blob.ttl != ttl:
        blob.ttl = ttl
        if blob.id not in record.outbox.blobs_with_new_ttl:
            record.outbox.blobs_with_new_ttl.append(blob.id)

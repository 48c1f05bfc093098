"""Holds back a run's end until its children have stopped and its clean-up has run.

Every way of ending goes through `request_end`. While the end is pending, only the waits that the
clean-up itself opened stay open, and a worker keeps its lease, so no handler overtakes its node.
"""

from flowhold.engine.children.tally import Verdict
from flowhold.engine.outcomes import CLEANUP_FAILED
from flowhold.runs.model import PendingEnd, Record, RunError
from flowhold.runs.transitions import lifecycle
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status


def cancel(
    record: Record,
    by: str | None,
    context: RuleContext,
    *,
    error: RunError | None = None,
    force: bool = False,
) -> None:
    """Cancel the run, once it has cleaned up. With `force`, skip what is left of the clean-up."""
    end = PendingEnd(status=Status.CANCELLED, error=error, by=by)
    if force and not record.status.is_final and (record.pending_end or is_needed(record)):
        record.note(context.now, "CleanupSkipped", by=by)
        _finish(record, record.pending_end or end, context)
    else:
        request_end(record, end, context)


def request_end(
    record: Record, end: PendingEnd, context: RuleContext, *, is_cleaned_up: bool = False
) -> None:
    """End the run now, or once it has cleaned up. A run that is ending keeps its first reason."""
    if record.status.is_final or record.pending_end is not None:
        return
    record.owes_cleanup = not is_cleaned_up and _owes(record)
    if not is_needed(record, is_cleaned_up=is_cleaned_up):
        _finish(record, end, context)
        return
    record.pending_end, record.expires_at, record.crashes = end, None, 0
    if record.parent is not None:  # no ancestor's deadline ends a handler's wait
        record.parent.expires_at = None
    node_id = end.error and end.error.node_id
    record.note(context.now, "CleanupBegan", code=end.reason, by=end.by, node_id=node_id)
    if record.status is Status.SUSPENDED:
        record.status = Status.RUNNING


def is_needed(record: Record, *, is_cleaned_up: bool = False) -> bool:
    """Return whether the run's end would have to wait for a handler, a child or its own worker."""
    # An ancestor's handler must not overtake a node that this run's worker is still inside.
    is_awaited = record.parent is not None and record.parent.lineage.awaits_cleanup
    return (
        (not is_cleaned_up and _owes(record))
        or any(wait.children and wait.children.may_hold_up_cleanup for wait in record.waits)
        or (is_awaited and record.lease is not None)
    )


def children_undo(record: Record) -> bool:
    """Return whether ending the run makes children undo their work, which rules out a retry."""
    groups = (wait.children for wait in record.waits if not wait.is_applied)
    return any(g and g.has_cleanup and g.tally().verdict is not Verdict.SUCCEEDED for g in groups)


def fail(record: Record, cause: str, context: RuleContext, node_id: str | None = None) -> None:
    """Fail a run that cannot clean up. The run keeps its memory, and a retry tries again."""
    before = record.pending_end and record.pending_end.error
    why = f" The run was ending with {before.code}: {before.message}" if before else ""
    error = RunError.cut(CLEANUP_FAILED, f"{cause}{why}", node_id)
    record.owes_cleanup = True
    lifecycle.end(record, Status.FAILED, context, error=error, keep=True)


def after_crashes(record: Record, error: RunError, context: RuleContext) -> None:
    """End a run whose workers keep dying."""
    if record.pending_end is not None and record.owes_cleanup:
        fail(record, f"The clean-up did not finish. {error.message}", context)
    else:
        request_end(record, PendingEnd(status=Status.FAILED, error=error, keep=True), context)


def advance(record: Record, context: RuleContext) -> None:
    """Take a pending end as far as it can go without a worker."""
    end = record.pending_end
    if end is None or record.status.is_final:
        return
    end.keep &= not record.owes_cleanup
    lifecycle.close_waits(record, context, keep=end.keep, spare_cleanup=True)
    if record.lease is not None:
        return
    if record.has_stopping_children:
        if record.status is not Status.QUEUED:
            record.status = Status.SUSPENDED
        lifecycle.set_blob_ttls(record, None)  # a child's handler may wait for a person
    elif not record.owes_cleanup:
        _finish(record, end, context)


def _owes(record: Record) -> bool:
    has_begun = record.memory is not None or record.lease is not None
    return (record.owes_cleanup and has_begun) or children_undo(record)


def _finish(record: Record, end: PendingEnd, context: RuleContext) -> None:
    record.pending_end, record.owes_cleanup, record.output = None, False, end.output
    lifecycle.end(record, end.status, context, error=end.error, keep=end.keep, by=end.by)
    if end.input is not None:
        record.input, record.has_cleaned_up = end.input, True
        lifecycle.set_blob_ttls(record, record.ttl)

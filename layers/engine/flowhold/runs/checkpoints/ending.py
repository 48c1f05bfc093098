"""Turns the outcome with which a walk ended into the commit that ends its run."""

from collections.abc import Collection

from flowhold.engine.outcomes import CLEANUP_FAILED, CleanedUp, Completed, Failed
from flowhold.engine.walk import Walk
from flowhold.errors import FlowholdError, WorkflowChanged
from flowhold.runs.checkpoints.checkpoint import Checkpoint
from flowhold.runs.model import Payload, PendingEnd, Record, RunError, Verdict
from flowhold.runs.storage.snapshots import Baseline
from flowhold.runs.transitions import cleanup, deadlines, lifecycle
from flowhold.runs.transitions.apply import Rule
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status


def pending_end(checkpoint: Checkpoint, outcome: Completed | Failed, ttl: int | None) -> PendingEnd:
    if isinstance(outcome, Failed):
        if outcome.completes:
            return PendingEnd(status=Status.COMPLETED, output=Payload(text="null"))
        return PendingEnd(status=Status.FAILED, error=RunError.of(outcome))
    output = checkpoint.add_payload(outcome.output.json, ttl)
    return PendingEnd(status=Status.COMPLETED, output=output, undoes=outcome.undoes)


def stage_end(
    checkpoint: Checkpoint,
    record: Record,
    walk: Walk,
    outcome: Completed | Failed | CleanedUp,
    applied: Collection[tuple[str, str | None]],
    baseline: Baseline | None,
) -> Rule:
    """Stage what outlasts the walk, and return the rule that ends the run."""
    now, ttl = checkpoint.now, lifecycle.ttl_if_ended(record, checkpoint.now)
    failure = outcome if isinstance(outcome, Failed) else None
    # A parent that passes on its child's CleanupFailed has no clean-up of its own to retry.
    is_stuck = failure is not None and failure.code == CLEANUP_FAILED and walk.owes_cleanup
    is_intact = isinstance(outcome, CleanedUp) and _crashed_outside_try(record, walk)
    is_undone = not is_intact and (
        isinstance(outcome, CleanedUp) or walk.has_cleaned_up or cleanup.children_undo(record)
    )
    has_failed = failure is not None and not failure.completes
    keep = is_stuck or is_intact or (has_failed and walk.keeps_memory and not is_undone)
    if keep and walk.is_storable:
        checkpoint.add_walk(walk, applied, baseline, ttl)
    else:  # if the memory cannot be kept, a retry uses the last stored
        checkpoint.add_ended_walk(walk, ttl, is_retryable=keep)
    own = None if isinstance(outcome, CleanedUp) else pending_end(checkpoint, outcome, ttl)
    kept_input = None
    if is_undone and not is_stuck:
        kept_input = checkpoint.add_payload(walk.memory.snapshot({}).trigger.json, ttl)

    def rule(draft: Record, context: RuleContext) -> None:
        if deadlines.is_out_of_time(draft, context.now):
            deadlines.enforce(draft, context)
        is_news = draft.pending_end is not None and not walk.is_ending
        if draft.status.is_final or (is_news and walk.owes_cleanup and not is_stuck):
            return
        checkpoint.store_in(draft, context)
        draft.lease = None
        if draft.parent is not None:
            draft.parent.descendants = walk.progress.descendants
        # The run ends at the time that the blobs' TTL counts from, so no TTL needs rewriting.
        at = RuleContext(now, context.seed)
        if is_stuck and failure is not None:
            cleanup.fail(draft, failure.message, at, failure.node_id)
            return
        if isinstance(outcome, Completed) and draft.owes_cleanup:
            draft.pending_end = None  # the function returned before the cancel could reach it
        end = draft.pending_end or (own and own.model_copy(update={"keep": keep}, deep=True))
        assert end is not None
        end.keep |= is_intact
        if draft.parent is not None and draft.pending_end is None:
            draft.parent.raised = failure.raised if failure else None
        if kept_input is not None and end.status is not Status.COMPLETED:
            end.input = kept_input.model_copy(deep=True)
        if isinstance(outcome, Completed) and outcome.is_rejected and draft.keeps_verdict:
            draft.verdict = Verdict(at=now, decision="Rejected")
        draft.owes_cleanup = False
        cleanup.request_end(draft, end, at, is_cleaned_up=True)

    return rule


def _crashed_outside_try(record: Record, walk: Walk) -> bool:
    """Return whether a function whose workers kept dying had nothing to clean up after all.

    The record does not say where a function is, so only its walk can tell that a retry is safe.
    """
    error = record.pending_end.error if record.pending_end else None
    has_crashed = error is not None and error.code == lifecycle.INVOCATION_LOST
    has_lost_children = any(wait.children for wait in record.waits)
    is_function = walk.definition.function is not None
    return has_crashed and is_function and not (walk.has_cleaned_up or has_lost_children)


def fail_unloadable(record: Record, error: FlowholdError, context: RuleContext) -> None:
    """Fail a run whose memory or definition cannot be loaded. It keeps all that it has stored."""
    if deadlines.is_out_of_time(record, context.now):
        deadlines.enforce(record, context)
    record.lease = None
    if record.status.is_final or (record.pending_end is not None and not record.owes_cleanup):
        return
    is_unbegun = record.memory is None
    may_go_on = isinstance(error, WorkflowChanged) and record.pending_end is None
    if record.owes_cleanup and not is_unbegun and not may_go_on:
        cause = (
            f"The run has clean-up to do, but could not be loaded. {error.code}: {error.message}"
        )
        cleanup.fail(record, cause, context)
    elif record.pending_end is not None:
        record.owes_cleanup = False
    else:
        failure = RunError.cut(error.code, error.message, None)
        lifecycle.end(record, Status.FAILED, context, error=failure, keep=True)

"""Decides which deliveries a change adds or drops, and when a rate-limited delivery is retried."""

import random
from datetime import datetime, timedelta

from flowhold import limits
from flowhold.errors import FlowholdError, NodeError
from flowhold.runs.model import Delivery, Entry, HeldWait, Record, Task, evidence
from flowhold.runs.model.requests import RequestOutcome, outcome_of
from flowhold.runs.transitions import waits
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status, TaskStatus
from flowhold.wording import answered_by

# History entries of these types are not published to the event bus.
UNPUBLISHED = frozenset({"NotificationSent", "NotificationFailed", "BackoffBegan", "LinkIssued"})
UNPUBLISHED |= {"StepSucceeded", "StepFailed"}
_MIN_JITTER_SECONDS, _MAX_JITTER_SECONDS = 60, 3_600


def plan_deliveries(before: Record, record: Record, context: RuleContext) -> None:
    """Drop the unsent links of closed tasks, update their Slack messages, and publish history."""
    open_keys = {task.key for task in record.open_tasks}
    for delivery in list(record.outbox.deliveries):
        if delivery.task_key is not None and delivery.task_key not in open_keys:
            waits.end_delivery(record, delivery)
    for wait, task in record.tasks():
        if task.is_in_slack and task.key not in open_keys:
            task.is_in_slack = False
            # The delivery carries the text, because the wait may be archived before it is sent.
            text = _outcome_text(record, wait, task)
            closes = Entry(at=context.now, type="", message=text, **waits.about(wait, task))
            waits.post(record, context, closes=closes)
    if record.status.is_final != before.status.is_final:
        _plan_outcome(record, context)
    first = before.entry_count
    if all(entry.type in UNPUBLISHED for entry in record.entries(first)):
        return
    for untried in record.outbox.deliveries:
        if untried.entries and untried.entries[1] == first and untried.attempts == 0:
            untried.entries = (untried.entries[0], record.entry_count)
            return
    waits.post(record, context, entries=(first, record.entry_count))


def _plan_outcome(record: Record, context: RuleContext) -> None:
    """Tell the requester that the run has ended. A retry drops the message, if it is unsent."""
    for delivery in [each for each in record.outbox.deliveries if each.reason == "ended"]:
        waits.end_delivery(record, delivery)
    for channel in range(len(record.outcome_channels) if record.status.is_final else 0):
        waits.post(record, context, channel=channel, reason="ended")


def is_rate_limited(delivery: Delivery, failure: FlowholdError, now: datetime) -> bool:
    """Return whether to wait without spending an attempt. After a day, a limit is a failure."""
    return failure.code == "RateLimited" and _waited(delivery, now) < limits.RETRY_AFTER_SECONDS


def postpone(delivery: Delivery, failure: FlowholdError, now: datetime) -> None:
    """Refund the delivery's attempt, and delay the next by the receiver's Retry-After plus jitter.

    The jitter grows with the time already waited, so any number of runs spread themselves out.
    """
    retry_after = failure.retry_after if isinstance(failure, NodeError) else None
    jitter = min(max(_waited(delivery, now), _MIN_JITTER_SECONDS), _MAX_JITTER_SECONDS)
    seconds = min(retry_after or 1, limits.RETRY_AFTER_SECONDS) + random.uniform(0, jitter)
    delivery.claimed_by, delivery.attempts = None, delivery.attempts - 1
    delivery.rate_limited_at = delivery.rate_limited_at or now
    delivery.due_at = now + timedelta(seconds=seconds)


def next_postponed_at(record: Record, now: datetime) -> datetime | None:
    """Return when a postponed delivery needs the timer. The sweep would undo the jitter."""
    paused = (each for each in record.outbox.deliveries if each.rate_limited_at)
    return min((e.due_at for e in paused if e.claimed_by is None and e.due_at > now), default=None)


def _waited(delivery: Delivery, now: datetime) -> float:
    return (now - (delivery.rate_limited_at or now)).total_seconds()


def _outcome_text(record: Record, wait: HeldWait, task: Task) -> str:
    """Describe how a task closed, without the comment, which was not written for a channel."""
    decision = wait.outcome and wait.outcome.decision
    match task.status:
        case TaskStatus.ANSWERED:
            vote = next(each for each in reversed(wait.votes) if each.seat == task.seat)
            is_edited = evidence.with_route(record, wait, vote).is_edited
            said = "Approved with changes" if is_edited else vote.decision or "Answered"
            return f"{said} by {answered_by(*evidence.answerer(wait, vote))}."
        case TaskStatus.REASSIGNED:
            return f"Reassigned to {wait.seats[task.seat].actor_id}."
        case TaskStatus.EXPIRED if automatic := evidence.by_deadline(wait, task):
            return f"Nobody answered in time, so it was {automatic.lower()} automatically."
        case TaskStatus.EXPIRED if evidence.is_escalated(wait, task):
            return "Nobody answered in time, so it was escalated."
        case TaskStatus.EXPIRED:
            return "Nobody answered in time."
    if decision:
        return f"No answer is needed: others have {decision.lower()} it."
    if outcome_of(record) is RequestOutcome.WITHDRAWN:
        return "No answer is needed: the requester withdrew it."
    cause = {Status.CANCELLED: "the process was cancelled", Status.FAILED: "the process has failed"}
    status = record.pending_end.status if record.pending_end else record.status
    return f"No answer is needed: {cause.get(status, 'the task was withdrawn')}."

"""Applies deadlines and reminders. An early, repeated or stale timer finds nothing to do."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import takewhile

from flowhold.engine.waits.wait import TimeoutBehavior, WaitKind
from flowhold.runs.model import Ending, HeldWait, Outcome, Record, RunError, Seat, Task, timing
from flowhold.runs.transitions import cleanup, erasing, lifecycle, waits
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import TaskStatus


def catch_up(record: Record, context: RuleContext) -> None:
    enforce(record, context)
    if error := lifecycle.recover_lease(record, context):
        cleanup.after_crashes(record, error, context)
    erasing.begin_second_pass(record, context)
    if record.memory_until is not None and record.memory_until <= context.now:
        lifecycle.discard_memory(record)


def enforce(record: Record, context: RuleContext) -> None:
    """Apply the deadlines and reminders of the run and its waits, but not its lease's expiry."""
    if record.status.is_final:
        return
    if is_out_of_time(record, context.now):
        error = RunError(
            code="RunTimedOut",
            message="The run was cancelled at the end of its definition's timeoutDuration.",
        )
        cleanup.cancel(record, None, context, error=error)
    for wait in record.open_waits:
        if wait.expires_at is not None and wait.expires_at <= context.now:
            if wait.event is None:
                expire(record, wait, context)
            else:  # an event that was accepted in time may still be on its way
                wait.event.must_look = wait.event.is_overdue = True
        else:
            for task in wait.open_tasks:
                _remind(record, wait, task, context)


def is_out_of_time(record: Record, now: datetime) -> bool:
    return record.expires_at is not None and record.expires_at <= now


def next_timed_step(record: Record) -> datetime | None:
    if record.status.is_final:
        return None
    times = [record.expires_at]
    for wait in record.open_waits:
        times.append(None if wait.event and wait.event.is_overdue else wait.expires_at)
        times += [next(_unsent_reminders(wait, task), None) for task in wait.open_tasks]
    return min((time for time in times if time is not None), default=None)


def horizon(open_waits: Iterable[HeldWait], now: datetime) -> datetime | None:
    """Return the waits' latest possible deadline, with escalation, or None if any has none."""
    latest = now
    for wait in open_waits:
        if wait.expires_at is None:
            return None
        # Each further period counts from the end of the one before. True is an escalation's.
        periods = [True] if _will_escalate(wait) else []
        turn = [False, True] if wait.timeout_behavior is TimeoutBehavior.ESCALATE else [False]
        end = wait.expires_at
        for escalated in periods + turn * len(wait.later_seats):
            end = timing.deadline(wait, end, escalated=escalated) or end
        latest = max(latest, end)
    return latest


def _will_escalate(wait: HeldWait) -> bool:
    return wait.timeout_behavior is TimeoutBehavior.ESCALATE and not wait.is_escalated


def expire(record: Record, wait: HeldWait, context: RuleContext) -> None:
    outcome = Outcome(ending=Ending.ELAPSED, at=context.now)
    if wait.kind is not WaitKind.DELAY:
        record.note(context.now, "WaitTimedOut", **waits.about(wait), code=wait.timeout_behavior)
        waits.close_tasks(record, wait, TaskStatus.EXPIRED, context)
        if _will_escalate(wait) and wait.escalation_actor_id is not None:
            _escalate(record, wait, wait.escalation_actor_id, context)
            return
        if wait.timeout_behavior is TimeoutBehavior.AUTO_APPROVE and wait.later_seats:
            waits.ask_next(record, wait, context)
            return
        outcome.ending = Ending.AUTO_DECIDED
        if wait.timeout_behavior is TimeoutBehavior.AUTO_APPROVE:
            outcome.decision = "Approved"
        elif wait.timeout_behavior is TimeoutBehavior.AUTO_REJECT:
            outcome.decision = "Rejected"
        else:
            outcome.ending = Ending.TIMED_OUT
    waits.settle(record, wait, outcome, context)


def _escalate(record: Record, wait: HeldWait, actor_id: str, context: RuleContext) -> None:
    wait.is_escalated = True
    wait.seats.append(Seat(actor_id=actor_id))
    # From now, not from the deadline: a late timer must not eat into the actor's time.
    wait.expires_at = timing.deadline(wait, context.now, escalated=True)
    record.note(context.now, "WaitEscalated", **waits.about(wait), actor_id=actor_id)
    waits.open_wait(record, wait, context, "escalated")


def _remind(record: Record, wait: HeldWait, task: Task, context: RuleContext) -> None:
    times = _unsent_reminders(wait, task)
    overdue = len(list(takewhile(lambda time: time <= context.now, times)))
    if overdue:
        task.reminders_sent += overdue  # Several overdue reminders are sent as one.
        record.note(context.now, "TaskReminded", **waits.about(wait, task))
        waits.send_link(record, wait, task, "reminder", context)


def _unsent_reminders(wait: HeldWait, task: Task) -> Iterator[datetime]:
    return timing.reminders(wait, task.opened_at, task.reminders_sent)

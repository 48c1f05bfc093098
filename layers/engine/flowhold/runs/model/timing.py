"""Computes a wait's deadline and reminders, by the clock or in a calendar's working hours."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from flowhold.definition.model.calendar import Calendar
from flowhold.engine.waits.wait import Wait
from flowhold.runs.model import BusinessTime, HeldWait, Record, Task
from flowhold.status import TaskStatus


def business_time(wait: Wait, calendar: Calendar | None, now: datetime) -> BusinessTime | None:
    """Copy the wait's working-time rules, so that a later publish cannot change them."""
    if not wait.business_time or calendar is None:
        return None
    escalation = wait.escalation_duration or wait.timeout_duration
    return BusinessTime(
        calendar=calendar.since(now),
        duration=calendar.span(wait.timeout_duration) if wait.timeout_duration else None,
        due_duration=calendar.span(wait.due_duration) if wait.due_duration else None,
        escalation_duration=calendar.span(escalation) if escalation else None,
        reminders=sorted(set(map(calendar.span, wait.reminders)), key=calendar.length),
    )


def deadline(wait: HeldWait, start: datetime, *, escalated: bool) -> datetime | None:
    """Return the wait's deadline, or its escalation's deadline, counted from `start`."""
    if business := wait.business_time:
        span = business.escalation_duration if escalated else business.duration
        return None if span is None else business.calendar.after(start, span)
    seconds = wait.escalation_duration if escalated else wait.duration
    return None if seconds is None else start + timedelta(seconds=seconds)


def due_time(wait: HeldWait, start: datetime) -> datetime | None:
    """Return when a task that opens at `start` becomes overdue."""
    if (business := wait.business_time) and business.due_duration:
        return business.calendar.after(start, business.due_duration)
    return None if wait.due_duration is None else start + timedelta(seconds=wait.due_duration)


def deadline_of(record: Record, held: HeldWait | Task) -> datetime | None:
    """Return the earliest deadline among the wait or task, its run and the run's ancestors."""
    if isinstance(held, Task) and held.status is not TaskStatus.PENDING:
        return held.due_at or held.expires_at
    if record.status.is_final:
        return held.expires_at
    inherited = record.parent.expires_at if record.parent else None
    return min(filter(None, (held.expires_at, record.expires_at, inherited)), default=None)


def reminders(wait: HeldWait, start: datetime, sent: int) -> Iterator[datetime]:
    if business := wait.business_time:
        return (business.calendar.after(start, span) for span in business.reminders[sent:])
    return (start + timedelta(seconds=seconds) for seconds in wait.reminders[sent:])

"""Reads the evidence in a closed wait: who answered, for whom, when and how."""

from datetime import datetime
from typing import NamedTuple

from flowhold.engine.waits.wait import ActorType, TimeoutBehavior
from flowhold.names import actor_key
from flowhold.runs.model import Decision, Ending, HeldWait, Record, Task, Vote
from flowhold.status import TaskStatus


class Answerer(NamedTuple):
    """Who answered, and for which other person or group. A group's link names no `person`."""

    person: str | None
    stands_for: str | None


def is_kept(record: Record, wait: HeldWait) -> bool:
    asks_people = any(task.actor_type is not ActorType.SYSTEM for task in wait.tasks)
    return asks_people and record.retention.evidence


def vote_of(wait: HeldWait, task: Task) -> Vote | None:
    if task.status is not TaskStatus.ANSWERED:
        return None
    return next((vote for vote in wait.votes if vote.seat == task.seat), None)


def answerer(wait: HeldWait, vote: Vote) -> Answerer:
    seat = wait.seats[vote.seat]
    if seat.actor_type is ActorType.SYSTEM:
        return Answerer(vote.actor_id, None)
    person = vote.answered_by or (vote.actor_id if vote.is_person else None)
    owner = seat.on_behalf_of or seat.actor_id
    is_owner = seat.actor_type is ActorType.USER and actor_key(person or "") == actor_key(owner)
    return Answerer(person, None if is_owner else owner)


def by_deadline(wait: HeldWait, task: Task) -> Decision | None:
    """Return the decision that the wait's deadline made, if this task expired with it."""
    if _is_passed_over(wait, task):
        return "Approved"
    if wait.outcome is None or wait.outcome.ending is not Ending.AUTO_DECIDED:
        return None
    return wait.outcome.decision if task.status is TaskStatus.EXPIRED else None


def decided_at(wait: HeldWait, task: Task) -> datetime | None:
    """Return when the task was decided. An automatic decision belongs to the last expired task."""
    if task.actor_type is ActorType.SYSTEM:
        return None
    if vote := vote_of(wait, task):
        return vote.at
    if _is_passed_over(wait, task):  # the same commit asked the next approver
        return next(each.opened_at for each in wait.tasks if each.seat > task.seat)
    if wait.outcome is None or wait.outcome.ending is not Ending.AUTO_DECIDED:
        return None
    expired = [each.key for each in wait.tasks if each.status is TaskStatus.EXPIRED]
    return wait.outcome.at if expired[-1:] == [task.key] else None


def _is_passed_over(wait: HeldWait, task: Task) -> bool:
    """Return whether the task's deadline approved its turn, and a later approver was asked."""
    is_automatic = wait.timeout_behavior is TimeoutBehavior.AUTO_APPROVE
    return is_automatic and task.status is TaskStatus.EXPIRED and task.seat < wait.turn


def is_escalated(wait: HeldWait, task: Task) -> bool:
    """Return whether an escalation took the place of the task's seat."""
    if wait.is_in_order:
        return wait.timeout_behavior is TimeoutBehavior.ESCALATE and task.seat in wait.missed_seats
    return task.seat not in wait.counted_seats


def with_route(record: Record, wait: HeldWait, vote: Vote) -> Vote:
    """Return the vote with the route, caller and edit flag from its history entry."""
    keys = {task.key for task in wait.tasks if task.seat == vote.seat}
    for entry in record.history:
        if entry.type == "TaskAnswered" and entry.task_key in keys:
            return vote.model_copy(update=entry.model_dump(include={"route", "by", "is_edited"}))
    return vote

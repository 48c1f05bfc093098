"""Decides who may answer a task, and what an answer decides."""

from dataclasses import dataclass
from datetime import datetime

from flowhold.engine.waits.wait import ActorType, Strategy, WaitKind
from flowhold.errors import Conflict, Forbidden, Gone, InvalidRequest, Unauthenticated
from flowhold.names import may_be_one
from flowhold.runs.model import (
    Decision,
    Ending,
    HeldWait,
    Outcome,
    Payload,
    Record,
    Seat,
    Task,
    Vote,
    evidence,
)
from flowhold.runs.model.caller import Caller
from flowhold.runs.transitions import lifecycle, waits
from flowhold.runs.transitions.context import RuleContext
from flowhold.runs.transitions.deputizing import has_a_vote, has_voted, other_seats
from flowhold.status import Status, TaskStatus
from flowhold.zones import in_digits


@dataclass(frozen=True, slots=True)
class Answer:
    """An answer that has passed the wait's checks."""

    decision: Decision | None = None
    comment: str | None = None
    data: Payload | None = None
    choice: str | None = None
    choice_label: str | None = None
    submission: str | None = None


def status_at(record: Record, task: Task, now: datetime) -> TaskStatus:
    """Return the task's status at `now`. A deadline counts even if its timer has not fired."""
    if task.status is TaskStatus.PENDING:
        if task.expires_at is not None and task.expires_at <= now:
            return TaskStatus.EXPIRED
        if not record.status.is_final and record.expires_at and record.expires_at <= now:
            return TaskStatus.WITHDRAWN
    return task.status


def require_open(record: Record, task: Task, now: datetime) -> None:
    match status_at(record, task, now):
        case TaskStatus.ANSWERED:
            raise Conflict(
                "This task has already been answered, and an answer is final.",
                code="AlreadyAnswered",
            )
        case TaskStatus.EXPIRED:
            deadline = in_digits(task.expires_at or now, record.timezone)
            decided = (evidence.by_deadline(*each) for each in record.tasks() if each[1] == task)
            decision = next(decided, None)
            result = f" So it was {decision.lower()} automatically." if decision else ""
            raise Gone(f"This task expired at {deadline}, unanswered.{result}", code="TaskExpired")
        case TaskStatus.REASSIGNED:
            raise Gone(
                "This task was reassigned. Whoever has it now was sent a new link.",
                code="TaskReassigned",
            )
        case TaskStatus.WITHDRAWN:
            raise Gone(
                "This task was withdrawn: others decided it, or the process has ended.",
                code="TaskWithdrawn",
            )


def needs_sign_in(wait: HeldWait, task: Task) -> bool:
    who_matters = wait.exclude_starter or wait.strategy.needs_everyone
    who_matters |= wait.strategy is Strategy.QUORUM
    return wait.require_sign_in or (task.actor_type is ActorType.GROUP and who_matters)


def person_answering(
    record: Record, wait: HeldWait, task: Task, caller: Caller | None
) -> str | None:
    """Return who is voting, or None for a group's or a system's link. Raise if they may not."""
    if caller is not None and caller.tenant_id != record.tenant_id:
        caller = None
    signed_in = caller.actor_id if caller else None
    if caller is not None and caller.sits_in(task):
        person = task.actor_id if task.actor_type is ActorType.USER else signed_in
    elif caller is not None and _has_a_say(wait, caller):
        raise not_yours()  # or they would count once here and once as themselves
    elif not needs_sign_in(wait, task):
        person = task.actor_id if task.actor_type is ActorType.USER else None
    elif caller is None:
        raise Unauthenticated(
            "The link alone cannot answer this task. Sign in, or send your own credential with it.",
            code="SignInRequired",
        )
    else:
        raise not_yours()
    if wait.exclude_starter and any(map(record.may_be_starter, (person, signed_in))):
        raise Forbidden(
            "Whoever started this may not answer it. Ask another approver, or ask an admin to "
            "reassign it.",
            code="StarterExcluded",
        )
    voters = filter(None, (person, task.on_behalf_of, *task.through))
    if any(has_voted(wait, each) for each in voters):
        raise Conflict(
            "You have already voted on this, and a person counts once, with their deputy. Someone "
            "else must answer this task.",
            code="AlreadyVoted",
        )
    # Taking a group's turn would leave the person's own later turn one that nobody can answer.
    is_asked_later = any(wait.seats[seat].may_be(person) for seat in wait.later_seats)
    if task.actor_type is ActorType.GROUP and is_asked_later:
        raise Conflict(
            "You are asked by name later in this approval, and a person counts once. Another "
            "member of the group must answer this task.",
            code="AlreadyAsked",
        )
    return person


def _has_a_say(wait: HeldWait, caller: Caller) -> bool:
    seats = (wait.seats[each] for each in (*wait.counted_seats, *wait.later_seats))
    return wait.kind is WaitKind.APPROVAL and any(
        caller.sits_in(seat) or seat.may_be(caller.actor_id) for seat in seats
    )


def not_yours() -> Forbidden:
    return Forbidden(
        "This task is for someone else. Sign in as that person or as a member of that group, or "
        "ask an admin to reassign it.",
        code="NotYourTask",
    )


def cast(
    record: Record,
    task_key: str,
    answer: Answer,
    caller: Caller | None,
    route: str,
    context: RuleContext,
) -> None:
    """Record a vote, spend the task's tokens, and settle the wait if the vote decides it."""
    wait, task = record.task(task_key)
    require_open(record, task, context.now)
    person = person_answering(record, wait, task, caller)
    # Taking the group's seat would leave the person's own seat one that nobody can fill.
    own = (
        each
        for each in wait.open_tasks
        if person
        and (each.is_user(person) or each.is_held_for(person) or each.came_through(person))
    )
    is_theirs = caller is not None and caller.sits_in(task)
    task = next(own, task)
    task.status = TaskStatus.ANSWERED
    if caller is not None and caller.tenant_id != record.tenant_id:
        caller = None
    vote = Vote(
        seat=task.seat,
        actor_id=person or task.actor_id,
        is_person=person is not None,
        on_behalf_of=None if person and task.is_held_for(person) else task.on_behalf_of,
        answered_by=(caller.actor_id or caller.label) if caller and not is_theirs else None,
        at=context.now,
        decision=answer.decision,
        choice=answer.choice,
        choice_label=answer.choice_label,
        comment=answer.comment,
        credential=caller.credential if caller else None,
        submission=answer.submission,
    )
    wait.votes.append(vote)
    answerer = evidence.answerer(wait, vote)
    record.note(
        context.now,
        "TaskAnswered",
        **waits.about(wait),
        task_key=task.key,
        actor_id=vote.actor_id,
        on_behalf_of=vote.on_behalf_of,
        answered_by=answerer.person if answerer.stands_for else None,
        answered_for=answerer.stands_for,
        by=caller.label if caller else None,
        credential=vote.credential,
        route=route,
        decision=answer.decision,
        choice=answer.choice,
        choice_label=answer.choice_label,
        is_edited=True if wait.is_editable and answer.data else None,
        comment=answer.comment,
    )
    decision = _tally(wait) if wait.kind is WaitKind.APPROVAL else None
    if decision == "Approved" and wait.later_seats:
        waits.ask_next(record, wait, context)
    elif decision is not None or wait.kind is not WaitKind.APPROVAL:
        outcome = Outcome(
            ending=Ending.ANSWERED, at=context.now, decision=decision, answer=answer.data
        )
        waits.settle(record, wait, outcome, context)
    if record.status.is_final or record.status is Status.QUEUED:  # Keep the answer for a retry.
        lifecycle.set_blob_ttls(record, record.ttl)


def reassign(record: Record, task_key: str, to: Seat, by: str, context: RuleContext) -> Task:
    wait, task = record.task(task_key)
    require_open(record, task, context.now)
    _check_reassignment(record, wait, task, to)
    task.status = TaskStatus.REASSIGNED
    record.note(
        context.now,
        "TaskReassigned",
        **waits.about(wait, task),
        by=by,
        message=f"Reassigned to {to.actor_id}.",
    )
    wait.seats[task.seat] = to
    return waits.open_task(record, wait, task.seat, "reassigned", context)


def _check_reassignment(record: Record, wait: HeldWait, task: Task, to: Seat) -> None:
    if ActorType.SYSTEM in (task.actor_type, to.actor_type):
        raise InvalidRequest("Only a person's or a group's task moves, and only to another.")
    if wait.exclude_starter and (to.may_be(record.starter) or to.may_be(record.submitter)):
        raise Forbidden(
            f"{to.actor_id!r} started this run and may not answer it. Choose someone else.",
            code="StarterExcluded",
        )
    others = other_seats(wait, task.seat)
    has_seat = any(
        seat.actor_type is to.actor_type and may_be_one(seat.actor_id, to.actor_id)
        for seat in others
    )
    is_user = to.actor_type is ActorType.USER
    if has_seat or (is_user and has_a_vote(wait, to.actor_id, but_in=task.seat)):
        raise Conflict(
            f"{to.actor_id!r} already has a vote in this decision. Choose someone else.",
            code="AlreadyAsked",
        )


def _tally(wait: HeldWait) -> Decision | None:
    """Return the decision, if the votes reach one. Any, All and Quorum differ only in `needed`."""
    if wait.is_in_order:  # one vote decides a turn
        return wait.votes[-1].decision
    seats = wait.counted_seats
    needed = 1 if wait.is_escalated else wait.approvals_needed
    decisions = [vote.decision for vote in wait.votes if vote.seat in seats]
    if decisions.count("Approved") >= needed:
        return "Approved"
    if wait.strategy is Strategy.FIRST or len(seats) - decisions.count("Rejected") < needed:
        return "Rejected"
    return None

"""Opens and closes waits and their tasks."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

from flowhold import limits
from flowhold.definition.model.calendar import Calendar
from flowhold.engine.children.tally import OPEN, Item
from flowhold.engine.waits.wait import ActorType, Strategy, WaitKind
from flowhold.errors import Conflict
from flowhold.runs.model import (
    Delivery,
    HeldWait,
    Outcome,
    Record,
    RunError,
    Seat,
    Subscription,
    Task,
    Verdict,
    evidence,
    timing,
    tokens,
)
from flowhold.runs.transitions import deputizing
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Reason, Status, TaskStatus

if TYPE_CHECKING:
    from flowhold.engine.children.walk_state import NewWait

LONGEST = timedelta(days=limits.DURATION_DAYS)
# Leaves room before the calendar's end for an escalation and a grace period.
_LAST_DEADLINE = datetime(9900, 1, 1, tzinfo=UTC)


def freeze(
    new: "NewWait",
    channels: list[dict[str, Any]],
    calendar: Calendar | None,
    context: RuleContext,
) -> HeldWait:
    """Build the stored form of a wait, with its deadline set but no content or tasks."""
    wait = new.wait
    seats = [Seat(actor_id=each.actor_id, actor_type=each.actor_type) for each in wait.actors]
    if wait.kind is WaitKind.CALLBACK:
        seats = [Seat(actor_id="callback", actor_type=ActorType.SYSTEM)]
    allowed, escalation = wait.timeout_duration, None
    if wait.until is not None:
        allowed = min(max(wait.until, context.now), _LAST_DEADLINE) - context.now
    if wait.escalation_actor_id is not None and allowed is not None:
        escalation = wait.escalation_duration or min(allowed, LONGEST)
    event = None
    if wait.event_name and wait.event_key:
        look_back = wait.look_back if wait.look_back == "run" else _seconds(wait.look_back) or 0.0
        event = Subscription(name=wait.event_name, key=wait.event_key, look_back=look_back)
    held = HeldWait(
        node_id=new.node_id,
        kind=wait.kind,
        is_backoff=new.failure is not None,
        error=RunError.of(new.failure) if new.failure else None,
        name=new.name,
        port=wait.port,
        title=wait.title,
        channels=channels if wait.asks_people else [],
        sends_request=wait.request is not None or bool(wait.sender or wait.function),
        sender=wait.sender,
        function=wait.function,
        event=event,
        is_editable=wait.editable is not None,
        seats=seats,
        strategy=wait.strategy or Strategy.ANY,
        approvals_needed=wait.approvals_needed,
        require_comment=wait.require_comment,
        require_sign_in=wait.require_sign_in,
        exclude_starter=wait.exclude_starter,
        allow_bulk=wait.allow_bulk,
        duration=_seconds(allowed),
        due_duration=_seconds(wait.due_duration),
        timeout_behavior=wait.timeout_behavior,
        escalation_actor_id=wait.escalation_actor_id,
        escalation_duration=_seconds(escalation),
        reminders=sorted({each.total_seconds() for each in wait.reminders}),
        business_time=timing.business_time(wait, calendar, context.now),
        opened_at=context.now,
        expires_at=None if allowed is None else context.now + allowed,
    )
    if held.business_time:
        held.expires_at = timing.deadline(held, context.now, escalated=False)
    return held


def open_wait(
    record: Record, wait: HeldWait, context: RuleContext, reason: Reason = "opened"
) -> None:
    """Open a task for each seat that is asked and has not voted."""
    if reason == "opened":
        record.note(context.now, "BackoffBegan" if wait.is_backoff else "WaitOpened", **about(wait))
        wait.overdue_at = timing.due_time(wait, context.now)
        _set_verdict(record, wait, Verdict(at=context.now))
    voted = {vote.seat for vote in wait.votes}
    for seat in wait.asked_seats:
        if seat not in voted:
            open_task(record, wait, seat, reason, context)


def ask_next(record: Record, wait: HeldWait, context: RuleContext) -> None:
    """Give the turn to the next approver in order, whose time starts now."""
    wait.turn, wait.is_escalated = wait.turn + 1, False
    wait.expires_at = timing.deadline(wait, context.now, escalated=False)
    wait.overdue_at = timing.due_time(wait, context.now)
    open_task(record, wait, wait.turn, "opened", context)


def open_task(
    record: Record, wait: HeldWait, seat: int, reason: Reason, context: RuleContext
) -> Task:
    # A reassignment ignores deputies, so that a task can be taken back from a deputy.
    remark = None if reason == "reassigned" else deputizing.fill_seat(record, wait, seat, context)
    actor = wait.seats[seat]
    task = Task(
        key=tokens.task_key(
            context.new_key(wait.node_id, wait.name, len(wait.tasks)), wait.generation
        ),
        seat=seat,
        actor_id=actor.actor_id,
        actor_type=actor.actor_type,
        on_behalf_of=actor.on_behalf_of,
        through=actor.through,
        opened_at=context.now,
        expires_at=wait.expires_at,
        overdue_at=wait.overdue_at,
        is_listed=actor.actor_type is not ActorType.SYSTEM,
        is_in_slack=any(channel["type"] == "slack-app" for channel in wait.channels),
    )
    if task.is_listed and (due_at := timing.deadline_of(record, task)) != task.expires_at:
        task.due_at = due_at
    wait.tasks.append(task)
    record.note(context.now, "TaskOpened", **about(wait, task), message=remark)
    send_link(record, wait, task, reason, context)
    return task


def send_link(
    record: Record, wait: HeldWait, task: Task, reason: Reason, context: RuleContext
) -> None:
    channels: list[int | None] = [None] if wait.sends_request else list(range(len(wait.channels)))
    for channel in channels:
        post(record, context, task_key=task.key, channel=channel, reason=reason)


def post(record: Record, context: RuleContext, **what: Any) -> None:
    record.outbox.serial += 1
    record.outbox.deliveries.append(
        Delivery(serial=record.outbox.serial, due_at=context.now, **what)
    )


def end_delivery(record: Record, delivery: Delivery) -> None:
    record.outbox.deliveries.remove(delivery)
    if delivery.failure is not None:
        record.history.append(delivery.failure)


def add_token(task: Task, token_hash: str) -> None:
    if token_hash not in task.token_hashes:
        task.token_hashes.append(token_hash)


def add_link(task: Task, token_hash: str) -> None:
    """Add a token that an admin asked for, within the task's limit. Deliveries have their own."""
    if len(task.token_hashes) + task.archived_tokens >= limits.LINKS_PER_TASK:
        raise Conflict(
            f"This task has {limits.LINKS_PER_TASK} links already. Use one, or reassign it.",
            code="TooManyLinks",
        )
    add_token(task, token_hash)


def close_tasks(record: Record, wait: HeldWait, status: TaskStatus, context: RuleContext) -> None:
    for task in wait.open_tasks:
        task.status = status
        record.note(context.now, f"Task{status}", **about(wait, task))


def settle(record: Record, wait: HeldWait, outcome: Outcome, context: RuleContext) -> None:
    """End the wait with this outcome. A worker with the lease sees the outcome when it commits."""
    close_tasks(record, wait, TaskStatus.WITHDRAWN, context)
    wait.outcome = outcome
    _set_verdict(record, wait, Verdict(at=outcome.at, decision=outcome.decision))
    stop_children(wait)
    if not wait.is_backoff:
        record.note(
            context.now, "WaitEnded", **about(wait), code=outcome.ending, decision=outcome.decision
        )
    if record.status is Status.SUSPENDED:
        record.status = Status.RESUMING


def _set_verdict(record: Record, wait: HeldWait, verdict: Verdict) -> None:
    if wait.kind is WaitKind.APPROVAL and record.keeps_verdict and not wait.is_cleanup:
        record.verdict = verdict


def withdraw(record: Record, wait: HeldWait, context: RuleContext) -> None:
    """Close a wait that its node has no use for, and return any event that the wait took."""
    close_tasks(record, wait, TaskStatus.WITHDRAWN, context)
    if wait.outcome is None and not wait.is_backoff:
        record.note(context.now, "WaitEnded", **about(wait), code="Withdrawn")
    if wait.event and wait.event.receipt:  # Another wait may take the event.
        wait.event.receipt = None
        record.receipts += 1
        record.note(context.now, "EventReturned", **about(wait))
        for other in record.open_waits:
            if other.event:
                other.event.must_look = True


def stop_children(wait: HeldWait) -> None:
    """Mark the open children as stopping. `stopping.plan_stops` then posts the job."""
    if wait.children is not None:
        for item in OPEN:
            wait.children.states = wait.children.states.replace(item, Item.STOPPING)


def mark_applied(record: Record, is_applied: Callable[[HeldWait], bool]) -> None:
    """Mark waits as applied to the memory, keeping only evidence and what refuses late answers."""
    for wait in record.waits:
        if is_applied(wait):
            wait.is_applied, wait.channels, wait.unsent = True, [], None
            wait.business_time = None
            stop_children(wait)
            is_counting = wait.children is not None and wait.children.holds_up_cleanup
            # An ended run has no memory that holds the counts.
            if not record.status.is_final and not is_counting:
                wait.children = None
            if wait.event and wait.event.receipt:
                record.outbox.receipts.append(wait.event.receipt)
            if not evidence.is_kept(record, wait):
                wait.content = None
                if wait.outcome is not None:
                    wait.outcome.answer = None
    record.waits = [
        each for each in record.waits if each.tasks or each.children or not each.is_applied
    ]


def about(wait: HeldWait, task: Task | None = None) -> dict[str, Any]:
    """Return the fields that name the wait, or one of its tasks, in a history entry."""
    node: dict[str, Any] = {"node_id": wait.node_id}
    if wait.pass_number > 1:
        node["pass_number"] = wait.pass_number
    if task is not None and task.on_behalf_of is not None:
        node["on_behalf_of"] = task.on_behalf_of
    return node if task is None else node | {"task_key": task.key, "actor_id": task.actor_id}


def _seconds(duration: timedelta | None) -> float | None:
    return None if duration is None else duration.total_seconds()

"""Defines a record's waits, with their tasks and votes."""

from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any, Literal

from pydantic import Field

from flowhold.aws.streams import stream_id
from flowhold.definition.model.calendar import Calendar, Span
from flowhold.engine.waits.wait import ActorType, Strategy, TimeoutBehavior, WaitKind
from flowhold.names import actor_key, may_be_one
from flowhold.runs.model.base import Decision, Payload, RunError, Stored
from flowhold.runs.model.delivery import Delivery
from flowhold.runs.model.relations import Children
from flowhold.status import TaskStatus


class Seat(Stored):
    """One approver entry, worth one vote. A reassignment or a deputy changes its actor."""

    actor_id: str
    actor_type: ActorType = ActorType.USER
    # The original approver, if the actor is a deputy.
    on_behalf_of: str | None = None
    # The deputies between the original approver and the actor, who were away too.
    through: list[str] = Field(default_factory=list)

    def is_user(self, actor_id: str) -> bool:
        return self.actor_type is ActorType.USER and actor_key(self.actor_id) == actor_key(actor_id)

    def is_held_for(self, actor_id: str) -> bool:
        return actor_key(self.on_behalf_of or "") == actor_key(actor_id)

    def came_through(self, actor_id: str) -> bool:
        return actor_key(actor_id) in map(actor_key, self.through)

    def may_be(self, person: str | None) -> bool:
        """Return whether the person may be this seat's actor, or be represented by that actor."""
        people = filter(None, (self.actor_id, self.on_behalf_of, *self.through))
        return self.actor_type is ActorType.USER and any(may_be_one(p, person) for p in people)


class Deputy(Stored):
    """A period in which `deputy_id` gets the new tasks of `actor_id`. `ends_at` is exclusive."""

    actor_id: str
    deputy_id: str
    starts_at: datetime
    ends_at: datetime
    timezone: str = "UTC"
    set_by: str

    @property
    def key(self) -> str:
        return actor_key(self.actor_id)

    def covers(self, at: datetime) -> bool:
        return self.starts_at <= at < self.ends_at


class Task(Seat):
    key: str
    seat: int
    opened_at: datetime
    expires_at: datetime | None = None
    # Sorts the task in an inbox, if the run's deadline was earlier than `expires_at`.
    due_at: datetime | None = None
    # The end of its `dueDuration`. The task stays open after that.
    overdue_at: datetime | None = None
    status: TaskStatus = TaskStatus.PENDING
    token_hashes: list[str] = Field(default_factory=list)
    # How many more token hashes are in segments.
    archived_tokens: int = 0
    reminders_sent: int = 0
    # Whether an inbox entry may exist for it.
    is_listed: bool = False
    # Whether a Slack message may exist that does not yet show the outcome.
    is_in_slack: bool = False
    # The inbox's lower-case id, if the actor's id is an e-mail address with capitals.
    inbox_id: str | None = None

    @property
    def sorts_at(self) -> datetime | None:
        """Return the time by which an inbox sorts the task: its due time or its deadline."""
        return min(filter(None, (self.overdue_at, self.due_at or self.expires_at)), default=None)

    def is_overdue(self, now: datetime) -> bool:
        is_open = self.status is TaskStatus.PENDING
        return is_open and self.overdue_at is not None and self.overdue_at <= now

    @property
    def must_leave_inbox(self) -> bool:
        return self.is_listed and self.status is not TaskStatus.PENDING


class Vote(Stored):
    seat: int
    actor_id: str
    # False where a group's link was used, which says nothing of who used it.
    is_person: bool = True
    on_behalf_of: str | None = None
    # Who was signed in, if they used the link of a task that was not theirs.
    answered_by: str | None = None
    at: datetime
    decision: Decision | None = None
    choice: str | None = None
    # Only if it differs from `choice`.
    choice_label: str | None = None
    comment: str | None = None
    credential: str | None = None
    # A digest of the form submission, by which a second click is recognised.
    submission: str | None = None
    # Copied from the vote's history entry when that entry is archived.
    route: str | None = None
    by: str | None = None
    is_edited: bool | None = None


class Ending(StrEnum):
    ANSWERED = "Answered"
    AUTO_DECIDED = "AutoDecided"
    ELAPSED = "Elapsed"
    TIMED_OUT = "TimedOut"
    UNDELIVERABLE = "Undeliverable"
    RECEIVED = "Received"
    # These two end a wait for children.
    SUCCEEDED = "Succeeded"
    FAILED = "Failed"


class Outcome(Stored):
    ending: Ending
    at: datetime
    decision: Decision | None = None
    # A form's or a callback's data, or an approval's value if it was edited.
    answer: Payload | None = None
    message: str | None = None


class Verdict(Stored):
    """How a run's latest approval stands. It has no decision while open, or if it timed out."""

    at: datetime
    decision: Decision | None = None

    @property
    def order(self) -> tuple[datetime, bool]:
        return self.at, self.decision is not None


class BusinessTime(Stored):
    """A wait's durations as working time, and the calendar that counts them."""

    calendar: Calendar
    duration: Span | None = None
    due_duration: Span | None = None
    escalation_duration: Span | None = None
    reminders: list[Span] = Field(default_factory=list)


class Receipt(Stored):
    """The last event that a wait examined. `terms` is a digest of its schema and look-back."""

    stream: str
    number: int
    at: datetime
    terms: str
    is_taken: bool
    # The event's TTL. Format 2 did not store it, and kept every event for eight days.
    ttl: int = Field(default_factory=lambda own: int((own["at"] + timedelta(days=8)).timestamp()))


class Subscription(Stored):
    """The event that a wait listens for. `id` is set only while the wait is open."""

    name: str
    key: str
    look_back: float | Literal["run"] = 0.0
    id: str | None = None
    must_look: bool = False
    # The deadline has passed. The wait times out if one last search finds no event.
    is_overdue: bool = False
    # The taken event's receipt, until the memory has the event or the wait returns it.
    receipt: Receipt | None = None

    def stream(self, tenant_id: str) -> str:
        return stream_id(tenant_id, self.name, self.key)


class HeldWait(Stored):
    """The stored form of a Wait, with its tasks, votes and outcome. Durations are in seconds."""

    node_id: str
    kind: WaitKind
    # The record's generation when the wait opened. Its tokens and task keys end in this number.
    generation: int = 0
    is_backoff: bool = False
    # The run was retried after this backoff, so the node has all its attempts again.
    resets_attempts: bool = False
    # The run's clean-up opened the wait, so a cancel leaves it open.
    is_cleanup: bool = False
    # Why the attempt before a backoff failed.
    error: RunError | None = None
    # Tells apart the waits of a node that asks several times.
    name: str | None = None
    pass_number: int = 1
    children: Children | None = None
    port: str | None = None
    title: str = ""
    content: Payload | None = None
    channels: list[dict[str, Any]] = Field(default_factory=list)
    sends_request: bool = False
    # The app's sender or the Lambda function that gets the request, in place of a URL.
    sender: str | None = None
    function: str | None = None
    event: Subscription | None = None
    is_editable: bool = False
    # The callback's request, if the run failed before sending it.
    unsent: Delivery | None = None

    seats: list[Seat] = Field(default_factory=list)
    strategy: Strategy = Strategy.ANY
    approvals_needed: int = 1
    require_comment: bool = False
    require_sign_in: bool = False
    exclude_starter: bool = False
    allow_bulk: bool = False

    duration: float | None = None
    due_duration: float | None = None
    timeout_behavior: TimeoutBehavior = TimeoutBehavior.FAIL
    escalation_actor_id: str | None = None
    escalation_duration: float | None = None
    reminders: list[float] = Field(default_factory=list)
    # If set, this replaces the four durations above.
    business_time: BusinessTime | None = None

    opened_at: datetime
    expires_at: datetime | None = None
    overdue_at: datetime | None = None
    # Under InOrder, the seat whose turn it is. The deadline and an escalation are that turn's.
    turn: int = 0
    is_escalated: bool = False
    tasks: list[Task] = Field(default_factory=list)
    # How many more tasks, all reassigned or withdrawn, are in segments.
    archived_tasks: int = 0
    votes: list[Vote] = Field(default_factory=list)
    outcome: Outcome | None = None
    # The stored memory has the outcome. The wait is kept as evidence, and to refuse late answers.
    is_applied: bool = False

    @property
    def open_tasks(self) -> list[Task]:
        return [task for task in self.tasks if task.status is TaskStatus.PENDING]

    @property
    def has_timed_out(self) -> bool:
        return self.outcome is not None and self.outcome.ending is Ending.TIMED_OUT

    @property
    def counted_seats(self) -> range:
        """Return the seats whose votes count. After an escalation, the last seat decides alone."""
        if self.is_escalated:
            return range(len(self.seats) - 1, len(self.seats))
        return range(self.approvals_needed if self.is_in_order else len(self.seats))

    @property
    def is_in_order(self) -> bool:
        return self.strategy is Strategy.IN_ORDER

    @property
    def asked_seats(self) -> range:
        """Return the seats that have a task until they vote."""
        has_turn = self.is_in_order and not self.is_escalated
        return range(self.turn, self.turn + 1) if has_turn else self.counted_seats

    @property
    def later_seats(self) -> range:
        """Return the seats whose turn has yet to come."""
        return range(self.turn + 1, self.approvals_needed if self.is_in_order else 0)

    @property
    def missed_seats(self) -> list[int]:
        """List the seats whose turn was auto-approved or escalated, since they did not answer."""
        voted = {vote.seat for vote in self.votes}
        is_automatic = self.outcome is not None and self.outcome.ending is Ending.AUTO_DECIDED
        over = self.turn + (self.is_escalated or is_automatic) if self.is_in_order else 0
        return [seat for seat in range(over) if seat not in voted]

    @property
    def seats_in_order(self) -> list[int]:
        """List all seats as they are asked. An escalation follows the turn that it took over."""
        if not self.is_in_order:
            return list(range(len(self.seats)))
        added = range(self.approvals_needed, len(self.seats))
        turns = dict(zip(added, self.missed_seats, strict=False))
        return sorted(range(len(self.seats)), key=lambda seat: turns.get(seat, seat))

    def payloads(self) -> dict[str, Payload]:
        parts = {"content": self.content, "answer": self.outcome.answer if self.outcome else None}
        return {name: payload for name, payload in parts.items() if payload}

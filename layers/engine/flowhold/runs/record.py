"""The record of a run, as stored. Defaults are left out of it, so no default may ever change."""

from collections.abc import Iterator
from datetime import datetime
from enum import StrEnum
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from flowhold.aws.blobs import Blob
from flowhold.engine.wait import ActorType, Strategy, TimeoutBehavior, WaitKind
from flowhold.names import actor_key
from flowhold.notification import Reason
from flowhold.status import Status, TaskStatus

Decision = Literal["Approved", "Rejected"]
# Part of the stored format: a memory, a node log and two waits' contents.
_BLOB_SLOTS = 4


class Stored(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, validate_by_name=True, defer_build=True)


class Payload(Stored):
    """JSON that sits in the record if it is small, and else in a blob."""

    text: str | None = None
    blob: Blob | None = None


class RunError(Stored):
    code: str
    message: str
    node_id: str | None = None


class Seat(Stored):
    """One approver entry, and so one vote. Reassignment changes who sits in it."""

    actor_id: str
    actor_type: ActorType = ActorType.USER

    def is_user(self, actor_id: str) -> bool:
        return self.actor_type is ActorType.USER and actor_key(self.actor_id) == actor_key(actor_id)


class Task(Seat):
    key: str
    seat: int
    opened_at: datetime
    expires_at: datetime | None = None
    status: TaskStatus = TaskStatus.PENDING
    token_hashes: list[str] = Field(default_factory=list)
    reminders_sent: int = 0
    # Whether an inbox entry may exist for it.
    is_listed: bool = False


class Vote(Stored):
    seat: int
    actor_id: str
    # False where a group's link was used, which says nothing of who used it.
    is_person: bool = True
    at: datetime
    decision: Decision | None = None
    comment: str | None = None


class Ending(StrEnum):
    ANSWERED = "Answered"
    AUTO_DECIDED = "AutoDecided"
    ELAPSED = "Elapsed"
    TIMED_OUT = "TimedOut"
    UNDELIVERABLE = "Undeliverable"


class Outcome(Stored):
    ending: Ending
    at: datetime
    decision: Decision | None = None
    answer: Payload | None = None
    message: str | None = None


class HeldWait(Stored):
    """A Wait as it was frozen, and what has become of it. Durations are in seconds."""

    node_id: str
    kind: WaitKind
    is_backoff: bool = False
    port: str | None = None
    title: str = ""
    content: Payload | None = None
    channels: list[dict[str, Any]] = Field(default_factory=list)
    sends_request: bool = False

    seats: list[Seat] = Field(default_factory=list)
    strategy: Strategy = Strategy.ANY
    approvals_needed: int = 1
    require_comment: bool = False
    require_sign_in: bool = False
    exclude_starter: bool = False

    duration: float | None = None
    timeout_behavior: TimeoutBehavior = TimeoutBehavior.FAIL
    escalation_actor_id: str | None = None
    escalation_duration: float | None = None
    reminders: list[float] = Field(default_factory=list)

    opened_at: datetime
    expires_at: datetime | None = None
    is_escalated: bool = False
    tasks: list[Task] = Field(default_factory=list)
    votes: list[Vote] = Field(default_factory=list)
    outcome: Outcome | None = None
    # The stored memory has the outcome. The wait is kept only to refuse late answers.
    is_applied: bool = False

    @property
    def open_tasks(self) -> list[Task]:
        return [task for task in self.tasks if task.status is TaskStatus.PENDING]

    @property
    def counted_seats(self) -> range:
        """Once escalated, the last seat decides alone."""
        return range(len(self.seats) - 1 if self.is_escalated else 0, len(self.seats))


class Entry(Stored):
    """One line of a run's history."""

    at: datetime
    type: str
    node_id: str | None = None
    task_key: str | None = None
    actor_id: str | None = None
    by: str | None = None
    route: str | None = None
    decision: Decision | None = None
    comment: str | None = None
    channel: str | None = None
    code: str | None = None
    message: str | None = None


class Lease(Stored):
    """`token` is the fence: only the worker that made it may commit."""

    token: str
    until: datetime
    commits: int = 0
    # Why its worker stopped, if it lived to say.
    cause: str | None = None

    @property
    def next_blob_ids(self) -> list[str]:
        """For the small blobs of the next commit, so that a successor knows what to delete."""
        return [f"{self.token}-{self.commits}-{slot}" for slot in range(_BLOB_SLOTS)]


class Delivery(Stored):
    """Something to send, at least once: a task's link, or else a stretch of history as events."""

    serial: int
    due_at: datetime
    task_key: str | None = None
    # An index into the wait's channels; None for a callback's request.
    channel: int | None = None
    reason: Reason = "opened"
    entries: tuple[int, int] | None = None
    attempts: int = 0
    courier: str | None = None
    # It, or one beside it, was in hand when an invocation died. So it is now sent on its own.
    is_suspect: bool = False


class Outbox(Stored):
    """Side effects that are committed and not yet known to be done."""

    deliveries: list[Delivery] = Field(default_factory=list)
    serial: int = 0
    # Epoch seconds: the timer that the run needs, whether it is set, and those it no longer needs.
    timer: int | None = None
    timer_is_set: bool = False
    dead_timers: list[int] = Field(default_factory=list)
    # Blob id to number of chunks.
    dead_blobs: dict[str, int] = Field(default_factory=dict)
    blobs_with_new_ttl: list[str] = Field(default_factory=list)


class Record(Stored):
    execution_id: str
    tenant_id: str
    process_id: str
    thread_id: str
    triggered_by: str
    starter: str
    started_at: datetime
    status: Status = Status.RUNNING
    ended_at: datetime | None = None
    timeout: float | None = None
    expires_at: datetime | None = None

    input: Payload | None = None
    input_hash: str | None = None
    memory: Payload | None = None
    nodes: Payload | None = None
    output: Payload | None = None
    error: RunError | None = None
    is_retryable: bool = False

    waits: list[HeldWait] = Field(default_factory=list)
    history: list[Entry] = Field(default_factory=list)
    lease: Lease | None = None
    crashes: int = 0
    outbox: Outbox = Field(default_factory=Outbox)
    due_at: datetime | None = None
    ttl: int | None = None

    @property
    def open_waits(self) -> list[HeldWait]:
        if self.status.is_final:
            return []
        return [wait for wait in self.waits if wait.outcome is None and not wait.is_applied]

    @property
    def open_tasks(self) -> list[Task]:
        return [task for wait in self.open_waits for task in wait.open_tasks]

    @property
    def settled_waits(self) -> list[HeldWait]:
        """Over, and not yet in the stored memory."""
        return [wait for wait in self.waits if wait.outcome is not None and not wait.is_applied]

    @property
    def is_runnable(self) -> bool:
        return self.lease is None and self.status in (Status.RUNNING, Status.RESUMING)

    def tasks(self) -> Iterator[tuple[HeldWait, Task]]:
        return ((wait, task) for wait in self.waits for task in wait.tasks)

    def task(self, key: str | None) -> tuple[HeldWait, Task]:
        return next((wait, task) for wait, task in self.tasks() if task.key == key)

    def task_id(self, key: str) -> str:
        return f"{self.execution_id}.{key}"

    def blobs(self) -> dict[str, Blob]:
        payloads = [self.input, self.memory, self.nodes, self.output]
        for wait in self.waits:
            payloads += [wait.content, wait.outcome.answer if wait.outcome else None]
        return {each.blob.id: each.blob for each in payloads if each and each.blob}

    def note(self, at: datetime, type: str, **details: Any) -> None:
        self.history.append(Entry(at=at, type=type, **details))

"""The record of a run, as stored. Defaults are left out of it, so no default may ever change."""

from collections.abc import Iterator
from datetime import datetime
from enum import StrEnum
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from flowhold import limits
from flowhold.aws.blobs import Blob
from flowhold.aws.streams import stream_id
from flowhold.codec import load_plain
from flowhold.definition.calendar import Calendar, Span
from flowhold.definition.concurrency import Overflow
from flowhold.definition.retain import Retain
from flowhold.engine.children import Lineage
from flowhold.engine.halts import Failed
from flowhold.engine.tally import Policy, Tally
from flowhold.engine.wait import ActorType, Strategy, TimeoutBehavior, WaitKind
from flowhold.errors import Gone, RehydrationError
from flowhold.memory import Metadata
from flowhold.names import actor_key, may_be_one
from flowhold.notification import Reason
from flowhold.status import Status, TaskStatus

Decision = Literal["Approved", "Rejected"]
# Part of the stored format: a memory, a node log and two waits' contents.
_BLOB_SLOTS = 4


class Stored(BaseModel):
    """A field that this release does not know is refused, since the next write would drop it."""

    model_config = ConfigDict(
        alias_generator=to_camel, validate_by_name=True, defer_build=True, extra="forbid"
    )

    @classmethod
    def load(cls, json: bytes) -> Self:
        try:
            return cls.model_validate(load_plain(json))
        except ValueError:
            raise RehydrationError(
                "A run's stored record is damaged, or is from a later Flowhold than this one. "
                "Deploy that version again, or restore the executions table from a backup."
            ) from None

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)


class Payload(Stored):
    """JSON that sits in the record if it is small, and else in a blob."""

    text: str | None = None
    blob: Blob | None = None
    # For a closed wait's only: its name in the annex, once it has moved there.
    filed: str | None = None


class RunError(Stored):
    code: str
    message: str
    node_id: str | None = None

    @classmethod
    def of(cls, failed: Failed) -> Self:
        message = failed.message[: limits.ERROR_CHARACTERS]
        return cls(code=failed.code, message=message, node_id=failed.node_id)


class Seat(Stored):
    """One approver entry, and so one vote. Reassignment, or a deputy, changes who sits in it."""

    actor_id: str
    actor_type: ActorType = ActorType.USER
    # The person who was to be asked, if this is their deputy.
    on_behalf_of: str | None = None

    def is_user(self, actor_id: str) -> bool:
        return self.actor_type is ActorType.USER and actor_key(self.actor_id) == actor_key(actor_id)

    def is_held_for(self, actor_id: str) -> bool:
        return actor_key(self.on_behalf_of or "") == actor_key(actor_id)

    def may_be(self, person: str | None) -> bool:
        """Whether it may be that person's, in their own right or through a deputy."""
        holders = filter(None, (self.actor_id, self.on_behalf_of))
        return self.actor_type is ActorType.USER and any(may_be_one(h, person) for h in holders)


class Deputy(Stored):
    """From `starts_at` to just before `ends_at`, `deputy_id` gets the new tasks of `actor_id`."""

    actor_id: str
    deputy_id: str
    starts_at: datetime
    ends_at: datetime
    timezone: str = "UTC"
    set_by: str

    @property
    def key(self) -> str:
        return actor_key(self.actor_id)

    def covers(self, moment: datetime) -> bool:
        return self.starts_at <= moment < self.ends_at


class Task(Seat):
    key: str
    seat: int
    opened_at: datetime
    expires_at: datetime | None = None
    status: TaskStatus = TaskStatus.PENDING
    token_hashes: list[str] = Field(default_factory=list)
    # How many more there are in segments.
    archived_tokens: int = 0
    reminders_sent: int = 0
    # Whether an inbox entry may exist for it.
    is_listed: bool = False
    # Whether a message with buttons may exist for it, which has yet to be told that it closed.
    is_in_slack: bool = False
    # Whose inbox that is, where the actor's id is an e-mail address with capitals.
    inbox_id: str | None = None


class Vote(Stored):
    seat: int
    actor_id: str
    # False where a group's link was used, which says nothing of who used it.
    is_person: bool = True
    on_behalf_of: str | None = None
    at: datetime
    decision: Decision | None = None
    choice: str | None = None
    comment: str | None = None
    credential: str | None = None
    # As in its line of history, and set only once that has left the record.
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
    # Of a wait for children.
    SUCCEEDED = "Succeeded"
    FAILED = "Failed"


class Outcome(Stored):
    ending: Ending
    at: datetime
    decision: Decision | None = None
    # A form's or a callback's data, or an approval's value if it was edited.
    answer: Payload | None = None
    message: str | None = None


class Entry(Stored):
    """One line of a run's history."""

    at: datetime
    type: str
    node_id: str | None = None
    task_key: str | None = None
    actor_id: str | None = None
    on_behalf_of: str | None = None
    by: str | None = None
    route: str | None = None
    decision: Decision | None = None
    choice: str | None = None
    is_edited: bool | None = None
    comment: str | None = None
    channel: str | None = None
    code: str | None = None
    message: str | None = None
    credential: str | None = None
    # How many attempts at one delivery failed, if more than one did.
    count: int | None = None
    # Within a loop, from its second pass on.
    pass_number: int | None = Field(default=None, alias="pass")
    child_id: str | None = None


class Job(Stored):
    """Work on a related run: see runs/family.py. `key` names the node's children."""

    kind: Literal["launch", "report", "stop", "revive", "erase"]
    key: str = ""
    round: int = 0
    # Those that are running or waiting in it are the ones to stop or revive.
    states: str = ""
    keeps_memory: bool = False
    # The records to store, one on each line.
    births: Payload | None = None


class Children(Stored):
    """What a parent knows of one node's children: a character for each, and no result."""

    key: str
    policy: Policy
    states: str
    # How many times a retry has gone on with them.
    round: int = 0
    keeps_memory: bool = False

    def tally(self) -> Tally:
        return Tally(self.policy, self.states)


class Parent(Stored):
    """A child's link to the run that stored it."""

    execution_id: str
    node_id: str
    key: str
    index: int = 0
    is_item: bool = False
    is_async: bool = False
    round: int = 0
    lineage: Lineage
    counts_it_as_running: bool = False
    # Those that wait for it while they hold a place in a line.
    placed_ancestors: list[str] = Field(default_factory=list)
    # The child's own, once it has ended.
    descendants: int = 0


class Place(Stored):
    """Under a definition's `concurrency`. `key` is a digest, which names the run's line."""

    key: str
    limit: int
    overflow: Overflow
    retries: int = 0
    has_joined: bool = False
    has_left: bool = False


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
    # Its latest failure, which joins the history once the delivery is over.
    failure: Entry | None = None
    # In place of a link or events. It is tried until it is done.
    job: Job | None = None
    # In place of a link or events: the task whose message in Slack is to show this outcome.
    closes: Entry | None = None


class BusinessTime(Stored):
    """A wait's durations as working time, and the calendar that counts them."""

    calendar: Calendar
    duration: Span | None = None
    escalation_duration: Span | None = None
    reminders: list[Span] = Field(default_factory=list)


class Receipt(Stored):
    """A wait got as far as this event. `terms` is a digest of its schema and its look-back."""

    stream: str
    number: int
    at: datetime
    terms: str
    is_taken: bool


class Subscription(Stored):
    """The event that a wait is for. It has an `id`, and an item, while the wait is open."""

    name: str
    key: str
    look_back: float = 0
    id: str | None = None
    must_look: bool = False
    # The deadline has passed, and counts once a last look has found nothing.
    is_overdue: bool = False
    # For the event that it took, until the run's memory has that or the wait gives it back.
    receipt: Receipt | None = None

    def stream(self, record: "Record") -> str:
        return stream_id(record.tenant_id, self.name, self.key)


class HeldWait(Stored):
    """A Wait as it was frozen, and what has become of it. Durations are in seconds."""

    node_id: str
    kind: WaitKind
    # The record's when it opened. Its tokens and its tasks' keys end in it, and so can find it.
    generation: int = 0
    is_backoff: bool = False
    # Among the waits of a node that has asked.
    name: str | None = None
    pass_number: int = 1
    children: Children | None = None
    port: str | None = None
    title: str = ""
    content: Payload | None = None
    channels: list[dict[str, Any]] = Field(default_factory=list)
    sends_request: bool = False
    # Who gets that request, if it is not for HTTP.
    sender: str | None = None
    function: str | None = None
    event: Subscription | None = None
    is_editable: bool = False
    # That request, if the run failed before it was sent.
    unsent: Delivery | None = None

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
    # If it is set, it counts in place of those three durations.
    business_time: BusinessTime | None = None

    opened_at: datetime
    expires_at: datetime | None = None
    is_escalated: bool = False
    tasks: list[Task] = Field(default_factory=list)
    votes: list[Vote] = Field(default_factory=list)
    outcome: Outcome | None = None
    # The stored memory has the outcome. The wait is kept as evidence, and to refuse late answers.
    is_applied: bool = False

    @property
    def open_tasks(self) -> list[Task]:
        return [task for task in self.tasks if task.status is TaskStatus.PENDING]

    @property
    def counted_seats(self) -> range:
        """Once escalated, the last seat decides alone."""
        return range(len(self.seats) - 1 if self.is_escalated else 0, len(self.seats))

    def payloads(self) -> dict[str, Payload]:
        parts = {"content": self.content, "answer": self.outcome.answer if self.outcome else None}
        return {name: payload for name, payload in parts.items() if payload}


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


class Segment(Stored):
    """A part of a run's past that has left its record. It never changes."""

    first_entry: int = 0
    history: list[Entry] = Field(default_factory=list)
    waits: list[HeldWait] = Field(default_factory=list)
    # By task key, the hashes of older tokens.
    tokens: dict[str, list[str]] = Field(default_factory=dict)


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
    # For the annex: what to write, by name; what to delete, and from when; and its TTL.
    segments: dict[str, Segment] = Field(default_factory=dict)
    evidence: dict[str, Payload] = Field(default_factory=dict)
    dead_prefixes: list[str] = Field(default_factory=list)
    purge_at: datetime | None = None
    annex_has_new_ttl: bool = False
    # Subscription id to stream.
    dead_subscriptions: dict[str, str] = Field(default_factory=dict)
    receipts: list[Receipt] = Field(default_factory=list)
    # The index entries of the run's labels and of its requester are yet to be written.
    is_unindexed: bool = False


class Retention(Stored):
    """The definition's `retain` when the run started. Periods are in seconds."""

    memory: float | None = None
    record: float | None = None
    evidence: bool = True

    @classmethod
    def of(cls, retain: Retain | None) -> Self:
        if retain is None:
            return cls()
        memory, record = (each and each.total_seconds() for each in (retain.memory, retain.record))
        return cls(memory=memory or None, record=record or None, evidence=retain.evidence)


class Record(Stored):
    execution_id: str
    tenant_id: str
    process_id: str
    thread_id: str
    triggered_by: str
    starter: str
    started_at: datetime
    parent: Parent | None = None
    place: Place | None = None
    status: Status = Status.RUNNING
    ended_at: datetime | None = None
    # Its calendar's, in which people are shown its times.
    timezone: str | None = None
    timeout: float | None = None
    expires_at: datetime | None = None
    labels: dict[str, str] = Field(default_factory=dict)
    # Its starter is one of the staff in the definition's `startableBy`, and may follow it.
    is_request: bool = False

    input: Payload | None = None
    input_hash: str | None = None
    # The definition to start with, where a publish must not change it, until memory holds it.
    definition: Payload | None = None
    # With a `base`, it holds only the changes since that and its layers, of which `layer` is last.
    memory: Payload | None = None
    base: Blob | None = None
    layer: str | None = None
    # 2 once its memory or its list of nodes has held what format 1 cannot.
    memory_format: int = 1
    nodes: Payload | None = None
    output: Payload | None = None
    error: RunError | None = None
    is_retryable: bool = False
    retention: Retention = Field(default_factory=Retention)
    # When the memory that an ended run retains is discarded.
    memory_until: datetime | None = None
    is_erased: bool = False

    waits: list[HeldWait] = Field(default_factory=list)
    history: list[Entry] = Field(default_factory=list)
    # How often its past has been moved to segments, and how much of it they hold.
    generation: int = 0
    archived_entries: int = 0
    archived_bytes: int = 0
    # Counts the changes to what it has taken of events, and so is no less than its receipts.
    receipts: int = 0
    lease: Lease | None = None
    crashes: int = 0
    outbox: Outbox = Field(default_factory=Outbox)
    due_at: datetime | None = None
    ttl: int | None = None

    @property
    def metadata(self) -> Metadata:
        return Metadata(
            execution_id=self.execution_id,
            process_id=self.process_id,
            tenant_id=self.tenant_id,
            triggered_by=self.triggered_by,
            started_at=self.started_at,
            thread_id=self.thread_id,
        )

    @property
    def open_waits(self) -> list[HeldWait]:
        if self.status.is_final or self.status is Status.QUEUED:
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

    @property
    def belongs_to_parent(self) -> bool:
        return self.parent is not None and not self.parent.is_async

    @property
    def may_have_children(self) -> bool:
        return self.memory_format > 1 or self.parent is not None

    def tasks(self) -> Iterator[tuple[HeldWait, Task]]:
        return ((wait, task) for wait in self.waits for task in wait.tasks)

    def task(self, key: str | None) -> tuple[HeldWait, Task]:
        for wait, task in self.tasks():
            if task.key == key:
                return wait, task
        raise Gone("This task is closed, and its run has gone on.", code="TaskWithdrawn")

    @property
    def entry_count(self) -> int:
        return self.archived_entries + len(self.history)

    def entries(self, first: int, end: int | None = None) -> list[Entry]:
        """By their places in the whole history. They must not have left the record."""
        start = self.archived_entries
        return self.history[first - start : None if end is None else end - start]

    def prefixes(self) -> set[str]:
        """Those in the annex that are deleted once the record lets go of them."""
        results = {results_of(wait.children.key) for wait in self.waits if wait.children}
        return results | ({layers_of(self.base)} if self.base else set())

    def subscriptions(self) -> dict[str, str]:
        """The stream of each, by its id."""
        awaited = (wait.event for wait in self.waits if wait.event)
        return {each.id: each.stream(self) for each in awaited if each.id}

    def task_id(self, key: str) -> str:
        return f"{self.execution_id}.{key}"

    def payloads(self) -> list[Payload]:
        payloads = [self.input, self.definition, self.memory, self.nodes, self.output]
        payloads += [each for wait in self.waits for each in wait.payloads().values()]
        payloads += self.outbox.evidence.values()
        payloads += (each.job.births for each in self.outbox.deliveries if each.job)
        return [each for each in payloads if each]

    def blobs(self) -> dict[str, Blob]:
        blobs = [self.base, *(each.blob for each in self.payloads())]
        return {blob.id: blob for blob in blobs if blob}

    def note(self, at: datetime, type: str, **details: Any) -> None:
        self.history.append(Entry(at=at, type=type, **details))


def layers_of(base: Blob) -> str:
    return f"memory#{base.id}#"


def results_of(key: str) -> str:
    return f"results#{key}#"

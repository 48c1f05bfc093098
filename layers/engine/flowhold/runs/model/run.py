"""Defines a run's record, with its lease and its outbox."""

from collections.abc import Collection, Iterator
from datetime import datetime
from typing import Any, Self

from pydantic import Field

from flowhold.aws.blobs import Blob
from flowhold.codec import load_plain
from flowhold.definition.model.retain import Retain
from flowhold.errors import Gone, WorkflowChanged
from flowhold.memory import Metadata
from flowhold.names import BATCH_PROCESS, may_be_one
from flowhold.runs.model.base import Payload, PendingEnd, RunError, Stored
from flowhold.runs.model.delivery import Delivery
from flowhold.runs.model.history import Entry
from flowhold.runs.model.relations import Parent, Place
from flowhold.runs.model.waits import HeldWait, Receipt, Task, Verdict
from flowhold.status import Status

# Part of the stored format: a memory, a node log and two waits' contents.
_BLOB_SLOTS = 4


class Lease(Stored):
    """A worker's exclusive right to execute a run. Only the worker with `token` may commit."""

    token: str
    until: datetime
    commits: int = 0
    # When the worker began the work that it has not yet committed.
    since: datetime | None = None
    # Why the worker gave up, if it was able to record that.
    cause: str | None = None
    # The tool that the worker's agent is calling. It is shown in place of the custom status.
    activity: str | None = None

    @property
    def next_blob_ids(self) -> list[str]:
        """List the ids of the next commit's small blobs, so that a successor can delete them."""
        return [f"{self.token}-{self.commits}-{slot}" for slot in range(_BLOB_SLOTS)]


class Segment(Stored):
    """An immutable part of a run's past, moved out of its record."""

    first_entry: int = 0
    history: list[Entry] = Field(default_factory=list)
    waits: list[HeldWait] = Field(default_factory=list)
    # By task key, the hashes of older tokens.
    tokens: dict[str, list[str]] = Field(default_factory=dict)
    # By the key of a wait's first task, the tasks that were replaced while the wait stayed open.
    tasks: dict[str, list[Task]] = Field(default_factory=dict)


class EndedSpan(Stored):
    """The tracing span of a wait or a run that is over. `error` is a code."""

    name: str
    started_at: datetime
    ended_at: datetime
    attributes: dict[str, str | int]
    error: str | None = None


class Outbox(Stored):
    """Committed side effects that are not yet known to be done. See outbox/effects.py."""

    deliveries: list[Delivery] = Field(default_factory=list)
    serial: int = 0
    # Timers are named by their epoch second.
    timer: int | None = None
    timer_is_set: bool = False
    dead_timers: list[int] = Field(default_factory=list)
    # Blob id to number of chunks.
    dead_blobs: dict[str, int] = Field(default_factory=dict)
    blobs_with_new_ttl: list[str] = Field(default_factory=list)
    # A lease that was ended early. Its worker may still write blobs until the lease expires.
    revoked_lease: Lease | None = None
    erase_again_at: datetime | None = None
    # Run items to write (by name) and to delete (by prefix, from `purge_at` on).
    segments: dict[str, Segment] = Field(default_factory=dict)
    evidence: dict[str, Payload] = Field(default_factory=dict)
    dead_prefixes: list[str] = Field(default_factory=list)
    purge_at: datetime | None = None
    run_items_have_new_ttl: bool = Field(default=False, alias="annexHasNewTtl")
    # Subscription id to stream.
    dead_subscriptions: dict[str, str] = Field(default_factory=dict)
    receipts: list[Receipt] = Field(default_factory=list)
    # The index entries for the run's labels and requester are not yet written.
    is_unindexed: bool = False
    spans: list[EndedSpan] = Field(default_factory=list)


class Retention(Stored):
    """A copy of the definition's `retain` from when the run started. Periods are in seconds."""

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
    # The shard of the run's index and inbox entries. It never changes.
    shard: int = 0
    parent: Parent | None = None
    place: Place | None = None
    status: Status = Status.RUNNING
    ended_at: datetime | None = None
    # The time zone in which people are shown the run's times.
    timezone: str | None = None
    timeout: float | None = None
    expires_at: datetime | None = None
    labels: dict[str, str] = Field(default_factory=dict)
    # The starter may follow the run. They started it by `startableBy`, or `submitter` did for them.
    is_request: bool = False
    submitter: str | None = None
    # These three are a request's. `sent` is a copy of its input, and outlasts the memory.
    sent: Payload | None = None
    is_withdrawable: bool = False
    outcome_channels: list[dict[str, Any]] = Field(default_factory=list)
    verdict: Verdict | None = None
    # The ids of the run that this one takes the place of, and of the latest to take its own.
    follows: str | None = None
    followed_by: str | None = None
    # The last value that a node gave to `ctx.set_status`, as JSON.
    custom_status: str | None = None
    # The `traceparent` and any `tracestate` of the run's root span, if the run is traced.
    trace: dict[str, str] = Field(default_factory=dict)

    input: Payload | None = None
    input_hash: str | None = None
    # Pins the definition against a publish, until the first stored memory contains it.
    definition: Payload | None = None
    # With a `base`, `memory` has only the changes since the base's last layer, named by `layer`.
    memory: Payload | None = None
    base: Blob | None = None
    layer: str | None = None
    # Formats 1 and 2 have no `has_children`. There, a run with children has 2 here.
    memory_format: int = 1
    has_children: bool = False
    nodes: Payload | None = None
    output: Payload | None = None
    error: RunError | None = None
    is_retryable: bool = False
    # The run must clean up before it ends. A run that has ended with this set failed to do so.
    owes_cleanup: bool = False
    pending_end: PendingEnd | None = None
    # The run's work was undone, so it cannot be retried.
    has_cleaned_up: bool = False
    retention: Retention = Field(default_factory=Retention)
    # When an ended run's retained memory is discarded.
    memory_until: datetime | None = None
    is_erased: bool = False

    waits: list[HeldWait] = Field(default_factory=list)
    history: list[Entry] = Field(default_factory=list)
    # How many times the record has been archived, and how much its segments hold.
    generation: int = 0
    archived_entries: int = 0
    archived_bytes: int = 0
    # Goes up whenever a receipt is added or returned, so it is at least the number of receipts.
    receipts: int = 0
    lease: Lease | None = None
    crashes: int = 0
    # When a lost worker began its uncommitted work. Cleared once that work has been redone.
    lost_since: datetime | None = None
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
        if self.status.is_final or self.status is Status.QUEUED or self.is_halted:
            return []
        unsettled = (wait for wait in self.waits if wait.outcome is None and not wait.is_applied)
        return [wait for wait in unsettled if wait.is_cleanup or self.pending_end is None]

    @property
    def open_tasks(self) -> list[Task]:
        return [task for wait in self.open_waits for task in wait.open_tasks]

    @property
    def settled_waits(self) -> list[HeldWait]:
        """List the waits whose outcome is not yet in the stored memory."""
        return [wait for wait in self.waits if wait.outcome is not None and not wait.is_applied]

    @property
    def is_runnable(self) -> bool:
        is_ready = self.status in (Status.RUNNING, Status.RESUMING)
        return is_ready and self.lease is None and not self.is_halted

    @property
    def is_stopping(self) -> bool:
        """Return whether this child was told to stop, but its worker may still be running."""
        return self.parent is not None and self.parent.stop is not None and not self.status.is_final

    @property
    def is_halted(self) -> bool:
        """Return whether the run is about to end, and has no clean-up of its own to run."""
        return not self.owes_cleanup if self.pending_end else self.is_stopping

    @property
    def is_cleaning_up(self) -> bool:
        if self.status.is_final:
            return False
        return self.pending_end is not None or any(wait.is_cleanup for wait in self.open_waits)

    @property
    def cleanup_reason(self) -> str | None:
        return self.pending_end.reason if self.pending_end and self.is_cleaning_up else None

    @property
    def can_be_retried(self) -> bool:
        """Return whether a retry would be accepted. A child retries only its clean-up by itself."""
        return self.is_retryable and (self.may_clean_up_alone or not self.belongs_to_parent)

    @property
    def may_clean_up_alone(self) -> bool:
        """Return whether this failed child owes clean-up that cannot spoil its parent's retry."""
        if self.parent is None or self.parent.is_async or not self.owes_cleanup:
            return False
        is_kept = self.parent.stop is not None and self.parent.stop.keeps_memory
        return not (is_kept and self.error is not None and self.error.code == WorkflowChanged.code)

    @property
    def has_stopping_children(self) -> bool:
        """Return whether a stopped child, which clean-up must wait for, has yet to end."""
        return any(wait.children and wait.children.holds_up_cleanup for wait in self.waits)

    @property
    def shown_status(self) -> Any:
        """Return what readers see as `customStatus`: an agent's activity, or else the status."""
        if self.lease is not None and self.lease.activity is not None:
            return self.lease.activity
        return load_plain((self.custom_status or "null").encode())

    @property
    def top_started_at(self) -> datetime:
        return (self.parent and self.parent.top_started_at) or self.started_at

    @property
    def belongs_to_parent(self) -> bool:
        return self.parent is not None and not self.parent.is_async

    @property
    def is_batch(self) -> bool:
        return self.process_id == BATCH_PROCESS and self.parent is None

    @property
    def on_behalf_of(self) -> str | None:
        return self.submitter and self.starter

    @property
    def keeps_verdict(self) -> bool:
        """Return whether the run's approvals may decide a request's outcome."""
        return self.is_request or self.belongs_to_parent

    def may_be_starter(self, person: str | None) -> bool:
        """Return whether `excludeStarter` bars the person: the run was started for or by them."""
        return person is not None and any(
            may_be_one(person, e) for e in (self.starter, self.submitter)
        )

    @property
    def may_have_children(self) -> bool:
        return self.has_children or self.memory_format > 1 or self.parent is not None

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
        """Return a range of the whole history. The range must not have been archived."""
        start = self.archived_entries
        return self.history[first - start : None if end is None else end - start]

    def prefixes(self) -> set[str]:
        """Return the prefixes of the run items in use. A prefix that drops out is deleted."""
        results = {
            results_of(w.children.key) for w in self.waits if w.children and not w.is_applied
        }
        return results | ({layers_of(self.base)} if self.base else set())

    def subscriptions(self) -> dict[str, str]:
        """Map the id of each open subscription to its stream."""
        awaited = (wait.event for wait in self.waits if wait.event)
        return {each.id: each.stream(self.tenant_id) for each in awaited if each.id}

    def task_id(self, key: str) -> str:
        return f"{self.execution_id}.{key}"

    def payloads(self) -> list[Payload]:
        payloads = [self.input, self.definition, self.memory, self.nodes, self.output, self.sent]
        payloads += [each for wait in self.waits for each in wait.payloads().values()]
        payloads += self.outbox.evidence.values()
        payloads += (self.pending_end.output, self.pending_end.input) if self.pending_end else ()
        payloads += (each.job.child_records for each in self.outbox.deliveries if each.job)
        return [each for each in payloads if each]

    def blobs(self) -> dict[str, Blob]:
        blobs = [self.base, *(each.blob for each in self.payloads())]
        return {blob.id: blob for blob in blobs if blob}

    def note(self, at: datetime, type: str, **details: Any) -> None:
        self.history.append(Entry(at=at, type=type, **details))


def never_committed(dead_blob_ids: Collection[str]) -> list[str]:
    """Return the ids of blobs that a worker may have written before it lost its lease."""
    last = f"-{_BLOB_SLOTS - 1}"  # Revoking a lease lists all its slots, and so its last.
    return [each for each in dead_blob_ids if each.rpartition("-")[0] + last in dead_blob_ids]


def layers_of(base: Blob) -> str:
    return f"memory#{base.id}#"


def results_of(key: str) -> str:
    return f"results#{key}#"

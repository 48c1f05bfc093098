"""Performs the side effects that are safe to repeat, and so need no claim: timers, deletions, TTLs.

To add a kind, give `Outbox` a field for the work, write an `Effect`, and list it in `Effects`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from typing import TypeVar

from flowhold.aws.database import Item, Key
from flowhold.codec import dump_plain
from flowhold.errors import RehydrationError, Unavailable
from flowhold.runs.coordination import subscribers
from flowhold.runs.model import EndedSpan, Payload, Receipt, Record
from flowhold.runs.model.run import never_committed
from flowhold.runs.runtime import Runtime, ids_of, logger
from flowhold.runs.storage import indexes
from flowhold.runs.storage.store import Run
from flowhold.runs.transitions.apply import has_documents, prefixes_to_purge
from flowhold.runs.transitions.subscriptions import due_to_look

T = TypeVar("T")


@dataclass
class Batch:
    """Items that several effects write in shared calls. None deletes an item."""

    writes: dict[Key, Item | None] = field(default_factory=dict)
    callbacks: list[Callable[[], None]] = field(default_factory=list)

    def add(self, writes: Mapping[Key, Item | None], *, on_success: Callable[[], None]) -> None:
        self.writes |= writes
        self.callbacks.append(on_success)


class Effect(ABC):
    """One kind of side effect. `done` names the work that this invocation has finished."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.done: set[str] = set()

    @abstractmethod
    def perform(self, record: Record, batch: Batch) -> None:
        """Do the record's outstanding work, or add its writes to the batch."""

    @abstractmethod
    def acknowledge(self, record: Record) -> None:
        """Remove finished work from a draft. The record may have changed since `perform`."""


class Timers(Effect):
    """Sets the run's timer, and deletes the timers that it replaced."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self._exists: dict[int, bool] = {}

    def perform(self, record: Record, batch: Batch) -> None:
        outbox, timer = record.outbox, record.outbox.timer
        if timer is not None and not outbox.timer_is_set and not self._exists.get(timer):
            may_escalate = any(wait.escalation_actor_id for wait in record.open_waits)
            hints = {"tenantId": record.tenant_id} if may_escalate else {}
            self.runtime.dispatcher.set_timer(record.execution_id, timer, **hints)
            self._exists[timer] = True
        for second in set(outbox.dead_timers):
            if self._exists.get(second, True):
                self.runtime.dispatcher.delete_timer(record.execution_id, second)
                self._exists[second] = False

    def acknowledge(self, record: Record) -> None:
        outbox, created = record.outbox, {at for at, exists in self._exists.items() if exists}
        outbox.dead_timers = [at for at in outbox.dead_timers if self._exists.get(at, True)]
        outbox.timer_is_set |= outbox.timer in created
        # Another invocation may have deleted a timer before this invocation created it.
        outbox.dead_timers += sorted(created - {outbox.timer, *outbox.dead_timers})


class DeadBlobs(Effect):
    """Deletes the blobs that the record has released."""

    def perform(self, record: Record, batch: Batch) -> None:
        blobs, owner = self.runtime.blobs, self.runtime.runs.key(record.execution_id)
        dead = _without(record.outbox.dead_blobs, self.done)
        blobs.abandon(owner, never_committed(dead))
        batch.add(dict.fromkeys(blobs.release(dead)), on_success=lambda: self.done.update(dead))

    def acknowledge(self, record: Record) -> None:
        record.outbox.dead_blobs = _without(record.outbox.dead_blobs, self.done)


class BlobTtls(Effect):
    """Writes a blob's new TTL to its chunks."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self._applied: dict[str, int | None] = {}

    def perform(self, record: Record, batch: Batch) -> None:
        blobs = record.blobs()
        for blob in (blobs[blob_id] for blob_id in record.outbox.blobs_with_new_ttl):
            if (blob.id, blob.ttl) not in self._applied.items():
                self.runtime.blobs.apply_ttl(blob)
                self._applied[blob.id] = blob.ttl

    def acknowledge(self, record: Record) -> None:
        for blob in record.blobs().values():
            if blob.id in self._applied:
                others = [each for each in record.outbox.blobs_with_new_ttl if each != blob.id]
                is_current = self._applied[blob.id] == blob.ttl
                record.outbox.blobs_with_new_ttl = others if is_current else [*others, blob.id]


class RunItemChanges(Effect):
    """Writes segments and evidence, deletes dead prefixes, and last gives all run items a TTL."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self._purged: set[str] = set()
        # The TTL last given to all items at once. The list is empty if an item was written since.
        self._ttl_of_all: list[int | None] = []
        self._ttls_written: set[int | None] = set()

    def perform(self, record: Record, batch: Batch) -> None:
        outbox, items = record.outbox, self.runtime.runs.run_items(record.execution_id)
        for name, segment in _without(outbox.segments, self.done).items():
            items.add(name, dump_plain(segment.stored()))
            self.note_written([name], None)
        for name, payload in _without(outbox.evidence, self.done).items():
            items.add(name, self._read_evidence(record, payload))
            self.note_written([name], None)
        for prefix in prefixes_to_purge(record, self.runtime.clock.now()):
            if prefix not in self._purged:
                items.delete(prefix)
                self.runtime.runs.purge_if_erased(record)
                self._purged.add(prefix)
        if outbox.run_items_have_new_ttl and self._ttl_of_all != [record.ttl]:
            if has_documents(record):
                self.done.update(items.set_ttl(record.ttl))
            else:  # Rewriting the index entries takes one call, and no query.
                entries = indexes.of_run(record)
                for wait, task in record.tasks():
                    entries |= indexes.of_decision(record, wait, task)
                self.runtime.database.write_many({items.key(n): entries[n] for n in entries})
                self.done.update(entries)
            self._ttl_of_all, self._ttls_written = [record.ttl], set()

    def acknowledge(self, record: Record) -> None:
        outbox = record.outbox
        outbox.segments = _without(outbox.segments, self.done)
        outbox.evidence = _without(outbox.evidence, self.done)
        if record.is_erased and self.done:  # The writes may have come after the erasure.
            outbox.dead_prefixes = [""]
        outbox.dead_prefixes = [each for each in outbox.dead_prefixes if each not in self._purged]
        if self._ttl_of_all:
            outbox.run_items_have_new_ttl = self._ttl_of_all != [record.ttl]
        # The run may have ended, or been retried, since these items were written.
        outbox.run_items_have_new_ttl |= bool(self._ttls_written - {record.ttl})

    def note_written(self, names: Iterable[str], ttl: int | None) -> None:
        for name in names:
            self.done.add(name)
            self._ttls_written.add(ttl)
            self._ttl_of_all = []

    def _read_evidence(self, record: Record, payload: Payload) -> bytes:
        try:
            return self.runtime.runs.json_of(payload)
        except RehydrationError as error:
            # Another invocation archived the blob and deleted it, so adding it changes nothing.
            logger.warning(error.message, extra=ids_of(record))
            return b"null"


class IndexEntries(Effect):
    """Moves closed tasks from inboxes to the index of decisions, and indexes a new run."""

    def __init__(self, runtime: Runtime, run_items: RunItemChanges) -> None:
        super().__init__(runtime)
        self._run_items, self._has_indexed_run = run_items, False

    def perform(self, record: Record, batch: Batch) -> None:
        runs, entries = self.runtime.runs, dict[str, Item]()
        listed = (each for each in record.tasks() if each[1].key not in self.done)
        closed = [(wait, task) for wait, task in listed if task.must_leave_inbox]
        for wait, task in closed:
            batch.writes |= dict.fromkeys(runs.inbox_keys(record, task))
            entries |= indexes.of_decision(record, wait, task)
        if record.outbox.is_unindexed and not self._has_indexed_run:
            entries |= indexes.of_run(record)

        def note_done() -> None:
            self.done.update(task.key for _, task in closed)
            self._has_indexed_run = True
            self._run_items.note_written(entries, record.ttl)

        items = runs.run_items(record.execution_id)
        batch.add({items.key(name): entries[name] for name in entries}, on_success=note_done)

    def acknowledge(self, record: Record) -> None:
        record.outbox.is_unindexed &= not self._has_indexed_run
        for _, task in record.tasks():
            task.is_listed &= task.key not in self.done


class DeadSubscriptions(Effect):
    """Deletes the subscriptions of closed waits."""

    def perform(self, record: Record, batch: Batch) -> None:
        dead, runs = _without(record.outbox.dead_subscriptions, self.done), self.runtime.runs
        keys = [runs.subscription_key(dead[name], record.execution_id, name) for name in dead]
        batch.add(dict.fromkeys(keys), on_success=lambda: self.done.update(dead))

    def acknowledge(self, record: Record) -> None:
        record.outbox.dead_subscriptions = _without(record.outbox.dead_subscriptions, self.done)


class Receipts(Effect):
    """Writes the receipts of the events that the run has taken or refused."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self._written: list[Receipt] = []

    def perform(self, record: Record, batch: Batch) -> None:
        def note_done() -> None:
            self._written = list(record.outbox.receipts)

        items = (subscribers.receipt_item(self.runtime, record, r) for r in self._unwritten(record))
        batch.add(dict(items), on_success=note_done)

    def acknowledge(self, record: Record) -> None:
        record.outbox.receipts = self._unwritten(record)

    def _unwritten(self, record: Record) -> list[Receipt]:
        return [each for each in record.outbox.receipts if each not in self._written]


class Spans(Effect):
    """Exports the spans of ended waits and runs. If tracing has been turned off, it drops them."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self._exported: list[EndedSpan] = []

    def perform(self, record: Record, batch: Batch) -> None:
        for span in self._unexported(record):
            if self.runtime.tracing is not None and record.trace:  # an erased run has no trace
                self.runtime.tracing.export(record, span)
        self._exported += self._unexported(record)

    def acknowledge(self, record: Record) -> None:
        record.outbox.spans = self._unexported(record)

    def _unexported(self, record: Record) -> list[EndedSpan]:
        return [each for each in record.outbox.spans if each not in self._exported]


class Effects:
    """Performs every kind of effect for one invocation. Work that fails stays in the outbox."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self.has_failed = runtime, False
        self._looked: set[str] = set()
        run_items = RunItemChanges(runtime)
        # The effects of a group share one batch. A failure ends only its own group.
        self._groups: list[list[Effect]] = [
            [Spans(runtime), Timers(runtime)],
            [DeadBlobs(runtime), IndexEntries(runtime, run_items)],
            [BlobTtls(runtime)],
            [run_items],
            [DeadSubscriptions(runtime), Receipts(runtime)],
        ]

    def perform(self, record: Record) -> None:
        for group in self._groups:
            batch = Batch()
            with self._logging_failure(record):
                for effect in group:
                    effect.perform(record, batch)
                self._runtime.database.write_many(batch.writes)
                for on_success in batch.callbacks:
                    on_success()

    def look_for_events(self, run: Run) -> Run:
        """Look for the events that new or overdue waits may have missed, and commit any found."""
        for name in [str(each.id) for each in due_to_look(run.record)]:
            with self._logging_failure(run.record):
                run = subscribers.look(self._runtime, run, name)
                self._looked.add(name)
        return run

    def acknowledge(self, record: Record) -> None:
        """Remove all finished work from the draft's outbox. A second call changes nothing."""
        for effect in chain.from_iterable(self._groups):
            effect.acknowledge(record)
        for awaited in due_to_look(record):
            awaited.must_look = awaited.is_overdue or awaited.id not in self._looked

    @contextmanager
    def _logging_failure(self, record: Record) -> Iterator[None]:
        try:
            yield
        except (Unavailable, RehydrationError) as error:
            self.has_failed = True
            logger.warning("%s The sweep will try again.", error.message, extra=ids_of(record))


def _without(work: Mapping[str, T], done: set[str]) -> dict[str, T]:
    return {name: value for name, value in work.items() if name not in done}

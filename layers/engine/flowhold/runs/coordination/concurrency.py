"""Limits how many runs go on at once. Each concurrency key has a queue, stored as one document.

A run is stored as Queued before it joins its queue, and its record notes when it has left. So the
sweep can finish what a dead invocation left undone, and each change to a queue is safe to repeat.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial
from itertools import chain

from flowhold import limits
from flowhold.aws.blobs.staging import Staging
from flowhold.aws.database import Item, Key, in_parallel, joined
from flowhold.aws.documents import Edition
from flowhold.codec import dump_plain
from flowhold.definition.model.concurrency import Overflow
from flowhold.errors import InvalidDefinition, NotFound, RehydrationError, Unavailable
from flowhold.runs.coordination.run_queue import PageReader, RunQueue
from flowhold.runs.model import Place, Record, RunError
from flowhold.runs.runtime import Runtime, ids_of, logger
from flowhold.runs.storage.store import Run
from flowhold.runs.transitions import concurrency as transitions
from flowhold.runs.transitions.apply import SWEEP_DELAY, Rule
from flowhold.runs.transitions.concurrency import is_current, run_of, ticket_of

# A deployment can raise a bundled limit unannounced, so the sweep rechecks each queue.
_MIN_RECHECK, _MAX_RECHECK = SWEEP_DELAY, timedelta(hours=1)
# How many active runs are read to see if they have just ended. A run that can only be queued checks
# few, since it is admitted anyway when an ended run leaves. A skip or a replacement is final.
_ACTIVE_CHECKED, _ACTIVE_CHECKED_TO_QUEUE = 100, 10
_ACTIVE_NAMED = 10

_Change = Callable[[RunQueue], None]


def join_or_leave_queue(runtime: Runtime, run: Run) -> Run:
    """Join or leave the run's queue, if that is outstanding. The sweep covers a failure."""
    record, place = run.record, run.record.place
    if place is None or not transitions.is_unsettled(record):
        return run
    key = runtime.runs.table.key(_partition_of(record), place.key)
    try:
        if record.status.is_final:
            _StoredQueue(runtime, key).leave(ticket_of(record))
            return runtime.runs.change(run, partial(transitions.leave, place.retries))
        return runtime.runs.change(run, _StoredQueue(runtime, key).join(record, place))
    except Unavailable as error:
        logger.warning("%s The sweep will try again.", error.message, extra=ids_of(record))
        return run


def queue_position(runtime: Runtime, record: Record, place: Place) -> tuple[int | None, list[str]]:
    """Return a queued run's position, and the id of the run ahead or else of the active runs."""

    def read(item: Item) -> tuple[int | None, list[str]]:
        queue = RunQueue.load(runtime.documents.value(item))
        position, ahead = queue.position_of(ticket_of(record), PageReader(runtime.blobs))
        if position is None:
            return None, []
        return position, [*map(run_of, [ahead] if ahead else queue.active[:_ACTIVE_NAMED])]

    key = runtime.runs.table.key(_partition_of(record), place.key)
    return runtime.documents.open(key, read)[1] or (None, [])


def admit_queued(runtime: Runtime, partition: str, sort: str | None) -> None:
    """Admit the runs that the current limit allows, in one queue or in all of a thread's."""
    table = runtime.runs.table
    if sort is not None:
        keys = [table.key(partition, sort)]
    else:
        items = runtime.database.query_all(table, ("pk", partition))
        keys = [table.key_of(item) for item in items if "DueAt" in item]
    for key in keys:
        _StoredQueue(runtime, key).recheck()


def _partition_of(record: Record) -> str:
    return transitions.partition(record.tenant_id, record.process_id, record.thread_id)


class _StoredQueue:
    """Reads one queue's document, changes it, and tells the runs that a change affects."""

    def __init__(self, runtime: Runtime, key: Key) -> None:
        self._runtime, self._key = runtime, key
        self._item: Item | None = None
        self._queue: RunQueue | None = None
        self._limit: int | None = None
        self._pages = PageReader(runtime.blobs)
        self._read(runtime.database.read(key))

    def join(self, record: Record, place: Place) -> Rule:
        """Add the run to the queue, and return the rule that records the result in its record."""
        ticket = ticket_of(record)
        if self._queue and len(self._queue.active) >= place.limit:
            is_final = place.overflow is Overflow.REPLACE or _refusal(record, place, self._queue)
            count = _ACTIVE_CHECKED if is_final else _ACTIVE_CHECKED_TO_QUEUE
            self._drop_ended_runs(self._queue.active[:count])
        refusal: RunError | None = None

        def add(queue: RunQueue) -> None:
            nonlocal refusal
            refusal = None
            own = (t for t in (*queue.active, *queue.waiting) if run_of(t) == record.execution_id)
            queue.drop([each for each in own if each < ticket], self._pages)
            if ticket in queue.active or ticket in queue.waiting:
                return
            queue.limit = place.limit
            if queue.length or place.retries:
                self._admit(queue)
            if not queue.length and len(queue.active) < queue.limit:
                queue.active.append(ticket)
            elif (refusal := _refusal(record, place, queue)) is None:
                queue.waiting.append(ticket)
                if place.overflow is Overflow.REPLACE:
                    queue.replaced = [*queue.active, *queue.queued(self._pages)][: -queue.limit]

        thread = (record.tenant_id, record.process_id, record.thread_id)
        self._change(add, RunQueue(thread=thread, limit=1, changed_at=self._runtime.clock.now()))
        self._notify_runs(but=ticket)
        is_active = self._queue is not None and ticket in self._queue.active
        return partial(transitions.join, place.retries, is_active, refusal)

    def leave(self, ticket: str) -> None:
        self._change(lambda queue: queue.drop([ticket], self._pages))
        self._notify_runs()

    def recheck(self) -> None:
        if self._queue is not None:
            self._drop_ended_runs(self._queue.active[:_ACTIVE_CHECKED], is_due=True)
            self._notify_runs()

    def _drop_ended_runs(self, tickets: list[str], *, is_due: bool = False) -> None:
        """Free the places of runs that have just ended, or that a late write has put back."""
        runs, ids = self._runtime.runs, [run_of(each) for each in tickets]
        known, ended = self._runtime.database.read_many(map(runs.key, ids)), set(tickets)
        for ticket in tickets:
            with suppress(NotFound):
                if is_current(runs.get(run_of(ticket), known=known).record, ticket):
                    ended.discard(ticket)
        self._change(lambda draft: draft.drop(ended, self._pages), is_due=is_due)

    def _notify_runs(self, but: str | None = None) -> None:
        while self._queue and (self._queue.replaced or self._queue.admitted):
            is_replaced = bool(self._queue.replaced)
            notified = self._queue.replaced or self._queue.admitted
            others = [ticket for ticket in notified if is_replaced or ticket != but]
            batches = in_parallel(partial(self._notify, is_replaced=is_replaced), others, 10)
            gone = set(chain.from_iterable(batches))
            self._change(partial(self._acknowledge, notified, gone, is_replaced))

    def _acknowledge(
        self, notified: list[str], gone: set[str], is_replaced: bool, queue: RunQueue
    ) -> None:
        queue.drop(gone, self._pages)
        told = queue.replaced if is_replaced else queue.admitted
        # A replaced run that has to clean up keeps its place until it ends.
        told[:] = [ticket for ticket in told if ticket not in notified]

    def _notify(self, tickets: Sequence[str], is_replaced: bool) -> set[str]:
        """Admit or replace these runs in their records. Return the tickets that are obsolete."""
        rule, gone = transitions.replace if is_replaced else transitions.admit, set(tickets)
        for ticket in tickets:
            try:
                run = self._runtime.runs.get(run_of(ticket))
            except NotFound:
                continue
            if is_current(self._runtime.commit_and_wake(run, partial(rule, ticket)).record, ticket):
                gone.discard(ticket)
        return gone

    def _change(self, change: _Change, empty: RunQueue | None = None, is_due: bool = False) -> None:
        """Apply a change by one conditional write, and admit the runs that then have room."""
        for _ in self._runtime.documents.rounds():
            before = self._queue or empty
            if before is None:
                return
            queue = before.model_copy(deep=True)
            try:
                change(queue)
                if queue.length:
                    self._admit(queue)
            except RehydrationError:  # A newer change may have deleted a page.
                seen = self._item
                self._read(self._runtime.database.read(self._key))
                if self._item == seen:
                    raise
                continue
            if (queue == before and not is_due) or self._write(before, queue, is_due=is_due):
                return

    def _write(self, before: RunQueue, queue: RunQueue, *, is_due: bool) -> bool:
        """Store the queue with its new pages, and delete its spent pages. Say if that landed."""
        staging, edition = Staging(self._runtime.blobs, self._key), None
        if queue != before:
            queue.changed_at = self._runtime.clock.now()
        queue.stage_pages(staging)
        held = [page.blob.id for page in queue.pages]
        for page in before.pages:
            if page.blob.id not in held:
                staging.replaces(page.blob)
        if queue.active or queue.length:
            attributes = self._due_attributes(queue, is_due=is_due)
            edition = Edition(dump_plain(queue.stored()), attributes=attributes, holds=held)
        staging.write()
        landed, item = self._runtime.documents.swap(self._key, self._item, edition)
        staging.settle(item)
        self._read(item)
        return landed

    def _admit(self, queue: RunQueue) -> None:
        if self._limit is None:
            self._limit = self._current_limit(queue)
        queue.limit = self._limit
        queue.admit(self._pages)

    def _current_limit(self, queue: RunQueue) -> int:
        try:
            concurrency = self._runtime.definitions.load(*queue.thread).concurrency
        except (NotFound, InvalidDefinition):
            return queue.limit
        return concurrency.limit if concurrency else limits.RUNS_AT_ONCE + limits.QUEUED_RUNS

    def _due_attributes(self, queue: RunQueue, *, is_due: bool) -> Item:
        if not (queue.length or queue.admitted or queue.replaced):
            return {}
        now, seen = self._runtime.clock.now(), self._item or {}
        pause = min(max(now - queue.changed_at, _MIN_RECHECK), _MAX_RECHECK)
        attributes = self._runtime.shards.due(joined(*self._key[1:]), now + pause)
        # Keeping an earlier time saves two index writes, and has a busy queue rechecked too.
        if not is_due and "DueAt" in seen and seen["DueAt"] < attributes["DueAt"]:
            return {name: seen[name] for name in attributes}
        return attributes

    def _read(self, item: Item | None) -> None:
        self._item = item
        self._queue = None if item is None else RunQueue.load(self._runtime.documents.value(item))


def _refusal(record: Record, place: Place, queue: RunQueue) -> RunError | None:
    if place.overflow is Overflow.SKIP:
        return RunError(
            code=transitions.SKIPPED,
            message=f"The limit of {queue.limit:,} unfinished runs was reached: overflow is skip.",
        )
    ancestors = record.parent.placed_ancestors if record.parent else []
    if ancestor := next((each for each in ancestors if each in map(run_of, queue.active)), None):
        return RunError(
            code="QueuedBehindAncestor",
            message=f"This run would wait for a place that its ancestor {ancestor} holds, which "
            "waits for it. Give the two different concurrency keys, or start it async.",
        )
    if queue.length >= limits.QUEUED_RUNS:
        return RunError(
            code="QueueFull",
            message=f"{limits.QUEUED_RUNS:,} runs are queued for this concurrency key already. "
            "Retry this one later, or raise the limit.",
        )
    return None

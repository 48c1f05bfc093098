"""Limits how many runs go on at once. Each concurrency key has a queue, stored as one document.

A run is stored as Queued before it joins its queue, and its record notes when it has left. So the
sweep can finish what a dead invocation left undone, and each change to a queue is safe to repeat.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import chain

from pydantic import Field

from flowhold import limits
from flowhold.aws.database import Item, Key, in_parallel, joined
from flowhold.aws.documents import Edition
from flowhold.codec import dump_plain
from flowhold.definition.model.concurrency import Overflow
from flowhold.errors import InvalidDefinition, NotFound, Unavailable
from flowhold.runs.model import Place, Record, RunError, Stored
from flowhold.runs.runtime import Runtime, ids_of, logger
from flowhold.runs.storage.store import Run
from flowhold.runs.transitions import concurrency as transitions
from flowhold.runs.transitions.apply import SWEEP_DELAY, Rule
from flowhold.runs.transitions.concurrency import is_current, run_of, ticket_of

# A deployment can raise a bundled limit unannounced, so the sweep rechecks each queue.
_MIN_RECHECK, _MAX_RECHECK = SWEEP_DELAY, timedelta(hours=1)
_ACTIVE_CHECKED, _ACTIVE_NAMED = 100, 10


class RunQueue(Stored):
    """The runs under one concurrency key, as tickets: a run's id and its number of retries."""

    thread: tuple[str, str, str]
    limit: int
    changed_at: datetime
    active: list[str] = Field(default_factory=list, alias="holders")
    waiting: list[str] = Field(default_factory=list, alias="queue")
    # Runs whose records do not yet show that they were admitted or replaced.
    admitted: list[str] = Field(default_factory=list)
    replaced: list[str] = Field(default_factory=list)

    def drop(self, is_gone: Callable[[str], bool]) -> None:
        for tickets in (self.active, self.waiting, self.admitted, self.replaced):
            tickets[:] = [ticket for ticket in tickets if not is_gone(ticket)]

    def acknowledge(self, *, notified: list[str], is_replaced: bool, gone: set[str]) -> None:
        self.drop(gone.__contains__)
        told = self.replaced if is_replaced else self.admitted
        # A replaced run that has to clean up keeps its place until it ends.
        told[:] = [ticket for ticket in told if ticket not in notified]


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
    item = runtime.database.read(runtime.runs.table.key(_partition_of(record), place.key))
    queue = item and RunQueue.load(runtime.documents.value(item))
    if not queue or (ticket := ticket_of(record)) not in queue.waiting:
        return None, []
    ahead = queue.waiting[: queue.waiting.index(ticket)]
    return len(ahead) + 1, [*map(run_of, ahead[-1:] or queue.active[:_ACTIVE_NAMED])]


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
        self._read(runtime.database.read(key))

    def join(self, record: Record, place: Place) -> Rule:
        """Add the run to the queue, and return the rule that records the result in its record."""
        ticket = ticket_of(record)
        if self._queue and len(self._queue.active) >= place.limit:
            self._drop_ended_runs(self._queue)
        refusal: RunError | None = None

        def add(queue: RunQueue) -> None:
            nonlocal refusal
            refusal = None
            queue.drop(lambda each: each < ticket and run_of(each) == record.execution_id)
            if ticket in queue.active or ticket in queue.waiting:
                return
            queue.limit = place.limit
            if queue.waiting or place.retries:
                self._admit(queue)
            if not queue.waiting and len(queue.active) < queue.limit:
                queue.active.append(ticket)
            elif (refusal := _refusal(record, place, queue)) is None:
                queue.waiting.append(ticket)
                if place.overflow is Overflow.REPLACE:
                    queue.replaced = [*queue.active, *queue.waiting][: -queue.limit]

        thread = (record.tenant_id, record.process_id, record.thread_id)
        self._change(add, RunQueue(thread=thread, limit=1, changed_at=self._runtime.clock.now()))
        self._notify_runs(but=ticket)
        is_active = self._queue is not None and ticket in self._queue.active
        return partial(transitions.join, place.retries, is_active, refusal)

    def leave(self, ticket: str) -> None:
        self._change(lambda queue: queue.drop(ticket.__eq__))
        self._notify_runs()

    def recheck(self) -> None:
        if self._queue is not None:
            self._drop_ended_runs(self._queue, is_due=True)
            self._notify_runs()

    def _drop_ended_runs(self, queue: RunQueue, *, is_due: bool = False) -> None:
        """Free the places of runs that have just ended, or that a late write has put back."""
        tickets = queue.active[:_ACTIVE_CHECKED]
        runs, ids = self._runtime.runs, [run_of(each) for each in tickets]
        known, ended = self._runtime.database.read_many(map(runs.key, ids)), set(tickets)
        for ticket in tickets:
            with suppress(NotFound):
                if is_current(runs.get(run_of(ticket), known=known).record, ticket):
                    ended.discard(ticket)
        self._change(lambda draft: draft.drop(ended.__contains__), is_due=is_due)

    def _notify_runs(self, but: str | None = None) -> None:
        while self._queue and (self._queue.replaced or self._queue.admitted):
            is_replaced = bool(self._queue.replaced)
            notified = self._queue.replaced or self._queue.admitted
            others = [ticket for ticket in notified if is_replaced or ticket != but]
            batches = in_parallel(partial(self._notify, is_replaced=is_replaced), others, 10)
            gone = set(chain.from_iterable(batches))
            self._change(
                partial(RunQueue.acknowledge, notified=notified, is_replaced=is_replaced, gone=gone)
            )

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
        documents = self._runtime.documents
        for _ in documents.rounds():
            before = self._queue or empty
            if before is None:
                return
            queue = before.model_copy(deep=True)
            change(queue)
            if queue.waiting:
                self._admit(queue)
            if queue == before and not is_due:
                return
            edition = self._edition(queue, is_changed=queue != before)
            landed, item = documents.swap(self._key, self._item, edition)
            self._read(item)
            if landed:
                return

    def _admit(self, queue: RunQueue) -> None:
        if self._limit is None:
            self._limit = self._current_limit(queue)
        queue.limit = self._limit
        eligible = [ticket for ticket in queue.waiting if ticket not in queue.replaced]
        let_in = eligible[: max(queue.limit - len(queue.active), 0)]
        queue.waiting = [ticket for ticket in queue.waiting if ticket not in let_in]
        queue.active += let_in
        queue.admitted += let_in

    def _current_limit(self, queue: RunQueue) -> int:
        try:
            concurrency = self._runtime.definitions.load(*queue.thread).concurrency
        except (NotFound, InvalidDefinition):
            return queue.limit
        return concurrency.limit if concurrency else limits.RUNS_AT_ONCE + limits.QUEUED_RUNS

    def _edition(self, queue: RunQueue, *, is_changed: bool) -> Edition | None:
        if not queue.active and not queue.waiting:
            return None
        now = self._runtime.clock.now()
        queue.changed_at = now if is_changed else queue.changed_at
        pause = min(max(now - queue.changed_at, _MIN_RECHECK), _MAX_RECHECK)
        has_work = queue.waiting or queue.admitted or queue.replaced
        due_at = now + pause if has_work else None
        attributes = self._runtime.shards.due(joined(*self._key[1:]), due_at)
        return Edition(dump_plain(queue.stored()), attributes=attributes)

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
    if len(queue.waiting) >= limits.QUEUED_RUNS:
        return RunError(
            code="QueueFull",
            message=f"{limits.QUEUED_RUNS:,} runs are queued for this concurrency key already. "
            "Retry this one later, or raise the limit.",
        )
    return None

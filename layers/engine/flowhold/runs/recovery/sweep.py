"""Finds and recovers whatever is overdue, so that nothing depends on a timer or an invocation.

A sweep recovers one batch itself, and sends each further batch to the resume function. That
function sends nothing on and stops when the next sweep is due, so a backlog cannot multiply it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import chain, islice, zip_longest

from flowhold.aws import due
from flowhold.aws.blobs.notes import NOTE
from flowhold.aws.database import Key
from flowhold.aws.files import FILE
from flowhold.aws.streams import EVENTS
from flowhold.engine.node.tracebacks import frames_of
from flowhold.errors import FlowholdError, NotFound, Unavailable
from flowhold.runs.messages import AdmitQueued, SweepBatch
from flowhold.runs.runtime import Invocation, Runtime, logger
from flowhold.runs.transitions import deadlines
from flowhold.runs.transitions.apply import deletion_times
from flowhold.runs.transitions.concurrency import QUEUE

_RESERVE_SECONDS = 5.0
_PERIOD = timedelta(minutes=1)
# An item takes three calls, so a batch takes about half of the period.
BATCH = 500
# Batches sent out per shard. More would exceed the write rate of a shard's keys.
BATCHES_PER_SHARD = 20


@dataclass(slots=True)
class Swept:
    rescued: int = 0
    orphans_deleted: int = 0
    errors: int = 0
    overdue_seconds: float = 0.0


def sweep(runtime: Runtime, invocation: Invocation) -> Swept:
    """Recover overdue items while time lasts. The rest stay due, for the next sweep."""
    swept = Swept()
    now = runtime.clock.now()
    overdue = _overdue(runtime, now, swept)
    own = list(islice(overdue, BATCH))
    for _ in range(BATCHES_PER_SHARD * runtime.shards.setting):
        if invocation.seconds_left() < _RESERVE_SECONDS:
            break
        batch = list(islice(overdue, BATCH))
        if not batch:
            break
        try:
            keys = [(key.partition, key.sort) for key in batch]
            runtime.send(SweepBatch(keys=keys, until=now + _PERIOD))
        except Unavailable as error:
            logger.warning("%s The sweep goes on alone.", error.message)
            own += batch
            break
    _sweep_keys(runtime, chain(own, overdue), invocation, swept)
    runtime.observers.metric("OverdueSeconds", swept.overdue_seconds, "Seconds")
    return swept


def sweep_batch(runtime: Runtime, invocation: Invocation, batch: SweepBatch) -> None:
    """Recover a batch that a sweep handed to the resume function, until the next sweep is due."""

    def seconds_left() -> float:
        return min((batch.until - runtime.clock.now()).total_seconds(), invocation.seconds_left())

    if seconds_left() > 0:
        keys = (runtime.runs.table.key(*each) for each in batch.keys)
        _sweep_keys(runtime, keys, Invocation(seconds_left), Swept())


def _sweep_keys(
    runtime: Runtime, keys: Iterable[Key], invocation: Invocation, swept: Swept
) -> None:
    for key in keys:
        try:
            _recover(runtime, key, runtime.clock.now(), swept)
        except Exception as error:
            _count_error(swept, error, key.partition)
        if invocation.seconds_left() < _RESERVE_SECONDS:
            break
    runtime.observers.metric("SweepRescues", swept.rescued, "Count")
    runtime.observers.metric("SweepErrors", swept.errors, "Count")


def _overdue(runtime: Runtime, now: datetime, swept: Swept) -> Iterator[Key]:
    """Yield overdue keys from each shard in turn, so that no backlog starves the others."""
    shards = runtime.shards
    first_shard = _overdue_in(runtime, 0, now, swept)
    earliest = list(islice(first_shard, 1))
    if shards.count > 1 or earliest == [shards.key]:
        try:
            shards.refresh()
        except FlowholdError as error:
            _count_error(swept, error, shards.key.partition)
    others = (_overdue_in(runtime, each, now, swept) for each in due.keys_of(shards.count)[1:])
    turns = chain.from_iterable(zip_longest(chain(earliest, first_shard), *others))
    yield from (key for key in turns if key and key != shards.key)


def _overdue_in(runtime: Runtime, shard: int, now: datetime, swept: Swept) -> Iterator[Key]:
    try:
        for due_at, key in due.overdue(runtime.database, runtime.runs.table, shard, now):
            if key != runtime.shards.key:
                swept.overdue_seconds = max(swept.overdue_seconds, (now - due_at).total_seconds())
            yield key
    except FlowholdError as error:
        _count_error(swept, error, f"shard {shard}")


def _recover(runtime: Runtime, key: Key, now: datetime, swept: Swept) -> None:
    kind, _, name = key.partition.partition("#")
    if kind == NOTE:
        swept.orphans_deleted += runtime.blobs.settle_note(key)
        return
    if kind == FILE:
        from flowhold.runs import files

        swept.orphans_deleted += files.expire(runtime, key, now)
        return
    if kind == QUEUE:  # its limit may be in a bundled definition, which this function lacks
        runtime.send(AdmitQueued(partition=key.partition, key=key.sort))
        return
    if kind == EVENTS:
        from flowhold.runs.coordination import events

        swept.rescued += events.rescue(runtime, key, now)
        return
    try:
        run = runtime.runs.get(name)
    except NotFound:
        return
    if run.record.due_at is not None and run.record.due_at <= now:  # else the index is stale
        record = runtime.commit_and_wake(run, deadlines.catch_up).record
        is_planned = run.record.due_at in deletion_times(run.record)
        is_sending = any(each.claimed_by and each.due_at > now for each in record.outbox.deliveries)
        is_held = record.lease is not None or is_sending
        swept.rescued += not (is_held or is_planned)


def _count_error(swept: Swept, error: Exception, item: str) -> None:
    swept.errors += 1
    if isinstance(error, FlowholdError):
        cause, frames = error.message, None
    else:
        cause, frames = type(error).__name__, frames_of(error, with_engine=True)
    logger.error("The sweep passed over an item: %s", cause, extra={"item": item, "frames": frames})

"""Suspend: the memory goes under a fresh key, then one write points the record to it.

A checkpoint, a hand-over and a failure that keeps its memory are the same write.
"""

from typing import Any

import orjson

from flowhold import limits
from flowhold.aws.blobs import Staging
from flowhold.codec import dump_plain
from flowhold.engine.walk import Pause, Walk, largest_parts
from flowhold.runs.record import HeldWait, Lease, Record
from flowhold.runs.rules import deadlines, waits
from flowhold.runs.rules.lifecycle import ttl_after
from flowhold.runs.rules.moment import Moment
from flowhold.runs.runtime import Runtime, ids_of, logger
from flowhold.runs.stored_memory import Foundation, write_memory
from flowhold.status import Status

# Beside a memory in layers, a longer list of nodes is not stored again: views read the memory's.
_NODE_LOG_BYTES = 4 * limits.KB


class StagedMemory:
    """A walk's state, staged for one commit.

    `applied` names the nodes whose waits' outcomes are in this memory. `kept_until` is a TTL in
    place of the one that the waits give.
    """

    def __init__(
        self,
        runtime: Runtime,
        record: Record,
        lease: Lease,
        walk: Walk,
        applied: set[str],
        staging: Staging,
        foundation: Foundation | None,
        kept_until: int | None = None,
    ) -> None:
        self._applied = frozenset(applied)
        now = runtime.clock.now()
        self._new_waits = _frozen_waits(
            runtime, walk, staging, Moment(now, lease.token), kept_until
        )
        ttl = kept_until or ttl_after(
            deadlines.horizon([*record.open_waits, *self._new_waits], now)
        )
        progress = walk.progress.dump()
        snapshot = walk.memory.snapshot({"progress": progress, "definition": walk.definition.json})
        _report_size(runtime, record, walk, snapshot.size)
        self.memory = write_memory(runtime.runs, record, lease, staging, snapshot, foundation, ttl)
        self._nodes = None
        if self.memory.base is None or len(progress) <= _NODE_LOG_BYTES:
            self._nodes = runtime.runs.payload(staging, progress, ttl)
        self.node_log = progress

    def store_in(self, record: Record) -> list[HeldWait]:
        """Returns the waits that it added, which have no tasks yet."""
        record.input = record.definition = None
        self.memory.store_in(record)
        record.nodes = self._nodes and self._nodes.model_copy(deep=True)
        waits.mark_applied(record, lambda wait: wait.node_id in self._applied)
        generation = {"generation": record.generation}
        added = [wait.model_copy(update=generation, deep=True) for wait in self._new_waits]
        record.waits += added
        return added


def pause(record: Record, lease: Lease, snapshot: StagedMemory, why: Pause, moment: Moment) -> None:
    for wait in snapshot.store_in(record):
        waits.open_wait(record, wait, moment)
    lease.commits += 1
    record.crashes = 0
    # A wait may be over already, and its outcome is then taken like any that came meanwhile.
    deadlines.enforce(record, moment)
    if record.status.is_final:
        return
    if why is Pause.OUT_OF_TIME:
        record.lease = None
    elif why is Pause.WAITING and not record.settled_waits:
        # With an answer that came while nodes ran, the worker keeps the run and goes on instead.
        record.lease, record.status = None, Status.SUSPENDED
        record.note(moment.now, "RunSuspended")


def _frozen_waits(
    runtime: Runtime, walk: Walk, staging: Staging, moment: Moment, kept_until: int | None
) -> list[HeldWait]:
    channels: list[dict[str, Any]] = [
        orjson.loads(channel.model_dump_json(by_alias=True, exclude_none=True))
        for channel in walk.definition.notify
    ]
    channels += [{"type": "app", "name": name} for name in runtime.notifiers]
    frozen = []
    for new in walk.new_waits:
        wait = waits.freeze(new, channels, moment)
        if content := new.wait.content:
            ttl = kept_until or ttl_after(deadlines.horizon([wait], moment.now))
            wait.content = runtime.runs.payload(staging, dump_plain(content), ttl)
        frozen.append(wait)
    return frozen


def _report_size(runtime: Runtime, record: Record, walk: Walk, size: int) -> None:
    runtime.observers.metric("MemoryBytes", size, "Bytes")
    if size > limits.MEMORY_WARNING_BYTES:
        logger.warning(
            "The run's memory is %s bytes, which makes each pause slower and dearer. Largest: %s.",
            f"{size:,}",
            largest_parts(walk.memory),
            extra=ids_of(record),
        )

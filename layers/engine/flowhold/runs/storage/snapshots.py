"""Stores a run's memory: whole while it is small, and otherwise as a base with layers of changes.

A large snapshot becomes the base at the next pause, and the record's `memory` then holds only the
changes. Once those are large they become a layer: a run item that names the layer before it. When
half of the stored bytes are outdated, the snapshot is stored whole again.
"""

from dataclasses import dataclass
from datetime import timedelta

from flowhold import limits
from flowhold.aws.blobs import Blob
from flowhold.aws.blobs.staging import Staging
from flowhold.aws.compression import compress, damaged
from flowhold.codec import Encoded
from flowhold.memory.delta import delta_between, with_deltas
from flowhold.memory.snapshot import Snapshot, read_snapshot, write_snapshot
from flowhold.runs.model import Payload, Record, layers_of
from flowhold.runs.storage.store import Known, RunStore
from flowhold.runs.transitions.lifecycle import GRACE, set_blob_ttl

# Compressed sizes: of a memory that is worth keeping as a base, and of changes that make a layer.
BASE_BYTES = 4 * limits.KB
LAYER_BYTES = 1800
# Changing a TTL costs as much as writing the item again, so a base's may fall this far behind.
_TTL_SLACK = (GRACE - timedelta(days=15)).total_seconds()


@dataclass(frozen=True, slots=True)
class Baseline:
    """The stored state that the next delta is taken from, and the bytes read to rebuild it."""

    snapshot: Snapshot
    stored_bytes: int
    # If `snapshot` is only a part of the memory, the stored delta that the next one has to extend.
    head: bytes | None = None


@dataclass(frozen=True, slots=True)
class StagedSnapshot:
    """A snapshot that awaits its commit. `head` becomes the record's `memory`."""

    snapshot: Snapshot
    head: Payload
    baseline: Baseline
    ttl: int | None
    base: Blob | None = None
    layer: str | None = None

    def store_in(self, record: Record) -> None:
        base = record.blobs()[self.base.id] if self.base else None
        record.memory, record.base, record.layer = self.head.model_copy(deep=True), base, self.layer
        if base and base.ttl and (self.ttl is None or base.ttl < self.ttl - _TTL_SLACK):
            set_blob_ttl(record, base, None)


def read_memory(
    runs: RunStore, record: Record, known: Known | None = None
) -> tuple[Snapshot, Baseline]:
    head = runs.json_of(record.memory or Payload(), known)
    if record.base is None:
        whole = read_snapshot(head)
        return whole, Baseline(whole, len(head))
    base = runs.json_of(Payload(blob=record.base), known)
    layers = _layers(runs, record, record.base)
    below = with_deltas(read_snapshot(base), layers)
    return with_deltas(below, [head]), Baseline(below, len(base) + sum(map(len, layers)))


def viewed_memory(runs: RunStore, record: Record) -> Snapshot | None:
    """Read the memory, or just the input if the run ended before its first checkpoint."""
    if record.memory is not None:
        return read_memory(runs, record)[0]
    if record.input is None or not record.status.is_final:
        return None
    return Snapshot(record.metadata, Encoded(runs.json_of(record.input)), {}, {}, {})


def memory_json(runs: RunStore, record: Record) -> bytes | None:
    """Read the whole snapshot as one JSON document. Call this inside `runs.read`."""
    if record.memory is not None and record.base is None:
        return runs.json_of(record.memory)
    snapshot = viewed_memory(runs, record)
    return None if snapshot is None else write_snapshot(snapshot)


def stage_snapshot(
    runs: RunStore,
    record: Record,
    staging: Staging,
    snapshot: Snapshot,
    baseline: Baseline | None,
    ttl: int | None,
) -> StagedSnapshot:
    """Stage a snapshot, whole or as a delta. Without a lease, it is an unsaved child's: inline."""
    base, lease = record.base or (record.memory.blob if record.memory else None), record.lease
    is_partial = baseline is not None and baseline.head is not None
    if lease and baseline and base and (is_partial or base.packed > BASE_BYTES):
        deltas = (baseline.head, delta_between(baseline.snapshot, snapshot))
        delta = b"\n".join(filter(None, deltas))
        stored_bytes = baseline.stored_bytes + len(delta)
        if is_partial or stored_bytes < 2 * snapshot.size:
            packed = compress(delta)
            # A layer is written only once the record names its base, or nothing would delete it.
            if len(packed) <= LAYER_BYTES or record.base is None:
                head = Payload(blob=staging.add_blob(packed, len(delta), ttl))
                return StagedSnapshot(snapshot, head, baseline, ttl, base, record.layer)
            name = f"{lease.token}-{lease.commits}"
            layer = f"{record.layer or ''}\n".encode() + delta
            runs.run_items(record.execution_id).add(layers_of(base) + name, layer)
            baseline = Baseline(snapshot, stored_bytes)
            return StagedSnapshot(snapshot, Payload(text=""), baseline, ttl, base, name)
    json = write_snapshot(snapshot)
    blob = staging.add_blob(compress(json), len(json), ttl) if lease else None
    head = Payload(blob=blob) if blob else Payload(text=json.decode())
    return StagedSnapshot(snapshot, head, Baseline(snapshot, len(json)), ttl)


def _layers(runs: RunStore, record: Record, base: Blob) -> list[bytes]:
    """Read the committed layers, oldest first, skipping any that a dead worker left."""
    name, layers = record.layer, []
    written = dict(runs.run_items(record.execution_id).read(layers_of(base))) if name else {}
    while name:
        if name not in written:
            raise damaged(f"layer {name} of the memory of run {record.execution_id} is missing")
        before, _, delta = written.pop(name).partition(b"\n")
        layers.append(delta)
        name = before.decode()
    return layers[::-1]

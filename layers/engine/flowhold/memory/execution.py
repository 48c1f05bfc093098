"""The engine's side of a run's memory. Every value is held as JSON, and decoded when it is read."""

import heapq
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

from flowhold.codec.codec import Codec, Encoded
from flowhold.codec.strict_json import load_plain
from flowhold.errors import RehydrationError
from flowhold.memory.attempt import Attempt, MemoryView, RunState
from flowhold.memory.pinned import PinnedStore, encode_pinned
from flowhold.memory.protocol import Memory, Metadata
from flowhold.memory.snapshot import OF, Snapshot

_INPUT = "the input"


class ExecutionMemory:
    """One for each run in each invocation. At most one attempt is open at a time."""

    def __init__(
        self, metadata: Metadata, codec: Codec, pinned: PinnedStore, trigger: Encoded
    ) -> None:
        self._codec = codec
        self._trigger = trigger
        self._outputs: dict[str, Encoded] = {}
        self._variables: dict[str, Encoded] = {}
        self._kept: dict[str, dict[str, Encoded]] = {}
        self._size = len(trigger.json)
        self._attempt: Attempt | None = None
        self._run = RunState(metadata, codec, pinned, self._outputs, self._variables)

    @property
    def metadata(self) -> Metadata:
        return self._run.metadata

    @property
    def codec(self) -> Codec:
        return self._codec

    @property
    def pinned(self) -> PinnedStore:
        return self._run.pinned

    @property
    def trigger(self) -> Any:
        """A fresh copy of the run's input."""
        return self._codec.decode(self._trigger.json)

    @property
    def outputs(self) -> Mapping[str, Any]:
        """Each look-up decodes a fresh copy of that one entry."""
        return _Decoding(self._codec, self._outputs)

    @property
    def variables(self) -> Mapping[str, Any]:
        return _Decoding(self._codec, self._variables)

    @property
    def size(self) -> int:
        """Bytes of JSON in the input, the outputs, the globals and what is kept."""
        return self._size

    def largest(self, n: int) -> list[tuple[str, int]]:
        """The labels and sizes of the `n` largest values, largest first."""
        sizes = [(_INPUT, len(self._trigger.json))]
        sizes += ((f"node {key!r}", len(each.json)) for key, each in self._outputs.items())
        sizes += ((f"global {key!r}", len(each.json)) for key, each in self._variables.items())
        sizes += (
            (f"what is kept for {owner}", sum(len(each.json) for each in kept.values()))
            for owner, kept in self._kept.items()
        )
        return heapq.nlargest(n, sizes, key=lambda entry: entry[1])

    def check_absent_with(self, check: Callable[[str], None]) -> None:
        """Have `check` see the id of each node that an attempt reads and that has no output."""
        self._run = replace(self._run, check_absent=check)

    def begin(self, node_id: str, previous: str | Encoded | None, idempotency_key: str) -> Memory:
        """Open an attempt, dropping any that is still open. `previous` is a node, or a value."""
        self.rollback()
        self._attempt = Attempt(node_id, previous, idempotency_key)
        return MemoryView(self._run, self._attempt)

    @contextmanager
    def keyed_by(self, idempotency_key: str) -> Iterator[None]:
        """Give a part of the open attempt a key of its own, for its updates of pinned data."""
        attempt = self._attempt
        assert attempt is not None
        outer = attempt.idempotency_key, attempt.updates
        attempt.idempotency_key, attempt.updates = idempotency_key, {}
        try:
            yield
        finally:
            attempt.idempotency_key, attempt.updates = outer

    def commit(self, *, keep_output: bool = True) -> None:
        """End the attempt and keep its changes: all, or none if SerializationError is raised.

        Without `keep_output`, an output that the node set for itself is dropped.
        """
        attempt = self._attempt
        if attempt is None:
            return
        self.rollback()
        changed = {
            key: self.encode(value, f"the global {key!r}, as node {attempt.node_id!r} left it,")
            for key, value in list(attempt.globals.items())
        }
        for key, encoded in changed.items():
            self._keep(self._variables, key, encoded)
        if keep_output and attempt.output is not None:
            self._keep(self._outputs, attempt.node_id, attempt.output)

    def rollback(self) -> None:
        """End the attempt and drop its changes. Pinned data that it wrote stays written."""
        if self._attempt is not None:
            self._attempt.open = False
            self._attempt = None

    def encode(self, value: Any, where: str) -> Encoded:
        return self._codec.encode(value, where=where)

    def encode_pinned(self, node_id: str, value: Any) -> bytes:
        """The JSON for `pinned.put`. Raises SerializationError or TooLarge, and writes nothing."""
        return encode_pinned(self._codec, node_id, value)

    def set_node_output(self, node_id: str, value: Any) -> None:
        """Takes effect at once. An Encoded is taken as the value's stored form."""
        if type(value) is not Encoded:
            value = self._codec.encode(value, where=f"the output of node {node_id!r}")
        self._keep(self._outputs, node_id, value)

    def encoded_output(self, node_id: str) -> Encoded | None:
        return self._outputs.get(node_id)

    def decode(self, encoded: Encoded) -> Any:
        return self._codec.decode(encoded.json)

    def take_output(self, node_id: str) -> Encoded | None:
        output = self._outputs.pop(node_id, None)
        self._size -= len(output.json) if output else 0
        return output

    def kept(self, owner: str) -> Mapping[str, Encoded]:
        """What the engine keeps for a loop or an unfinished node, by name."""
        return self._kept.get(owner, {})

    def kept_values(self, owner: str) -> Mapping[str, Any]:
        return _Decoding(self._codec, self.kept(owner))

    def keep(self, owner: str, name: str, value: Encoded) -> None:
        self._keep(self._kept.setdefault(owner, {}), name, value)

    def take_kept(self, owner: str, name: str) -> Encoded:
        value = self._kept[owner].pop(name)
        self._size -= len(value.json)
        return value

    def forget(self, owner: str) -> None:
        self._size -= sum(len(each.json) for each in self._kept.pop(owner, {}).values())

    def for_child(self, metadata: Metadata, pinned: PinnedStore, trigger: Encoded) -> Self:
        return type(self)(metadata, self._codec, pinned, trigger)

    def snapshot(self, extra: Mapping[str, bytes]) -> Snapshot:
        outputs, variables = dict(self._outputs), dict(self._variables)
        kept = {
            f"{owner}{OF}{name}": value
            for owner, values in self._kept.items()
            for name, value in values.items()
        }
        return Snapshot(self.metadata, self._trigger, outputs, variables, extra, kept)

    @classmethod
    def restore(
        cls,
        snapshot: Snapshot,
        codec: Codec,
        pinned: PinnedStore,
        *,
        tenant_id: str,
        execution_id: str,
    ) -> tuple[Self, dict[str, bytes]]:
        """The memory and the extra sections. Raises RehydrationError unless every value will load.

        Only the values that use a class whose shape has changed are parsed.
        """
        metadata = snapshot.metadata
        if (metadata.tenant_id, metadata.execution_id) != (tenant_id, execution_id):
            raise RehydrationError(
                f"The memory stored for execution {execution_id} belongs to another run or tenant, "
                "and was not loaded. Check what else writes to the executions table."
            )
        upgrade = _Upgrade(codec)
        memory = cls(metadata, codec, pinned, upgrade(snapshot.trigger, _INPUT))
        for key, encoded in snapshot.outputs.items():
            memory._keep(memory._outputs, key, upgrade(encoded, f"the output of node {key!r}"))
        for key, encoded in snapshot.variables.items():
            memory._keep(memory._variables, key, upgrade(encoded, f"the global {key!r}"))
        for owner, kept in snapshot.kept_by_owner().items():
            for name, encoded in kept.items():
                memory.keep(owner, name, upgrade(encoded, f"what is kept for {owner}"))
        return memory, dict(snapshot.extra)

    def _keep(self, area: dict[str, Encoded], key: str, encoded: Encoded) -> None:
        old = area.get(key)
        self._size += len(encoded.json) - (len(old.json) if old else 0)
        area[key] = encoded


class _Upgrade:
    """Brings a stored value up to today's classes, or says why it cannot be."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._is_current = cache(self._matches_registry)

    def __call__(self, encoded: Encoded, where: str) -> Encoded:
        if all(map(self._is_current, encoded.types)):
            return encoded
        try:
            value = self._codec.decode(encoded.json)
        except RehydrationError as error:
            raise RehydrationError(f"Cannot load {where}. {error.message}") from None
        # Written again, so that a new field's default factory gives every reader one value.
        # If a new default cannot be stored, the old form still loads.
        return self._codec.encode_again(encoded, value)

    def _matches_registry(self, shape: bytes) -> bool:
        try:
            return self._codec.registry.for_reference(load_plain(shape)["class"]).shape == shape
        except RehydrationError:
            return False


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class _Decoding(Mapping[str, Any]):
    _codec: Codec
    _entries: Mapping[str, Encoded]

    def __getitem__(self, key: str) -> Any:
        return self._codec.decode(self._entries[key].json)

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

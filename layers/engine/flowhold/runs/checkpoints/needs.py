"""Describes what stored runs need of the deployed code, so that other code can be checked."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from flowhold import limits
from flowhold.aws.database import in_parallel
from flowhold.codec import Encoded, dump_plain
from flowhold.codec.classes.stored_class import class_of_shape
from flowhold.engine.progress import Progress
from flowhold.errors import NotFound, RehydrationError
from flowhold.memory.snapshot import Snapshot
from flowhold.runs.checkpoints.rehydrate import reset_failed_nodes, standing_of
from flowhold.runs.model import Record
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.snapshots import read_memory
from flowhold.workflows.compatibility import stored_place

# One reply holds about this many bytes of definitions and values, and reads this many of memory.
_REPLY_BYTES = 3 * limits.MB
_READ_BYTES = 100 * limits.MB
_VALUE_BYTES = 1 * limits.MB


def can_go_on(record: Record) -> bool:
    return not record.status.is_final or record.is_retryable


@dataclass
class Needs:
    """Builds one page. `classes` names those whose stored values the caller wants to try."""

    runtime: Runtime
    classes: Collection[str]
    _digests: set[str] = field(default_factory=set)
    _published: dict[tuple[str, str], bytes | None] = field(default_factory=dict)

    def of(self, records: Sequence[Record]) -> Iterator[tuple[Record, dict[str, Any] | None]]:
        """Yield the records with their needs, in order, and stop early once the page is full."""
        sent = 0
        affordable = _affordable(records)
        stored = in_parallel(lambda one: self._read(one[0]), affordable, 1)
        for record, read in zip(affordable, stored, strict=True):
            view = None if read is None else self._view(*read)
            yield record, view
            sent += len(dump_plain(view))
            if sent > _REPLY_BYTES:
                return

    def _read(self, listed: Record) -> tuple[Record, Snapshot | RehydrationError] | None:
        runs = self.runtime.runs

        def read(record: Record) -> tuple[Record, Snapshot] | None:
            if not can_go_on(record) or record.is_batch:  # a batch runs none of the app's code
                return None
            if record.memory is not None:
                return record, read_memory(runs, record)[0]
            pinned = {"definition": runs.json_of(record.definition)} if record.definition else {}
            trigger = Encoded(runs.json_of(record.input) if record.input else b"null")
            return record, Snapshot(record.metadata, trigger, {}, {}, pinned)

        try:
            return read(listed)
        except RehydrationError:  # the run may have gone on, and deleted that memory
            try:
                return runs.read(listed.execution_id, lambda run: read(run.record))
            except NotFound:
                return None
            except RehydrationError as error:
                return listed, error

    def _view(self, record: Record, snapshot: Snapshot | RehydrationError) -> dict[str, Any]:
        view: dict[str, Any] = {
            "executionId": record.execution_id,
            "processId": record.process_id,
            "threadId": record.thread_id,
            "status": record.status.value,
            "hasChildren": record.has_children or record.memory_format > 1,
        }
        if isinstance(snapshot, RehydrationError):
            return view | {"needs": {"damage": snapshot.message}}
        stored = snapshot.extra.get("progress")
        progress = Progress.load(stored) if stored else Progress()
        reset_failed_nodes(progress, is_ending=record.pending_end is not None)
        progress.frames, progress.submitters = [], {}
        standing = standing_of(record, progress)
        values = dict(_values(snapshot))
        place = stored_place(snapshot.kept_by_owner())
        definitions: dict[str, str] = {}
        needs = {
            "own": self._digest(snapshot.extra.get("definition"), definitions),
            "published": self._digest(self._published_json(record), definitions),
            "definitions": definitions,
            "progress": standing.progress.dump().decode(),
            "answers": standing.answers,
            "inBackoff": sorted(standing.in_backoff),
            "path": standing.path,
            "outline": standing.outline,
            "place": place,
            "shapes": sorted({shape.decode() for each in values.values() for shape in each.types}),
            "values": {
                where: _text(value)
                for where, value in values.items()
                if any(class_of_shape(shape) in self.classes for shape in value.types)
            },
        }
        if not standing.progress.nodes and place is None:  # the code has yet to read the input
            needs["input"] = _text(snapshot.trigger)
        return view | {"needs": needs}

    def _published_json(self, record: Record) -> bytes | None:
        names = record.process_id, record.thread_id
        if names not in self._published:
            self._published[names] = self.runtime.definitions.published_json(
                record.tenant_id, *names
            )
        return self._published[names]

    def _digest(self, json: bytes | None, definitions: dict[str, str]) -> str | None:
        """Name a definition by its digest. Its text goes with the page's first run that has it."""
        if json is None:
            return None
        digest = hashlib.sha256(json).hexdigest()[:16]
        if digest not in self._digests:
            self._digests.add(digest)
            definitions[digest] = json.decode()
        return digest


def _affordable(records: Sequence[Record]) -> list[Record]:
    taken: list[Record] = []
    size = 0
    for record in records:
        size += sum(blob.size for blob in record.blobs().values()) if can_go_on(record) else 0
        if taken and size > _READ_BYTES:
            break
        taken.append(record)
    return taken


def _values(snapshot: Snapshot) -> Iterator[tuple[str, Encoded]]:
    yield "the input", snapshot.trigger
    yield from ((f"the output of node {key!r}", each) for key, each in snapshot.outputs.items())
    yield from ((f"the global {key!r}", each) for key, each in snapshot.variables.items())
    for owner, kept in snapshot.kept_by_owner().items():
        yield from ((f"what is kept for {owner} ({name})", each) for name, each in kept.items())


def _text(value: Encoded) -> str | None:
    return value.json.decode() if len(value.json) <= _VALUE_BYTES else None

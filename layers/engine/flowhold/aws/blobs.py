"""JSON too large for its owner's item: compressed, in immutable chunks, each in its own partition.

An owner lists what it points to in its `Holds` attribute. Whatever is written ahead of the owner's
commit is first listed in a note, so that the sweep can delete it if the commit never came.
"""

import hashlib
import secrets
from collections.abc import Iterable, Mapping
from datetime import timedelta

import orjson
from pydantic import BaseModel, ConfigDict

from flowhold import limits
from flowhold.aws import due
from flowhold.aws.compression import compress, damaged, decompress
from flowhold.aws.database import TTL, Database, Item, Key, Table, joined, readable
from flowhold.clock import Clock
from flowhold.errors import Unavailable

HOLDS = "Holds"
NOTE = "note"
CHUNK_BYTES = 384 * limits.KB
_CHUNKS_PER_CALL = 4
# Longer than any invocation lives, so the writer has committed by then or never will.
_NOTE_DELAY = timedelta(minutes=20)


class Blob(BaseModel):
    model_config = ConfigDict(defer_build=True, extra="forbid")

    id: str
    chunks: int
    size: int
    packed: int
    checksum: str
    ttl: int | None = None


class Blobs:
    def __init__(self, database: Database, table: Table, clock: Clock) -> None:
        self.database = database
        self.table = table
        self.clock = clock

    def keys(self, blob_id: str, chunks: int) -> list[Key]:
        return [self.table.key(joined("blob", blob_id, str(index))) for index in range(chunks)]

    def read(self, blob: Blob, known: Mapping[Key, Item | None] | None = None) -> bytes:
        """`known` holds items that were read along with something else."""
        keys = self.keys(blob.id, blob.chunks)
        items = {key: known.get(key) if known else None for key in keys}
        unread = [key for key in keys if items[key] is None]
        items |= self.database.read_many(unread, per_call=_CHUNKS_PER_CALL)
        parts = []
        for index, key in enumerate(keys):
            item = items.pop(key)
            if item is None or not isinstance(item.get("Data"), bytes):
                raise damaged(f"chunk {index + 1} of {blob.chunks} of blob {blob.id} is missing")
            parts.append(readable(item)["Data"])
        packed = b"".join(parts)
        del parts
        if _checksum(packed) != blob.checksum:
            raise damaged(f"blob {blob.id} does not match its checksum")
        return decompress(packed, blob.size)

    def apply_ttl(self, blob: Blob) -> None:
        for key in self.keys(blob.id, blob.chunks):
            self.database.set_ttl(key, blob.ttl)

    def settle_note(self, key: Key) -> int:
        """Deletes what the note lists and its owner does not hold. Returns how many items."""
        note = self.database.read(key)
        if note is None:
            return 0
        listed = orjson.loads(decompress(note["Data"], note["Size"]))
        table, partition, sort = listed["owner"]
        held = holds(self.database.read(Table(*table).key(partition, sort)))
        orphans = [
            self.table.key(*orphan)
            for name, keys in listed["items"].items()
            if name not in held
            for orphan in keys
        ]
        self.database.write_many(dict.fromkeys(orphans))
        self.database.write(key, None)
        return len(orphans)


class Staging:
    """What one commit of one owner needs written first, and cleared away after.

    The owner's recovery deletes the first chunk of each of `traceable_ids` unprompted. So a blob of
    one chunk with a TTL takes one of them, while they last, and needs no note.
    """

    def __init__(self, blobs: Blobs, owner: Key, traceable_ids: Iterable[str] = ()) -> None:
        self._blobs = blobs
        self._owner = owner
        self._traceable_ids = iter(traceable_ids)
        self._keys: dict[str, list[Key]] = {}
        self._unwritten: dict[Key, Item | None] = {}
        self._note: Key | None = None
        self._note_is_behind = False

    def add_blob(self, packed: bytes, size: int, ttl: int | None) -> Blob:
        starts = range(0, len(packed), CHUNK_BYTES)
        is_small = ttl is not None and len(starts) == 1
        traceable_id = next(self._traceable_ids, None) if is_small else None
        blob = Blob(
            id=traceable_id or secrets.token_hex(12),
            chunks=len(starts),
            size=size,
            packed=len(packed),
            checksum=_checksum(packed),
            ttl=ttl,
        )
        keys = self._blobs.keys(blob.id, blob.chunks)
        for key, start in zip(keys, starts, strict=True):
            self._unwritten[key] = {"Data": packed[start : start + CHUNK_BYTES], TTL: ttl}
        self._list(blob.id, keys, note=traceable_id is None)
        return blob

    def add_item(self, name: str, key: Key, item: Item) -> None:
        if name not in self._keys:
            self._unwritten[key] = item
            self._list(name, [key], note=item.get(TTL) is None)

    def replaces(self, blob: Blob) -> None:
        """The commit lets go of this blob."""
        if blob.id not in self._keys:
            self._list(blob.id, self._blobs.keys(blob.id, blob.chunks), note=True)

    def write(self) -> None:
        if self._note_is_behind:
            self._write_note()
        unwritten, self._unwritten = self._unwritten, {}
        is_bulky = (
            sum(len(item.get("Data", b"")) for item in unwritten.values() if item) > limits.MB
        )
        self._blobs.database.write_many(unwritten, per_call=_CHUNKS_PER_CALL if is_bulky else 25)

    def settle(self, owner: Item | None) -> None:
        """Call only once no write of ours can still land, with the owner as it then stood."""
        held = holds(owner)
        loose = [
            key
            for name, keys in self._keys.items()
            if name not in held
            for key in keys
            if key not in self._unwritten
        ]
        try:
            self._blobs.database.write_many(dict.fromkeys(loose))
            if self._note is not None:
                self._blobs.database.write(self._note, None)
        except Unavailable:
            return  # the commit stands; the sweep or a TTL will delete what is left

    def _list(self, name: str, keys: list[Key], *, note: bool) -> None:
        self._keys[name] = keys
        self._note_is_behind |= note or self._note is not None

    def _write_note(self) -> None:
        self._note = self._note or self._blobs.table.key(joined(NOTE, secrets.token_hex(12)))
        items = {name: [key[1:] for key in keys] for name, keys in self._keys.items()}
        owner = (tuple(self._owner.table), self._owner.partition, self._owner.sort)
        json = orjson.dumps({"owner": owner, "items": items})
        when = due.attributes(self._note.partition, self._blobs.clock.now() + _NOTE_DELAY)
        self._blobs.database.write(self._note, {"Data": compress(json), "Size": len(json), **when})
        self._note_is_behind = False


def holds(owner: Item | None) -> set[str]:
    return set(owner.get(HOLDS, "").split()) if owner else set()


def holding(names: Iterable[str]) -> Item:
    return {HOLDS: " ".join(names) or None}


def _checksum(packed: bytes) -> str:
    return hashlib.sha256(packed).hexdigest()[:16]

"""An item that holds one JSON value of any size, and is replaced atomically.

Runs' records, pinned values and definitions are all documents.
"""

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from flowhold import limits
from flowhold.aws.blobs import Blob, Blobs
from flowhold.aws.blobs.notes import holding
from flowhold.aws.blobs.staging import Staging
from flowhold.aws.compression import compress, damaged, decompress
from flowhold.aws.database import TTL, Condition, Item, Key, readable
from flowhold.errors import RehydrationError, Unavailable

T = TypeVar("T")
# Called between a read and the write that is conditional on it. It may raise to stop the write.
Guard = Callable[[], None]

REVISION = "Revision"
MARK_BYTES = 8
_INLINE_BYTES = 256 * limits.KB
_CONTENDED_ROUNDS = 60


@dataclass(frozen=True, slots=True)
class Edition:
    """A new value for a document.

    `marks` are those of its latest writes, this one's last. DynamoDB can apply a write and still
    refuse it, when botocore sends it again after a lost reply; finding its mark tells them apart.
    """

    json: bytes
    marks: bytes = field(default_factory=lambda: new_mark())
    attributes: Item = field(default_factory=dict)
    holds: Iterable[str] = ()


class Swap(NamedTuple):
    landed: bool
    current: Item | None


def unguarded() -> None:
    pass


class Documents:
    def __init__(self, blobs: Blobs) -> None:
        self.blobs = blobs
        self.database = blobs.database

    def is_live(self, item: Item) -> bool:
        """DynamoDB may keep an expired item for days."""
        return TTL not in item or item[TTL] > self.blobs.clock.now().timestamp()

    def value(self, item: Item) -> bytes:
        try:
            blob = blob_of(item)
            if blob is None:
                return decompress(item["Data"], item["Size"])
        except (KeyError, TypeError, ValueError):
            raise damaged("an item's attributes are not those of a document") from None
        return self.blobs.read(blob)

    def open(
        self,
        key: Key,
        reader: Callable[[Item], T],
        known: Mapping[Key, Item | None] | None = None,
    ) -> tuple[Item | None, T | None]:
        """The item, even if expired, and what `reader` makes of it while it lives.

        A blob may be deleted under the reader by a newer commit; it then reads that one.
        """
        item = known[key] if known and key in known else self.database.read(key)
        for _ in self.rounds():
            if item is None or not self.is_live(item):
                break
            try:
                return item, reader(readable(item))
            except RehydrationError:
                latest = self.database.read(key)
                if latest is not None and latest[REVISION] == item[REVISION]:
                    raise
                item = latest
        return item, None

    def swap(self, key: Key, seen: Item | None, edition: Edition | None) -> Swap:
        """Replaces the document, or deletes it for None, if it is still as `seen`."""
        staging = Staging(self.blobs, key)
        item = None if edition is None else self._item(edition, staging)
        if seen is not None and (blob := blob_of(seen)):
            staging.replaces(blob)
        staging.write()
        is_unchanged = Condition(REVISION, None if seen is None else seen[REVISION])
        refused = self.database.write(key, item, is_unchanged)
        if refused is None:
            result = Swap(True, item and {**_present(item), **key.attributes()})
        elif edition is None:
            result = Swap(refused.current is None, refused.current)
        else:
            result = Swap(has_mark(refused.current, edition.marks[-MARK_BYTES:]), refused.current)
        staging.settle(result.current)
        return result

    def overwrite(self, key: Key, edition: Edition | None, guard: Guard = unguarded) -> Item | None:
        """Last write wins. Returns the item that was replaced."""
        seen = self.database.read(key)
        for _ in self.rounds():
            if seen is None and edition is None:
                break
            guard()
            landed, current = self.swap(key, seen, edition)
            if landed:
                break
            seen = current
        return seen

    def rounds(self) -> Iterator[int]:
        """For a loop that ends when its write wins. Backs off, and in the end gives up."""
        for round_number in range(_CONTENDED_ROUNDS):
            yield round_number
            # A failed write returns the current item, so every other retry uses it without a pause.
            if round_number % 2:
                self.database.back_off(round_number // 2)
        raise Unavailable("Too many writers are changing the same item. Try again shortly.")

    def _item(self, edition: Edition, staging: Staging) -> Item:
        item = {**edition.attributes, REVISION: secrets.token_hex(8), "Marks": edition.marks}
        packed, held = compress(edition.json, with_dictionary=True), list(edition.holds)
        if len(packed) <= _INLINE_BYTES:
            item |= {"Data": packed, "Size": len(edition.json)}
        else:
            blob = staging.add_blob(packed, len(edition.json), item.get(TTL))
            item["Blob"] = blob.model_dump_json()
            held.append(blob.id)
        return item | holding(held)


def blob_of(item: Item) -> Blob | None:
    return Blob.model_validate_json(item["Blob"]) if "Blob" in item else None


def new_mark() -> bytes:
    return secrets.token_bytes(MARK_BYTES)


def with_mark(item: Item | None, mark: bytes, keep: int) -> bytes:
    earlier: bytes = item["Marks"] if item else b""
    return (earlier + mark)[-keep * MARK_BYTES :]


def has_mark(item: Item | None, mark: bytes) -> bool:
    return mark in marks_of(item)


def marks_of(item: Item | None) -> list[bytes]:
    marks = item["Marks"] if item else b""
    return [marks[at : at + MARK_BYTES] for at in range(0, len(marks), MARK_BYTES)]


def _present(item: Item) -> Item:
    return {name: value for name, value in item.items() if value is not None}

"""Stores blobs in S3, one object each.

A blob's id is its object's address, so the blob stays readable if the stack's bucket changes.

S3 has no TTL for one object. Instead each has a note in the table, which is written before it and
deleted after it. When the note falls due, the sweep deletes the object unless its owner lives and
holds it. So every object is deleted in the end, and none while it is in use.
"""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import orjson
from botocore.exceptions import BotoCoreError, ClientError

from flowhold.aws import due, failures
from flowhold.aws.blobs.notes import NOTE, NOTE_DELAY, OBJECT_NOTE, holds
from flowhold.aws.clients import Clients
from flowhold.aws.database import TTL, Database, Item, Key, Table, in_parallel, joined, readable
from flowhold.aws.shards import Shards
from flowhold.clock import Clock

_SCHEME = "s3://"
# How often the sweep looks at an object that has no expiry.
_LOOK_AGAIN = timedelta(days=30)
_LAST_SECOND = int(datetime(9999, 1, 1, tzinfo=UTC).timestamp())
_GONE = ("NoSuchKey", "NoSuchBucket")


class Objects:
    def __init__(
        self, database: Database, table: Table, clock: Clock, clients: Clients, shards: Shards
    ) -> None:
        self._database = database
        self._table = table
        self._clock = clock
        self._shards = shards
        self._clients = clients

    def address(self, bucket: str, owner: Key, name: str) -> str:
        return f"{_SCHEME}{bucket}/{_folder(owner)}{name}"

    def put(self, address: str, packed: bytes) -> None:
        """Store an object. Its note must have been written first."""
        self._call("put_object", **_place(address), Body=packed)

    def get(self, address: str) -> bytes | None:
        reply = self._call("get_object", **_place(address))
        return None if reply is None else bytes(reply["Body"])

    def delete(self, addresses: Sequence[str]) -> None:
        """Delete objects. Their notes may be deleted only afterwards."""
        self._delete([_place(each) for each in addresses])

    def purge(self, owners: Iterable[Key], bucket: str, addresses: Iterable[str]) -> None:
        """Deletes every version that the owners' partitions ever had, backups included.

        It looks in `bucket`, and in the buckets of `addresses`.
        """
        buckets = {bucket, *(_place(each)["Bucket"] for each in addresses)} - {""}
        for name, folder in [(name, _folder(owner)) for owner in owners for name in buckets]:
            while page := self._call("list_object_versions", Bucket=name, Prefix=folder):
                # Markers last, or a failure in between would bring an object back.
                for versions in (page.get("Versions", ()), page.get("DeleteMarkers", ())):
                    self._delete(
                        [
                            {"Bucket": name, "Key": each["Key"], "VersionId": each["VersionId"]}
                            for each in versions
                        ]
                    )
                if not page["IsTruncated"]:
                    break

    def note_key(self, address: str) -> Key:
        return self._table.key(joined(NOTE, address), OBJECT_NOTE)

    def note(self, address: str, owner: Key, ttl: int | None) -> Item:
        """Build a note that is due at `ttl`, but never before its writer has committed or died."""
        whose = orjson.dumps([tuple(owner.table), owner.partition, owner.sort]).decode()
        return {"Owner": whose, **self._due(address, ttl)}

    def redate(self, addresses: Collection[str], ttl: int | None) -> None:
        """Change when the objects' notes are due.

        If that restores a deleted note, no harm is done.
        """
        keys = {self.note_key(address): address for address in addresses}
        notes = self._database.read_many(keys).items()
        self._database.write_many(
            {key: readable(note) | self._due(keys[key], ttl) for key, note in notes if note}
        )

    def settle(self, key: Key, note: Item) -> int:
        """Delete a due note's object unless its owner holds it. Return how many were deleted."""
        now = self._clock.now()
        if note["DueAt"] > due.microseconds(now):  # the index is stale
            return 0
        address = key.partition.partition("#")[2]
        table, partition, sort = orjson.loads(note["Owner"])
        owner = self._database.read(Table(*table).key(partition, sort)) or {}
        ttl = owner.get(TTL)
        if address in holds(owner) and (ttl is None or ttl > now.timestamp()):
            self._database.write(key, note | self._due(address, ttl))
            return 0
        self.delete([address])
        self._database.write(key, None)
        return 1

    def _due(self, address: str, ttl: int | None) -> Item:
        now = self._clock.now()
        if ttl is None:
            return self._shards.due(address, now + _LOOK_AGAIN)
        at = datetime.fromtimestamp(min(ttl, _LAST_SECOND), UTC)
        return self._shards.due(address, max(at, now + NOTE_DELAY))

    def _delete(self, places: Sequence[dict[str, str]]) -> None:
        in_parallel(lambda one: self._call("delete_object", **one[0]), places, 1)

    def _call(self, operation: str, **request: Any) -> Any:
        return call_s3(self._clients, operation, **request)


def call_s3(clients: Clients, operation: str, **request: Any) -> Any:
    """Call S3 and read the reply's body. Return None if the object or bucket is gone."""
    try:
        reply = getattr(clients.s3, operation)(**request)
        if "Body" in reply:
            reply["Body"] = reply["Body"].read()
        return reply
    except (BotoCoreError, ClientError) as error:
        code, remedy = failures.code_of(error), None
        if code in _GONE and operation != "put_object":
            return None
        if code == "AccessDenied":
            remedy = f"The policies of {request['Bucket']} and of its key must admit this role."
        raise failures.unavailable("S3", error, remedy) from None


def is_object(blob_id: str) -> bool:
    return blob_id.startswith(_SCHEME)


def _folder(owner: Key) -> str:
    """Name an owner's folder by a digest, since a partition key may hold users' text."""
    name = joined(owner.table.partition_key, owner.partition)
    return f"{hashlib.sha256(name.encode()).hexdigest()[:24]}/"


def _place(address: str) -> dict[str, str]:
    bucket, _, key = address.removeprefix(_SCHEME).partition("/")
    return {"Bucket": bucket, "Key": key}

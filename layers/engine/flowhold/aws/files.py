"""Stores files in S3, each with an item in the executions table that says when to look at it.

An object's key is its folder and its SHA-256. A sender can write only to their own folder of
uploads, by a presigned URL. A run's folder is written only here, with bytes that were hashed here.
The item is written before its object and deleted after it, so the sweep finds every object.
"""

import base64
import hashlib
import secrets
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

from botocore.exceptions import BotoCoreError, ClientError

from flowhold import limits
from flowhold.aws import failures
from flowhold.aws.blobs.notes import NOTE_DELAY
from flowhold.aws.blobs.objects import call_s3
from flowhold.aws.clients import Clients
from flowhold.aws.database import Condition, Database, Item, Key, Table, joined, readable
from flowhold.aws.documents import REVISION
from flowhold.aws.shards import Shards
from flowhold.clock import Clock
from flowhold.files import File
from flowhold.files.media_types import PREVIEWED, UNKNOWN
from flowhold.settings import Settings

FILE = "file"
_UPLOAD_PERIOD = timedelta(hours=limits.UPLOAD_HOURS)
_UPLOAD_URL_PERIOD, _DOWNLOAD_URL_PERIOD = timedelta(minutes=15), timedelta(minutes=5)
# Any other type is served as mere bytes, so that nothing can make a browser run it.
_SERVED_TYPES = PREVIEWED | {"application/pdf"}


class Presigned(NamedTuple):
    url: str
    headers: dict[str, str]
    expires_at: datetime


class FileStore:
    def __init__(
        self,
        database: Database,
        table: Table,
        clock: Clock,
        clients: Clients,
        settings: Settings,
        shards: Shards,
    ) -> None:
        self._database, self._table, self._clock = database, table, clock
        self._clients, self._settings, self._shards = clients, settings, shards

    def key(self, folder: str, sha256: str) -> Key:
        return self._table.key(joined(FILE, folder), sha256)

    def begin_upload(self, folder: str, file: File) -> Presigned:
        """Return a URL that takes this file's bytes and no others, and plan their deletion."""
        key = self.key(folder, file.sha256)
        self._database.write(key, self._due(key, self._after(_UPLOAD_PERIOD)))
        checksum = base64.b64encode(bytes.fromhex(file.sha256)).decode()
        signed = {"ContentLength": file.size, "ChecksumSHA256": checksum}
        url = self._presign("put_object", key, _UPLOAD_URL_PERIOD, **signed)
        return Presigned(url, {"x-amz-checksum-sha256": checksum}, self._after(_UPLOAD_URL_PERIOD))

    def download(self, folder: str, file: File) -> Presigned:
        """Return a URL at which a browser saves the file, and never shows it as a page."""
        name = quote(file.name, safe="")
        url = self._presign(
            "get_object",
            self.key(folder, file.sha256),
            _DOWNLOAD_URL_PERIOD,
            ResponseContentType=file.content_type
            if file.content_type in _SERVED_TYPES
            else UNKNOWN,
            ResponseContentDisposition=f"attachment; filename=\"{name}\"; filename*=UTF-8''{name}",
            ResponseCacheControl="private, no-store",
        )
        return Presigned(url, {}, self._after(_DOWNLOAD_URL_PERIOD))

    def origin(self) -> str:
        """Return the origin of the presigned URLs, which a page's security policy must allow."""
        url = urlsplit(self._presign("get_object", self.key("none", "none"), timedelta(seconds=1)))
        return f"{url.scheme}://{url.netloc}"

    def get(self, folder: str, file: File) -> bytes | None:
        """Return the file's bytes. None if the folder has none of that size and SHA-256."""
        reply = call_s3(self._clients, "get_object", **self._place(self.key(folder, file.sha256)))
        data = b"" if reply is None else bytes(reply["Body"])
        is_sound = (len(data), hashlib.sha256(data).hexdigest()) == (file.size, file.sha256)
        return data if reply is not None and is_sound else None

    def put(
        self, folder: str, file: File, data: bytes, attributes: Item, upload: str | None = None
    ) -> None:
        """Store verified bytes. `upload` is the folder that they came from, if a sender's.

        The first name and `attributes` that these bytes got in the folder are kept.
        """
        key = self.key(folder, file.sha256)
        # An input's run may be stored much later, by a repeated start or by an outbox.
        delay = _UPLOAD_PERIOD if attributes["Source"] == "input" else NOTE_DELAY
        due = self._due(key, self._after(delay))
        item = {**attributes, "File": file.model_dump_json(), "Uploads": upload, **due}
        refused = self._database.write(key, item, Condition(REVISION, None))
        if refused and refused.current and refused.current[REVISION] != item[REVISION]:
            uploads = {*refused.current.get("Uploads", "").split(), *filter(None, [upload])}
            self._database.write(
                key, refused.current | due | {"Uploads": " ".join(uploads) or None}
            )
        call_s3(self._clients, "put_object", **self._place(key), Body=data)

    def items(self, folder: str, files: Iterable[File]) -> dict[File, Item]:
        """Read the items of those of the files that the folder has."""
        keys = {file: self.key(folder, file.sha256) for file in files}
        read = self._database.read_many(keys.values())
        found = {file: readable(item) for file in keys if (item := read[keys[file]])}
        return {file: item for file, item in found.items() if file_of(item).size == file.size}

    def items_after(self, folder: str, sha256: str, limit: int) -> Iterable[Item]:
        """Yield a folder's items in the order of their SHA-256, reading `limit` at a time."""
        partition, after = ("pk", joined(FILE, folder)), ("sk", ">", sha256) if sha256 else None
        return self._database.query_all(self._table, partition, sort=after, limit=limit)

    def keep_until(self, key: Key, item: Item, due_at: datetime) -> None:
        """Move an item's due time, unless it was rewritten or erased since it was read."""
        self._database.write(
            key, item | self._due(key, due_at), Condition(REVISION, item[REVISION])
        )

    def delete(self, key: Key, item: Item) -> None:
        call_s3(self._clients, "delete_object", **self._place(key))
        self._database.write(key, None, Condition(REVISION, item[REVISION]))

    def erase(self, key: Key) -> None:
        """Delete a run's file, and the uploads that it was copied from."""
        if (item := self._database.read(key)) is not None:
            for upload in (self.key(each, key.sort) for each in item.get("Uploads", "").split()):
                call_s3(self._clients, "delete_object", **self._place(upload))
                self._database.write(upload, None)
            self.delete(key, item)

    def _after(self, period: timedelta) -> datetime:
        return self._clock.now() + period

    def _due(self, key: Key, due_at: datetime) -> Item:
        return {REVISION: secrets.token_hex(8), **self._shards.due(key.sort, due_at)}

    def _place(self, key: Key) -> dict[str, str]:
        if not self._settings.file_bucket:
            raise failures.Misconfigured(
                "This stack has no bucket for files. Deploy it with this release's template."
            )
        return {"Bucket": self._settings.file_bucket, "Key": f"{folder_of(key)}/{key.sort}"}

    def _presign(self, operation: str, key: Key, period: timedelta, **request: Any) -> str:
        signer = self._clients.s3_signer(self._settings.file_endpoint)
        try:
            seconds = int(period.total_seconds())
            return str(
                signer.generate_presigned_url(operation, self._place(key) | request, seconds)
            )
        except (BotoCoreError, ClientError) as error:
            raise failures.unavailable("S3", error) from None


def folder_of(key: Key) -> str:
    return key.partition.partition("#")[2]


def file_of(item: Item) -> File:
    return File.model_validate_json(item["File"])

"""Decides which files a run holds, who may give it one, and how long it keeps them.

A run holds a copy of each file that was submitted to it or that a node made, and its sync children
share those. A File value reaches only the copies of the run that it is in, so it grants nothing.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Literal

from flowhold import limits
from flowhold.aws import due
from flowhold.aws.database import Key, in_parallel, joined
from flowhold.aws.files import Presigned, file_of
from flowhold.aws.services import TenantServices
from flowhold.codec import plain_json
from flowhold.engine.node.services import NodeServices
from flowhold.errors import NotFound, Problem, TooLarge
from flowhold.files import File, files_in, may_have_files, size_in_words
from flowhold.names import actor_key
from flowhold.runs.model import Record, Task
from flowhold.runs.model.caller import Caller
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage import indexes
from flowhold.runs.transitions.lifecycle import ttl_if_ended
from flowhold.schemas.file_fields import asks_for_files

Source = Literal["input", "answer", "node"]

_NOT_UPLOADED = (
    f"This file is not among your uploads of the last {limits.UPLOAD_HOURS} hours. Upload it again."
)


def uploads_of(caller: Caller) -> str:
    """Name a caller's folder of uploads. A person has one, whichever credential they use."""
    who = ("actor", actor_key(caller.actor_id)) if caller.actor_id else ("key", caller.credential)
    return _uploads(caller.tenant_id, *map(str, who))


def direct_uploads(tenant_id: str) -> str:
    """Name the folder for starts by no caller. Only the Harness and `flowhold run` fill it."""
    return _uploads(tenant_id, "direct")


def uploads_for(record: Record, task: Task, caller: Caller | None) -> list[str]:
    """Name the folders that an answer's files may be in. A new upload goes to the first."""
    own = [uploads_of(caller)] if caller and caller.tenant_id == record.tenant_id else []
    return [*own, _uploads(record.tenant_id, "task", record.task_id(task.key))]


class RunFiles:
    """The files that one run holds. It makes no call until it is asked about a file."""

    def __init__(self, runtime: Runtime, record: Record) -> None:
        self._runtime, self._store, self._record = runtime, runtime.files, record

    def among(self, value: Any, *, only_input: bool = False) -> list[File]:
        """List the files in plain JSON data that the run holds. Any other is mere data."""
        if not (named := [file for _, file in files_in(value)]):
            return []
        items = self._store.items(self._folder, named)
        return [file for file in items if not only_input or items[file]["Source"] == "input"]

    def listed(self, *, only_input: bool = False, after: str = "") -> Iterator[File]:
        """Yield the run's files in the order of their SHA-256."""
        start = after[:64].encode("ascii", "replace").decode()  # it may be anything that was typed
        items = self._store.items_after(self._folder, start, limits.PAGE_ITEMS + 1)
        return (file_of(item) for item in items if not only_input or item["Source"] == "input")

    def download(self, file: File) -> Presigned:
        """Presign a download. The caller must have been allowed to see this file."""
        return self._store.download(self._folder, file)

    def read(self, file: File) -> bytes | None:
        return self._store.get(self._folder, file)

    def write(
        self, file: File, data: bytes, source: Source = "node", upload: str | None = None
    ) -> None:
        attributes = {"ExecutionId": self._holder, "Source": source}
        attributes |= indexes.of_outlying_item(self._holder)
        self._store.put(self._folder, file, data, attributes, upload)

    def attach(
        self,
        submitted: Any,
        source: Source,
        uploads: Sequence[str],
        *,
        schema: Any,
        shown: Any = None,
        earlier: "RunFiles | None" = None,
    ) -> list[Problem]:
        """Copy the files of an input or an answer into the run. Return the problems with them.

        Each must be in one of the sender's `uploads`, or in the input of the `earlier` run, or be
        among what they were `shown`. If the schema asks for no file, any other is taken as data.
        """
        paths = {file: path for path, file in files_in(submitted)}
        for _, file in files_in(shown) if paths else ():
            paths.pop(file, None)
        sizes = [file.size for file in paths if file.size <= limits.FILE_BYTES]
        if len(sizes) > limits.SUBMITTED_FILES or sum(sizes) > limits.SUBMITTED_BYTES:
            raise TooLarge(
                f"At most {limits.SUBMITTED_FILES} files can be sent at once, with "
                f"{size_in_words(limits.SUBMITTED_BYTES)} in all. Send fewer."
            )
        carried = earlier.among([*paths], only_input=True) if earlier else []

        def copy(file: File) -> bool:
            if earlier and file in carried and (data := earlier.read(file)) is not None:
                self.write(file, data, source)
                return True
            for upload in uploads:
                if (data := self._store.get(upload, file)) is not None:
                    self.write(file, data, source, upload)
                    return True
            return False

        missing = _failing(copy, paths)
        # As mere data, it would still lead to a file of this run that its sender was not shown.
        refused = missing if missing and asks_for_files(schema) else self.among(missing)
        return [Problem(_NOT_UPLOADED, paths[file]) for file in refused]

    def inherit(self, parent: "RunFiles", input_json: bytes) -> None:
        """Copy the files in an async child's input, since the child may outlive its parent."""

        def copy(file: File) -> bool:
            if (data := parent.read(file)) is not None:
                self.write(file, data, "input")
            return True

        if may_have_files(input_json):
            _failing(copy, parent.among(plain_json(input_json)))

    @property
    def _folder(self) -> str:
        return f"runs/{self._holder}"

    @cached_property
    def _holder(self) -> str:
        """The id of the nearest run, from this one up, that is not a sync child."""
        record = self._record
        while (link := record.parent) and not link.is_async:
            if link.lineage.root_id and not link.lineage.hand_offs:
                return link.lineage.root_id
            try:
                record = self._runtime.runs.get(link.execution_id).record
            except NotFound:
                return link.execution_id
        return record.execution_id


@dataclass(frozen=True, slots=True)
class _RunServices(TenantServices):
    files: RunFiles


def node_services(runtime: Runtime, record: Record) -> NodeServices:
    """Return what a run's nodes can use: their tenant's services, and the run's files."""
    files = RunFiles(runtime, record)
    return _RunServices(runtime.settings, runtime.clients, record.tenant_id, files)


def expire(runtime: Runtime, key: Key, now: datetime) -> int:
    """Delete a due upload, or a due file whose run is gone. Return how many were deleted."""
    item = runtime.database.read(key)
    if item is None or item["DueAt"] > due.microseconds(now):  # the index is stale
        return 0
    try:
        record = runtime.runs.get(item.get("ExecutionId", "")).record
    except NotFound:
        record = None
    if record is None or record.is_erased:
        runtime.files.delete(key, item)
        return 1
    # A run that has not ended expires no sooner than if it ended now.
    ttl = record.ttl or ttl_if_ended(record, now) or 0
    runtime.files.keep_until(key, item, datetime.fromtimestamp(ttl, UTC))
    return 0


def _uploads(*names: str) -> str:
    return f"uploads/{hashlib.sha256(joined(*names).encode()).hexdigest()[:32]}"


def _failing(copy: Callable[[File], bool], files: Iterable[File]) -> list[File]:
    """Copy the files side by side, and list those that could not be copied."""
    work = list(files)
    results = in_parallel(lambda one: copy(one[0]), work, 1)
    return [file for file, is_copied in zip(work, results, strict=True) if not is_copied]

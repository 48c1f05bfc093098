"""Defines `ctx.files`, with which a node reads its run's files and makes new ones."""

from collections.abc import Mapping
from typing import Any

from flowhold.engine.node.services import FileStorage
from flowhold.errors import PermanentError
from flowhold.files import File, as_file
from flowhold.wording import kind_of


class Files:
    """The files of a node's run: those that were submitted to it, and those that nodes made."""

    __slots__ = ("_storage",)

    def __init__(self, storage: FileStorage) -> None:
        self._storage = storage

    def read(self, file: File | Mapping[str, Any]) -> bytes:
        """Return a file's bytes, checked against its SHA-256. `file` is a File, or its JSON."""
        if (wanted := as_file(dict(file) if isinstance(file, Mapping) else file)) is None:
            raise PermanentError(
                f"ctx.files.read takes a File, and got {kind_of(file)} that is not one. Pass the "
                "whole value that was uploaded.",
                code="FileNotFound",
            )
        if (data := self._storage.read(wanted)) is None:
            raise PermanentError(
                f"This run does not hold the file with the SHA-256 {wanted.sha256}. A run holds "
                "the files that were uploaded for its input or its tasks, or that it wrote. It "
                "gets none from pinned data or an event.",
                code="FileNotFound",
            )
        return data

    def write(self, name: str, data: bytes | str, content_type: str | None = None) -> File:
        """Store a file for as long as the run's record. Text is stored as UTF-8.

        The name's extension gives the type. `content_type` is for a name without a known one.
        """
        content = data.encode() if isinstance(data, str) else bytes(memoryview(data))
        file = File.from_bytes(name, content, content_type)
        self._storage.write(file, content)
        return file

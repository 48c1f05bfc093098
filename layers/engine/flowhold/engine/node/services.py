"""Declares the secrets, hosts and functions that one tenant's nodes can use."""

from collections.abc import Collection
from typing import Protocol

from flowhold.files import File


class Services(Protocol):
    @property
    def allowed_hosts(self) -> Collection[str]:
        """Hosts and networks that may be called although they are not public."""

    def secret(self, name: str) -> str:
        """Read the tenant's secret of that name."""

    def invoke_function(self, name: str, payload: bytes) -> bytes:
        """Call a Lambda function that the operator allows, and return its reply."""


class FileStorage(Protocol):
    def read(self, file: File) -> bytes | None:
        """Return the file's bytes, or None if the run does not hold it."""

    def write(self, file: File, data: bytes) -> None: ...


class NodeServices(Services, Protocol):
    @property
    def files(self) -> FileStorage:
        """The files of the nodes' run."""

"""The Client's methods for what a tenant sets up: definitions, pinned data, schedules and keys."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from flowhold import limits
from flowhold.api_models.administration import (
    CheckReport,
    Definition,
    IssuedKey,
    Key,
    Me,
    PinnedData,
    PinnedEntry,
    Process,
    Schedule,
    ScheduleSummary,
    Startable,
    WebhookAddress,
)
from flowhold.client.api import NO_BODY, Api, as_json, path
from flowhold.client.listing import Listing
from flowhold.client.replies import Result
from flowhold.codec import Codec, dump_plain
from flowhold.errors import InvalidDefinition, InvalidRequest, TooLarge

if TYPE_CHECKING:
    from flowhold.app import App


class Administration:
    """A part of the Client. With a `_codec`, values travel in their stored form."""

    _api: Api
    _codec: Codec | None
    _format: str | None

    def check(
        self, app: "App", *, on_progress: Callable[[int], None] = lambda checked: None
    ) -> CheckReport:
        """Holds `app` against the tenant's unfinished and retryable runs, before you deploy it.

        It runs no node and changes nothing. `on_progress` is told how many runs are checked.
        """
        from flowhold.client.check import check

        return check(self._api, app, on_progress)

    def publish(
        self,
        definition: Mapping[str, Any] | str | os.PathLike[str],
        *,
        process_id: str | int | None = None,
        thread: str | None = None,
    ) -> Definition:
        """Publishes a definition, or the YAML or JSON file at a path.

        An invalid one raises InvalidRequest with every problem. `process_id` is needed only if the
        definition has no `processId`.
        """
        file = None if isinstance(definition, Mapping) else os.fspath(definition)
        content = as_json(definition) if file is None else _content_of(file)
        named = _process_in(content, file) if process_id is None else process_id
        target = path("processes", named, "definition")
        try:
            return self._send(Definition, "PUT", target, content, thread=thread)
        except InvalidRequest as error:
            problems = [replace(problem, file=file) for problem in error.problems]
            raise type(error)(error.summary, problems, code=error.code) from None

    def definition(self, process_id: str | int, *, thread: str | None = None) -> Definition:
        """The definition that a new run would use: the published one, else the bundled one."""
        target = path("processes", process_id, "definition")
        return self._send(Definition, "GET", target, thread=thread)

    def unpublish(self, process_id: str | int, *, thread: str | None = None) -> None:
        """Removes a published definition. A bundled one takes its place, and waiting runs go on."""
        self._api.send("DELETE", path("processes", process_id, "definition"), thread=thread)

    def processes(self, *, thread: str | None = None) -> Listing[Process]:
        """Each thread of each process that has a definition."""
        return Listing(self._api, Process, path("processes"), thread=thread)

    def startable(self) -> Listing[Startable]:
        """The processes that the key's holder may `submit`."""
        return Listing(self._api, Startable, path("me", "processes"))

    def webhooks(self) -> Listing[WebhookAddress]:
        """The signed webhooks that the app declares for this tenant."""
        return Listing(self._api, WebhookAddress, path("webhooks"))

    def pinned(self, process_id: str | int, node_id: str) -> PinnedData:
        """A node's pinned value. Raises NotFound if it has none."""
        found = self._api.get(_pinned_path(process_id, node_id), format=self._format)
        if self._codec is not None:
            found = found | {"data": self._codec.decode(dump_plain(found["data"]))}
        return self._api.read(PinnedData, found)

    def pinned_nodes(self, process_id: str | int) -> Listing[PinnedEntry]:
        """The nodes of a process that have a pinned value."""
        return Listing(self._api, PinnedEntry, path("processes", process_id, "pinned-data"))

    def set_pinned(
        self, process_id: str | int, node_id: str, data: Any, *, ttl: timedelta | str | None = None
    ) -> PinnedEntry:
        """Replaces a node's pinned value. Without `ttl`, it is kept for good."""
        if self._codec is None:
            body = self._api.encode({"data": data, "ttl": ttl})
        else:
            stored = self._codec.encode(data, where="the pinned value").json
            body = b'{"data":%b,"ttl":%b}' % (stored, as_json(ttl))
        target = _pinned_path(process_id, node_id)
        return self._send(PinnedEntry, "PUT", target, body, format=self._format)

    def clear_pinned(self, process_id: str | int, node_id: str) -> None:
        """Clears a node's pinned value, if it has one."""
        self._api.send("DELETE", _pinned_path(process_id, node_id))

    def clear_all_pinned(self, process_id: str | int) -> None:
        """Clears the pinned value of every node of a process."""
        self._api.send("DELETE", path("processes", process_id, "pinned-data"))

    def schedules(
        self, process_id: str | int | None = None, *, thread: str | None = None
    ) -> Listing[ScheduleSummary]:
        """The schedules of one process or of all, without their inputs."""
        within = () if process_id is None else ("processes", process_id)
        return Listing(self._api, ScheduleSummary, path(*within, "schedules"), thread=thread)

    def schedule(self, process_id: str | int, name: str, *, thread: str | None = None) -> Schedule:
        """One schedule, with its input."""
        target = path("processes", process_id, "schedules", name)
        return self._send(Schedule, "GET", target, thread=thread)

    def set_schedule(
        self,
        process_id: str | int,
        name: str,
        expression: str,
        *,
        input: Any = NO_BODY,
        timezone: str = "UTC",
        enabled: bool = True,
        thread: str | None = None,
    ) -> Schedule:
        """Creates or replaces a schedule, such as `rate(1 day)`. The input defaults to `{}`."""
        fields = {"expression": expression, "timezone": timezone, "enabled": enabled}
        body = self._api.encode(fields | {"input": {} if input is NO_BODY else input})
        target = path("processes", process_id, "schedules", name)
        return self._send(Schedule, "PUT", target, body, thread=thread)

    def delete_schedule(
        self, process_id: str | int, name: str, *, thread: str | None = None
    ) -> None:
        """Deletes a schedule. Runs that it has started go on."""
        self._api.send("DELETE", path("processes", process_id, "schedules", name), thread=thread)

    def api_keys(self) -> Listing[Key]:
        """The tenant's API keys, oldest first."""
        return Listing(self._api, Key, path("keys"))

    def create_key(
        self,
        label: str,
        role: str,
        *,
        actor_id: str | None = None,
        groups: Iterable[str] = (),
    ) -> IssuedKey:
        """Makes a key for an `admin`, a `runner` or an `approver`. Only this result shows it."""
        named = [groups] if isinstance(groups, str) else list(groups)
        body = {"label": label, "role": role, "actorId": actor_id, "groups": named}
        return self._send(IssuedKey, "POST", path("keys"), body)

    def revoke_key(self, key_id: str) -> None:
        """Revokes an API key, from the next request on."""
        self._api.send("DELETE", path("keys", key_id))

    def me(self) -> Me:
        """Who this client's key names."""
        return self._send(Me, "GET", path("me"))

    def openapi(self) -> dict[str, Any]:
        """The stack's OpenAPI document."""
        return dict(self._api.get(path("openapi.json")))

    def _send(self, shape: type[Result], *request: Any, **options: Any) -> Result:
        return self._api.read(shape, self._api.send(*request, **options))


def _pinned_path(process_id: str | int, node_id: str) -> str:
    return path("processes", process_id, "nodes", node_id, "pinned-data")


def _content_of(file: str) -> bytes:
    if "\n" in file:
        raise InvalidRequest("Pass a dict or a path, not a definition's text. Save it first.")
    try:
        with open(file, "rb") as opened:
            content = opened.read(limits.BODY_BYTES + 1)
    except OSError as error:
        raise InvalidRequest(f"{file} cannot be read: {error.strerror}.") from None
    if len(content) > limits.BODY_BYTES:
        raise TooLarge(f"{file} is over {limits.BODY_BYTES:,} bytes. Put large data elsewhere.")
    return content


def _process_in(content: bytes, file: str | None) -> str:
    from flowhold.definition import peek_identity
    from flowhold.reading import read_data

    if (identity := peek_identity(content)) is None:
        read_data(content, file=file)  # says why, if it cannot be read at all
        raise InvalidDefinition(
            f"{file or 'The definition'} names no process. Add processId, or give --process to "
            "the command or process_id= to the Client."
        )
    return identity[0]

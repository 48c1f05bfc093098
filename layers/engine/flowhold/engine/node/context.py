"""Defines the context that a node's function is called with."""

import logging
from collections.abc import Callable, Mapping, MutableMapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from flowhold.engine.node.files import Files
from flowhold.engine.node.services import NodeServices, Services
from flowhold.engine.reporting.custom_status import CustomStatus
from flowhold.memory import Memory, Metadata

_LOGGING_OPTIONS = ("exc_info", "stack_info", "stacklevel")
_UNREAD: Any = object()


class NodeLogger(logging.LoggerAdapter[logging.Logger]):
    """Adds the run's ids to each line. Keyword arguments become fields, as in Powertools."""

    def process(
        self, msg: Any, kwargs: MutableMapping[str, Any]
    ) -> tuple[Any, MutableMapping[str, Any]]:
        options = {name: kwargs.pop(name) for name in _LOGGING_OPTIONS if name in kwargs}
        fields = kwargs.pop("extra", None) or {}
        return msg, {**options, "extra": {**fields, **kwargs, **(self.extra or {})}}


def node_logger(metadata: Metadata, node_id: str | None = None) -> NodeLogger:
    ids = {
        "tenant_id": metadata.tenant_id,
        "process_id": metadata.process_id,
        "execution_id": metadata.execution_id,
        "node_id": node_id,
    }
    return NodeLogger(logging.getLogger("flowhold"), ids)


@dataclass(frozen=True, slots=True)
class Loop:
    """The smallest loop that a node lies on. `last` has the outputs of the pass before, by id."""

    pass_number: int
    last: Mapping[str, Any]


@dataclass(frozen=True, slots=True, kw_only=True)
class Resumed:
    """What a node that asked is called again with. `turn` is 1 for its first answers.

    `answers` has, by name, what each wait would have given as a node's output. `timed_out` names
    those that ended unanswered, and `submitters` says who submitted each form.
    """

    state: Any
    answers: Mapping[str, Any]
    timed_out: frozenset[str] = frozenset()
    submitters: Mapping[str, str] = field(default_factory=dict)
    turn: int = 1


FIRST_PASS = Loop(1, MappingProxyType({}))
NOBODY: Mapping[str, str] = MappingProxyType({})


class NodeContext:
    """What a node's function is given, for one attempt. `memory` is the run's Memory.

    `attempt` counts from 1. `idempotency_key` is the same each time this node of this run is
    tried, and new for each pass, turn and item: pass it to anything that must not happen twice.
    `loop` is the pass that the node is in. `resumed` is None until the node has asked.
    `submitters` says, by node id, who submitted each form so far.
    """

    __slots__ = (
        "_new_progress",
        "_progress",
        "_read_trigger",
        "_services",
        "_status",
        "_trigger",
        "attempt",
        "idempotency_key",
        "loop",
        "memory",
        "node_id",
        "resumed",
        "submitters",
    )

    def __init__(
        self,
        memory: Memory,
        node_id: str,
        attempt: int,
        idempotency_key: str,
        read_trigger: Callable[[], Any],
        services: NodeServices,
        loop: Loop = FIRST_PASS,
        resumed: Resumed | None = None,
        submitters: Mapping[str, str] = NOBODY,
        *,
        status: CustomStatus,
    ) -> None:
        self.loop = loop
        self.resumed = resumed
        self.submitters: Mapping[str, str] = MappingProxyType(submitters)
        self.memory = memory
        self.node_id = node_id
        self.attempt = attempt
        self.idempotency_key = idempotency_key
        self._read_trigger = read_trigger
        self._services = services
        self._status = status
        self._trigger = _UNREAD
        self._progress: Any = None
        self._new_progress: Any = None

    @property
    def trigger(self) -> Any:
        """The run's input. Changing it changes nothing for other nodes."""
        if self._trigger is _UNREAD:
            self._trigger = self._read_trigger()
        return self._trigger

    @property
    def logger(self) -> NodeLogger:
        """Adds the run's ids and the node's to each line. Keyword arguments become fields."""
        return node_logger(self.memory.metadata, self.node_id)

    @property
    def files(self) -> Files:
        """The run's files. `read(file)` gives bytes, and `write(name, data)` gives a new File."""
        return Files(self._services.files)

    def secret(self, name: str) -> str:
        """The tenant's secret of that name, read now. Use it; do not return or store it."""
        return self._services.secret(name)

    def set_status(self, value: Any) -> None:
        """Show a value as the run's `customStatus`, to all who may read the run. None clears it.

        The value may be up to 1 KB as JSON. It is written about once a second at most.
        """
        self._status.set(value)


def services_of(context: NodeContext) -> Services:
    """Return the services that built-in nodes use. Users' nodes make their own clients."""
    return context._services


def status_of(context: NodeContext) -> CustomStatus:
    return context._status


def progress_of(context: NodeContext) -> Any:
    """Return what an earlier attempt of this turn gave to `set_progress`, or None."""
    return context._progress


def set_progress(context: NodeContext, progress: Any) -> None:
    """Keep `progress` and this attempt's changes for the next attempt, should this one fail."""
    context._new_progress = progress

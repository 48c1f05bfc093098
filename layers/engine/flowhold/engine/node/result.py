"""Defines the results that a node can return to the engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from flowhold import limits
from flowhold.codec.strict_json import is_unicode
from flowhold.durations import parse_duration
from flowhold.engine.waits.wait import Wait, WaitKind
from flowhold.errors import ConfigError
from flowhold.names import checked_name

MAIN_PORT = "main"
ERROR_PORT = "error"
TIMEOUT_PORT = "timeout"


class NodeResult:
    """Made by one of the methods below. A plain return value is a success."""

    __slots__ = ()

    @staticmethod
    def success(
        output: Any = None,
        *,
        port: str = MAIN_PORT,
        pinned_data: Any = None,
        pinned_ttl: timedelta | float | str | None = None,
    ) -> "NodeResult":
        """`pinned_data` replaces the node's pinned value; None leaves it alone.

        The value expires after `pinned_ttl` (a number is seconds, and text is ISO 8601), or never.
        """
        if not isinstance(port, str):
            raise TypeError(f"port must be text, not {type(port).__name__}.")
        if not is_unicode(port):
            raise ValueError("port holds a lone surrogate, which no edge's port can.")
        if pinned_ttl is not None:
            if isinstance(pinned_ttl, str):
                pinned_ttl = parse_duration(pinned_ttl)
            elif not isinstance(pinned_ttl, timedelta):
                pinned_ttl = timedelta(seconds=pinned_ttl)
            if not timedelta(0) < pinned_ttl <= timedelta(days=limits.DURATION_DAYS):
                raise ValueError(
                    f"pinned_ttl must be positive, and at most {limits.DURATION_DAYS} days. Leave "
                    "it out to keep the value."
                )
        return Success(output, port, pinned_data, pinned_ttl)

    @staticmethod
    def failure(message: str) -> "NodeResult":
        """Fails this attempt, as an exception would."""
        return Failure(str(message))

    @staticmethod
    def skip() -> "NodeResult":
        """No output, and no edge taken."""
        return Skip()

    @staticmethod
    def suspend(wait: Wait) -> "NodeResult":
        """Opens the wait. Its answer becomes this node's output."""
        return Suspend(_checked(wait, "suspend"))

    @staticmethod
    def ask(waits: Mapping[str, Wait], *, state: Any = None) -> "NodeResult":
        """Opens the waits. Once all are settled the function is called again, with `ctx.resumed`.

        `state` is any value that memory can hold, and comes back exactly.
        """
        if not isinstance(waits, Mapping) or not 0 < len(waits) <= limits.WAITS_PER_TURN:
            raise ConfigError(
                f"ask takes a mapping of 1 to {limits.WAITS_PER_TURN} waits by name, such as "
                '{"boss": Wait(...)}.'
            )
        for name in waits:
            if not isinstance(name, str):
                raise ConfigError(f"A wait's name is text, not {type(name).__name__}.")
            checked_name(name, "A wait's name")
        return Ask({name: _checked(wait, "ask") for name, wait in waits.items()}, state)


def _checked(wait: Wait, method: str) -> Wait:
    if not isinstance(wait, Wait):
        raise TypeError(f"{method} takes a flowhold.Wait, not {type(wait).__name__}.")
    if wait.kind is WaitKind.CHILDREN:
        raise ConfigError("To wait for another workflow, use a sub-workflow or for-each node.")
    wait.require_answerable()
    return wait


@dataclass(slots=True)
class Success(NodeResult):
    output: Any
    port: str = MAIN_PORT
    pinned_data: Any = None
    pinned_ttl: timedelta | None = None


@dataclass(slots=True)
class Failure(NodeResult):
    message: str


@dataclass(slots=True)
class Skip(NodeResult):
    pass


@dataclass(slots=True)
class Suspend(NodeResult):
    wait: Wait


@dataclass(slots=True)
class Ask(NodeResult):
    waits: Mapping[str, Wait]
    state: Any = None


@dataclass(slots=True)
class Stop(NodeResult):
    """Ends the whole run: failed if there is an `error`, else completed with `output`."""

    output: Any = None
    error: str | None = None
    code: str = "Stopped"
    undoes: bool = False

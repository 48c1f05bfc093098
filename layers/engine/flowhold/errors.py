"""Errors with a stable `code`, which is what records and HTTP replies carry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


class FlowholdError(Exception):
    """The message names the cause and the remedy, and is safe to show to the caller."""

    code = "FlowholdError"

    def __init__(self, message: str, *, code: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        if code is not None:
            self.code = code


@dataclass(frozen=True, slots=True)
class Problem:
    """One thing wrong with a document. `path` leads to it, such as `nodes[2].config.title`."""

    message: str
    path: str = ""
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        line = f"line {self.line}" if self.line else None
        place = f"{self.file}:{self.line}" if self.file and self.line else self.file or line
        return ": ".join(part for part in (place, self.path, self.message) if part)


# Refusals of a request. Each changes nothing, and has one HTTP status.


class InvalidRequest(FlowholdError):
    code = "InvalidRequest"

    def __init__(
        self, message: str, problems: Sequence[Problem] = (), *, code: str | None = None
    ) -> None:
        super().__init__("\n".join([message, *(f"  {each}" for each in problems)]), code=code)
        self.summary = message
        self.problems = tuple(problems)


class InvalidDefinition(InvalidRequest):
    code = "InvalidDefinition"


class InvalidAnswer(InvalidRequest):
    code = "InvalidAnswer"


class Unauthenticated(FlowholdError):
    code = "Unauthenticated"


class Forbidden(FlowholdError):
    code = "Forbidden"


class NotFound(FlowholdError):
    code = "NotFound"


class Conflict(FlowholdError):
    code = "Conflict"


class Gone(FlowholdError):
    code = "Gone"


class WaitTimedOut(FlowholdError):
    """A client has stopped waiting. The run goes on."""

    code = "WaitTimedOut"


# Failures of a node.


class NodeError(FlowholdError):
    """Fails the attempt. `retry_after` is the least number of seconds before the next one."""

    code = "NodeFailed"
    # Where it was raised, once the engine has caught it.
    frames: Sequence[dict[str, Any]] = ()

    def __init__(
        self, message: str, *, code: str | None = None, retry_after: float | None = None
    ) -> None:
        super().__init__(message, code=code)
        self.retry_after = retry_after


class PermanentError(NodeError):
    """Fails the node at once: trying again would give the same result."""


class ConfigError(PermanentError):
    code = "ConfigError"


class ExpressionError(PermanentError):
    code = "ExpressionError"


class SerializationError(PermanentError):
    code = "SerializationError"


class TooLarge(PermanentError):
    code = "TooLarge"


# Faults that are not the node's, and so never take its `error` port.


class RehydrationError(FlowholdError):
    """Stored data is damaged, or names a type that today's code cannot rebuild."""

    code = "RehydrationFailed"


class Unavailable(FlowholdError):
    """AWS did not answer in time. The work is tried again from the last stored memory."""

    code = "Unavailable"

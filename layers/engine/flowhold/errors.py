"""Errors with a stable `code`, which is what records and HTTP replies carry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


class FlowholdError(Exception):
    """The base of Flowhold's errors. `code` is stable, so programs may test it.

    The message names the cause and the remedy, and is safe to show to the caller.
    """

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
    """The request is malformed (400). `problems` lists what is wrong, and where."""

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
    """The answer does not fit its task (400). The task stays open, and its token usable."""

    code = "InvalidAnswer"


class Unauthenticated(FlowholdError):
    """The key or JWT is missing or not valid (401)."""

    code = "Unauthenticated"


class Forbidden(FlowholdError):
    """The caller is known, but may not do this (403)."""

    code = "Forbidden"


class NotFound(FlowholdError):
    """There is no such thing, or it belongs to another tenant (404)."""

    code = "NotFound"


class Conflict(FlowholdError):
    """The request clashes with what has happened already, as a second answer does (409)."""

    code = "Conflict"


class Gone(FlowholdError):
    """It is no longer there to be used, like a task that has expired or was withdrawn (410)."""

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
    """A value cannot be stored in a way that would bring it back exactly."""

    code = "SerializationError"


class TooLarge(PermanentError):
    """A value or a request is over one of the limits."""

    code = "TooLarge"


# Faults that are not the node's, and so never take its `error` port.


class RehydrationError(FlowholdError):
    """Stored data is damaged, or names a type that today's code cannot rebuild."""

    code = "RehydrationFailed"


class WorkflowChanged(RehydrationError):
    """A workflow function's deployed code cannot go on from where a run paused."""

    code = "WorkflowChanged"


class Unavailable(FlowholdError):
    """AWS did not answer in time. The work is tried again from the last stored memory."""

    code = "Unavailable"

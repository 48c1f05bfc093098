"""What a rewritten function and the code that drives it give each other."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

PAUSES = frozenset(
    {"approval", "form", "choice", "event", "callback", "delay"}
    | {"step", "node", "call", "all", "first"}
)


@dataclass(frozen=True)
class Point:
    """One `await ctx.METHOD("name", ...)` in a function's source."""

    name: str
    method: str
    line: int
    was: tuple[str, ...]
    # A Cancelled that is raised here would run clean-up, or the pause is part of clean-up.
    is_guarded: bool
    # The pause is inside a `finally`, or a handler that catches Cancelled.
    is_cleanup: bool
    uses_result: bool
    # For `all` and `first`: the method of each wait that is written in the arguments, by name.
    branches: Mapping[str, str]


@dataclass
class Place:
    """Where a function stopped, and all that it needs to go on."""

    name: str
    method: str
    # The pause is a step that has not run, or that must run again.
    is_before: bool
    # Plain JSON from which `Program.obstacle` tells whether other code can go on from here.
    shape: Any
    # Names that start with "." hold a loop's position, or a pending exception or return value.
    variables: dict[str, Any]


@dataclass
class Paused:
    """The function stopped. `value` is what the await gave, or None if it was not reached."""

    place: Place
    value: Any


@dataclass
class Returned:
    value: Any


class Driver(Protocol):
    """What a running function asks of the engine, and tells it."""

    def arrive(self, point: Point) -> bool:
        """Say whether to stop before a step's arguments are evaluated. It may raise."""

    def must_repeat(self, point: Point) -> bool:
        """Say whether the step whose await has returned must run again."""

    def answer(self, point: Point) -> Any:
        """Return the value of the await at which the function goes on, or raise."""

    def mark(self) -> None:
        """Note that a guarded `try`, a handler or a `finally` begins. A resume does not call it."""

    def handling(self, error: BaseException) -> None:
        """Note that a handler or a `finally` is entered for this error, on a resume too."""

    def cleanup_failed(self, error: BaseException) -> None:
        """Note that clean-up ends with an error that none of its `raise` statements raised."""

    def passes(self, file: str, line: int, is_while: bool, is_resumed: bool) -> Iterator[None]:
        """Return an iterator that a loop advances at each pass. It may raise, to stop the loop."""

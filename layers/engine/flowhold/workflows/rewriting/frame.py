"""The hidden state of one call of a rewritten function, and the methods that its code calls.

A loop, a handler and a `try` statement are each known here by the line on which they start.
"""

import itertools
import sys
from collections.abc import Callable, Collection, Generator, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from flowhold.errors import SerializationError
from flowhold.workflows.rewriting import cursors
from flowhold.workflows.rewriting.model import Driver, Point


class Stop(NamedTuple):
    number: int
    is_before: bool
    value: Any
    variables: dict[str, Any]


def _finished_generator() -> Generator[None, None, None]:
    generator = (None for _ in range(0))
    generator.close()
    return generator


class Frame:
    # The function's own names may hide the built-in ones.
    locals = staticmethod(locals)
    anything = BaseException
    # Unlike `raise`, this changes no exception's `__context__`.
    reraise = staticmethod(_finished_generator().throw)

    def __init__(
        self,
        driver: Driver,
        file: str,
        points: Sequence[Point],
        handler_classes: Callable[[Any], Any],
    ) -> None:
        self._driver = driver
        self._file = file
        self._points = points
        self.handler_classes = handler_classes
        self.variables: Mapping[str, Any] = {}
        self.remade: Collection[str] = ()
        # A loop's cursor, a handler's exception, or what a `finally` will raise or return.
        self.held: dict[int, Any] = {}
        # How each `finally` was reached: "end", "raise", "return", "break" or "continue".
        self.ways: dict[int, str] = {}
        # The errors that `raise` statements in clean-up have raised.
        self.deliberate: list[BaseException | None] = []
        self.is_answered = False
        self.stop: Stop | None = None

    def arrive(self, number: int) -> bool:
        return self._driver.arrive(self._points[number - 1])

    def pause(self, number: int, is_before: bool, value: Any, variables: dict[str, Any]) -> None:
        self.stop = Stop(number, is_before, value, dict(variables))

    def answer(self, number: int) -> Any:
        self.is_answered = False
        return self._driver.answer(self._points[number - 1])

    def adapt(self, line: int, function: Any, /, *args: Any, **kwargs: Any) -> cursors.Cursor:
        try:
            return cursors.adapt(function, *args, **kwargs)
        except cursors.Unstorable as error:
            refusal = SerializationError(f"{self._file}:{line}: {error}")
        raise refusal

    def begin_loop(self, line: int, iterable: Any) -> cursors.Cursor:
        cursor = self.adapt(line, iter, iterable)
        self.held[line] = cursor.state
        return cursor

    def rejoin_loop(self, line: int) -> Iterable[Any]:
        """Give one item for the pass that paused, and then the remaining items."""
        return itertools.chain([None], cursors.Cursor(self.held[line]))

    def watch_loop(self, line: int, is_while: bool, resuming: int) -> Callable[[], None]:
        """Return what the loop calls at the start of each pass."""
        return self._driver.passes(self._file, line, is_while, bool(resuming)).__next__

    def begin_try(self, line: int) -> None:
        self.leave((line,), "end")
        self._driver.mark()

    def leave(self, lines: Iterable[int], way: str, value: Any = None) -> Any:
        """Note how control is leaving these `try` statements, and return `value`."""
        for line in lines:
            self.ways[line], self.held[line] = way, value
        return value

    def leave_by_error(self, line: int) -> None:
        self.leave((line,), "raise", sys.exception())

    def begin_handler(self, line: int, resuming: int) -> None:
        self.held[line] = sys.exception()
        if not resuming:
            self._driver.mark()
        self._driver.handling(self.held[line])

    def begin_finally(self, line: int, resuming: int) -> None:
        if not resuming:
            self._driver.mark()
        if self.ways.get(line) == "raise":
            self._driver.handling(self.held[line])

    def note_raise(self) -> None:
        self.deliberate.append(sys.exception())

    def is_deliberate(self, error: object) -> bool:
        return any(error is each for each in self.deliberate)

    def end_cleanup_by_error(self, line: int) -> None:
        error = sys.exception()
        is_expected = error is self.held.get(line) or self.is_deliberate(error)
        if isinstance(error, Exception) and not is_expected:
            self._driver.cleanup_failed(error)

"""Declares how the engine opens tracing spans. This base class does nothing, as tracing is off."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import ParamSpec, TypeVar

from flowhold.memory import Metadata

P = ParamSpec("P")
T = TypeVar("T")
# Marks the open span as failed, with an error's code.
MarkFailed = Callable[[str], None]

_NO_SPAN = nullcontext[MarkFailed](lambda code: None)


class Spans:
    """Spans nest in the calling thread's current span. Give them ids and counts, never values."""

    def span(
        self, name: str, run: Metadata, **attributes: str | int
    ) -> AbstractContextManager[MarkFailed]:
        """Open a span around a block. An exception that leaves the block marks it as failed."""
        return _NO_SPAN

    def in_current_span(self, function: Callable[P, T]) -> Callable[P, T]:
        """Wrap a function so that another thread calls it inside this thread's current span."""
        return function

    def headers(self) -> Mapping[str, str]:
        """Return the current span's `traceparent` and `tracestate`, for a record to store."""
        return {}


NO_SPANS = Spans()

"""Writes a run's custom status to its record while nodes run, at most once a second."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial

from flowhold.clock import Clock
from flowhold.engine.reporting.custom_status import CustomStatus
from flowhold.errors import FlowholdError
from flowhold.runs.model import Record
from flowhold.runs.transitions.lifecycle import LeaseLost

_INTERVAL_SECONDS = 1.0
# The status as JSON, and an agent's activity.
_Shown = tuple[str | None, str | None]


class StatusWriter:
    """Throttles one worker's writes of the status. Any thread may change `status`.

    `write` commits a change to the record, or raises LeaseLost. A value that comes too soon after
    a write is left to a timer, so that it shows even if its node sets no other.
    """

    def __init__(
        self, record: Record, clock: Clock, write: Callable[[Callable[[Record], None]], None]
    ) -> None:
        self.status = CustomStatus(record.custom_status, self._on_change)
        self._clock, self._write = clock, write
        self._stored: _Shown = (record.custom_status, None)
        self._written_at: datetime | None = None
        self._cancel_timer: Callable[[], None] | None = None
        self._is_open = self._is_writing = False
        self._guard = threading.Condition()  # never held during a write

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Allow writes during the block. Once it is left, none can race with the next commit."""
        self._is_open = True
        try:
            yield
        finally:
            with self._guard:
                self._is_open = False
                self._stop_timer()
                self._guard.wait_for(lambda: not self._is_writing)

    def store_in(self, draft: Record) -> None:
        """Put the status into one of the worker's own commits, which costs no further write."""
        self._stored = (self.status.json, None)
        _show(self._stored, draft)

    def _on_change(self, is_urgent: bool) -> None:
        with self._guard:
            if not self._must_write():
                return
            delay = _INTERVAL_SECONDS  # an agent's activity may well be over by then
            if is_urgent:
                last = self._written_at
                delay = delay - (self._clock.now() - last).total_seconds() if last else 0
            if delay > 0:
                self._start_timer(min(delay, _INTERVAL_SECONDS))
                return
        self._write_latest()

    def _on_timer(self) -> None:
        with self._guard:
            self._stop_timer()
        self._on_change(is_urgent=True)

    def _write_latest(self) -> None:
        with self._guard:
            if not self._must_write():  # another thread was first
                return
            self._stop_timer()
            self._is_writing, shown = True, self._latest()
        try:
            self._write(partial(_show, shown))
            self._stored = shown
        except LeaseLost:  # the worker finds that out for itself
            self._is_open = False
        except FlowholdError as error:
            logging.getLogger("flowhold").warning("The status was not written. %s", error.message)
        finally:
            with self._guard:
                self._is_writing, self._written_at = False, self._clock.now()
                self._guard.notify_all()
                if self._must_write():
                    self._start_timer(_INTERVAL_SECONDS)

    def _latest(self) -> _Shown:
        return self.status.json, self.status.activity

    def _must_write(self) -> bool:
        return self._is_open and not self._is_writing and self._latest() != self._stored

    def _start_timer(self, seconds: float) -> None:
        if self._cancel_timer is None:
            self._cancel_timer = self._clock.call_later(seconds, self._on_timer)

    def _stop_timer(self) -> None:
        if self._cancel_timer is not None:
            self._cancel_timer()
            self._cancel_timer = None


def _show(shown: _Shown, draft: Record) -> None:
    draft.custom_status, activity = shown
    if draft.lease is not None:
        draft.lease.activity = activity

"""A clock for tests and demos, which moves only when it is told to."""

import threading
from collections.abc import Callable
from datetime import datetime, timedelta

from flowhold.clock import SystemClock

_TICK = timedelta(microseconds=1)


class MovableClock:
    """Each reading is a microsecond after the last, so that events keep their order."""

    def __init__(self, start: datetime | None = None) -> None:
        self._now = start or SystemClock().now()
        self._lock = threading.Lock()
        self._timers: dict[object, tuple[datetime, Callable[[], None]]] = {}

    def now(self) -> datetime:
        with self._lock:
            self._now += _TICK
            return self._now

    def sleep(self, seconds: float) -> None:
        with self._lock:
            self._now += timedelta(seconds=seconds)
        self._fire_timers()

    def move_to(self, moment: datetime) -> None:
        """Never backwards."""
        with self._lock:
            self._now = max(self._now, moment)
        self._fire_timers()

    def call_later(self, seconds: float, callback: Callable[[], None]) -> Callable[[], None]:
        """Call back on the thread that moves the clock that far."""
        key = object()

        def cancel() -> None:
            with self._lock:
                self._timers.pop(key, None)

        with self._lock:
            self._timers[key] = self._now + timedelta(seconds=seconds), callback
        return cancel

    def _fire_timers(self) -> None:
        with self._lock:
            due = [key for key, (at, _) in self._timers.items() if at <= self._now]
            callbacks = [self._timers.pop(key)[1] for key in due]
        for callback in callbacks:
            callback()

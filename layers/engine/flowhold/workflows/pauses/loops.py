"""Stops a loop in a workflow function that neither pauses nor ends, while it can still clean up."""

from collections.abc import Callable, Iterator
from itertools import count
from time import perf_counter

from flowhold import limits
from flowhold.errors import PermanentError

# The share of its invocation's remaining time that a loop may use. The rest is for clean-up.
_SHARE = 0.8
_CHECK_SECONDS = 0.5
_PAUSE_IN_IT = (
    "If it waits for something, put `await ctx.delay(...)` in it. If it is long work, do that in "
    "batches, each in a ctx.step."
)


class LoopWatch:
    """Watches a run's loops in one invocation. It reads real time, which passes in a Harness too.

    A loop is known by its line. `on_stop` is given a loop's error before that is raised.
    """

    def __init__(self, seconds_left: Callable[[], float]) -> None:
        self._seconds_left = seconds_left
        self._pauses = 0
        # By loop, the passes in a row whose only pauses were delays. A real wait ends this watch.
        self._idle_passes: dict[int, int] = {}
        self._stopped: PermanentError | None = None
        self.on_stop: Callable[[PermanentError], None] = lambda error: None

    def note_pause(self, method: str) -> None:
        self._pauses += 1
        if method != "delay":
            self._idle_passes.clear()

    def passes(self, file: str, line: int, is_while: bool, is_resumed: bool) -> Iterator[None]:
        """Yield once for each pass of one execution of a loop, or raise PermanentError."""
        if is_while:
            self._idle_passes[line] = idle = self._idle_passes.get(line, 0) + 1 if is_resumed else 0
            if idle >= limits.IDLE_PASSES:
                yield  # The pass that paused may still leave the loop.
                raise self._stop(
                    f"{file}:{line}: This loop has made {idle:,} passes without waiting, since its "
                    "delay is zero or in the past. Give ctx.delay a length, or a later time."
                )
        most = limits.LOOP_PASSES if is_while else -1
        pauses, stopped, began = self._pauses, self._stopped, perf_counter()
        check_at = began + _CHECK_SECONDS
        allowed = None
        for made in count():
            if made == most:
                raise self._stop(
                    f"{file}:{line}: This loop has made {made:,} passes without a pause, which is "
                    f"the limit. Check its condition. {_PAUSE_IN_IT}"
                )
            if (now := perf_counter()) > check_at:
                if self._stopped is not None and self._stopped is not stopped:
                    raise self._stopped  # a handler has swallowed an inner loop's error
                if pauses != self._pauses:  # a step has failed, and its time is not the loop's
                    pauses, began, allowed = self._pauses, now, None
                had = max(self._seconds_left(), 0) + now - began
                allowed = allowed or min(limits.LOOP_SECONDS, _SHARE * had)
                if now - began > allowed:
                    raise self._stop(
                        f"{file}:{line}: This loop has run for {now - began:,.0f} seconds without "
                        f"a pause, and was stopped. Check that it ends. {_PAUSE_IN_IT}"
                    )
                check_at = now + _CHECK_SECONDS
            yield

    def _stop(self, message: str) -> PermanentError:
        self._stopped = PermanentError(message, code="EndlessLoop")
        self.on_stop(self._stopped)
        return self._stopped

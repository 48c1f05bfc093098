"""Runs a workflow function from one pause to the next. The rewritten code calls back into this."""

import asyncio
import inspect
import secrets
import sys
from collections.abc import Callable, Iterator
from typing import Any

from flowhold.engine.node.attempt import as_node_error
from flowhold.engine.node.context import NodeContext
from flowhold.engine.walk import Walk
from flowhold.errors import ConfigError, NodeError, RehydrationError, Unavailable
from flowhold.wording import kind_of
from flowhold.workflows.calls import Call, not_passed_on
from flowhold.workflows.errors import Cancelled
from flowhold.workflows.pauses.branches import retry_policy
from flowhold.workflows.pauses.frame import RESULT
from flowhold.workflows.pauses.loops import LoopWatch
from flowhold.workflows.pauses.results import Result
from flowhold.workflows.pauses.steps import StepRun
from flowhold.workflows.rewriting import Place, Point

# A note marks the exception, because notes outlast a pause.
_FAILED_IN_CLEANUP = "It was raised while the workflow was cleaning up."
# The hidden variables in which a segment tells the next what it knows.
_FAULT, _RAISED_AT, _IS_CANCELLED = ".fault", ".raised", ".cancelled"


class Segment:
    """One stretch of a function's code. `result` is what the pause that it resumes at gives.

    `fault` is a mistake that fails the run even if the function catches it. `is_marked` says that
    the function has entered a `try` or a handler since its memory was stored.
    """

    def __init__(
        self, walk: Walk, place: Place | None, result: Result, loops: LoopWatch, *, is_marked: bool
    ) -> None:
        hidden = place.variables if place else {}
        self.walk, self._result, self.is_marked = walk, result, is_marked
        self._value = hidden.get(RESULT, result.value)
        self.fault = result.error if result.is_fault else hidden.get(_FAULT)
        # Why the globals that the function set could not be stored with its frame.
        self.unstorable: NodeError | None = None
        # A fault of AWS or of the process. The function unwinds as at a pause, and never sees it.
        self.abort: BaseException | None = None
        self.unused_calls: dict[int, Call[Any]] = {}
        # `was_cancelled` says that an earlier segment met the cancel, and paused in its clean-up.
        self.is_cancelled = self.was_cancelled = _IS_CANCELLED in hidden
        self.has_failed_cleanup = False
        self._marker: str | None = None
        self._point: Point | None = None
        # By the id of an exception, the name of the pause that raised it, and the exception itself.
        self._raised_at: dict[int, tuple[str, BaseException]] = {
            id(error): (name, error) for name, error in hidden.get(_RAISED_AT, ())
        }
        self._handled: list[BaseException] = [hidden[_FAULT]] if _FAULT in hidden else []
        self._has_resumed = self._must_repeat = False
        self._loops, loops.on_stop = loops, self._set_fault

    # The next seven methods are the rewriter's Driver protocol.

    def arrive(self, point: Point) -> bool:
        self._point = None
        self._loops.note_pause(point.method)
        if not self._has_resumed:  # the function resumes before a step, which may have to raise
            self.answer(point)
        if point.method == "step" and not self._survives(self.walk.supervisor.may_start_node):
            return True
        if not point.is_cleanup:
            self._refuse_to_go_on()
        self._point = point
        return point.method == "step" and self.is_marked

    def must_repeat(self, point: Point) -> bool:
        self._point = None
        return self._must_repeat

    def answer(self, point: Point) -> Any:
        result, self._has_resumed = self._result, True
        if result.error is None:
            return self._value
        self.is_cancelled |= isinstance(result.error, Cancelled)
        self._raised_at[id(result.error)] = point.name, result.error
        if result.is_handled:
            self._handled.append(result.error)
        raise result.error

    def mark(self) -> None:
        self.is_marked = True

    def handling(self, error: BaseException) -> None:
        self._handled.append(error)
        self.unused_calls.clear()  # the error came between a call and its pause

    def cleanup_failed(self, error: BaseException) -> None:
        if not is_cleanup_failure(error):
            self.has_failed_cleanup = True
            error.add_note(_FAILED_IN_CLEANUP)

    def passes(self, file: str, line: int, is_while: bool, is_resumed: bool) -> Iterator[None]:
        return self._loops.passes(file, line, is_while, is_resumed)

    def hidden_variables(self, place: Place) -> dict[str, Any]:
        """Return what the next segment must know. It may share exceptions with the place."""
        pending = {id(value) for name, value in place.variables.items() if name.startswith(".")}
        raised_at = [each for key, each in self._raised_at.items() if key in pending]
        known = {_FAULT: self.fault, _RAISED_AT: raised_at, _IS_CANCELLED: self.is_cancelled}
        return {name: value for name, value in known.items() if value}

    def require_pause(self, name: str, method: str) -> None:
        """Refuse a pausing method that the rewritten function is not calling at this moment."""
        point = self._point
        if point is not None and point.branches.get(name) == method:
            return
        if point is None or (point.name, point.method) != (name, method):
            self.fault = ConfigError(
                f"ctx.{method}({name!r}) can pause only in the workflow function itself. Make the "
                "helper an @app.subworkflow, and run it with ctx.call."
            )
            raise self.fault
        self.require_no_unused_call()

    def require_no_fault(self) -> None:
        if self.fault is not None:
            raise self.fault
        self.require_no_unused_call()

    def require_no_unused_call(self) -> None:
        if self.unused_calls:
            self.fault = not_passed_on(self.unused_calls.popitem()[1])
            self.unused_calls.clear()
            raise self.fault

    def resume_url(self) -> str:
        point = self._point
        if point is None or "callback" not in (point.method, *point.branches.values()):
            raise ConfigError("ctx.resume_url exists only within the request= of ctx.callback.")
        self._marker = self._marker or f"flowhold-resume-url-{secrets.token_hex(16)}"
        return self._marker

    def take_marker(self) -> str | None:
        """Return the text that `resume_url` has given since the last wait was made, if any."""
        marker, self._marker = self._marker, None
        return marker

    async def step(self, context: NodeContext, function: Callable[[], Any], retry: Any) -> Any:
        """Attempt a step until it returns, fails for good, or needs a backoff too long to sleep."""
        point, self._point = self._point, None
        assert point is not None
        if not callable(function):
            raise ConfigError(
                f"Step {point.name!r} needs a function, and was given {kind_of(function)}. Put "
                "`lambda:` before the call, so that the step makes it."
            )
        run = StepRun(self.walk, point.name, retry_policy(point.name, retry))
        while not self._must_repeat:
            try:
                with run.attempt(context):
                    value = function()
                    value = await value if inspect.isawaitable(value) else value
                    self.require_no_unused_call()
            except BaseException as error:
                if not _is_failure(error):
                    self._unwind(error)
                elif not self._is_retried(run, point, error):
                    self._raised_at[id(error)] = point.name, error
                    raise
            else:
                run.succeed()
                return value
        return None

    def pause_that_raised(self, error: BaseException) -> str | None:
        return self._raised_at.get(id(error), (None,))[0]

    def has_handled(self, error: BaseException) -> bool:
        """Return whether an `except` or `finally` block has run for this failure."""
        # A pause that fails inside a handler was stored there, so a retry goes on from that pause.
        causes = [error] if self.pause_that_raised(error) else list(_chain(error))
        return any(each is cause for each in self._handled for cause in causes)

    def _set_fault(self, error: BaseException) -> None:
        self.fault = error

    def _refuse_to_go_on(self) -> None:
        if ending := self.walk.ending():
            self.is_cancelled = True
            raise Cancelled(ending.reason)
        if self.fault is not None and all(e is not self.fault for e in _chain(sys.exception())):
            raise Cancelled("Failed") from self.fault  # the function has swallowed the fault

    def _is_retried(self, run: StepRun, point: Point, error: BaseException) -> bool:
        failure = error if isinstance(error, NodeError) else as_node_error(point.name, error)
        if failure is not error:
            failure.__cause__ = error
        if (seconds := run.fail(failure)) is None:
            return False

        def back_off() -> None:
            if not self.walk.sleep_before_retry(seconds, is_cleanup=point.is_cleanup):
                run.wait(seconds, failure)
                self._must_repeat = True

        self._survives(back_off)
        return True

    def _survives(self, action: Callable[[], object]) -> bool:
        """Call into the engine. If that raises, have the function unwind without seeing why."""
        try:
            action()
        except BaseException as error:
            self._unwind(error)
        return self.abort is None

    def _unwind(self, error: BaseException) -> None:
        self.abort, self._must_repeat = error, True


def is_cleanup_failure(error: BaseException) -> bool:
    return any(_FAILED_IN_CLEANUP in getattr(each, "__notes__", ()) for each in _chain(error))


def _is_failure(error: BaseException) -> bool:
    """Return whether the step is at fault, and not AWS or the process that runs it."""
    is_own = isinstance(error, Exception | SystemExit | asyncio.CancelledError | Cancelled)
    return is_own and not isinstance(error, Unavailable | RehydrationError)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__

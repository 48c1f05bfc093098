"""Runs a workflow function: resumes it at its pause, and stores it again at the next."""

from dataclasses import dataclass, field, replace
from typing import cast

from flowhold import limits
from flowhold.engine.endings import complete_with
from flowhold.engine.outcomes import (
    CLEANUP_FAILED,
    CleanedUp,
    Completed,
    Ending,
    Failed,
    Pause,
    WalkOutcome,
)
from flowhold.errors import NodeError, PermanentError, WorkflowChanged
from flowhold.workflows.attempt import Function, run_segment
from flowhold.workflows.errors import Cancelled
from flowhold.workflows.pauses import endings
from flowhold.workflows.pauses.endings import Raised
from flowhold.workflows.pauses.frame import OWNER, RESULT, Frame
from flowhold.workflows.pauses.loops import LoopWatch
from flowhold.workflows.pauses.requests import Request
from flowhold.workflows.pauses.results import Result
from flowhold.workflows.pauses.retry_point import RetryPoint
from flowhold.workflows.pauses.segment import Segment, is_cleanup_failure
from flowhold.workflows.pauses.waiting import WaitingWalk
from flowhold.workflows.rewriting import Paused, Place, Returned

_Last = Completed | Failed | CleanedUp


@dataclass
class FunctionWalk(WaitingWalk):
    """The function chooses each next node, as a graph's edges would.

    A failure is not stored: the run is retried from its last commit, as after a crash.
    """

    _is_over: bool = field(default=False, init=False)
    _has_failed_cleanup: bool = field(default=False, init=False)
    # The memory must be stored before the next effect, since clean-up would need what it holds.
    _is_marked: bool = field(default=False, init=False)
    _was_stored: bool = field(default=False, init=False)
    _loop_watch: LoopWatch = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._was_stored = self.frame is not None
        self._loop_watch = LoopWatch(self.supervisor.seconds_left)

    @property
    def owes_cleanup(self) -> bool:
        is_guarded = self.definition.has_cleanup or bool(self.frame and self.frame.is_guarded)
        return self._has_failed_cleanup or (is_guarded and not self._is_over)

    @property
    def is_storable(self) -> bool:
        return self._has_failed_cleanup and super().is_storable

    def must_clean_up(self, outcome: Completed | Failed) -> bool:
        return False  # the function's own blocks have run by now

    def mark_committed(self) -> None:
        super().mark_committed()
        self._is_marked, self._was_stored = False, True

    def run(self) -> WalkOutcome:
        while isinstance(result := self._result_of_pause(), Result):
            # A failure goes on unstored, so that a retry can try the pause again.
            if not self.supervisor.may_start_node() and not result.is_failure:
                return Pause.OUT_OF_TIME
            if (outcome := self._resume(self._place(), result)) is not None:
                return self._end(outcome)
        return result if isinstance(result, Pause) else self._end(result)

    @property
    def _function(self) -> Function:
        return cast(Function, self.definition.function)

    def _result_of_pause(self) -> Result | Pause | CleanedUp:
        """Return what the function's pause gives, once the function may go on from there."""
        frame, ending = self.frame, self.ending()
        if frame is None:
            return CleanedUp() if ending else Result()
        result: Result | Pause
        if ending is None or not _is_interrupted(frame, ending):
            result = self._wait_for(frame)
        elif frame.is_guarded:
            result = Result(error=Cancelled(ending.reason))
        else:
            return CleanedUp()
        if isinstance(result, Pause):
            return result
        must_stop_children = self._has_awaited_children() and not frame.is_spent
        if frame.method != "step" or result.error is not None:
            self._close_branches(frame)
        if must_stop_children:  # they stop at the commit, and clean up before the function goes on
            frame.is_spent = True
            frame.save(self.memory)
            return Pause.CHECKPOINT
        if self._checkpoint_is_due and result.error is None:
            return Pause.CHECKPOINT
        self._is_marked |= frame.is_guarded and frame.method != "step"
        return replace(result, is_handled=True) if frame.is_spent else result

    def _place(self) -> Place | None:
        """Load the variables. Raises WorkflowChanged if the deployed code cannot go on."""
        if (frame := self.frame) is None:
            return None
        program = self._function.program
        where = frame.name, frame.method, frame.is_before, frame.shape
        if reason := program.obstacle(*where, self._function.defaults):
            raise WorkflowChanged(reason)
        variables, point = frame.variables(self.memory), program.point_for(frame.name)
        if frame.is_after_step and point and point.uses_result and RESULT not in variables:
            raise WorkflowChanged(
                f"The code now uses the result of step {frame.name!r}, which the run did not "
                "store. Deploy the earlier code, and retry the run."
            )
        return Place(*where, variables)

    def _resume(self, place: Place | None, result: Result) -> _Last | None:
        """Run the function to its next pause and store it there, or return how it ended."""
        while True:
            visits = dict(self.progress.visits)
            segment = Segment(self, place, result, self._loop_watch, is_marked=self._is_marked)
            stopped = run_segment(segment, self._function, place)
            self._is_marked = segment.is_marked
            if segment.has_failed_cleanup:
                RetryPoint(visits, self.is_ending).save(self)
            if not isinstance(stopped, Paused):
                return self._outcome(segment, stopped)
            place = stopped.place
            place.variables |= segment.hidden_variables(place)
            try:
                self._store(segment, stopped)
            except NodeError as error:
                # Raised in the function, with its variables still alive, so that its clean-up runs.
                self.withdraw(place.name)
                result = Result(error=error, is_fault=True)
            else:
                return None

    def _store(self, segment: Segment, paused: Paused) -> None:
        """Keep the function's frame in memory. Raises NodeError, having changed nothing."""
        place, own_id = paused.place, self.definition.order[0].id
        point = self._function.program.points[place.name]
        if segment.unstorable is not None:
            raise segment.unstorable
        if self.progress.visits.get(own_id, 0) >= limits.PAUSES and not point.is_cleanup:
            raise PermanentError(
                f"{self._function.program.file}:{point.line}: The run has paused "
                f"{limits.PAUSES:,} times, which is the limit. End the loop round {place.name!r} "
                "sooner, and start a new run for the rest.",
                code="TooManyPauses",
            )
        is_step = place.method == "step"
        frame = Frame.at(place, point, Request([]) if is_step else paused.value)
        result = {RESULT: paused.value} if frame.is_after_step and point.uses_result else {}
        frame.replace_in(self.memory, place.variables | result, self.max_memory_bytes)
        self.frame = frame
        self._count_visit(own_id)
        for branch in frame.branches:
            self.progress.nodes.pop(branch.id, None)
        self._checkpoint_is_due |= is_step or self._is_marked

    def _outcome(self, segment: Segment, stopped: Returned | Raised) -> _Last:
        retry_point = RetryPoint.load(self)
        if isinstance(stopped, Raised):
            self.progress.frames = list(stopped.failure.frames if stopped.failure else ())
            node_id = segment.pause_that_raised(stopped.error)
            if retry_point and is_cleanup_failure(stopped.error):
                return self._fail_cleanup(retry_point, endings.message_of(stopped), node_id)
        if retry_point and retry_point.was_ending:
            cause = "An `except` block swallowed its error, and with that the cancel."
            return self._fail_cleanup(retry_point, cause, None)
        if segment.is_cancelled:
            is_unhandled = isinstance(stopped, Raised) and not segment.has_handled(stopped.error)
            self.has_cleaned_up = segment.was_cancelled or not is_unhandled
            return CleanedUp()
        if isinstance(stopped, Returned):
            return complete_with(self.memory, stopped.value)
        self.has_cleaned_up = segment.has_handled(stopped.error)
        return endings.outcome_of(self, stopped, node_id)

    def _fail_cleanup(self, retry_point: RetryPoint, cause: str, node_id: str | None) -> Failed:
        self.frame, self._has_failed_cleanup = retry_point.rewind(self), True
        remedy = "The workflow's clean-up failed. Mend the cause, then retry the run."
        return Failed(CLEANUP_FAILED, f"{remedy} {cause}", node_id)

    def _end(self, outcome: _Last) -> _Last:
        self._is_over = True
        if self._has_failed_cleanup:
            return outcome
        if self.frame is not None:
            self._close_branches(self.frame)
        if isinstance(outcome, Failed) and not self._was_stored:
            self.memory.forget(OWNER)  # a child that is stored now is retried from the top
            self.progress.visits = {}
        return outcome


def _is_interrupted(frame: Frame, ending: Ending) -> bool:
    """Return whether a run's end is raised at this pause, or else at the next.

    Work that has finished gives its result first, since clean-up may need it. The last worker
    goes without, in case it is the code after the pause that has killed the others.
    """
    has_finished = frame.is_after_step or (frame.method == "node" and bool(frame.ended))
    return not frame.is_cleanup and (ending.is_last_try or not has_finished)

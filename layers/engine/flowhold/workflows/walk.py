"""Runs a workflow function: resumes it at its pause, and stores it again at the next."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

from flowhold import limits
from flowhold.engine import endings
from flowhold.engine.node.awaiting import call_and_wait
from flowhold.engine.node.context import NodeContext
from flowhold.engine.node.node_type import NodeType
from flowhold.engine.node.result import NodeResult
from flowhold.engine.outcomes import (
    CLEANUP_FAILED,
    TIMED_OUT,
    CleanedUp,
    Completed,
    Failed,
    Pause,
    WalkOutcome,
)
from flowhold.engine.progress import NodeStatus
from flowhold.errors import (
    NodeError,
    PermanentError,
    RehydrationError,
    Unavailable,
    WorkflowChanged,
)
from flowhold.workflows.calls import unused_calls
from flowhold.workflows.context import WorkflowContext
from flowhold.workflows.errors import Cancelled, Rejected, TimedOut
from flowhold.workflows.pauses import frame as frames
from flowhold.workflows.pauses.frame import RESULT, Frame
from flowhold.workflows.pauses.requests import Request
from flowhold.workflows.pauses.results import Result
from flowhold.workflows.pauses.segment import Segment, is_cleanup_failure
from flowhold.workflows.pauses.waiting import WaitingWalk
from flowhold.workflows.rewriting import Paused, Place, Program, Returned
from flowhold.workflows.variables import decode_variables, encode_variables

Last = TypeVar("Last", bound=Completed | Failed | CleanedUp)


@dataclass
class FunctionWalk(WaitingWalk):
    """The function chooses each next node, as a graph's edges would."""

    _is_over: bool = field(default=False, init=False)
    _is_stuck: bool = field(default=False, init=False)
    _is_marked: bool = field(default=False, init=False)
    _was_stored: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._was_stored = self.frame is not None

    @property
    def owes_cleanup(self) -> bool:
        is_guarded = self.definition.has_cleanup or bool(self.frame and self.frame.is_guarded)
        return self._is_stuck or (is_guarded and not self._is_over)

    @property
    def is_storable(self) -> bool:
        """A failed function is retried from where it was last stored, as after a crash."""
        return self._is_stuck

    def must_clean_up(self, outcome: Completed | Failed) -> bool:
        return False  # the function's own blocks have run by now

    def mark_committed(self) -> None:
        super().mark_committed()
        self._is_marked, self._was_stored = False, True

    def run(self) -> WalkOutcome:
        while True:
            result = self._result_of_pause()
            if not isinstance(result, Result):
                return result
            if not self.supervisor.may_start_node():
                return Pause.OUT_OF_TIME
            if (outcome := self._resume(self._place(), result)) is not None:
                return outcome

    def _result_of_pause(self) -> Result | Pause | CleanedUp:
        """Return what the function's pause gives, once the function may go on from there."""
        frame, ending = self.frame, self.ending()
        if frame is None:
            return self._end(CleanedUp()) if ending else Result()
        result: Result | Pause = Result()
        has_stepped = frame.method == "step" and not frame.is_before
        # A step's result is delivered, since a handler may need it. The next pause then raises.
        if ending and not frame.is_cleanup and (ending.is_failure or not has_stepped):
            if not frame.is_guarded:
                return self._end(CleanedUp())
            result = Result(error=Cancelled(ending.reason))
        elif frame.method != "step":
            result = self._wait_for(frame)
        elif (state := self.progress.nodes.get(frame.name)) and state.status is NodeStatus.WAITING:
            result = Pause.WAITING
        if isinstance(result, Pause):
            return result
        has_awaited_children = any(
            group.is_stored
            and group.tally.open_count
            and (group.has_cleanup or self.awaits_children)
            for group in self.child_groups.values()
        )
        if frame.method != "step" or result.error is not None:
            self._close_branches(frame)
        if has_awaited_children and not frame.is_spent:  # they stop at the commit
            frame.is_spent = True
            frame.save(self.memory)
            return Pause.CHECKPOINT
        # A failure goes on unstored, so that a retry can try the pause again.
        if self._checkpoint_is_due and result.error is None:
            return Pause.CHECKPOINT
        return replace(result, is_handled=True) if frame.is_spent else result

    def _place(self) -> Place | None:
        """Load the variables. Raises WorkflowChanged if the deployed code cannot go on."""
        if (frame := self.frame) is None:
            return None
        function, program = self._function, self._program
        where = frame.name, frame.method, frame.is_before, frame.shape
        if reason := program.obstacle(*where, function.defaults):
            raise WorkflowChanged(reason)
        stored = self.memory.kept(frames.OWNER)[frames.VARIABLES]
        variables, point = (
            decode_variables(self.memory.codec, stored),
            program.point_for(frame.name),
        )
        has_stepped = frame.method == "step" and not frame.is_before
        if has_stepped and point and point.uses_result and RESULT not in variables:
            raise WorkflowChanged(
                f"The code now uses the result of step {frame.name!r}, which the run did not "
                "store. Deploy the earlier code, and retry the run."
            )
        return Place(*where, variables)

    def _resume(self, place: Place | None, result: Result) -> WalkOutcome | None:
        """Run the function to its next pause, and store it there. Return None to go on."""
        if place is not None and RESULT in place.variables:
            result = replace(result, value=place.variables.pop(RESULT))
        while True:
            visits = dict(self.progress.visits)
            segment = Segment(self, result, is_marked=self._is_marked)
            stopped = self._run_segment(segment, place)
            self._is_marked = segment.is_marked
            if segment.has_failed_cleanup:
                kept = {**self.memory.kept(frames.OWNER)}
                kept[frames.VISITS] = self.memory.encode(visits, "the counts of pauses")
                kept[frames.WAS_ENDING] = self.memory.encode(self.is_ending, "a flag")
                frames.replace_kept(self.memory, frames.RETRY_OWNER, kept)
            if not isinstance(stopped, Paused):
                return self._end(self._outcome(segment, stopped))
            try:
                self._store(stopped)
            except PermanentError as error:
                # Raised in the function, with its variables still alive, so that its clean-up runs.
                self.withdraw(stopped.place.name)
                place, result = stopped.place, Result(error=error, is_fault=True)
            else:
                return None

    def _run_segment(
        self, segment: Segment, place: Place | None
    ) -> Paused | Returned | tuple[BaseException, NodeError | None]:
        """Run the function as one attempt of the definition's node, and return how it stopped."""
        stopped: list[Any] = []

        async def call(context: WorkflowContext) -> None:
            unused_calls.set(segment.unused_calls)
            try:
                stopped.append(await self._enter(segment, context, place))
            except (Exception, SystemExit, Cancelled) as error:
                # Cancelled has a cause if the function swallowed a fault.
                is_fault = isinstance(error, Cancelled) and error.__cause__ is not None
                stopped.append((error.__cause__ if is_fault else error, None))

        def node(context: NodeContext) -> NodeResult:
            call_and_wait(call, WorkflowContext(context, segment))
            if segment.abort is None and isinstance(stopped[0], tuple):
                error = stopped[0][0]
                if isinstance(error, Unavailable | RehydrationError) and segment.has_handled(error):
                    raise PermanentError(error.message, code=error.code) from error
                if not isinstance(error, Cancelled | Rejected):
                    raise error
            return NodeResult.skip()

        step = self.definition.order[0]
        attempts = replace(self.attempts, node_types={step.type: NodeType(name="", function=node)})
        try:
            attempts.make(step, None, 1, visit=self.progress.visits.get(step.id, 0))
        except NodeError as failure:
            error = stopped[0][0] if stopped and isinstance(stopped[0], tuple) else failure
            stopped[:] = [(error, failure)]
        if segment.abort is not None:
            raise segment.abort
        return cast("Paused | Returned | tuple[BaseException, NodeError | None]", stopped[0])

    async def _enter(
        self, segment: Segment, context: WorkflowContext, place: Place | None
    ) -> Paused | Returned:
        function = self._function
        if place is None:
            arguments = function.arguments(self.memory.trigger)
            stopped = await self._program.start(segment, context, *arguments)
        else:
            stopped = await self._program.resume(segment, context, place, function.defaults)
        if isinstance(stopped, Returned):
            if segment.fault is not None:
                raise segment.fault
            segment.require_no_unused_call()
        return stopped

    def _store(self, paused: Paused) -> None:
        """Keep the function's frame in memory. Raises PermanentError, having changed nothing."""
        place, memory, progress = paused.place, self.memory, self.progress
        point, own_id = self._program.points[place.name], self.definition.order[0].id
        if progress.visits.get(own_id, 0) >= limits.PAUSES and not point.is_cleanup:
            raise PermanentError(
                f"The run has paused {limits.PAUSES:,} times, which is the limit. End the loop "
                f"round {place.name!r} sooner, and start a new run for the rest.",
                code="TooManyPauses",
            )
        is_step = place.method == "step"
        has_result = is_step and point.uses_result and not place.is_before
        variables = place.variables | ({RESULT: paused.value} if has_result else {})
        request = Request([]) if is_step else cast(Request, paused.value)
        frame = Frame.at(place, point, request)
        before = dict(memory.kept(frames.OWNER))
        try:
            encoded = encode_variables(memory.codec, variables)
            frames.replace_kept(memory, frames.OWNER, {frames.VARIABLES: encoded})
            frame.save(memory)
            if failure := endings.memory_failure(memory, self.max_memory_bytes, None):
                raise PermanentError(failure.message, code=failure.code)
        except PermanentError:
            frames.replace_kept(memory, frames.OWNER, before)
            raise
        self.frame = frame
        self._count_visit(own_id)
        for branch in frame.branches:
            progress.nodes.pop(branch.id, None)
        # A step is stored once it has run. So is the place before an effect that a block must undo.
        self._checkpoint_is_due |= is_step or self._is_marked

    def _outcome(
        self, segment: Segment, stopped: Returned | tuple[BaseException, NodeError | None]
    ) -> Completed | Failed | CleanedUp:
        failed_cleanup = self.memory.kept_values(frames.RETRY_OWNER)
        if failed_cleanup.get(frames.WAS_ENDING) and not (
            isinstance(stopped, tuple) and is_cleanup_failure(stopped[0])
        ):
            return self._stuck("An `except` block swallowed its error, and with that the cancel.")
        if isinstance(stopped, Returned):
            return (
                CleanedUp()
                if segment.is_cancelled
                else endings.complete_with(self.memory, stopped.value)
            )
        error, failure = stopped
        node_id = segment.pause_that_raised(error)
        message = failure.message if failure else f"{type(error).__name__}: {error}"
        code = failure.code if failure else NodeError.code
        if failed_cleanup and is_cleanup_failure(error):
            self.progress.frames = list(failure.frames if failure else ())
            return self._stuck(message, node_id)
        if self.is_ending and (segment.is_cancelled or isinstance(error, Cancelled)):
            return CleanedUp()
        self.has_cleaned_up = segment.has_handled(error)
        raised = None
        if self.lineage.is_called and not isinstance(error, Cancelled | SystemExit):
            sent = {"error": error, "is_handled": self.has_cleaned_up}
            raised = encode_variables(self.memory.codec, sent).json.decode()
        if isinstance(error, Rejected):
            if raised is None:
                return endings.complete_with(self.memory, None)
            return Failed("Rejected", str(error), node_id, raised, completes=True)
        if isinstance(error, TimedOut):
            code, message = TIMED_OUT, f"{error} To go on in such a case, catch TimedOut."
        self.progress.frames = list(failure.frames if failure else ())
        return Failed(code, message, node_id, raised)

    def _stuck(self, cause: str, node_id: str | None = None) -> Failed:
        """Fail the clean-up, and restore the frame from before it, for a retry to go on from."""
        memory, kept = self.memory, dict(self.memory.kept(frames.RETRY_OWNER))
        self.progress.visits = memory.decode(kept.pop(frames.VISITS))
        del kept[frames.WAS_ENDING]
        memory.forget(frames.RETRY_OWNER)
        frames.replace_kept(memory, frames.OWNER, kept)
        self.frame, self._is_stuck = Frame.load(memory), True
        if self.frame and self.frame.is_cleanup:
            for node_id in self.frame.reopen_failed_branches(memory):
                self.progress.nodes.pop(node_id, None)
        remedy = "The workflow's clean-up failed. Mend the cause, then retry the run."
        return Failed(CLEANUP_FAILED, f"{remedy} {cause}", node_id)

    def _end(self, outcome: Last) -> Last:
        self._is_over = True
        if self.frame is not None and not self._is_stuck:
            self._close_branches(self.frame)
        if not self._was_stored and not self._is_stuck and isinstance(outcome, Failed):
            self.memory.forget(frames.OWNER)  # a child that is stored now is retried from the top
            self.progress.visits = {}
        return outcome

    @property
    def _function(self) -> Any:
        return self.definition.function

    @property
    def _program(self) -> Program:
        return cast(Program, self._function.program)

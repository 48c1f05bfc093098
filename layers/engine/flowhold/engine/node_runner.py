"""Runs one node at a time: its attempts, its waits and its children."""

from dataclasses import dataclass, replace
from datetime import timedelta
from time import perf_counter
from typing import Any

from flowhold.definition import Step
from flowhold.engine import endings, loops
from flowhold.engine.children import spawning
from flowhold.engine.children.fan_out import FanOut
from flowhold.engine.children.model import (
    CHILDREN_PER_COMMIT,
    ItemsFailed,
    Spawn,
)
from flowhold.engine.children.walk_state import NewWait, Note, WalkState
from flowhold.engine.node import turns
from flowhold.engine.node.attempt import idempotency_key
from flowhold.engine.node.backoff import backoff
from flowhold.engine.node.context import Loop
from flowhold.engine.node.result import (
    ERROR_PORT,
    MAIN_PORT,
    TIMEOUT_PORT,
    Ask,
    NodeResult,
    Stop,
    Success,
    Suspend,
)
from flowhold.engine.node.scope import Previous
from flowhold.engine.outcomes import Completed, Ending, Failed, Pause, WalkOutcome
from flowhold.engine.progress import NodeState, NodeStatus
from flowhold.engine.waits.wait import Wait, WaitKind
from flowhold.errors import NodeError, PermanentError

LONGEST_SLEEP_SECONDS = 5.0


@dataclass(slots=True)
class NodeRunner(WalkState):
    """Runs the nodes that a walk chooses, and collects the waits and children to commit."""

    # The walk has seen that its run is ending.
    is_ending: bool = False
    # The walk has undone work on its way to a failure, so the run cannot be retried.
    has_cleaned_up: bool = False
    _checkpoint_is_due: bool = False
    # A node has run since the last commit, so the handlers' input is not yet stored.
    _has_unstored_work: bool = False

    def ending(self) -> Ending | None:
        ending = self.supervisor.ending()
        self.is_ending |= ending is not None
        return ending

    def advance_node(self, step: Step) -> WalkOutcome | None:
        state = self.progress.nodes.get(step.id)
        if state is None or state.status is NodeStatus.READY:
            owner = step.handler_of
            has_output = owner is not None and owner in self.memory.outputs
            return self._run_node(step, owner if has_output else None)
        return self._continue_children(step) if step.id in self.child_groups else None

    def mark_committed(self) -> None:
        """Forget the waits and children that a commit has just stored."""
        self.child_groups, self.new_waits, self.new_children, self.withdrawn = {}, [], [], set()
        self.notes, self._checkpoint_is_due, self._has_unstored_work = [], False, False

    def answer(
        self,
        node_id: str,
        port: str,
        output: Any,
        waited: timedelta,
        name: str | None = None,
        submitter: str | None = None,
    ) -> None:
        """End a wait. Its answer becomes the node's output, unless the node asked by `name`."""
        state = self.progress.nodes[node_id]
        if name is None:
            state.milliseconds += waited / timedelta(milliseconds=1)
            self.memory.set_node_output(node_id, output)
            if submitter is not None:
                self.progress.submitters[node_id] = submitter
            self._leave_by_port(node_id, NodeStatus.SUCCEEDED, port)
            self._report_node_ended(node_id)
        elif turns.keep_answer(
            self.memory, node_id, name, output, timed_out=port == TIMEOUT_PORT, submitter=submitter
        ):
            state.status, state.attempts, state.turn = NodeStatus.READY, 0, state.turn + 1

    def end_backoff(self, node_id: str, *, resets_attempts: bool) -> None:
        state = self.progress.nodes[node_id]
        state.status, state.attempts = NodeStatus.READY, 0 if resets_attempts else state.attempts

    def take_error_port(self, node_id: str, code: str, message: str, **more: Any) -> bool:
        """End a node by its error port.

        Return False, changing nothing, if no edge leaves that port.
        """
        if ERROR_PORT not in self.step(node_id).connected_ports:
            return False
        if self.memory.kept(turns.owner_of(node_id)):
            self.withdraw(node_id)  # its other waits, or its children
        output = {"code": code, "message": message, "nodeId": node_id, **more}
        self.memory.set_node_output(node_id, output)
        self._leave_by_port(node_id, NodeStatus.FAILED, ERROR_PORT, code)
        return True

    def _run_node(self, step: Step, previous: Previous) -> WalkOutcome | None:
        if step.handlers and (refusal := self._owe_handlers(step)):
            return refusal
        # A checkpoint waits until another node is about to run, since a pause or the end of the
        # run makes it unnecessary.
        if self._checkpoint_is_due:
            return Pause.CHECKPOINT
        if not self.supervisor.may_start_node():
            return Pause.OUT_OF_TIME
        if self._is_interrupted(step.is_cleanup):
            return Pause.CHECKPOINT
        return self._begin_node(step, previous)

    def _begin_node(self, step: Step, previous: Previous) -> WalkOutcome | None:
        self._has_unstored_work |= not step.is_cleanup
        state = self.progress.nodes.setdefault(step.id, NodeState(step.type, NodeStatus.READY))
        if step.id in self.progress.loops:
            previous = loops.output_sent_back(self.progress, self.memory, step.id)
        state.type = step.type
        started = perf_counter()
        outcome = self._attempt_with_retries(step, state, previous)
        state.milliseconds += (perf_counter() - started) * 1000
        self._report_node_ended(step.id)
        self._checkpoint_is_due |= step.checkpoint or len(self.new_children) >= CHILDREN_PER_COMMIT
        return self._check_memory_size(step, outcome)

    def _owe_handlers(self, step: Step) -> Failed | None:
        """Have the handlers stored as owed before their node begins, since its worker may die."""
        owed = self.progress.owed
        if step.id in self.progress.nodes and any(each.id in owed for each in step.handlers):
            return None
        if any(each.id in owed for each in step.handlers):
            message = (
                f"Node {step.id!r} has a handler, and a loop would run the node a second time. "
                "Put the loop's body in a sub-workflow, so that each pass cleans up by itself."
            )
            return Failed("HandlerOnLoop", message, step.id)
        owed += (each.id for each in step.handlers)
        self.progress.nodes.setdefault(step.id, NodeState(step.type, NodeStatus.READY))
        self._checkpoint_is_due = True
        return None

    def _is_interrupted(self, is_cleanup: bool) -> bool:
        return not is_cleanup and self.supervisor.ending() is not None

    def sleep_before_retry(self, seconds: float, *, is_cleanup: bool) -> bool:
        """Sleep through a short backoff. Return False if the backoff has to be a wait instead."""
        if seconds > LONGEST_SLEEP_SECONDS or self._is_interrupted(is_cleanup):
            return False
        return self.supervisor.sleep(seconds) and not self._is_interrupted(is_cleanup)

    def note_end(self, node_id: str, code: str | None) -> None:
        """Have the next commit add a handler's end to the history."""
        if node_id in self.progress.owed:
            self.notes.append(Note(f"Handler{self.progress.nodes[node_id].status}", node_id, code))

    def _loop_at(self, step: Step) -> Loop:
        return loops.loop_at(self.progress, self.memory, step)

    def _check_memory_size(self, step: Step, outcome: WalkOutcome | None) -> WalkOutcome | None:
        if isinstance(outcome, Completed | Failed):
            return outcome
        return endings.memory_failure(self.memory, self.max_memory_bytes, step.id) or outcome

    def _attempt_with_retries(
        self, step: Step, state: NodeState, previous: Previous
    ) -> WalkOutcome | None:
        """Attempt a node until it returns, fails for good, or needs a backoff too long to sleep."""
        loop = self._loop_at(step)
        visit, state.pass_number = self.progress.visits.get(step.id, 0), loop.pass_number
        while True:
            state.begin_attempt(self.host.now())
            try:
                result = self.attempts.make(
                    step,
                    previous,
                    state.attempts,
                    visit=visit,
                    turn=state.turn,
                    loop=loop,
                    has_calendar=self.definition.calendar is not None,
                    submitters=self.progress.submitters,
                )
                if isinstance(result, Spawn):
                    key = idempotency_key(self.memory.metadata.execution_id, step.id, visit)
                    self.child_groups[step.id] = spawning.begin(self, step, key, result)
            except NodeError as error:
                state.end_attempt(self.host.now())
                state.error = error.message
                seconds = backoff(step.retry, state.attempts, error)
                if seconds is None:
                    return self._fail(step, state, error)
                if not self.sleep_before_retry(seconds, is_cleanup=step.is_cleanup):
                    wait = Wait(kind=WaitKind.DELAY, timeout_duration=timedelta(seconds=seconds))
                    failure = Failed(error.code, error.message, step.id)
                    self.new_waits.append(NewWait(step.id, wait, failure))
                    state.status = NodeStatus.WAITING
                    return None
            else:
                state.end_attempt(self.host.now())
                return self._apply_result(step, state, result)

    def _apply_result(self, step: Step, state: NodeState, result: NodeResult) -> WalkOutcome | None:
        if isinstance(result, Success):
            self._leave_by_port(step.id, NodeStatus.SUCCEEDED, result.port)
        elif isinstance(result, Suspend | Spawn):
            state.status = NodeStatus.WAITING
            self.new_waits.append(NewWait(step.id, result.wait))
            return self._advance_children(step) if isinstance(result, Spawn) else None
        elif isinstance(result, Ask):
            state.status = NodeStatus.WAITING
            self.new_waits += (NewWait(step.id, w, name=name) for name, w in result.waits.items())
        elif isinstance(result, Stop):
            if result.error is not None:
                state.status = NodeStatus.FAILED
                return Failed(result.code, result.error, step.id)
            outcome = endings.complete_with_output_of(self.memory, step.id)
            # Left as succeeded, it would let a retry go on past the stop.
            state.status = (
                NodeStatus.FAILED if isinstance(outcome, Failed) else NodeStatus.SUCCEEDED
            )
            if isinstance(outcome, Completed):
                return replace(outcome, undoes=result.undoes)
            return outcome
        else:
            state.status = NodeStatus.SKIPPED
            self.memory.forget(turns.owner_of(step.id))
        return None

    def _leave_by_port(
        self, node_id: str, status: NodeStatus, port: str, code: str | None = None
    ) -> None:
        state = self.progress.nodes[node_id]
        if state.status is NodeStatus.WAITING:
            state.end_wait(self.host.now())
        state.status, state.port = status, port
        self.note_end(node_id, code)
        self.progress.last_with_output = node_id
        self.memory.forget(turns.owner_of(node_id))

    def _report_node_ended(self, node_id: str) -> None:
        execution_id = self.memory.metadata.execution_id
        state = self.progress.nodes[node_id]
        state.output = None if state.port is None else self.memory.encoded_output(node_id)
        self.supervisor.node_ended(execution_id, node_id, state)
        state.output = None

    def _fail(self, step: Step, state: NodeState, error: NodeError) -> Failed | None:
        if self.take_error_port(step.id, error.code, error.message):
            return None
        state.status, state.port = NodeStatus.FAILED, None
        self.progress.frames = list(error.frames)
        return Failed(error.code, error.message, step.id)

    def _continue_children(self, step: Step) -> WalkOutcome | None:
        state, tally = self.progress.nodes[step.id], self.child_groups[step.id].tally
        if state.status is not NodeStatus.WAITING or (not tally.has_room and tally.verdict is None):
            return None
        if tally.has_room and self._checkpoint_is_due:
            return Pause.CHECKPOINT
        outcome = self._advance_children(step)
        if state.has_ended:
            self._report_node_ended(step.id)
            self._checkpoint_is_due |= step.checkpoint
        return self._check_memory_size(step, outcome)

    def _advance_children(self, step: Step) -> WalkOutcome | None:
        """Run a node's children.

        A failure leaves the node waiting, so a retry can continue them.
        """
        group, state = self.child_groups[step.id], self.progress.nodes[step.id]
        try:
            output = FanOut(self, step, group).advance()
        except PermanentError as error:
            state.error = error.message
            results = error.partial if isinstance(error, ItemsFailed) else {}
            if not self.take_error_port(step.id, error.code, error.message, **results):
                self.progress.frames = list(error.frames)
                return Failed(error.code, error.message, step.id)
        else:
            if isinstance(output, Pause):
                return None if output is Pause.WAITING else output
            self.withdraw(step.id)
            self.memory.set_node_output(step.id, output)
            self._leave_by_port(step.id, NodeStatus.SUCCEEDED, MAIN_PORT)
        finally:
            state.children = group.tally.summary
        return None

    def withdraw(self, node_id: str, *, is_announced: bool = False) -> None:
        state, group = self.progress.nodes.get(node_id), self.child_groups.pop(node_id, None)
        if state is None or state.status is not NodeStatus.WAITING:
            return
        state.end_wait(self.host.now())
        if all(new.node_id != node_id for new in self.new_waits):
            self.withdrawn.add(node_id)
            is_open = group is None or group.tally.open_count > 0
            self._checkpoint_is_due |= is_open and not is_announced
        self.new_waits = [new for new in self.new_waits if new.node_id != node_id]
        self.new_children = [
            child for child in self.new_children if child.node_id != node_id or child.plan.is_async
        ]

"""The half of a function's walk that runs the nodes for which a pause waits."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from flowhold.definition import RetryPolicy, Step
from flowhold.engine.children import spawning
from flowhold.engine.children.walk_state import NewWait, Note
from flowhold.engine.endings import memory_failure
from flowhold.engine.node.attempt import idempotency_key
from flowhold.engine.node.context import Loop
from flowhold.engine.node.result import ERROR_PORT, MAIN_PORT, TIMEOUT_PORT
from flowhold.engine.node.turns import owner_of
from flowhold.engine.outcomes import Failed, Pause
from flowhold.engine.progress import NodeState, NodeStatus
from flowhold.engine.walk import Walk
from flowhold.errors import NodeError
from flowhold.workflows.pauses import results
from flowhold.workflows.pauses.branches import spawn_of
from flowhold.workflows.pauses.frame import Frame, keep_answer
from flowhold.workflows.pauses.literal import LiteralConfig
from flowhold.workflows.pauses.requests import CALLS, Branch

_CAUGHT = frozenset([ERROR_PORT, TIMEOUT_PORT])


@dataclass
class WaitingWalk(Walk):
    """Runs a pause's branches as a graph runs its nodes. A failure takes the error port."""

    # None until the function has paused.
    frame: Frame | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.frame = Frame.load(self.memory)

    def step(self, node_id: str) -> Step:
        frame = self.frame
        branch = frame and next((each for each in frame.branches if each.id == node_id), None)
        branch = branch or Branch(node_id, "step", "step", None)
        return Step(
            id=node_id,
            type=branch.type,
            config=LiteralConfig(branch.config or {}, branch.marker),
            retry=None if branch.retry is None else RetryPolicy.model_validate(branch.retry),
            connected_ports=_CAUGHT,
            is_cleanup=frame is not None and frame.is_cleanup,
            catches_timeouts=True,
        )

    def note_end(self, node_id: str, code: str | None) -> None:
        """Note the end of a step or a node. A wait has entries of its own."""
        state = self.progress.nodes[node_id]
        branches = self.frame.branches if self.frame else ()
        if state.type == "step" or any(b.id == node_id and b.method == "node" for b in branches):
            self.notes.append(Note(f"Step{state.status}", node_id, code, state.pass_number))

    def _loop_at(self, step: Step) -> Loop:
        return Loop(self.progress.visits.get(step.id, 0) + 1, {})

    def _wait_for(self, frame: Frame) -> results.Result | Pause:
        """Run the pause's branches until they decide its result, or none of them can go on."""
        if frame.method == "step":
            state = self.progress.nodes.get(frame.name)
            is_in_backoff = state is not None and state.status is NodeStatus.WAITING
            return Pause.WAITING if is_in_backoff else results.Result()
        for branch in frame.branches:
            is_new = branch.id not in self.progress.nodes and branch.id not in frame.ended
            if is_new and branch.method != "node":
                self._open(branch)
        result = self._collect(frame)
        for branch in frame.branches:
            if result is not None:
                break
            if branch.id not in frame.ended:
                outcome = self.advance_node(self.step(branch.id))
                if isinstance(outcome, Pause):
                    return outcome
                result = self._collect(frame)
        return Pause.WAITING if result is None else result

    def _has_awaited_children(self) -> bool:
        """Return whether a stored child is still open, and its end must be waited for."""
        groups = (each for each in self.child_groups.values() if each.is_stored)
        return any(g.tally.open_count and (g.has_cleanup or self.awaits_children) for g in groups)

    def _close_branches(self, frame: Frame) -> None:
        """Withdraw the branches that have not ended, or the backoff of a step."""
        for node_id in [each.id for each in frame.branches] or [frame.name]:
            state = self.progress.nodes.get(node_id)
            if state is not None and not state.has_ended:
                self.withdraw(node_id)
                self.memory.forget(owner_of(node_id))
                state.status = NodeStatus.CANCELLED
                self._count_visit(node_id)

    def _open(self, branch: Branch) -> None:
        """Open a wait or plan children. Neither has an effect before a commit or a later check."""
        step, now = self.step(branch.id), self.host.now()
        visit = self.progress.visits.get(branch.id, 0)
        if branch.type != CALLS and not _is_over(branch, now):
            self._begin_node(step, None)
            return
        state = NodeState(branch.method, NodeStatus.READY, pass_number=visit + 1)
        self.progress.nodes[branch.id] = state
        state.begin_attempt(now)
        if branch.type != CALLS:
            state.status, state.port = NodeStatus.SUCCEEDED, MAIN_PORT
            return
        key = idempotency_key(self.memory.metadata.execution_id, branch.id, visit)
        try:
            spawn = spawn_of(branch, has_calendar=self.definition.calendar is not None)
            self.child_groups[branch.id] = spawning.begin(self, step, key, spawn)
        except NodeError as error:
            self.take_error_port(branch.id, error.code, error.message)
        else:
            state.status = NodeStatus.WAITING
            self.new_waits.append(NewWait(branch.id, spawn.wait))

    def _collect(self, frame: Frame) -> results.Result | None:
        """Move the outputs of the branches that have ended into the frame, and try to decide."""
        if too_large := memory_failure(self.memory, self.max_memory_bytes, None):
            self._drop_outputs(frame, too_large)
        count = len(frame.ended)
        for branch in frame.branches:
            state = self.progress.nodes.get(branch.id)
            has_answer = state and state.has_ended and state.status is not NodeStatus.CANCELLED
            if state and has_answer and branch.id not in frame.ended:
                keep_answer(self.memory, branch.id, state.port)
                frame.ended.append(branch.id)
                self._count_visit(branch.id)
        if len(frame.ended) > count:
            frame.save(self.memory)
        return results.decide(self.memory, frame)

    def _drop_outputs(self, frame: Frame, failure: Failed) -> None:
        """Fail the open branches in the function, so that its clean-up runs."""
        for branch in frame.branches:
            if branch.id in self.progress.nodes and branch.id not in frame.ended:
                self.take_error_port(branch.id, failure.code, failure.message)

    def _count_visit(self, node_id: str) -> None:
        self.progress.visits[node_id] = self.progress.visits.get(node_id, 0) + 1


def _is_over(branch: Branch, now: datetime) -> bool:
    """Return whether the branch is a delay of no length."""
    config = branch.config if branch.method == "delay" and branch.config else {}
    until = config.get("until")
    is_past = until is not None and until.utcoffset() is not None and until <= now
    return is_past or config.get("duration") == timedelta(0)

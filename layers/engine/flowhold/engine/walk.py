"""Runs a definition's nodes, one at a time, until none is left that can run now."""

import random
from dataclasses import dataclass, field
from datetime import timedelta
from enum import Enum, auto
from time import perf_counter
from typing import Any, Protocol

from flowhold import limits
from flowhold.codec import Encoded
from flowhold.definition import Definition, Edge, RetryPolicy, Step
from flowhold.engine.attempt import Attempts
from flowhold.engine.progress import NodeState, NodeStatus, Progress
from flowhold.engine.result import ERROR_PORT, NodeResult, Stop, Success, Suspend
from flowhold.engine.scope import Scope
from flowhold.engine.wait import Wait, WaitKind
from flowhold.errors import NodeError, PermanentError, TooLarge
from flowhold.memory import ExecutionMemory

LONGEST_SLEEP_SECONDS = 5.0


class Supervisor(Protocol):
    def may_start_node(self) -> bool:
        """False when the invocation is near its end. Raises if the run is no longer ours."""

    def sleep(self, seconds: float) -> bool:
        """False, at once, if the invocation has no time for it."""

    def node_ended(self, node_id: str, state: NodeState) -> None: ...


class Pause(Enum):
    WAITING = auto()
    CHECKPOINT = auto()
    OUT_OF_TIME = auto()


@dataclass(frozen=True, slots=True)
class Finished:
    output: Encoded


@dataclass(frozen=True, slots=True)
class Failed:
    code: str
    message: str
    node_id: str | None = None


Halt = Pause | Finished | Failed


@dataclass(frozen=True, slots=True)
class NewWait:
    node_id: str
    wait: Wait
    is_backoff: bool = False


@dataclass(slots=True)
class Walk:
    definition: Definition
    progress: Progress
    attempts: Attempts
    supervisor: Supervisor
    max_memory_bytes: int
    # Opened by nodes and not yet committed. Whoever commits them empties the list.
    new_waits: list[NewWait] = field(default_factory=list)

    @property
    def memory(self) -> ExecutionMemory:
        return self.attempts.memory

    def run(self) -> Halt:
        nodes = self.progress.nodes
        held_up: set[str] = set()
        # Nodes that came too late to run, though an edge led to them.
        passed_over: set[str] = set()
        checkpoint_is_due = False
        for step in self.definition.order:
            state = nodes.get(step.id)
            if state is None or state.status is NodeStatus.UNREACHED:
                if held_up and any(edge.source in held_up for edge in step.incoming):
                    held_up.add(step.id)
                    nodes.pop(step.id, None)
                    continue
                taken = self._taken_edges(step)
                if not _is_reached(step, taken):
                    nodes[step.id] = NodeState(step.type, NodeStatus.UNREACHED)
                    continue
                state = NodeState(step.type, NodeStatus.READY)
            elif state.status is NodeStatus.READY or state.came_too_late:
                # The definition may have changed since, and put a gate before a node that began.
                if any(edge.source in held_up for edge in step.incoming):
                    held_up.add(step.id)
                    continue
                taken = self._taken_edges(step)
                through = [edge for edge in step.incoming if edge.source in passed_over]
                is_reached = _is_reached(step, taken + through)
                if is_reached and state.came_too_late:
                    passed_over.add(step.id)
                elif not is_reached and not state.came_too_late:
                    nodes[step.id] = NodeState(step.type, NodeStatus.UNREACHED)
                    continue
            if state.status is NodeStatus.READY:
                # Put off until another node is about to run: a suspension or the end will do too.
                if checkpoint_is_due:
                    return Pause.CHECKPOINT
                if not self.supervisor.may_start_node():
                    return Pause.OUT_OF_TIME
                nodes[step.id] = state
                halt = self._run_node(step, state, taken[0].source if taken else None)
                self.supervisor.node_ended(step.id, state)
                if halt := halt or self._too_large(step.id):
                    return halt
                checkpoint_is_due = step.checkpoint
            if state.status is NodeStatus.WAITING:
                held_up.add(step.id)
        return (self._too_large(None) or Pause.WAITING) if held_up else self._finish()

    def answer(self, node_id: str, port: str, output: Any, waited: timedelta) -> None:
        """Ends a node's wait, with the answer as its output."""
        state = self.progress.nodes[node_id]
        state.status, state.port = NodeStatus.SUCCEEDED, port
        state.milliseconds += waited / timedelta(milliseconds=1)
        self.memory.set_node_output(node_id, output)
        self.progress.last_with_output = node_id
        self.supervisor.node_ended(node_id, state)

    def end_backoff(self, node_id: str) -> None:
        self.progress.nodes[node_id].status = NodeStatus.READY

    def take_error_port(self, node_id: str, code: str, message: str) -> bool:
        """False, and nothing changes, if the port is not connected."""
        if ERROR_PORT not in self.definition.steps[node_id].connected_ports:
            return False
        state = self.progress.nodes[node_id]
        state.status, state.port = NodeStatus.FAILED, ERROR_PORT
        self.memory.set_node_output(node_id, {"code": code, "message": message, "nodeId": node_id})
        self.progress.last_with_output = node_id
        return True

    def _taken_edges(self, step: Step) -> list[Edge]:
        nodes = self.progress.nodes
        return [edge for edge in step.incoming if _port_of(nodes.get(edge.source)) == edge.port]

    def _run_node(self, step: Step, state: NodeState, previous_node_id: str | None) -> Halt | None:
        state.type = step.type
        started = perf_counter()
        try:
            while True:
                state.attempts += 1
                try:
                    result = self.attempts.make(step, previous_node_id, state.attempts)
                except NodeError as error:
                    state.error = error.message
                    seconds = _backoff(step.retry, state.attempts, error)
                    if seconds is None:
                        return self._fail(step, state, error)
                    if seconds > LONGEST_SLEEP_SECONDS or not self.supervisor.sleep(seconds):
                        delay = timedelta(seconds=seconds)
                        wait = Wait(kind=WaitKind.DELAY, timeout_duration=delay)
                        self.new_waits.append(NewWait(step.id, wait, is_backoff=True))
                        state.status = NodeStatus.WAITING
                        return None
                else:
                    return self._apply(step, state, result)
        finally:
            state.milliseconds += (perf_counter() - started) * 1000

    def _apply(self, step: Step, state: NodeState, result: NodeResult) -> Halt | None:
        if isinstance(result, Success):
            state.status, state.port = NodeStatus.SUCCEEDED, result.port
            self.progress.last_with_output = step.id
        elif isinstance(result, Suspend):
            state.status = NodeStatus.WAITING
            self.new_waits.append(NewWait(step.id, result.wait))
        elif isinstance(result, Stop):
            if result.error is not None:
                state.status = NodeStatus.FAILED
                return Failed(result.code, result.error, step.id)
            halt = self._finished_with(step.id)
            # Left as succeeded, it would let a retry go on past the stop.
            state.status = NodeStatus.FAILED if isinstance(halt, Failed) else NodeStatus.SUCCEEDED
            return halt
        else:
            state.status = NodeStatus.SKIPPED
        return None

    def _fail(self, step: Step, state: NodeState, error: NodeError) -> Failed | None:
        if self.take_error_port(step.id, error.code, error.message):
            return None
        state.status = NodeStatus.FAILED
        return Failed(error.code, error.message, step.id)

    def _too_large(self, node_id: str | None) -> Failed | None:
        size = self.memory.size
        if size <= self.max_memory_bytes:
            return None
        return Failed(
            "MemoryTooLarge",
            f"The run's memory is {size:,} bytes; the limit is {self.max_memory_bytes:,}. "
            f"Largest: {largest_parts(self.memory)}. Keep big data elsewhere and pass its key.",
            node_id,
        )

    def _finish(self) -> Finished | Failed:
        last = self.progress.last_with_output
        if self.definition.output is None:
            return self._finished_with(last)
        try:
            value = self.definition.output.render(Scope(self.memory, last))
            return _within_limit(self.memory.encode(value, "the run's output"), None)
        except NodeError as error:
            return Failed(error.code, error.message)

    def _finished_with(self, node_id: str | None) -> Finished | Failed:
        output = None if node_id is None else self.memory.encoded_output(node_id)
        return _within_limit(output or self.memory.encode(None, "the run's output"), node_id)


def largest_parts(memory: ExecutionMemory) -> str:
    return ", ".join(f"{label} ({size:,} bytes)" for label, size in memory.largest(3))


def _port_of(state: NodeState | None) -> str | None:
    return None if state is None else state.port


def _is_reached(step: Step, taken: list[Edge]) -> bool:
    if step.join == "all":
        return {edge.source for edge in taken} == {edge.source for edge in step.incoming}
    return bool(taken) or not step.incoming


def _backoff(policy: RetryPolicy | None, attempts: int, error: NodeError) -> float | None:
    """Seconds until the next attempt, or None if there is to be none."""
    if policy is None or attempts >= policy.attempts or isinstance(error, PermanentError):
        return None
    longest = policy.max_backoff.total_seconds()
    seconds = policy.backoff.total_seconds()
    for _ in range(attempts - 1):
        seconds = min(seconds * policy.multiplier, max(longest, seconds))
    if policy.jitter:
        seconds *= random.uniform(0.5, 1.0)
    return max(seconds, min(error.retry_after or 0, limits.RETRY_AFTER_SECONDS), 0.001)


def _within_limit(output: Encoded, node_id: str | None) -> Finished | Failed:
    size = len(output.json)
    if size <= limits.OUTPUT_BYTES:
        return Finished(output)
    return Failed(
        TooLarge.code,
        f"The run's output is {size:,} bytes; the limit is {limits.OUTPUT_BYTES:,}. "
        "Set the definition's `output` to the part that callers need.",
        node_id,
    )

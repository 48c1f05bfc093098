"""Keeps the books of `ctx.step`: its attempts, its idempotency key, its backoff and its history."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import perf_counter

from flowhold.definition import RetryPolicy
from flowhold.engine.children.walk_state import NewWait
from flowhold.engine.node.attempt import idempotency_key
from flowhold.engine.node.backoff import backoff
from flowhold.engine.node.context import NodeContext
from flowhold.engine.node.result import ERROR_PORT, MAIN_PORT
from flowhold.engine.outcomes import Failed
from flowhold.engine.progress import NodeState, NodeStatus
from flowhold.engine.waits.wait import Wait, WaitKind
from flowhold.engine.walk import Walk
from flowhold.errors import NodeError


class StepRun:
    """One execution of a step. It goes on with its attempts if it was paused in a backoff."""

    def __init__(self, walk: Walk, name: str, policy: RetryPolicy | None) -> None:
        self._walk, self._name, self._policy = walk, name, policy
        self._visit = walk.progress.visits.get(name, 0)
        state = walk.progress.nodes.pop(name, None)
        if state is None or state.has_ended:
            state = NodeState("step", NodeStatus.READY, pass_number=self._visit + 1)
        self._state = walk.progress.nodes[name] = state

    @contextmanager
    def attempt(self, context: NodeContext) -> Iterator[None]:
        """Make `context` describe the step while its function runs."""
        walk, state, name = self._walk, self._state, self._name
        key = idempotency_key(walk.memory.metadata.execution_id, name, self._visit)
        outer = context.node_id, context.attempt, context.idempotency_key
        state.begin_attempt(walk.host.now())
        context.node_id, context.attempt, context.idempotency_key = name, state.attempts, key
        started = perf_counter()
        try:
            with walk.memory.keyed_by(key), walk.attempts.span(name, "step", state.attempts):
                yield
        finally:
            state.milliseconds += (perf_counter() - started) * 1000
            state.end_attempt(walk.host.now())
            context.node_id, context.attempt, context.idempotency_key = outer

    def succeed(self) -> None:
        self._end(NodeStatus.SUCCEEDED, MAIN_PORT, None)

    def fail(self, error: NodeError) -> float | None:
        """Count a failed attempt. Return the seconds until the next, or None if there is none."""
        self._state.error = error.message
        seconds = backoff(self._policy, self._state.attempts, error)
        if seconds is None:
            self._end(NodeStatus.FAILED, ERROR_PORT, error.code)
        return seconds

    def wait(self, seconds: float, error: NodeError) -> None:
        """Have the next commit open a backoff."""
        wait = Wait(kind=WaitKind.DELAY, timeout_duration=timedelta(seconds=seconds))
        failure = Failed(error.code, error.message, self._name)
        self._walk.new_waits.append(NewWait(self._name, wait, failure))
        self._state.status = NodeStatus.WAITING

    def _end(self, status: NodeStatus, port: str, code: str | None) -> None:
        walk = self._walk
        self._state.status, self._state.port = status, port
        walk.note_end(self._name, code)
        walk.progress.visits[self._name] = self._visit + 1
        walk.supervisor.node_ended(walk.memory.metadata.execution_id, self._name, self._state)

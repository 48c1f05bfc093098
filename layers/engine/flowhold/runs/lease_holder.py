"""Watches a worker's lease and its time, and tells the engine whether it may go on."""

import secrets
import threading
from collections.abc import Callable

from flowhold import limits
from flowhold.engine.outcomes import Ending
from flowhold.engine.progress import NodeState
from flowhold.runs.model import Lease, Record
from flowhold.runs.runtime import Invocation, Runtime
from flowhold.runs.storage.store import Run
from flowhold.runs.transitions import deadlines, lifecycle
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status

_LEASE_CHECK_SECONDS = 1.0
_LEAST_RESERVE_SECONDS = 10.0


class LeaseHolder:
    """The engine's Supervisor. `_run` is the latest record that this invocation has seen."""

    def __init__(self, runtime: Runtime, invocation: Invocation) -> None:
        self._token = secrets.token_hex(12)
        self._runtime = runtime
        self._invocation = invocation
        # No further node starts once only this many seconds are left.
        self._reserve = max(_LEAST_RESERVE_SECONDS, invocation.seconds_left() / 3)
        self._has_run_a_node = False
        self._checked_at = runtime.clock.now()
        self._checking = threading.RLock()  # children's threads and the status's timer use it too
        self._commits = 0
        self._run: Run

    def may_start_node(self) -> bool:
        self.confirm_lease()
        if self._run.record.is_halted:
            return False
        if self._has_run_a_node and self._invocation.seconds_left() < self._reserve:
            return False
        self._has_run_a_node = True
        return True

    def seconds_left(self) -> float:
        return self._invocation.seconds_left()

    def ending(self) -> Ending | None:
        end = self._run.record.pending_end
        if end is None or not self._run.record.owes_cleanup:
            return None
        undoes = end.undoes or end.status is not Status.COMPLETED
        node_id = end.error.node_id if end.error else None
        is_last_try = self._run.record.crashes >= limits.CRASHES - 1
        return Ending(end.reason, undoes, is_last_try, node_id)

    def has_stopping_children(self) -> bool:
        return self._run.record.has_stopping_children

    def sleep(self, seconds: float) -> bool:
        if self._invocation.seconds_left() - seconds < self._reserve:
            return False
        while seconds > 0:
            self._runtime.clock.sleep(min(seconds, _LEASE_CHECK_SECONDS))
            seconds -= _LEASE_CHECK_SECONDS
            self.confirm_lease()
            if self._run.record.is_halted:
                return False
        return True

    def node_ended(self, execution_id: str, node_id: str, state: NodeState) -> None:
        self._runtime.observers.node_ended(execution_id, node_id, state)

    def confirm_lease(self) -> None:
        """Raise LeaseLost if the lease is gone. The record is read about once a second at most."""
        with self._checking:
            runs, now = self._runtime.runs, self._runtime.clock.now()
            has_expired = now >= self._require_lease().until
            if deadlines.is_out_of_time(self._run.record, now):
                self._run = runs.change(self._run, deadlines.enforce)
                self._require_lease()
            if has_expired or abs(now - self._checked_at).total_seconds() >= _LEASE_CHECK_SECONDS:
                self._run = runs.get(self._run.record.execution_id)
                self._checked_at = self._runtime.clock.now()
                self._require_lease()

    def _amend(self, change: Callable[[Record], None]) -> None:
        """Change the record while nodes run, from any thread. Raises LeaseLost."""

        def rule(draft: Record, _: RuleContext) -> None:
            lifecycle.require_lease(draft, self._token, self._commits)
            change(draft)

        with self._checking:
            self._run = self._runtime.runs.change(self._run, rule)

    def _require_lease(self) -> Lease:
        return lifecycle.require_lease(self._run.record, self._token, self._commits)

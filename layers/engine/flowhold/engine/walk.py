"""Runs a definition's nodes, one at a time, until none is left that can run now."""

from dataclasses import dataclass
from functools import partial

from flowhold.definition import Definition, Step
from flowhold.definition.model.definition import BackEdge
from flowhold.engine import cleanup, endings, loops, races
from flowhold.engine.absent_nodes import refuse_newer_node
from flowhold.engine.next_step import Action, next_action, taken_edges
from flowhold.engine.node import turns
from flowhold.engine.node.result import (
    ERROR_PORT,
)
from flowhold.engine.node_runner import NodeRunner
from flowhold.engine.outcomes import CLEANUP_FAILED, Completed, Failed, Pause, WalkOutcome
from flowhold.engine.progress import NodeState, NodeStatus


@dataclass(slots=True)
class Walk(NodeRunner):
    """Follows a graph's edges to choose each next node."""

    def __post_init__(self) -> None:
        check = partial(refuse_newer_node, self.definition, self.host, self.lineage.path)
        self.memory.check_absent_with(check)

    @staticmethod
    def class_for(definition: Definition) -> "type[Walk]":
        return definition.function.walk_class if definition.function else Walk

    def run(self) -> WalkOutcome:
        if ending := self.ending():
            return Pause.CHECKPOINT if self._has_unstored_work else cleanup.run(self, ending)
        while (outcome := self._sweep()) is None:
            pass
        return outcome

    def must_clean_up(self, outcome: Completed | Failed) -> bool:
        """Return whether handlers have to run before the run ends with this outcome."""
        if isinstance(outcome, Failed):
            return self.owes_cleanup and not (self.is_ending and outcome.code == CLEANUP_FAILED)
        return bool(cleanup.handlers_due(self, undoes=outcome.undoes))

    @property
    def is_storable(self) -> bool:
        """Whether the memory may replace the last stored one, now that the walk has ended."""
        return self.memory.size <= self.max_memory_bytes

    def _sweep(self) -> WalkOutcome | None:
        """Visit each node in order. Return None if earlier nodes changed and need another visit."""
        unsettled: set[str] = set()
        back_edges: list[BackEdge] = []
        for step in self.definition.order:
            outcome = None
            match next_action(self.definition, self.progress, step, unsettled):
                case Action.POSTPONE:
                    unsettled.add(step.id)
                    continue
                case Action.RULE_OUT:
                    self.progress.nodes[step.id] = NodeState(step.type, NodeStatus.UNREACHED)
                case Action.RUN:
                    taken = taken_edges(self.progress, step)
                    if step.join == "first" and taken and self._withdraw_losers(step):
                        return None
                    outcome = self._run_node(step, taken[0].source if taken else None)
                case Action.NONE if step.id in self.child_groups:
                    outcome = self._continue_children(step)
            if outcome := outcome or self._refuse_exhausted_edge(step):
                return outcome
            state = self.progress.nodes[step.id]
            if state.port is not None and state.port in step.back_edges:
                back_edges.append(step.back_edges[state.port])
                unsettled.add(step.id)
            elif state.status is NodeStatus.WAITING:
                unsettled.add(step.id)
        # A race's loser may have been spared for a loop's next pass, or be about to start one.
        if unsettled and self.definition.has_races and self._withdraw_losers():
            return None
        if back_edges:
            self._take_back_edge(back_edges)
            return None
        if unsettled:
            return endings.memory_failure(self.memory, self.max_memory_bytes, None) or Pause.WAITING
        return endings.finish(self.definition, self.progress, self.memory)

    def _withdraw_losers(self, about_to_run: Step | None = None) -> bool:
        losers = races.losers(self.definition, self.progress, about_to_run)
        for step in losers:
            self.withdraw(step.id)
            self.memory.forget(turns.owner_of(step.id))
            state = self.progress.nodes.setdefault(step.id, NodeState(step.type, NodeStatus.READY))
            state.status, state.port = NodeStatus.CANCELLED, None
        return bool(losers)

    def _refuse_exhausted_edge(self, step: Step) -> Failed | None:
        """Fail a node that has left by a back edge more often than its maxRepeats allows."""
        state = self.progress.nodes[step.id]
        while (edge := step.back_edges.get(state.port or "")) and loops.is_exhausted(
            self.progress, edge
        ):
            message = (
                f"Node {step.id!r} has already led back to {edge.target!r} {edge.max_repeats:,} "
                "times. Raise that edge's maxRepeats, or connect the node's error port."
            )
            if edge.port == ERROR_PORT:
                message += f" It last failed with: {self.memory.outputs[step.id].get('message')}"
            elif self.take_error_port(step.id, "TooManyRepeats", message):
                continue
            state.status, state.port, state.turn = NodeStatus.FAILED, None, 0
            loops.begin_visit(self.progress, self.memory, step.id)  # for a retry
            return Failed("TooManyRepeats", message, step.id)
        return None

    def _take_back_edge(self, edges: list[BackEdge]) -> None:
        """Take the back edge that reaches furthest, as a shorter loop could undo its decision."""
        edge = max(edges, key=lambda each: len(self.definition.downstream(each.target)))
        for node_id in self.definition.downstream(edge.target):
            self.withdraw(node_id)
        loops.begin_pass(self.definition, self.progress, self.memory, edge)

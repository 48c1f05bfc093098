"""Runs the `undo` and `finally` handlers that a graph's run owes, last begun first."""

from flowhold.definition import Step
from flowhold.engine import loops
from flowhold.engine.children.walk_state import WalkState
from flowhold.engine.outcomes import CLEANUP_FAILED, CleanedUp, Ending, Failed, Pause, WalkOutcome
from flowhold.engine.progress import NodeStatus


def handlers_due(walk: WalkState, *, undoes: bool) -> list[Step]:
    owed = (walk.definition.steps[handler_id] for handler_id in reversed(walk.progress.owed))
    return [handler for handler in owed if undoes or handler.handler_kind == "finally"]


def run(walk: WalkState, ending: Ending) -> WalkOutcome:
    """Run the handlers until one waits or all have ended. One that fails does not stop the rest."""
    if walk.supervisor.has_stopping_children():
        return Pause.STOPPING
    _close_open_nodes(walk, ending.node_id)
    handlers = handlers_due(walk, undoes=ending.undoes)
    for handler in handlers:
        outcome = walk.advance_node(handler)
        if outcome is not None and not isinstance(outcome, Failed):
            return outcome
        # A handler has an error port, so a failure is of the memory's size. Only a wait needs to
        # store the memory, so the other handlers can still run.
        state = walk.progress.nodes[handler.id]
        if not state.has_ended:
            return Failed(CLEANUP_FAILED, outcome.message, handler.id) if outcome else Pause.WAITING
        if outcome is not None and state.status is not NodeStatus.FAILED:
            walk.memory.take_output(handler.id)
    failed = [each for each in handlers if walk.progress.nodes[each.id].status is NodeStatus.FAILED]
    return _failure(walk, failed) if failed else CleanedUp()


def drop_unopened_waits(walk: WalkState, failed_id: str | None) -> None:
    """Withdraw the waits and children that are not stored yet, since the run is about to end."""
    for node_id in {new.node_id for new in walk.new_waits}:
        _close(walk, node_id, failed_id)


def _close_open_nodes(walk: WalkState, failed_id: str | None) -> None:
    """Withdraw the nodes that still wait, except that finished children give their output."""
    for step in walk.definition.order:
        if (state := walk.progress.nodes.get(step.id)) is None:
            continue
        group = walk.child_groups.get(step.id)
        if step.handlers and group and group.has_succeeded and walk.advance_node(step):
            walk.memory.take_output(step.id)  # it does not fit in the memory
        if not state.has_ended:
            _close(walk, step.id, failed_id)


def _close(walk: WalkState, node_id: str, failed_id: str | None) -> None:
    walk.withdraw(node_id, is_announced=True)
    status = NodeStatus.FAILED if node_id == failed_id else NodeStatus.CANCELLED
    walk.progress.nodes[node_id].status = status


def _failure(walk: WalkState, failed: list[Step]) -> Failed:
    """Describe the handlers that failed, and leave each as a retry expects to find it."""
    causes = []
    for handler in failed:
        state, error = walk.progress.nodes[handler.id], walk.memory.outputs.get(handler.id) or {}
        causes.append(f"{handler.id!r} failed with {error.get('code')}: {error.get('message')}")
        if state.children or state.turn:  # its children and answers are gone, so it begins afresh
            loops.begin_visit(walk.progress, walk.memory, handler.id)
        state.port, state.turn = None, 0
    message = "Not every handler succeeded. Mend the cause, then retry the run to run those again."
    return Failed(CLEANUP_FAILED, " ".join([message, *causes]), failed[0].id)

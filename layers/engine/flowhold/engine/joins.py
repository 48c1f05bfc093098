"""Whether the edges that have been taken lead to a node."""

from flowhold.definition import Definition, Edge, Step
from flowhold.engine.progress import NodeState, Progress


def taken_edges(progress: Progress, step: Step) -> list[Edge]:
    nodes = progress.nodes
    return [edge for edge in step.incoming if _port_of(nodes.get(edge.source)) == edge.port]


def is_reached(step: Step, taken: list[Edge]) -> bool:
    if step.join == "all":
        return {edge.source for edge in taken} == {edge.source for edge in step.incoming}
    return bool(taken) or not step.incoming


def began_before(definition: Definition, progress: Progress, step: Step) -> bool:
    """Whether the node is fed through one that came too late, and all before that lead here."""
    nodes = progress.nodes
    late = [
        edge
        for edge in step.incoming
        if edge.source in nodes and nodes[edge.source].came_too_late
        for source in [definition.steps[edge.source]]
        if is_reached(source, taken_edges(progress, source))
        or began_before(definition, progress, source)
    ]
    return bool(late) and is_reached(step, taken_edges(progress, step) + late)


def _port_of(state: NodeState | None) -> str | None:
    return None if state is None else state.port

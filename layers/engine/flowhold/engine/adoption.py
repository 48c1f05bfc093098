"""Chooses the definition on which a stored run goes on: the deployed one, or else its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from flowhold.definition import Definition
from flowhold.engine.children.model import outline_within
from flowhold.engine.node.node_type import NodeType
from flowhold.engine.progress import Progress
from flowhold.errors import InvalidDefinition, NotFound, WorkflowChanged


@dataclass(frozen=True, slots=True)
class Standing:
    """Where a run stands. `answers` has the ports of the answers that `progress` lacks.

    `path` and `outline` are those of an inline workflow's Lineage.
    """

    progress: Progress
    answers: Mapping[str, str]
    in_backoff: set[str]
    path: tuple[str, ...] = ()
    outline: str = ""


class ParentChanged(Exception):
    """The definition around an inline workflow has changed, so a gate may have moved out of it."""


def inline_workflow(definition: Definition, path: tuple[str, ...], expected: str) -> Definition:
    """Follow a path into a process's definition. Raises ParentChanged."""
    outline = ""
    for node_id in path:
        outline, step = outline_within(outline, definition), definition.steps.get(node_id)
        if step is None or step.workflow is None:
            raise ParentChanged
        definition = step.workflow
    if outline != expected:
        raise ParentChanged
    return definition


def choose(
    own_json: bytes,
    standing: Standing,
    kinds: Mapping[str, NodeType],
    load_deployed: Callable[[], Definition],
    compile: Callable[[bytes], Definition],
) -> tuple[Definition, str | None]:
    """Return the definition to go on with and, if that is the run's older one, the reason.

    Raises InvalidDefinition or WorkflowChanged if the deployed code can run neither.
    """
    try:
        deployed = inline_workflow(load_deployed(), standing.path, standing.outline)
    except ParentChanged:
        reason = "the definition around it has changed"
    except NotFound:
        reason = "the process no longer has one"
    except InvalidDefinition:
        reason = "the current one is not valid for the deployed code"
    else:
        if deployed.json == own_json:
            return deployed, None
        from flowhold.engine.change import Outline, obstacle

        steps = deployed.steps
        found = obstacle(
            standing.progress,
            Outline(own_json),
            Outline(deployed.json),
            answers=standing.answers,
            in_backoff=standing.in_backoff,
            fresh_ports=lambda id: kinds[steps[id].type].ports(steps[id].config.source or {}),
        )
        if found is None:
            return deployed, None
        reason = found
    return _own(own_json, compile), reason


def _own(json: bytes, compile: Callable[[bytes], Definition]) -> Definition:
    from flowhold.engine.change import Outline

    try:
        return compile(json)
    except InvalidDefinition:
        if not Outline(json).function:
            raise
    raise WorkflowChanged(
        "The deployed code has no valid workflow function for this process. Check it with "
        "`flowhold validate`, or put it back under its name, and then retry the run."
    )

"""Checks the limits on a node's children and keeps their inputs, before the first child begins."""

from typing import Any

from flowhold import limits
from flowhold.codec import Encoded
from flowhold.definition import Definition, Step
from flowhold.engine.children.model import ChildGroup, Lineage, Plan, Spawn, input_name
from flowhold.engine.children.tally import Item, Tally
from flowhold.engine.children.walk_state import WalkState
from flowhold.engine.node.result import ERROR_PORT
from flowhold.engine.node.turns import owner_of
from flowhold.engine.outcomes import Failed
from flowhold.errors import InvalidRequest, NotFound, PermanentError, TooLarge


def begin(walk: WalkState, step: Step, key: str, spawn: Spawn) -> ChildGroup:
    """Check the children's limits, and keep their plan and inputs. Raises PermanentError."""
    _check_depth(walk.lineage, step, spawn.plan)
    firsts = {choice: index for index, choice in enumerate(spawn.plan.choices or [0])}.values()
    definitions = [definition_of(walk, step, spawn.plan, index) for index in firsts]
    inputs = _encode_inputs(walk, step, spawn)
    if spawn.plan.is_single and (refusal := refusal_of(definitions[0], spawn.inputs[0])):
        raise PermanentError(refusal.message, code=refusal.code)
    allowance = _charge_descendants(walk, step, len(inputs), spawn.plan.is_async)
    plan = spawn.plan.model_copy(update={"allowance": allowance})
    memory, owner = walk.memory, owner_of(step.id)
    memory.keep(owner, "plan", memory.encode(plan.model_dump(exclude_defaults=True), "a plan"))
    for index, encoded in enumerate(inputs):
        memory.keep(owner, input_name(index), encoded)
    policy = spawn.policy.model_copy(update={"catches_failure": ERROR_PORT in step.connected_ports})
    tally = Tally(policy, Item.UNBEGUN * len(inputs))
    return ChildGroup(
        key,
        tally,
        keeps_memory=any(each.keep_memory_on_failure for each in definitions),
        has_cleanup=any(each.has_cleanup for each in definitions),
    )


def _check_depth(lineage: Lineage, step: Step, plan: Plan) -> None:
    if plan.is_async:
        reached, limit, what = lineage.hand_offs, limits.HAND_OFFS, "async hand-offs from the start"
    else:
        reached, limit, what = lineage.depth, limits.CHILD_DEPTH, "levels deep"
    if reached >= limit:
        raise PermanentError(
            f"Node {step.id!r} would start a child {reached + 1:,} {what}; the limit is "
            f"{limit:,}. If a workflow calls itself, stop it sooner or make it a loop.",
            code="TooDeep",
        )


def _encode_inputs(walk: WalkState, step: Step, spawn: Spawn) -> list[Encoded]:
    """Encode each child's input. Fail at the first that does not fit, since many may be large."""
    inputs: list[Encoded] = []
    room = walk.max_memory_bytes - walk.memory.size
    for index, value in enumerate(spawn.inputs):
        child = "the child" if spawn.plan.is_single else f"item {index + 1} (index {index})"
        what = f"the input of {child} of node {step.id!r}"
        inputs.append(walk.memory.encode(value, what))
        if len(inputs[-1].json) > limits.INPUT_BYTES:
            raise TooLarge(f"Over {limits.INPUT_BYTES:,} bytes are in {what}. Pass a key instead.")
        room -= len(inputs[-1].json)
        if room < 0 and not spawn.plan.is_async:
            raise PermanentError(
                f"With {what}, the run's memory passes its limit of {walk.max_memory_bytes:,} "
                "bytes. Each child gets a copy of its input, so pass a key to any large value.",
                code="MemoryTooLarge",
            )
    return inputs


def _charge_descendants(walk: WalkState, step: Step, count: int, is_async: bool) -> int:
    """Charge the children to the run's allowance, then to the reserve. Return each one's share."""
    spare = max(walk.lineage.allowance - walk.progress.descendants, 0) - count
    if spare < 0 and not walk.host.draw_descendants(-spare):
        raise PermanentError(
            f"Node {step.id!r} would start {count:,} children, but its run's family has used up "
            f"its reserve of {limits.DESCENDANTS:,} descendants. Let each item stand for a batch.",
            code="TooManyDescendants",
        )
    types = walk.attempts.node_types
    parent_nodes = sum(types[each.type].takes_workflow for each in walk.definition.order) or 1
    share = max(spare, 0) // max(count * parent_nodes + is_async, 1)
    # An async child never reports what it used, so its whole share is charged.
    walk.progress.descendants += count + (share if is_async else 0)
    return share


def definition_of(walk: WalkState, step: Step, plan: Plan, index: int) -> Definition:
    """Return the definition that a child runs: the inline workflow, or the named process."""
    if (target := plan.target_of(index)) is None:
        if step.workflow is None:
            raise PermanentError(
                f"Node {step.id!r} began with an inline workflow, and now has none. Restore it."
            )
        return step.workflow
    try:
        return walk.host.definition(*target)
    except (NotFound, InvalidRequest) as error:
        raise PermanentError(error.message, code=error.code) from None


def refusal_of(definition: Definition, input: Any) -> Failed | None:
    """Return the failure of a child whose definition refuses its input, or else None."""
    try:
        input = definition.check_input(input)
        if definition.concurrency is not None:
            definition.concurrency.key_for(input)
    except InvalidRequest as error:
        return Failed(error.code, error.message)
    return None

"""What is checked and kept before the first child of a node begins."""

from typing import TYPE_CHECKING, Any

from flowhold import limits
from flowhold.definition import Definition, Step
from flowhold.engine.children import (
    Fan,
    Plan,
    Spawn,
)
from flowhold.engine.halts import Failed
from flowhold.engine.tally import Item, Tally
from flowhold.engine.turns import owner_of
from flowhold.errors import InvalidRequest, NotFound, PermanentError, TooLarge
from flowhold.names import DEFAULT_THREAD

if TYPE_CHECKING:
    from flowhold.engine.walk import Walk


def begin(walk: "Walk", step: Step, key: str, spawn: Spawn) -> Fan:
    """Keeps the plan and the inputs in memory. Raises PermanentError before any child begins."""
    memory, count, lineage = walk.memory, len(spawn.inputs), walk.lineage
    if lineage.depth >= limits.CHILD_DEPTH:
        raise PermanentError(
            f"Node {step.id!r} would start a child {lineage.depth + 1} levels deep; the limit is "
            f"{limits.CHILD_DEPTH}. If a workflow calls itself, stop it sooner or make it a loop.",
            code="TooDeep",
        )
    spare = lineage.allowance - walk.progress.descendants - count
    if spare < 0:
        raise PermanentError(
            f"Node {step.id!r} would start {count:,} children, and there is room for "
            f"{max(spare + count, 0):,}: a run shares {limits.DESCENDANTS:,} descendants among its "
            "children. Let each item stand for a batch.",
            code="TooManyDescendants",
        )
    types = walk.attempts.node_types
    rivals = sum(types[each.type].takes_workflow for each in walk.definition.order)
    plan = spawn.plan.model_copy(update={"allowance": spare // max(count * rivals, 1)})
    definition = definition_of(walk, step, plan)
    inputs = []
    for index, value in enumerate(spawn.inputs):
        what = (
            f"the input of {'the child' if plan.is_single else f'item {index}'} of node {step.id!r}"
        )
        inputs.append(memory.encode(value, what))
        if len(inputs[-1].json) > limits.INPUT_BYTES:
            raise TooLarge(f"Over {limits.INPUT_BYTES:,} bytes are in {what}. Pass a key instead.")
    if plan.is_single and (refusal := refusal_of(definition, spawn.inputs[0])):
        raise PermanentError(refusal.message, code=refusal.code)
    owner = owner_of(step.id)
    memory.keep(owner, "plan", memory.encode(plan.model_dump(exclude_defaults=True), "a plan"))
    for index, encoded in enumerate(inputs):
        memory.keep(owner, f"input {index}", encoded)
    walk.progress.descendants += count
    return Fan(key, Tally(spawn.policy, Item.UNBEGUN * count))


def definition_of(walk: "Walk", step: Step, plan: Plan) -> Definition:
    if plan.process_id is None:
        if step.workflow is None:
            raise PermanentError(
                f"Node {step.id!r} began with an inline workflow, and now has none. Restore it."
            )
        return step.workflow
    try:
        return walk.host.definition(plan.process_id, plan.thread_id or DEFAULT_THREAD)
    except (NotFound, InvalidRequest) as error:
        raise PermanentError(error.message, code=error.code) from None


def refusal_of(definition: Definition, input: Any) -> Failed | None:
    try:
        definition.check_input(input)
        if definition.concurrency is not None:
            definition.concurrency.key_for(input)
    except InvalidRequest as error:
        return Failed(error.code, error.message)
    return None

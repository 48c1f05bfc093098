"""Rebuilds a run's memory and progress, and chooses the definition that the run continues on."""

from collections.abc import Collection
from dataclasses import dataclass

from flowhold.aws.pinned import PinnedData
from flowhold.definition import Definition, Step
from flowhold.engine.children.model import outline_within
from flowhold.engine.progress import NodeStatus, Progress
from flowhold.errors import InvalidDefinition, NotFound, RehydrationError, WorkflowChanged
from flowhold.memory import ExecutionMemory
from flowhold.runs.checkpoints.outcomes import port_of
from flowhold.runs.model import Payload, Record
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.snapshots import Baseline, read_memory
from flowhold.runs.storage.store import Known


@dataclass(frozen=True, slots=True)
class Rehydrated:
    memory: ExecutionMemory
    progress: Progress
    definition: Definition
    # The type and message of a history entry, if the process's definition has changed.
    definition_note: tuple[str, str] | None = None
    baseline: Baseline | None = None


class _ParentChanged(Exception):
    """The definition around an inline workflow has changed, so a gate may have moved out of it."""


def rehydrate(
    runtime: Runtime, record: Record, pinned: PinnedData, known: Known | None
) -> Rehydrated:
    codec, note = runtime.app.codec, None
    if record.memory is None:
        stored_input = runtime.runs.json_of(record.input or Payload())
        trigger = codec.encode(codec.decode(stored_input), where="the run's input")
        if record.definition is None:
            definition = _load_current(runtime, record, known)
        else:
            own_json = runtime.runs.json_of(record.definition)
            definition, note = _choose_definition(runtime, record, Progress(), own_json, known)
        memory = ExecutionMemory(record.metadata, codec, pinned, trigger)
        return Rehydrated(memory, Progress(), definition, note)
    snapshot, baseline = read_memory(runtime.runs, record, known)
    memory, sections = ExecutionMemory.restore(
        snapshot, codec, pinned, tenant_id=record.tenant_id, execution_id=record.execution_id
    )
    progress = Progress.load(sections["progress"])
    _reset_failed_nodes(progress, is_ending=record.pending_end is not None)
    definition, note = _choose_definition(runtime, record, progress, sections["definition"], known)
    return Rehydrated(memory, progress, definition, note, baseline)


def _reset_failed_nodes(progress: Progress, *, is_ending: bool) -> None:
    """Let a retry run the nodes that failed. A run that is ending retries only its handlers."""
    if not is_ending:
        progress.frames = []
    for node_id, node in progress.nodes.items():
        is_retried = not is_ending or node_id in progress.owed
        if is_retried and node.status is NodeStatus.FAILED and node.port is None:
            node.status, node.attempts = NodeStatus.READY, 0


def current_definition(runtime: Runtime, record: Record, known: Known | None) -> Definition | None:
    """Return the run's definition as it is deployed, or None if the run could not adopt it."""
    try:
        return _load_current(runtime, record, known)
    except (_ParentChanged, NotFound, InvalidDefinition, RehydrationError):
        return None


def _load_current(runtime: Runtime, record: Record, known: Known | None) -> Definition:
    names = (record.tenant_id, record.process_id, record.thread_id)
    definition = runtime.definitions.load(*names, known)
    if record.parent is None:
        return definition
    lineage, outline = record.parent.lineage, ""
    for node_id in lineage.path:
        outline, step = outline_within(outline, definition), definition.steps.get(node_id)
        if step is None or step.workflow is None:
            raise _ParentChanged
        definition = step.workflow
    if outline != lineage.outline:
        raise _ParentChanged
    return definition


def _choose_definition(
    runtime: Runtime, record: Record, progress: Progress, own_json: bytes, known: Known | None
) -> tuple[Definition, tuple[str, str] | None]:
    """Choose the current definition if the run can safely continue on it, or else its own."""
    try:
        current = _load_current(runtime, record, known)
    except _ParentChanged:
        reason = "the definition around it has changed"
    except NotFound:
        reason = "the process no longer has one"
    except InvalidDefinition:
        reason = "the current one is not valid for the deployed code"
    else:
        if current.json == own_json:
            return current, None
        from flowhold.engine.change import Outline, obstacle

        unapplied = [wait for wait in record.waits if not wait.is_applied]
        found = obstacle(
            progress,
            Outline(own_json),
            Outline(current.json),
            answers={
                wait.node_id: port
                for wait in unapplied
                if wait.name is None and (port := port_of(wait))
            },
            in_backoff={wait.node_id for wait in unapplied if wait.is_backoff},
            fresh_ports=lambda node_id: _ports(runtime, current.steps[node_id]),
        )
        if found is None:
            return current, ("DefinitionReloaded", "The run goes on with the changed definition.")
        reason = found
    message = f"The run stays on the definition it had, since {reason}."
    return _compile_own(runtime, record, own_json), ("DefinitionKept", message)


def _compile_own(runtime: Runtime, record: Record, own_json: bytes) -> Definition:
    from flowhold.engine.change import Outline

    try:
        return runtime.definitions.compile(own_json)
    except InvalidDefinition:
        if not Outline(own_json).function:
            raise
    raise WorkflowChanged(
        f"The deployed code has no valid workflow function {record.process_id!r}. Check it with "
        "`flowhold validate`, or put it back under that name, and then retry the run."
    )


def _ports(runtime: Runtime, step: Step) -> Collection[str] | None:
    return runtime.app.node_types[step.type].ports(step.config.source or {})

"""Rebuilds a run's memory and progress, and chooses the definition that the run continues on."""

from dataclasses import dataclass
from functools import partial

from flowhold.aws.pinned import PinnedData
from flowhold.definition import Definition
from flowhold.engine import adoption
from flowhold.engine.children.model import Lineage
from flowhold.engine.progress import NodeStatus, Progress
from flowhold.errors import InvalidDefinition, NotFound, RehydrationError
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
    reset_failed_nodes(progress, is_ending=record.pending_end is not None)
    definition, note = _choose_definition(runtime, record, progress, sections["definition"], known)
    return Rehydrated(memory, progress, definition, note, baseline)


def reset_failed_nodes(progress: Progress, *, is_ending: bool) -> None:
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
    except (adoption.ParentChanged, NotFound, InvalidDefinition, RehydrationError):
        return None


def standing_of(record: Record, progress: Progress) -> adoption.Standing:
    unapplied = [wait for wait in record.waits if not wait.is_applied]
    ports = ((wait.node_id, port_of(wait)) for wait in unapplied if wait.name is None)
    lineage = record.parent.lineage if record.parent else Lineage()
    return adoption.Standing(
        progress,
        answers={node_id: port for node_id, port in ports if port},
        in_backoff={wait.node_id for wait in unapplied if wait.is_backoff},
        path=lineage.path,
        outline=lineage.outline,
    )


def _load_deployed(runtime: Runtime, record: Record, known: Known | None) -> Definition:
    if (app := runtime.app_of(record)) is not runtime.app:
        return app.flows.compiled(record.process_id, record.thread_id)
    return runtime.definitions.load(record.tenant_id, record.process_id, record.thread_id, known)


def _load_current(runtime: Runtime, record: Record, known: Known | None) -> Definition:
    lineage = record.parent.lineage if record.parent else Lineage()
    deployed = _load_deployed(runtime, record, known)
    return adoption.inline_workflow(deployed, lineage.path, lineage.outline)


def _choose_definition(
    runtime: Runtime, record: Record, progress: Progress, own_json: bytes, known: Known | None
) -> tuple[Definition, tuple[str, str] | None]:
    """Return the definition to go on with, and the history entry that a change calls for."""
    definition, reason = adoption.choose(
        own_json,
        standing_of(record, progress),
        runtime.app_of(record).node_types,
        partial(_load_deployed, runtime, record, known),
        runtime.definitions.compile,
    )
    if reason is not None:
        message = f"The run stays on the definition it had, since {reason}."
        return definition, ("DefinitionKept", message)
    if definition.json != own_json:
        return definition, ("DefinitionReloaded", "The run goes on with the changed definition.")
    return definition, None

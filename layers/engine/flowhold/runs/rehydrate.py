"""Rebuilds a run's memory and progress, and picks the definition that it goes on with."""

from dataclasses import dataclass
from typing import Any

from flowhold.aws.pinned import PinnedData
from flowhold.codec import Encoded, load_plain
from flowhold.definition import Definition
from flowhold.engine.change import Change
from flowhold.engine.progress import NodeStatus, Progress
from flowhold.errors import InvalidDefinition, NotFound
from flowhold.memory import ExecutionMemory, Metadata
from flowhold.runs.record import Record
from flowhold.runs.runtime import Runtime
from flowhold.runs.store import Known


@dataclass(frozen=True, slots=True)
class Rehydrated:
    memory: ExecutionMemory
    progress: Progress
    definition: Definition
    # A type and a message for the run's history, if its definition has changed.
    remark: tuple[str, str] | None = None


def begin(
    runtime: Runtime, record: Record, pinned: PinnedData, definition: Definition, trigger: Encoded
) -> Rehydrated:
    metadata = Metadata(
        execution_id=record.execution_id,
        process_id=record.process_id,
        tenant_id=record.tenant_id,
        triggered_by=record.triggered_by,
        started_at=record.started_at,
        thread_id=record.thread_id,
    )
    memory = ExecutionMemory(metadata, runtime.app.codec, pinned, trigger)
    return Rehydrated(memory, Progress(), definition)


def rehydrate(
    runtime: Runtime, record: Record, pinned: PinnedData, known: Known | None
) -> Rehydrated:
    codec = runtime.app.codec
    if record.memory is None:
        stored_input = runtime.runs.json_of(record.input) if record.input else b"null"
        trigger = codec.encode(codec.decode(stored_input), where="the run's input")
        return begin(runtime, record, pinned, _fresh(runtime, record, known), trigger)
    memory, sections = ExecutionMemory.restore(
        runtime.runs.json_of(record.memory, known),
        codec,
        pinned,
        tenant_id=record.tenant_id,
        execution_id=record.execution_id,
    )
    progress = Progress.load(sections["progress"])
    for node in progress.nodes.values():
        if node.status is NodeStatus.FAILED and node.port is None:  # this is a retry
            node.status, node.attempts = NodeStatus.READY, 0
    definition, remark = _choose(runtime, record, progress, sections["definition"], known)
    return Rehydrated(memory, progress, definition, remark)


def _fresh(runtime: Runtime, record: Record, known: Known | None) -> Definition:
    return runtime.definitions.load(record.tenant_id, record.process_id, record.thread_id, known)


def _choose(
    runtime: Runtime, record: Record, progress: Progress, own_json: bytes, known: Known | None
) -> tuple[Definition, tuple[str, str] | None]:
    try:
        fresh = _fresh(runtime, record, known)
    except NotFound:
        obstacle = "the process no longer has one"
    except InvalidDefinition:
        obstacle = "the current one is not valid for the deployed code"
    else:
        if fresh.json == own_json:
            return fresh, None
        # Read as data: its node types may be gone, which matters only if the run stays on it.
        own: dict[str, Any] = load_plain(own_json)
        keeps = fresh.keep_on_change or str(own.get("onChange")).lower() == "keep"
        in_backoff = {
            wait.node_id for wait in record.waits if wait.is_backoff and not wait.is_applied
        }
        change = Change(progress, {str(node["id"]) for node in own["nodes"]}, fresh, in_backoff)
        found = "onChange is keep" if keeps else change.obstacle()
        if found is None:
            change.adopt()
            return fresh, ("DefinitionReloaded", "The run goes on with the changed definition.")
        obstacle = found
    message = f"The run stays on the definition it had, since {obstacle}."
    return runtime.definitions.compile(own_json), ("DefinitionKept", message)

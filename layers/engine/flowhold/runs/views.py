"""Runs and tasks as callers see them: plain JSON data, in camelCase, with no token."""

from datetime import UTC, datetime
from typing import Any

from flowhold.codec import load_plain, plain_json
from flowhold.engine.progress import NodeStatus, Progress
from flowhold.engine.wait import WaitKind
from flowhold.memory import snapshot_sections
from flowhold.runs.record import Entry, HeldWait, Record, Task
from flowhold.runs.rules import voting
from flowhold.runs.runtime import Runtime

View = dict[str, Any]


def timestamp(moment: datetime | None) -> str | None:
    if moment is None:
        return None
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def summary(record: Record) -> View:
    """The parts that need no further read."""
    return {
        "executionId": record.execution_id,
        "processId": record.process_id,
        "threadId": record.thread_id,
        "status": record.status.value,
        "triggeredBy": record.triggered_by,
        "startedAt": timestamp(record.started_at),
        "endedAt": timestamp(record.ended_at),
        "error": record.error and record.error.model_dump(by_alias=True),
        "isRetryable": record.is_retryable,
    }


def execution(runtime: Runtime, record: Record, *, typed: bool = False) -> View:
    """Reads blobs, so call it inside `runtime.runs.read`. `typed` gives the output as stored."""
    output = None
    if record.output is not None:
        output = (load_plain if typed else plain_json)(runtime.runs.json_of(record.output))
    now = runtime.clock.now()
    return summary(record) | {
        "output": output,
        "nodes": _nodes(runtime, record),
        "history": [_entry(record, entry) for entry in record.history],
        "tasks": [task(record, wait, each, now) for wait, each in record.tasks()],
    }


def task(record: Record, wait: HeldWait, task: Task, now: datetime) -> View:
    return {
        "taskId": record.task_id(task.key),
        "executionId": record.execution_id,
        "processId": record.process_id,
        "nodeId": wait.node_id,
        "kind": wait.kind.value,
        "title": wait.title,
        "actorId": task.actor_id,
        "actorType": task.actor_type.value,
        "status": voting.status_at(record, task, now).value,
        "openedAt": timestamp(task.opened_at),
        "expiresAt": timestamp(task.expires_at),
        "requiresSignIn": voting.needs_sign_in(wait, task),
        "requiresComment": wait.require_comment and wait.kind is WaitKind.APPROVAL,
    }


def memory(runtime: Runtime, record: Record) -> View | None:
    """The stored memory, if there is one. For admins; call it inside `runtime.runs.read`."""
    return snapshot_sections(runtime.runs.json_of(record.memory)) if record.memory else None


def _nodes(runtime: Runtime, record: Record) -> list[View]:
    """As of the last time that the run stored its memory or ended."""
    if record.nodes is None:
        return []
    failed_node_id = record.error.node_id if record.error else None
    nodes = []
    for node_id, node in Progress.load(runtime.runs.json_of(record.nodes)).nodes.items():
        status = node.status.value
        if node.status is NodeStatus.UNREACHED:
            status = NodeStatus.SKIPPED.value
        elif node.status in (NodeStatus.WAITING, NodeStatus.READY):
            ended_as = "Failed" if node_id == failed_node_id else "Cancelled"
            status = ended_as if record.status.is_final else NodeStatus.WAITING.value
        nodes.append(
            {
                "nodeId": node_id,
                "type": node.type,
                "status": status,
                "port": node.port,
                "attempts": node.attempts,
                "durationMs": node.milliseconds,
            }
        )
    return nodes


def _entry(record: Record, entry: Entry) -> View:
    view = entry.model_dump(by_alias=True, exclude_none=True, exclude={"task_key"})
    view["at"] = timestamp(entry.at)
    if entry.task_key is not None:
        view["taskId"] = record.task_id(entry.task_key)
    return view

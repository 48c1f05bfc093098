"""Builds the JSON of runs and tasks, as `flowhold.api_models` describes it. It has no token."""

from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from flowhold import limits
from flowhold.codec import dump_plain, load_plain, plain_json
from flowhold.engine.children.tally import Item
from flowhold.engine.node.tracebacks import Frame
from flowhold.engine.progress import NodeState, NodeStatus, Progress
from flowhold.engine.waits.wait import WaitKind
from flowhold.runs.model import Entry, HeldWait, Parent, Record, Task, Vote, evidence, timing
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.history import Archive, pending_failures
from flowhold.runs.storage.snapshots import read_memory
from flowhold.runs.transitions import children, lifecycle, voting
from flowhold.status import Status, TaskStatus

View = dict[str, Any]

# The output and the nodes use this room first. The history and the tasks get the rest.
_ROOM = limits.REPLY_BYTES - 128 * limits.KB
_MIN_HISTORY_BYTES = 256 * limits.KB
_LATEST_ENTRIES = 100


def timestamp(moment: datetime | None) -> str | None:
    if moment is None:
        return None
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def sent_event(id: str, name: str, key: str, accepted_at: datetime) -> View:
    return {"id": id, "name": name, "key": key, "acceptedAt": timestamp(accepted_at)}


def summary(record: Record) -> View:
    """Describe a run from its record alone, with no further read."""
    return {
        "executionId": record.execution_id,
        "processId": record.process_id,
        "threadId": record.thread_id,
        "status": record.status.value,
        "triggeredBy": record.triggered_by,
        "startedAt": timestamp(record.started_at),
        "endedAt": timestamp(record.ended_at),
        "error": record.error and record.error.model_dump(by_alias=True),
        "labels": record.labels,
        "isRetryable": record.can_be_retried,
        "isCleaningUp": record.is_cleaning_up,
        "isRestartable": lifecycle.restart_obstacle(record) is None,
    } | _if_set(
        follows=record.follows,
        followedBy=record.followed_by,
        parent=record.parent and _parent(record.parent),
        timezone=record.timezone,
        customStatus=record.shown_status,
        cleanupReason=record.cleanup_reason,
        onBehalfOf=record.on_behalf_of,
    )


def _parent(link: Parent) -> View:
    index = link.index if link.is_item else None
    return {"executionId": link.execution_id, "nodeId": link.node_id, "index": index}


def execution(runtime: Runtime, record: Record, *, typed: bool = False) -> View:
    """Describe a whole run. This reads blobs, so call it inside `runtime.runs.read`.

    `typed` gives the output as stored. If the history and the tasks do not fit in a reply, only the
    latest are included, and `more` says where the rest is.
    """
    json = runtime.runs.json_of(record.output) if record.output else b"null"
    view = summary(record) | {
        "output": (load_plain if typed else plain_json)(json),
        "nodes": nodes(runtime, record),
    }
    if awaited := awaited_events(record):
        view["awaitedEvents"] = awaited
    if paused := pauses(runtime, record):
        view["pauses"] = paused
    archive, now = Archive(runtime.runs, record), runtime.clock.now()
    taken = _sent_size(json) + _sent_size(dump_plain(view["nodes"]))
    room = max(_ROOM - taken, _MIN_HISTORY_BYTES)

    def history_and_tasks(entries: Iterable[Entry], tasks: Iterable[tuple[HeldWait, Task]]) -> View:
        return {
            "history": [entry(record, each) for each in entries],
            "tasks": [task(record, wait, each, now) for wait, each in tasks],
        }

    if record.archived_bytes <= room:
        whole = history_and_tasks([*archive.history(), *pending_failures(record)], archive.tasks())
        if len(whole["history"]) <= _LATEST_ENTRIES or _sent_size(dump_plain(whole)) <= room:
            return view | whole
    path = f"/api/executions/{record.execution_id}"
    still_open = [each for each in record.tasks() if each[1].status is TaskStatus.PENDING]
    entries = [
        *archive.history(max(record.entry_count - _LATEST_ENTRIES, 0)),
        *pending_failures(record),
    ]
    latest = history_and_tasks(entries[-_LATEST_ENTRIES:], still_open)
    return view | latest | {"more": {"history": f"{path}/history", "tasks": f"{path}/tasks"}}


def _sent_size(json: bytes) -> int:
    """Bound the JSON's size after Lambda escapes it again. A non-ASCII byte may become three."""
    wide = 0 if json.isascii() else len(json.translate(None, bytes(range(128))))
    return len(json) + json.count(b'"') + json.count(b"\\") + 2 * wide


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
        "expiresAt": timestamp(timing.deadline_of(record, task)),
        "requiresSignIn": voting.needs_sign_in(wait, task),
        "requiresComment": wait.require_comment and wait.kind is WaitKind.APPROVAL,
        "allowsBulk": wait.allow_bulk,
        **_if_set(
            dueAt=timestamp(task.overdue_at),
            onBehalfOf=task.on_behalf_of,
            timezone=record.timezone,
            outcome=wait.outcome and wait.outcome.decision,
            labels=children.labels_of(record) or None,
            parent=record.parent and _parent(record.parent),
        ),
        "pass": wait.pass_number,
    }


def vote(record: Record, wait: HeldWait, vote: Vote) -> View:
    vote, answerer = evidence.with_route(record, wait, vote), evidence.answerer(wait, vote)
    return {
        "actorId": vote.actor_id,
        "onBehalfOf": vote.on_behalf_of,
        "answeredBy": answerer.person,
        "answeredFor": answerer.stands_for,
        "decision": vote.decision,
        "choice": vote.choice,
        "choiceLabel": vote.choice_label or vote.choice,
        "isEdited": bool(vote.is_edited),
        "comment": vote.comment,
        "at": timestamp(vote.at),
        "route": vote.route,
        "signedInAs": vote.by,
        "credential": vote.credential,
    }


def decision(record: Record, wait: HeldWait, task: Task) -> View:
    """Describe the task's vote or its deadline's decision. With neither, the fields are null."""
    if cast := evidence.vote_of(wait, task):
        view = vote(record, wait, cast)
        return {"decidedAt": view.pop("at"), **view}
    at = evidence.decided_at(wait, task)
    return {
        "decidedAt": timestamp(at),
        **dict.fromkeys(("actorId", "onBehalfOf", "answeredBy", "answeredFor", "comment")),
        **dict.fromkeys(("choice", "choiceLabel", "signedInAs", "credential")),
        "decision": at and evidence.by_deadline(wait, task),
        "isEdited": False,
        "route": at and "deadline",
    }


def awaited_events(record: Record) -> list[View]:
    return [
        {
            "nodeId": wait.node_id,
            "name": wait.event.name,
            "key": wait.event.key,
            "expiresAt": timestamp(timing.deadline_of(record, wait)),
        }
        for wait in record.open_waits
        if wait.event
    ]


def pauses(runtime: Runtime, record: Record) -> list[View]:
    """Describe the queue, or each backoff and delay, that holds the run up."""
    if record.status is Status.QUEUED and record.place:
        from flowhold.runs.coordination.concurrency import queue_position  # few runs have a place

        position, behind = queue_position(runtime, record, record.place)
        return [_if_set(kind="queue", key=record.place.name, position=position, behind=behind)]
    return [
        _if_set(
            kind="backoff" if wait.is_backoff else "delay",
            nodeId=wait.node_id,
            until=timestamp(wait.expires_at),
            error=wait.error and wait.error.model_dump(by_alias=True),
        )
        for wait in record.open_waits
        if wait.kind is WaitKind.DELAY
    ]


def progress_of(runtime: Runtime, record: Record) -> Progress:
    """Read the nodes' states, as of the last time that the run stored its memory or ended."""
    if record.nodes is not None:
        return Progress.load(runtime.runs.json_of(record.nodes))
    if record.memory is not None:
        return Progress.load(read_memory(runtime.runs, record)[0].extra["progress"])
    return Progress()


def frames(runtime: Runtime, record: Record) -> list[Frame]:
    """Return the failed node's stack frames. They show the app's code, so they are for admins."""
    return progress_of(runtime, record).frames if record.error and record.error.node_id else []


def nodes(runtime: Runtime, record: Record, *, now: datetime | None = None) -> list[View]:
    """Describe the run's nodes. With `now`, a node that still waits has its wait so far."""
    failed_node_id = record.error.node_id if record.error else None
    shown = []
    for node_id, node in progress_of(runtime, record).nodes.items():
        status = node.status.value
        if node.status is NodeStatus.UNREACHED or (
            status == NodeStatus.CANCELLED and not node.attempts
        ):
            status = NodeStatus.SKIPPED.value
        elif node.status in (NodeStatus.WAITING, NodeStatus.READY):
            ended_as = "Failed" if node_id == failed_node_id else "Cancelled"
            status = ended_as if record.status.is_final else NodeStatus.WAITING.value
        shown.append(
            {
                "nodeId": node_id,
                "type": node.type,
                "status": status,
                "port": node.port,
                "attempts": node.attempts,
                "durationMs": node.milliseconds,
                "pass": node.pass_number,
            }
            | _times(record, node, now)
            | _children(record, node_id, node)
        )
    return shown


def _times(record: Record, node: NodeState, now: datetime | None) -> View:
    if (times := node.times) is None:
        return dict.fromkeys(("startedAt", "endedAt", "waitedMs"))
    has_ended = node.has_ended or record.ended_at is not None
    if not node.has_ended and (end := record.ended_at or now):
        times.wait_until(end)
    return {
        "startedAt": timestamp(times.started_at),
        "endedAt": timestamp(times.until_at) if has_ended else None,
        "waitedMs": times.waited if has_ended or now else None,
    }


def _children(record: Record, node_id: str, node: NodeState) -> View:
    """Count a node's children. While the node waits, the record is newer than the memory."""
    if node.children is None:
        return {}
    counts = Counter({Item.SUCCEEDED: node.children[1], Item.FAILED: node.children[2]})
    for wait in record.waits:
        if wait.children and wait.node_id == node_id:
            counts = wait.children.tally().counts
    shown = (Item.SUCCEEDED, Item.FAILED, Item.WAITING, Item.RUNNING)
    return {"children": {"total": node.children[0]} | {i.name.lower(): counts[i] for i in shown}}


def _if_set(**fields: object) -> View:
    return {name: value for name, value in fields.items() if value is not None}


def entry(record: Record, entry: Entry) -> View:
    view = entry.model_dump(by_alias=True, exclude_none=True, exclude={"task_key"})
    view["at"] = timestamp(entry.at)
    if entry.task_key is not None:
        view["taskId"] = record.task_id(entry.task_key)
    return view

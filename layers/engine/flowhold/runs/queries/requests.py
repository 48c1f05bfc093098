"""Requests: runs that staff start by a definition's `startableBy`, and follow themselves."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import islice
from typing import Any

from flowhold.definition import Definition
from flowhold.definition.model.startable import EVERYONE, Staff
from flowhold.engine.waits.wait import ActorType
from flowhold.errors import Forbidden, InvalidDefinition, NotFound
from flowhold.names import actor_key
from flowhold.runs.model import HeldWait, Record, Task
from flowhold.runs.model.caller import Caller
from flowhold.runs.queries import listing, views
from flowhold.runs.queries.listing import Listing
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage import indexes
from flowhold.runs.storage.history import Archive
from flowhold.runs.storage.store import Known, Run
from flowhold.runs.transitions import voting

_TASKS_SHOWN = 200
_RUNS_READ = 100
# What a requester sees of a decision.
_DECISION_FIELDS = (
    *("decidedAt", "actorId", "answeredBy", "answeredFor"),
    *("decision", "choice", "choiceLabel", "isEdited", "comment"),
)


def startable(
    runtime: Runtime, caller: Caller, process_id: str, thread_id: str, known: Known | None = None
) -> Definition:
    """Load a definition that the caller may start. A missing process gets the same refusal."""
    with suppress(NotFound, InvalidDefinition):
        definition = runtime.definitions.load(caller.tenant_id, process_id, thread_id, known)
        staff = definition.startable_by
        if caller.actor_id is not None and (
            staff.has(caller.actor_id, caller.groups)
            if isinstance(staff, Staff)
            else staff == EVERYONE
        ):
            return definition
    raise Forbidden(
        f"There is no process {process_id!r} that you may start. Sign in as yourself, and ask an "
        "admin to open it to you or to a group of yours.",
        code="NotStartable",
    )


def every_startable(
    runtime: Runtime, caller: Caller, names: Iterable[tuple[str, str]]
) -> list[Definition]:
    """Load the definitions that the caller may start, among these processes and threads."""
    published, found = runtime.definitions.published_items(caller.tenant_id), []
    for process_id, thread_id in sorted(names):
        key = runtime.definitions.key(caller.tenant_id, process_id, thread_id)
        with suppress(Forbidden):
            known = {key: published.get(key)}
            found.append(startable(runtime, caller, process_id, thread_id, known))
    return found


def list_own(
    runtime: Runtime, caller: Caller, *, cursor: str | None = None, limit: int = 50
) -> Listing[Record]:
    """List the caller's own requests, newest first."""
    partition = indexes.requests_of(caller.tenant_id, caller.actor_id or "")
    found = listing.list_runs(
        runtime, caller.tenant_id, partition=partition, cursor=cursor, limit=limit
    )
    return Listing([record for record in found.items if _is_own(record, caller)], found.cursor)


def summary(record: Record) -> views.View:
    """Describe a request. The output and the error are left out, since they may be private."""
    whole = views.summary(record)
    shown = ("executionId", "processId", "threadId", "status", "startedAt", "endedAt", "labels")
    return {name: whole[name] for name in (*shown, "customStatus") if name in whole}


def follow(runtime: Runtime, caller: Caller, execution_id: str) -> tuple[Record, views.View]:
    """Read one of the caller's requests, with who was asked and what they decided."""
    unknown = NotFound("You have no request with that id.", code="RequestNotFound")

    def read(run: Run) -> tuple[Record, views.View]:
        record, now = run.record, runtime.clock.now()
        if not _is_own(record, caller):
            raise unknown
        tasks = [
            _task_view(each, wait, task, now)
            for each in islice(_with_children(runtime, record), _RUNS_READ)
            for wait, task in Archive(runtime.runs, each).tasks()
            if task.actor_type is not ActorType.SYSTEM
        ]
        tasks = sorted(tasks, key=lambda task: task["openedAt"])[-_TASKS_SHOWN:]
        return record, summary(record) | {"tasks": tasks}

    try:
        return runtime.runs.read(execution_id, read, tenant_id=caller.tenant_id)
    except NotFound:
        raise unknown from None


def _with_children(runtime: Runtime, record: Record) -> Iterator[Record]:
    yield record
    if record.may_have_children:
        parent_id = record.execution_id
        found = listing.list_runs(runtime, record.tenant_id, parent_id=parent_id, limit=_RUNS_READ)
        for child in found.items:
            yield from _with_children(runtime, child)


def _is_own(record: Record, caller: Caller) -> bool:
    return record.is_request and actor_key(record.starter) == actor_key(caller.actor_id or "")


def _task_view(record: Record, wait: HeldWait, task: Task, now: datetime) -> dict[str, Any]:
    decision = views.decision(record, wait, task)
    return {
        "title": wait.title.strip() or wait.node_id,
        "assignedTo": task.actor_id,
        "onBehalfOf": task.on_behalf_of,
        "status": voting.status_at(record, task, now).value,
        "openedAt": views.timestamp(task.opened_at),
        **{name: decision[name] for name in _DECISION_FIELDS},
    }

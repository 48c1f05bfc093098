"""Requests: runs that staff start by a definition's `startableBy`, and follow themselves."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import islice
from typing import Any, TypeVar

from flowhold.codec import plain_json
from flowhold.definition import Definition
from flowhold.definition.model.startable import EVERYONE, Staff
from flowhold.engine.children.model import child_id
from flowhold.engine.children.tally import OPEN
from flowhold.engine.waits.wait import ActorType
from flowhold.errors import Conflict, Forbidden, InvalidDefinition, NotFound
from flowhold.names import actor_key
from flowhold.runs.model import HeldWait, Record, Task
from flowhold.runs.model.caller import Caller
from flowhold.runs.model.requests import outcome_of
from flowhold.runs.queries import listing, views
from flowhold.runs.queries.listing import Listing
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage import indexes
from flowhold.runs.storage.history import Archive
from flowhold.runs.storage.store import Known, Run
from flowhold.runs.transitions import voting
from flowhold.status import TaskStatus

T = TypeVar("T")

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
    view = {name: whole[name] for name in (*shown, "customStatus") if name in whole}
    return view | {"outcome": outcome_of(record).value}


def own_run(runtime: Runtime, caller: Caller, execution_id: str) -> Run:
    return _read_own(runtime, caller, execution_id, lambda run: run)


def follow(runtime: Runtime, caller: Caller, execution_id: str) -> tuple[Record, views.View]:
    """Read one of the caller's requests: what they sent, who has it, and who decided what."""

    def read(run: Run) -> tuple[Record, views.View]:
        record, now = run.record, runtime.clock.now()
        family = list(islice(_with_children(runtime, record), _RUNS_READ))
        tasks = [
            _task_view(each, wait, task, now)
            for each in family
            for wait, task in Archive(runtime.runs, each).tasks()
            if task.actor_type is not ActorType.SYSTEM
        ]
        waits = [wait for each in family for wait in each.open_waits]
        later = (wait.seats[seat].actor_id for wait in waits for seat in wait.later_seats)
        asked = [actor_id for each in family for actor_id in waiting_for(each, now)]
        is_child_asking = any(waiting_for(each, now) for each in family[1:])
        return record, summary(record) | {
            "input": sent(runtime, record),
            "submittedBy": record.submitter and record.triggered_by,
            "follows": record.follows,
            "followedBy": _replacement(runtime, record, caller),
            "waitingFor": list(dict.fromkeys(asked)),
            "laterApprovers": list(dict.fromkeys(later)),
            "isWithdrawable": _obstacle(record, now, is_child_asking) is None,
            "tasks": sorted(tasks, key=lambda task: task["openedAt"])[-_TASKS_SHOWN:],
        }

    return _read_own(runtime, caller, execution_id, read)


def _replacement(runtime: Runtime, record: Record, caller: Caller) -> str | None:
    """Return the id of the request that took this one's place. A crash may have left none."""
    if record.followed_by is None:
        return None
    found = runtime.runs.get_many([record.followed_by], record.tenant_id)
    return next((each for each in found if _is_own(found[each], caller)), None)


def sent(runtime: Runtime, record: Record) -> Any:
    """Return the request's input as plain JSON, or None if it is not kept."""
    return record.sent and plain_json(runtime.runs.json_of(record.sent))


def waiting_for(record: Record, now: datetime) -> list[str]:
    """List the people and groups who can answer one of the run's own tasks."""
    tasks = (task for task in record.open_tasks if task.actor_type is not ActorType.SYSTEM)
    return [e.actor_id for e in tasks if voting.status_at(record, e, now) is TaskStatus.PENDING]


def is_child_asking(runtime: Runtime, record: Record) -> bool:
    """Return whether a child has an open task, where that alone lets the request be withdrawn."""
    now = runtime.clock.now()
    if not record.is_withdrawable or waiting_for(record, now):
        return False
    family = islice(_with_children(runtime, record), 1, _RUNS_READ)
    return any(waiting_for(each, now) for each in family)


def require_withdrawable(record: Record, now: datetime, *, is_child_asking: bool) -> None:
    if obstacle := _obstacle(record, now, is_child_asking):
        raise Conflict(f"{obstacle} Ask an admin if it must be stopped.", code="NotWithdrawable")


def _obstacle(record: Record, now: datetime, is_child_asking: bool) -> str | None:
    if record.status.is_final or record.is_cleaning_up:
        return "This request has ended or is ending, so it cannot be withdrawn or amended."
    if not record.is_withdrawable:
        return "This process does not let a request be withdrawn or amended."
    awaits_children = any(wait.children for wait in record.open_waits)
    if not (waiting_for(record, now) or (is_child_asking and awaits_children)):
        return "A request can be withdrawn or amended only while it waits for a person."
    return None


def _read_own(runtime: Runtime, caller: Caller, execution_id: str, reader: Callable[[Run], T]) -> T:
    unknown = NotFound("You have no request with that id.", code="RequestNotFound")

    def read(run: Run) -> T:
        if not _is_own(run.record, caller):
            raise unknown
        return reader(run)

    try:
        return runtime.runs.read(execution_id, read, tenant_id=caller.tenant_id)
    except NotFound:
        raise unknown from None


def _with_children(runtime: Runtime, record: Record) -> Iterator[Record]:
    """Yield the run and the descendants that it waits or waited for, the open ones first."""
    yield record
    if record.may_have_children:
        ids = (
            child_id(wait.children.key, index)
            for wait in record.open_waits
            if wait.children
            for index, item in enumerate(wait.children.states)
            if item in OPEN
        )
        awaited = runtime.runs.get_many(islice(ids, _RUNS_READ), record.tenant_id)
        for child in awaited.values():
            yield from _with_children(runtime, child)
        parent_id = record.execution_id
        found = listing.list_runs(runtime, record.tenant_id, parent_id=parent_id, limit=_RUNS_READ)
        for child in found.items:
            if child.execution_id not in awaited:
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
        "dueAt": views.timestamp(task.overdue_at),
        **{name: decision[name] for name in _DECISION_FIELDS},
    }

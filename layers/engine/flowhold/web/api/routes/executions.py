"""Routes that start, read, list, cancel, retry and restart runs."""

from contextlib import suppress
from datetime import timedelta
from typing import Annotated, Any

from pydantic import AfterValidator, AliasChoices, BeforeValidator, Field

from flowhold import limits
from flowhold.definition import ConfigModel
from flowhold.definition.model.labels import read_label
from flowhold.engine.children.tally import Item
from flowhold.engine.waits.wait import ActorId
from flowhold.errors import Conflict, TooLarge, Unavailable
from flowhold.names import checked_name
from flowhold.runs import admin, requester, start
from flowhold.runs.files import uploads_of
from flowhold.runs.model import Record
from flowhold.runs.queries import listing, views
from flowhold.runs.storage.snapshots import memory_json
from flowhold.runs.storage.store import Run
from flowhold.status import Status
from flowhold.web.api.inputs import (
    Formatted,
    InThread,
    Name,
    Paged,
    PagedInThread,
    json_body,
    one_or_more,
)
from flowhold.web.api.memory import node_output, whole_memory
from flowhold.web.api.paging import page
from flowhold.web.api.route import Access, ApiCall, Routes
from flowhold.web.api.typed import in_rows, is_typed, value_of
from flowhold.web.auth.keys import Role
from flowhold.web.response import JSON, Response, json_response

routes = Routes("Runs")

_PATH = "/api/executions/<executionId>"
# A wait leaves the invocation this much time, to read a large output and send it.
_REPLY_SECONDS = 3
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 0.5


class ReadQuery(Formatted):
    wait: float = Field(
        default=0,
        ge=0,
        allow_inf_nan=False,
        description=f"Seconds to wait for the run to end or suspend, cut to {limits.WAIT_SECONDS}.",
    )


class StartQuery(ReadQuery, InThread):
    on_behalf_of: ActorId | None = Field(
        default=None, description="Makes it this person's request. Needs the role trusted-runner."
    )


def _label(text: str) -> str:
    read_label(text)
    return text


StatusName = Annotated[Status, BeforeValidator(lambda text: str(text).capitalize())]
Labels = Annotated[list[Annotated[str, AfterValidator(_label)]], BeforeValidator(one_or_more)]


class RunFilters(PagedInThread):
    status: StatusName | None = None
    label: Labels = Field(
        default=[], max_length=limits.LABELS, description="Such as `order:1002`. All must match."
    )


class AllRunFilters(RunFilters):
    process_id: Name | None = Field(
        default=None, validation_alias=AliasChoices("processId", "process")
    )


class CancelQuery(ConfigModel):
    force: bool = Field(default=False, description="Skips what is left of the run's clean-up.")


class MemoryQuery(Formatted):
    node_id: Name | None = Field(default=None, description="Gives only this node's output.")


@routes.add(
    "POST",
    "/api/processes/<processId>/executions",
    Access.RUNNER,
    replies={202: "Accepted", 200: "Execution"},
    takes=(JSON,),
    headers=("Idempotency-Key",),
)
def start_execution(call: ApiCall, process_id: str, query: StartQuery) -> Response:
    """Start a run. The body is its input; an empty one is `{}`."""
    input = value_of(call, query, json_body(call.request, {}))
    request = start_of(call, process_id, query.thread_id, input, is_json=not is_typed(call, query))
    if query.on_behalf_of is None:
        record = start.accept(call.runtime, request)
    else:
        call.require(Access.TRUSTED_RUNNER, "Starting a run on someone's behalf")
        record = requester.submit_for(call.runtime, query.on_behalf_of, request)
    location = {"Location": f"{call.request.base_url}/api/executions/{record.execution_id}"}
    # The run has started, so whatever goes wrong from here on, the caller must get its id.
    with suppress(Unavailable, TooLarge):
        record = _wait_for_rest(call, record, query.wait)
        if query.wait and _is_at_rest(record):
            response = json_response(_view(call, record.execution_id, query), headers=location)
            response.to_result(call.request.headers)
            return response
    return json_response(accepted(record), 202, location)


@routes.add("GET", _PATH, Access.RUNNER, replies={200: "Execution"})
def get_execution(call: ApiCall, execution_id: str, query: ReadQuery) -> Response:
    """A run, with its output or error, its nodes, its tasks and its history."""
    if query.wait:
        run = call.runtime.runs.get(execution_id, tenant_id=call.tenant_id)
        _wait_for_rest(call, run.record, query.wait)
    return json_response(_view(call, execution_id, query))


@routes.add("GET", f"{_PATH}/history", Access.RUNNER, replies={200: "HistoryPage"})
def list_history(call: ApiCall, execution_id: str, query: Paged) -> Response:
    """A run's history, oldest first."""
    record = call.runtime.runs.get(execution_id, tenant_id=call.tenant_id).record
    found = listing.history(call.runtime, record, cursor=query.cursor, limit=query.limit)
    return page((views.entry(record, each) for each in found.items), found.cursor)


@routes.add("GET", f"{_PATH}/tasks", Access.RUNNER, replies={200: "TaskPage"})
def list_execution_tasks(call: ApiCall, execution_id: str, query: Paged) -> Response:
    """A run's tasks, open and closed, oldest first."""
    record = call.runtime.runs.get(execution_id, tenant_id=call.tenant_id).record
    found = listing.tasks(call.runtime, record, cursor=query.cursor, limit=query.limit)
    now = call.runtime.clock.now()
    return page((views.task(record, *each, now) for each in found.items), found.cursor)


@routes.add("GET", f"{_PATH}/children", Access.RUNNER, replies={200: "ExecutionPage"})
def list_children(call: ApiCall, execution_id: str, query: RunFilters) -> Response:
    """A run's stored items and sync sub-workflows, newest first. No other list has them."""
    call.runtime.runs.get(execution_id, tenant_id=call.tenant_id)
    return _list_runs(call, None, query, execution_id)


@routes.add("GET", "/api/executions", Access.RUNNER, replies={200: "ExecutionPage"})
def list_executions(call: ApiCall, query: AllRunFilters) -> Response:
    """Runs, newest first. A page may be short, or empty, and still have a cursor."""
    return _list_runs(call, query.process_id, query)


@routes.add(
    "GET", "/api/processes/<processId>/executions", Access.RUNNER, replies={200: "ExecutionPage"}
)
def list_process_executions(call: ApiCall, process_id: str, query: RunFilters) -> Response:
    """One process's runs, newest first."""
    return _list_runs(call, process_id, query)


@routes.add("POST", f"{_PATH}/cancel", Access.ADMIN, replies={200: "ExecutionSummary"})
def cancel_execution(call: ApiCall, execution_id: str, query: CancelQuery) -> Response:
    """Cancel a run. It ends once it has cleaned up. One that has ended stays as it is."""
    record = admin.cancel(call.runtime, call.caller, execution_id, force=query.force)
    return json_response(views.summary(record))


@routes.add("POST", f"{_PATH}/retry", Access.ADMIN, replies={202: "Accepted"})
def retry_execution(call: ApiCall, execution_id: str) -> Response:
    """Go on from the failed node, if the run kept its memory."""
    return json_response(accepted(admin.retry(call.runtime, call.caller, execution_id)), 202)


@routes.add(
    "POST",
    f"{_PATH}/restart",
    Access.ADMIN,
    replies={202: "Accepted"},
    headers=("Idempotency-Key",),
)
def restart_execution(call: ApiCall, execution_id: str) -> Response:
    """Begin a new run with the same input. A repeat gives that run, unless it has a new key."""
    key = idempotency_key_of(call)
    record = admin.restart(call.runtime, call.caller, execution_id, idempotency_key=key)
    location = {"Location": f"{call.request.base_url}/api/executions/{record.execution_id}"}
    return json_response(accepted(record), 202, location)


@routes.add("DELETE", _PATH, Access.ADMIN, replies={204: None})
def erase_execution(call: ApiCall, execution_id: str) -> Response:
    """Erase a run that has ended, with its memory, output, history, tasks and decisions."""
    admin.erase(call.runtime, call.caller, execution_id)
    return Response(204)


@routes.add("GET", f"{_PATH}/memory", Access.ADMIN, replies={200: "AnyObject"})
def get_memory(call: ApiCall, execution_id: str, query: MemoryQuery) -> Response:
    """The memory that a run last stored."""
    runs, typed = call.runtime.runs, is_typed(call, query)

    def read(run: Run) -> Response:
        if (snapshot := memory_json(runs, run.record)) is None:
            raise Conflict(
                f"This run is {run.record.status} and has no stored memory. Memory is stored when "
                "a run suspends, and discarded when it ends, or after retain.memory.",
                code="NoStoredMemory",
            )
        if query.node_id is None:
            return whole_memory(snapshot, typed=typed)
        return node_output(snapshot, query.node_id, typed=typed)

    return runs.read(execution_id, read, tenant_id=call.tenant_id)


def start_of(
    call: ApiCall, process_id: str, thread_id: str, input: Any, *, is_json: bool
) -> start.Start:
    return start.Start(
        tenant_id=call.tenant_id,
        process_id=process_id,
        thread_id=thread_id,
        input=input,
        is_json=is_json,
        triggered_by=call.caller.label,
        actor_id=call.caller.actor_id,
        idempotency_key=idempotency_key_of(call),
        uploads=uploads_of(call.caller),
        trace=start.trace_in(call.request.headers),
    )


def idempotency_key_of(call: ApiCall) -> str | None:
    if (key := call.request.headers.get("idempotency-key")) is None:
        return None
    return checked_name(key.strip(), "Idempotency-Key", limits.IDEMPOTENCY_KEY_CHARACTERS)


def accepted(record: Record) -> views.View:
    return {"executionId": record.execution_id, "status": record.status.value}


def _view(call: ApiCall, execution_id: str, query: Formatted) -> views.View:
    typed = is_typed(call, query)

    def read(run: Run) -> views.View:
        view = views.execution(call.runtime, run.record, typed=typed)
        if call.identity.has_role(Role.ADMIN) and (
            frames := views.frames(call.runtime, run.record)
        ):
            view["frames"] = frames
        return view

    view = call.runtime.runs.read(execution_id, read, tenant_id=call.tenant_id)
    return view | {"output": in_rows(view["output"])} if typed else view


def _list_runs(
    call: ApiCall, process_id: str | None, query: RunFilters, parent_id: str | None = None
) -> Response:
    found = listing.list_runs(
        call.runtime,
        call.tenant_id,
        process_id=process_id,
        thread_id=query.thread,
        status=query.status,
        labels=[read_label(each) for each in query.label],
        parent_id=parent_id,
        cursor=query.cursor,
        limit=query.limit,
    )
    return page(map(views.summary, found.items), found.cursor)


def _is_at_rest(record: Record) -> bool:
    """Tell whether a run has ended, or is suspended with no child starting or running."""
    tallies = (wait.children.tally() for wait in record.open_waits if wait.children)
    is_launching = any(each.job and each.job.child_records for each in record.outbox.deliveries)
    is_busy = is_launching or any(
        t.counts[Item.RUNNING] or t.counts[Item.STOPPING] for t in tallies
    )
    return record.status.is_final or (record.status is Status.SUSPENDED and not is_busy)


def _wait_for_rest(call: ApiCall, record: Record, seconds: float) -> Record:
    """Poll until the run is at rest or the time is up, and return its record."""
    clock = call.runtime.clock
    seconds = min(seconds, limits.WAIT_SECONDS, call.request.seconds_left() - _REPLY_SECONDS)
    deadline, pause = clock.now() + timedelta(seconds=seconds), _FIRST_PAUSE
    while not _is_at_rest(record) and (left := (deadline - clock.now()).total_seconds()) > 0:
        clock.sleep(min(pause, left))
        pause = min(pause * 1.5, _LONGEST_PAUSE)
        record = call.runtime.runs.get(record.execution_id, tenant_id=call.tenant_id).record
    return record

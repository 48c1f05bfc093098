"""Routes for tasks: the webhook, the inbox, answers, links and reassignment."""

import hashlib
from typing import Annotated, Any

from pydantic import AliasChoices, BeforeValidator, Field

from flowhold import limits
from flowhold.definition import ConfigModel
from flowhold.engine.waits.wait import Actor, ActorId, WaitKind
from flowhold.runs import admin, answer, bulk_answer
from flowhold.runs.answer import FoundTask
from flowhold.runs.files import RunFiles
from flowhold.runs.model import Seat
from flowhold.runs.model.caller import Caller
from flowhold.runs.queries import evidence, inbox, views
from flowhold.runs.queries.waiting import longest_waiting
from flowhold.runs.transitions import voting
from flowhold.web import actors
from flowhold.web.api.inputs import Name, Paged, one_or_more
from flowhold.web.api.paging import page
from flowhold.web.api.route import Access, ApiCall, Routes
from flowhold.web.api.routes.executions import accepted
from flowhold.web.auth.identity import identify
from flowhold.web.auth.keys import Role
from flowhold.web.forms.answer_body import read_answer
from flowhold.web.request import FORM, Request
from flowhold.web.response import JSON, Response, json_response

routes = Routes("Tasks")

_PATH = "/api/tasks/<taskId>"
_SHOWN = (
    "instruction",
    "instructionHtml",
    "details",
    "links",
    "schema",
    "prefill",
    "options",
    "editable",
)


class Search(ConfigModel):
    process_id: Name | None = Field(
        default=None, validation_alias=AliasChoices("processId", "process")
    )
    search: str = Field(default="", description="Words that must be in the title or the labels.")

    @property
    def wanted(self) -> inbox.TaskFilter:
        return inbox.TaskFilter(process_id=self.process_id, search=self.search)


class PagedSearch(Paged, Search):
    pass


class Inbox(Search):
    actor_id: ActorId | None = Field(default=None, description="For admins: this user's inbox.")
    group: Annotated[list[ActorId], BeforeValidator(one_or_more)] = Field(
        default=[], max_length=limits.GROUPS_PER_CALLER, description="For admins: these groups'."
    )


class PagedInbox(Paged, Inbox):
    pass


class BulkDecision(ConfigModel):
    task_ids: list[Annotated[str, Field(max_length=limits.ID_CHARACTERS)]] = Field(
        min_length=1, max_length=limits.BULK_TASKS
    )
    decision: str = Field(description="`Approved` or `Rejected`.")
    comment: str | None = None


@routes.add(
    "POST",
    "/api/executions/<executionResId>/resume",
    Access.TOKEN,
    replies={202: "Accepted"},
    takes=(JSON, FORM),
)
def resume_execution(call: ApiCall, execution_res_id: str) -> Response:
    """Answer a task by its token: `{decision, comment, value}`, `{choice, comment}`, or data."""
    runtime, request = call.runtime, call.request
    asked = answer.find_by_token(runtime, execution_res_id)
    body = _answer(request, asked)
    # A system that calls back may send a credential of its own, which is nothing to us.
    credential = None if asked.wait.kind is WaitKind.CALLBACK else request.bearer
    caller = identify(runtime, credential).caller if credential else None
    record = answer.answer_by_link(runtime, asked, body, route="webhook", caller=caller)
    return json_response(accepted(record), 202)


@routes.add("GET", "/api/tasks", Access.APPROVER, replies={200: "TaskPage"})
def list_tasks(call: ApiCall, query: PagedInbox) -> Response:
    """The open tasks that the caller can answer, own and groups', the soonest due first."""
    found = _inbox(call, query).page(query.wanted, cursor=query.cursor, limit=query.limit)
    now = call.runtime.clock.now()
    return page((views.task(e.record, e.wait, e.task, now) for e in found.items), found.cursor)


@routes.add("GET", "/api/task-count", Access.APPROVER, replies={200: "InboxCount"})
def count_tasks(call: ApiCall, query: Inbox) -> Response:
    """How many of the inbox's tasks match, in all and for each process."""
    return json_response(inbox.count(_inbox(call, query).head(), query.wanted))


@routes.add(
    "POST",
    "/api/decisions",
    Access.APPROVER,
    replies={200: "BulkResults"},
    headers=("Idempotency-Key",),
)
def decide_tasks(call: ApiCall, body: BulkDecision) -> Response:
    """Decide several approvals that set `allowBulk`, as the caller. Each may be refused."""
    submission = None
    if key := call.request.headers.get("idempotency-key"):
        sent = f"{call.caller.actor_id} {key} ".encode(errors="replace") + call.request.body
        submission = hashlib.sha256(sent).hexdigest()[:16]
    results = bulk_answer.decide(
        call.runtime,
        call.caller,
        body.task_ids,
        {"decision": body.decision, "comment": body.comment},
        route="api-bulk",
        submission=submission,
        seconds_left=call.request.seconds_left,
    )
    items = [
        {
            "taskId": each.task_id,
            "isRecorded": each.refusal is None,
            "code": each.refusal and each.refusal.code,
            "detail": each.reason,
        }
        for each in results
    ]
    return json_response({"items": items})


@routes.add("GET", "/api/waiting-tasks", Access.ADMIN, replies={200: "TaskPage"})
def list_waiting_tasks(call: ApiCall, query: PagedSearch) -> Response:
    """Every open task of a person or a group, those that have waited longest first."""
    found = longest_waiting(call.runtime, call.tenant_id, cursor=query.cursor, limit=query.limit)
    now, wanted = call.runtime.clock.now(), query.wanted
    matching = (each for each in found.items if wanted.matches(*each[:2]))
    return page((views.task(*each, now) for each in matching), found.cursor)


@routes.add("GET", _PATH, Access.APPROVER, replies={200: "TaskWithContent"})
def get_task(call: ApiCall, task_id: str) -> Response:
    """One task with what it shows or showed, the votes so far, and its answer's data."""
    asked = answer.find_by_id(call.runtime, call.tenant_id, task_id)
    if not call.identity.has_role(Role.ADMIN) and not call.caller.sits_in(asked.task):
        raise voting.not_yours()
    view = views.task(asked.run.record, asked.wait, asked.task, call.runtime.clock.now())
    content, data = asked.content, None
    if view["status"] != "Pending":
        content, data = evidence.of_closed(call.runtime.runs, asked.run, asked.wait, asked.task)
    votes = [views.vote(asked.run.record, asked.wait, vote) for vote in asked.wait.votes]
    shown = {name: content.get(name) for name in _SHOWN}
    files = RunFiles(call.runtime, asked.run.record).among(content)
    shown["files"] = [file.model_dump() for file in files]
    return json_response(view | shown | {"votes": votes, "answer": data})


@routes.add(
    "POST", f"{_PATH}/answer", Access.APPROVER, replies={202: "Accepted"}, takes=(JSON, FORM)
)
def answer_task(call: ApiCall, task_id: str) -> Response:
    """Answer a task as the caller. The body is the same as the webhook's."""
    asked = answer.find_by_id(call.runtime, call.tenant_id, task_id)
    if not call.caller.sits_in(asked.task):
        raise voting.not_yours()
    body = _answer(call.request, asked)
    record = answer.answer_as(call.runtime, asked, body, route="api", caller=call.caller)
    return json_response(accepted(record), 202)


@routes.add("POST", f"{_PATH}/link", Access.ADMIN, replies={200: "Link"})
def link_task(call: ApiCall, task_id: str) -> Response:
    """A new token for an open task. Those given out before go on working."""
    asked = answer.find_by_id(call.runtime, call.tenant_id, task_id)
    link = admin.link(call.runtime, call.caller, asked, call.request.base_url)
    return json_response(
        {"executionResId": link.token, "url": link.url, "resumeUrl": link.resume_url}
    )


@routes.add("POST", f"{_PATH}/reassign", Access.ADMIN, replies={200: "Task"})
def reassign_task(call: ApiCall, task_id: str, body: Actor) -> Response:
    """Close a task, with its links, and open one for someone else. The reply is the new task."""
    asked = answer.find_by_id(call.runtime, call.tenant_id, task_id)
    seat = Seat(actor_id=body.actor_id, actor_type=body.actor_type)
    actors.refuse_list(call.runtime, call.caller, seat)
    record, key = admin.reassign(call.runtime, call.caller, asked, seat)
    return json_response(views.task(record, *record.task(key), call.runtime.clock.now()))


def _inbox(call: ApiCall, query: Inbox) -> inbox.Inbox:
    if not (query.actor_id or query.group):
        return inbox.Inbox(call.runtime, call.caller)
    call.require(Access.ADMIN, "Reading another inbox")
    other = Caller(
        tenant_id=call.tenant_id,
        label=call.caller.label,
        actor_id=query.actor_id or "",  # no actor has an empty id, so only the groups match
        groups=frozenset(query.group),
    )
    return inbox.Inbox(call.runtime, other)


def _answer(request: Request, asked: FoundTask) -> Any:
    # That a task is closed matters more than what is wrong with an answer to it.
    voting.require_open(asked.run.record, asked.task, request.runtime.clock.now())
    return read_answer(request, asked)

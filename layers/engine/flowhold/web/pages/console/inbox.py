"""The console's inbox, and a task answered from it."""

from contextlib import suppress
from typing import NamedTuple

from flowhold.engine.waits.wait import WaitKind
from flowhold.errors import FlowholdError
from flowhold.names import actor_key
from flowhold.runs import answer
from flowhold.runs.answer import FoundTask
from flowhold.runs.files import RunFiles
from flowhold.runs.model import HeldWait, Record, Task, timing
from flowhold.runs.queries.inbox import Inbox, TaskFilter, count
from flowhold.runs.queries.waiting import longest_waiting
from flowhold.runs.transitions import voting
from flowhold.web.pages import files, task
from flowhold.web.pages.evidence import evidence_of
from flowhold.web.pages.rendering import page, redirect
from flowhold.web.pages.visit import Visit
from flowhold.web.response import Response

_PAGE = 25


class _Previous(NamedTuple):
    """The task that was answered just before the one on the page."""

    task_id: str
    title: str
    said: str


def filter_query(visit: Visit) -> dict[str, str]:
    """Return the inbox's filters, which each link and form hands on to the next page."""
    return {name: text for name in ("process", "search") if (text := visit.query(name))}


def filter_of(visit: Visit, *, only_bulk: bool = False) -> TaskFilter:
    process_id, search = visit.query("process") or None, visit.query("search")
    return TaskFilter(process_id=process_id, search=search, only_bulk=only_bulk)


def list_tasks(visit: Visit) -> Response:
    inbox, wanted = Inbox(visit.runtime, visit.caller), filter_of(visit)
    found, head = inbox.page(wanted, cursor=visit.query("cursor"), limit=_PAGE), inbox.head()
    return page(
        visit,
        "inbox",
        rows=[_row(each.record, each.wait, each.task) for each in found.items],
        cursor=found.cursor,
        is_cut_short=wanted.is_set and found.cursor is not None and len(found.items) < _PAGE,
        filters=filter_query(visit),
        total=count(head, TaskFilter()),
        matching=count(head, wanted)["count"],
        in_bulk=count(head, filter_of(visit, only_bulk=True))["count"],
    )


def list_waiting(visit: Visit) -> Response:
    tenant_id, cursor = visit.caller.tenant_id, visit.query("cursor")
    found = longest_waiting(visit.runtime, tenant_id, cursor=cursor, limit=_PAGE)
    return page(visit, "waiting", rows=[_row(*each) for each in found.items], cursor=found.cursor)


def _row(record: Record, wait: HeldWait, each: Task) -> tuple[object, ...]:
    return record, wait, each, task.title_of(wait), timing.deadline_of(record, each)


def one_task(visit: Visit, task_id: str) -> Response:
    """Show or answer one task. An admin may read someone else's task, but not answer it."""
    caller = visit.caller
    asked = answer.find_by_id(visit.runtime, caller.tenant_id, task_id)
    if not caller.sits_in(asked.task) and (visit.is_post or not visit.is_admin):
        raise voting.not_yours()
    if asked.wait.kind is WaitKind.CALLBACK and task.is_open(visit, asked):
        return page(visit, "callback")
    if not visit.is_post and not task.is_open(visit, asked):
        evidence = evidence_of(visit, asked)
        if files.wants_download(visit):
            return files.download(visit, RunFiles(visit.runtime, asked.run.record), evidence.files)
        return task.closed_page(visit, asked, evidence=evidence)
    return task.respond(
        visit,
        asked,
        caller,
        "console",
        go_on=lambda: _to_next_task(visit, asked),
        filters=filter_query(visit),
        previous=_previous(visit),
    )


def _to_next_task(visit: Visit, answered: FoundTask) -> Response | None:
    """Lead to the inbox's next task, if the form asked for that and there is one."""
    record = answered.run.record
    if visit.query("then") != "next":
        return None
    with suppress(FlowholdError):  # the answer is recorded, and the reply must say so
        inbox = Inbox(visit.runtime, visit.caller)
        if found := inbox.next_after(record, answered.task, filter_of(visit)):
            path = f"/console/tasks/{found.record.task_id(found.task.key)}"
            after = record.task_id(answered.task.key)
            return redirect(visit, path, after=after, **filter_query(visit))
    return None


def _previous(visit: Visit) -> _Previous | None:
    """Read the reader's answer to the task that `after` names. A link cannot make one up."""
    if not (task_id := visit.query("after")):
        return None
    with suppress(FlowholdError):
        asked = answer.find_by_id(visit.runtime, visit.caller.tenant_id, task_id)
        for vote in asked.wait.votes if visit.caller.sits_in(asked.task) else ():
            if actor_key(vote.actor_id) == actor_key(visit.caller.actor_id or ""):
                return _Previous(task_id, task.title_of(asked.wait), vote.decision or "Answered")
    return None

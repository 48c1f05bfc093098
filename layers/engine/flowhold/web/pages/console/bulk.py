"""Several approvals on one page, each shown whole, and decided with one button.

The form names the tasks that it showed, and what a task shows never changes. So nothing that
arrives later, or that a filter matches, can be decided unseen.
"""

from typing import Any

from flowhold import limits
from flowhold.codec import dump_plain
from flowhold.errors import InvalidAnswer, InvalidRequest, NotFound
from flowhold.runs import answer, bulk_answer
from flowhold.runs.queries.inbox import Inbox
from flowhold.web.pages import task
from flowhold.web.pages.console.inbox import filter_of, filter_query
from flowhold.web.pages.rendering import page
from flowhold.web.pages.visit import Visit
from flowhold.web.response import Response

_PAGE = 25
# A page takes no further task once it shows this much, since none is ever cut.
_CONTENT_BYTES = 128 * limits.KB


def show(visit: Visit) -> Response:
    """Show the next approvals, or after a refusal the same ones, ticked as they were."""
    if (typed := visit.typed) is not None:
        shown = _read(visit, typed.get("shown", [])[:_PAGE])
        ticked, following = typed.get("task", []), visit.query("next")
    else:
        found = Inbox(visit.runtime, visit.caller).page(
            filter_of(visit, only_bulk=True), cursor=visit.query("cursor"), limit=_PAGE
        )
        cursors = {each.record.task_id(each.task.key): each.cursor for each in found.items}
        shown = _read(visit, list(cursors))
        ticked, following = list(shown), found.cursor or ""
        if ticked and ticked[-1] != list(cursors)[-1]:
            following = cursors[ticked[-1]] or ""
    return page(
        visit,
        "bulk",
        shown=shown,
        ticked=ticked,
        comment=typed.get("comment", [""])[0] if typed else "",
        filters=filter_query(visit),
        following=following,
        once=task.new_form_id(),
    )


def decide(visit: Visit) -> Response:
    ticked = visit.form.get("task", [])
    if not ticked or not set(ticked) <= set(visit.form.get("shown", [])[:_PAGE]):
        raise InvalidRequest("Nothing was decided. Tick at least one of the tasks on this page.")
    try:
        results = bulk_answer.decide(
            visit.runtime,
            visit.caller,
            ticked,
            {"decision": visit.field("decision"), "comment": visit.field("comment")},
            route="console-bulk",
            submission=task.submission_of(visit),
            seconds_left=visit.request.seconds_left,
        )
    except InvalidAnswer as refusal:
        remedies = " ".join(each.message for each in refusal.problems)
        raise InvalidRequest(f"Nothing was decided. {refusal.summary} {remedies}") from None
    return page(
        visit,
        "bulk_decided",
        decision=visit.field("decision").strip().capitalize(),
        recorded=[each for each in results if each.refusal is None],
        refused=[each for each in results if each.refusal is not None],
        filters=filter_query(visit),
        following=visit.query("next"),
    )


def _read(visit: Visit, task_ids: list[str]) -> dict[str, dict[str, Any]]:
    """Read what each of the caller's open tasks shows, for as many as fit on a page."""
    shown, size = {}, 0
    for task_id in task_ids:
        try:
            asked = answer.find_by_id(visit.runtime, visit.caller.tenant_id, task_id)
        except NotFound:
            continue
        if (
            visit.caller.sits_in(asked.task)
            and asked.wait.allow_bulk
            and task.is_open(visit, asked)
        ):
            shown[task_id] = task.content_of(visit, asked, visit.url(f"/console/tasks/{task_id}"))
            size += len(dump_plain(asked.content))
        if size > _CONTENT_BYTES:
            break
    return shown

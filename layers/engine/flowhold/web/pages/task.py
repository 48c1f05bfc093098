"""One task, shown and answered: the same by its link and in the console."""

import hashlib
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from markupsafe import Markup

from flowhold.engine.waits.wait import Strategy, WaitKind
from flowhold.errors import Conflict, FlowholdError, Forbidden, Gone, InvalidAnswer, TooLarge
from flowhold.runs import answer
from flowhold.runs.answer import FoundTask
from flowhold.runs.files import RunFiles, uploads_for
from flowhold.runs.model import HeldWait, Record, Task
from flowhold.runs.model.caller import Caller
from flowhold.runs.model.evidence import is_escalated
from flowhold.runs.model.requests import RequestOutcome, outcome_of
from flowhold.runs.model.timing import deadline_of
from flowhold.runs.queries import views
from flowhold.runs.tasks.validation import comment_problems
from flowhold.runs.transitions import voting
from flowhold.schemas.proposal import VALUE, Proposal
from flowhold.status import TaskStatus
from flowhold.web.pages import files
from flowhold.web.pages.evidence import Closing, Evidence, closing_of
from flowhold.web.pages.forms.edit_form import EditForm
from flowhold.web.pages.forms.form import Form, RowsChanged
from flowhold.web.pages.rendering import page
from flowhold.web.pages.values import laid_out, whole_json
from flowhold.web.pages.visit import Visit
from flowhold.web.problems import status_of
from flowhold.web.response import Response


@dataclass(slots=True)
class _Draft:
    """What has been entered so far, and what is wrong with it."""

    form: Form | None
    choice: str = ""
    comment: str = ""
    comment_errors: list[str] = field(default_factory=list)
    summary: list[tuple[str | None, str]] = field(default_factory=list)


def respond(
    visit: Visit,
    asked: FoundTask,
    caller: Caller | None,
    route: str,
    *,
    go_on: Callable[[], Response | None] = lambda: None,
    **context: Any,
) -> Response:
    """Whoever gets here may see the task.

    After an answer, `go_on` may give a reply in place of the thanks. `context` is for the page.
    """
    record = asked.run.record
    if _is_repeat(visit, asked.wait):
        return go_on() or _closed(visit, record, asked.wait, asked.task, is_thanks=True)
    if not is_open(visit, asked):
        return closed_page(visit, asked)
    if files.wants_download(visit):
        held = RunFiles(visit.runtime, record)
        return files.download(visit, held, held.among(asked.content))
    draft = _Draft(_form(asked))
    try:
        if route == "console" and not (caller and caller.sits_in(asked.task)):
            raise voting.not_yours()
        person = voting.person_answering(record, asked.wait, asked.task, caller)
    except (Forbidden, Conflict) as bar:
        status = status_of(bar) if visit.is_post else 200
        return _open_page(visit, asked, draft, status, route=route, barred=bar.message, **context)
    if files.wants_upload(visit):
        return files.upload(visit, uploads_for(record, asked.task, caller)[0], draft.form)
    status = 200
    try:
        _fill(visit, asked.wait, draft)
        if visit.is_post:
            body, submission = _body(visit, asked.wait, draft), submission_of(visit)
            record = answer.answer_by_link(
                visit.runtime, asked, body, route=route, caller=caller, submission=submission
            )
            return go_on() or _closed(visit, record, *record.task(asked.task.key), is_thanks=True)
    except RowsChanged:
        pass
    except (InvalidAnswer, TooLarge) as refusal:
        status = _marked(asked.wait, draft, refusal)
    except (Conflict, Gone):
        fresh = answer.find_by_id(visit.runtime, record.tenant_id, record.task_id(asked.task.key))
        if is_open(visit, fresh) and not _is_repeat(visit, fresh.wait):
            raise
        return respond(visit, fresh, caller, route, go_on=go_on, **context)
    return _open_page(visit, asked, draft, status, route=route, person=person, **context)


def closed_page(
    visit: Visit, asked: FoundTask, *, is_private: bool = False, evidence: Evidence | None = None
) -> Response:
    """`is_private` leaves out who answered, and what."""
    return _closed(
        visit, asked.run.record, asked.wait, asked.task, is_private=is_private, evidence=evidence
    )


def is_open(visit: Visit, asked: FoundTask) -> bool:
    return voting.status_at(asked.run.record, asked.task, visit.now) is TaskStatus.PENDING


def title_of(wait: HeldWait) -> str:
    return wait.title.strip() or wait.node_id


def content_of(visit: Visit, asked: FoundTask, page_url: str = "") -> dict[str, Any]:
    """Gather all that an open task shows, for task_content.html."""
    record, wait, details = asked.run.record, asked.wait, asked.content.get("details")
    links = files.links_to(RunFiles(visit.runtime, record).among(asked.content), page_url)
    shown = laid_out(details, asked.content.get("links", ()), record.timezone, links)
    return {
        "record": record,
        "wait": wait,
        "task": asked.task,
        "title": title_of(wait),
        "instruction": asked.content.get("instruction", ""),
        "instruction_html": Markup(asked.content.get("instructionHtml", "")),
        "details": None if details is None or details in ("", [], {}) else shown,
        "other_files": files.left_out(links, [shown]),
        "deadline": deadline_of(record, asked.task),
        "rule": _rule(wait),
        "votes": {vote.seat: views.vote(record, wait, vote) for vote in wait.votes},
    }


def _form(asked: FoundTask) -> Form | None:
    zone_name = asked.run.record.timezone
    if asked.wait.kind is WaitKind.FORM:
        return Form(asked.content["schema"], asked.content.get("prefill"), zone_name)
    proposal = Proposal.held_in(asked.content)
    return EditForm(proposal, zone_name) if proposal else None


def new_form_id() -> str:
    """Name one drawing of a form. Its post has the name in the query, as `once`."""
    return secrets.token_hex(16)


def submission_of(visit: Visit) -> str | None:
    """Name this drawing of the form together with its fields. A script's post has no name."""
    if not (visit.is_post and (once := visit.query("once"))):
        return None
    return hashlib.sha256(once.encode() + b" " + visit.request.body).hexdigest()[:16]


def _is_repeat(visit: Visit, wait: HeldWait) -> bool:
    """Whether this very post has cast a vote already, as on a double click."""
    submission = submission_of(visit)
    return submission is not None and any(vote.submission == submission for vote in wait.votes)


def _fill(visit: Visit, wait: HeldWait, draft: _Draft) -> None:
    if visit.typed is None:
        return
    if draft.form is not None:
        draft.form.fill(visit.typed, is_script=visit.is_script)
    if wait.kind is not WaitKind.FORM:  # whose own fields may have these names
        draft.choice, draft.comment = visit.field("choice"), visit.field("comment")


def _body(visit: Visit, wait: HeldWait, draft: _Draft) -> Any:
    if draft.form is not None and wait.kind is WaitKind.FORM:
        return draft.form.answer()
    if wait.kind is WaitKind.CHOICE:
        return {"choice": draft.choice, "comment": draft.comment}
    body = {"decision": visit.field("decision"), "comment": draft.comment}
    if not isinstance(draft.form, EditForm) or body["decision"] == "Rejected":
        return body
    if problems := comment_problems(draft.comment):
        raise InvalidAnswer("The answer is not valid.", [*draft.form.problems(), *problems])
    return body | {VALUE: draft.form.answer()}


def _marked(wait: HeldWait, draft: _Draft, refusal: FlowholdError) -> int:
    problems = refusal.problems if isinstance(refusal, InvalidAnswer) else ()
    if wait.kind is not WaitKind.FORM:  # whose own fields may have these names
        draft.comment_errors = [each.message for each in problems if each.path == "comment"]
        problems = tuple(each for each in problems if each.path != "comment")
    if not (problems or draft.comment_errors):
        draft.summary = [(None, refusal.message)]
    elif draft.form and not (wait.is_editable and problems and problems[0].path == "decision"):
        draft.summary = draft.form.mark(problems)
    elif problems:
        is_choice = wait.kind is WaitKind.CHOICE
        what = "one of the options" if is_choice else "Approve or Reject"
        draft.summary = [("choice" if is_choice else "decision", f"Choose {what}.")]
    draft.summary += [("comment", f"Comment: {each}") for each in draft.comment_errors]
    return status_of(refusal)


def _open_page(
    visit: Visit,
    asked: FoundTask,
    draft: _Draft,
    status: int,
    *,
    route: str,
    person: str | None = None,
    barred: str | None = None,
    **context: Any,
) -> Response:
    schema = asked.content.get("editable", asked.content).get("schema")
    return page(
        visit,
        "task",
        status,
        shown=content_of(visit, asked),
        draft=draft,
        options=asked.content.get("options", []),
        schema=whole_json(schema) if draft.form and draft.form.has_json else "",
        person=person,
        barred=barred,
        once=new_form_id(),
        in_console=route == "console",
        **context,
    )


def _closed(
    visit: Visit,
    record: Record,
    wait: HeldWait,
    task: Task,
    *,
    is_thanks: bool = False,
    is_private: bool = False,
    evidence: Evidence | None = None,
) -> Response:
    state = TaskStatus.ANSWERED if is_thanks else voting.status_at(record, task, visit.now)
    vote, status = None, 410
    if state is TaskStatus.ANSWERED:
        # Someone who is also an approver by name casts their own vote, even by the group's link.
        own = (each for each in wait.votes if each.seat == task.seat)
        vote = next(own, wait.votes[-1])
        status = 409 if visit.is_post and not is_thanks else 200
    return page(
        visit,
        "evidence" if evidence else "closed",
        status,
        state=state.value,
        is_thanks=is_thanks,
        record=record,
        wait=wait,
        task=task,
        title=title_of(wait),
        is_escalated=is_escalated(wait, task),
        is_taken_back=outcome_of(record) is RequestOutcome.WITHDRAWN,
        closed=Closing() if is_private else closing_of(visit, record, wait, task, vote),
        evidence=evidence,
    )


def _rule(wait: HeldWait) -> str:
    seats, needed = len(wait.counted_seats), wait.approvals_needed
    if wait.is_in_order and wait.approvals_needed > 1:
        step = f"Each must approve in turn. This is step {wait.turn + 1} of {needed}"
        return f"{step}, escalated since its deadline passed." if wait.is_escalated else f"{step}."
    if wait.is_escalated:
        return "The deadline passed, so this was escalated. One answer now decides it."
    if wait.kind is not WaitKind.APPROVAL or seats == 1:
        return ""
    if wait.strategy is Strategy.FIRST:
        return f"The first of the {seats} to answer decides."
    if needed == 1:
        return f"One approval of the {seats} is enough."
    if needed == seats:
        return f"{'Both' if seats == 2 else f'All {seats}'} must approve."
    return f"{needed} of the {seats} must approve."

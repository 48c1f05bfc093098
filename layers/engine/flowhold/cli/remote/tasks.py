"""Commands that list and answer a stack's tasks."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from typer import Argument, Option

from flowhold import limits
from flowhold.cli import views
from flowhold.cli.data import data_of
from flowhold.cli.options import Limit
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.descendants import open_tasks
from flowhold.cli.remote.files import Files, with_files
from flowhold.cli.remote.runs import Wait, first, outcome
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import FAILED, errors, output, status
from flowhold.client import Accepted, Task
from flowhold.client.api import LINK, NO_BODY, FormBody
from flowhold.codec import dump_plain
from flowhold.errors import FlowholdError, InvalidRequest

# The most open tasks that an error lists for the user to choose from.
_NAMED = 20
_TASK_ID = re.compile(r"[0-9a-f-]{36}\.\S+")

TaskName = Annotated[
    str, Argument(help="A task's id, link or token, or the id of a run with one open task.")
]
MoreTasks = Annotated[
    list[str] | None,
    Argument(help="The ids of further approvals. Each, like the first, must set allowBulk."),
]
Comment = Annotated[str | None, Option("--comment", "-m", help="Why.")]


@remote
def list_tasks(
    client: StackClient,
    actor: Annotated[str | None, Option(help="For admins: this user's inbox.")] = None,
    group: Annotated[list[str] | None, Option(help="For admins: this group's. Repeatable.")] = None,
    longest: Annotated[
        bool, Option("--longest", help="For admins: people's tasks, the longest waiting first.")
    ] = False,
    process: Annotated[str | None, Option(help="Only this process.")] = None,
    search: Annotated[
        str | None, Option(help="Only tasks with these words in the title or the labels.")
    ] = None,
    count: Annotated[bool, Option("--count", help="Print only how many there are.")] = False,
    limit: Limit = 50,
) -> Result:
    """List open tasks: your own, or for an admin everyone's."""
    names_inbox = actor is not None or bool(group)
    if longest and names_inbox:
        raise InvalidRequest("--longest lists everyone's tasks. Leave out --actor and --group.")
    if longest or (not names_inbox and _is_admin(client)):
        listing = client.waiting_tasks(process_id=process, search=search)
        is_plain = not (longest or process or search or count)
    else:
        listing = client.inbox(
            actor_id=actor, groups=group or (), process_id=process, search=search
        )
        is_plain = False
    if count:
        total = sum(1 for _ in client.with_query(listing, limit=limits.PAGE_ITEMS))
        return Result({"count": total}, lambda: output.line(total))
    tasks = first(limit, _every_open_task(client) if is_plain else listing)
    return Result(tasks, lambda: views.show_tasks(tasks, "Opened" if longest else "Expires"))


@remote
def approve(
    client: StackClient,
    task: TaskName,
    more: MoreTasks = None,
    comment: Comment = None,
    value: Annotated[
        str | None, Option(metavar="DATA", help="For an editable approval: the value as edited.")
    ] = None,
    wait: Wait = False,
) -> Result:
    """Approve a task, or several together."""
    if more:
        if value is not None:
            raise InvalidRequest("--value edits one task. Name only that task.")
        return _decide_together(client, [task, *more], "Approved", comment, wait=wait)
    edit = {} if value is None else {"value": data_of(value)}
    return outcome(client, _decide(client, task, "Approved", comment, **edit), wait=wait)


@remote
def reject(
    client: StackClient,
    task: TaskName,
    more: MoreTasks = None,
    comment: Comment = None,
    wait: Wait = False,
) -> Result:
    """Reject a task, or several together."""
    if more:
        return _decide_together(client, [task, *more], "Rejected", comment, wait=wait)
    return outcome(client, _decide(client, task, "Rejected", comment), wait=wait)


@remote
def answer(
    client: StackClient,
    task: TaskName,
    data: Annotated[str | None, Argument(help="JSON, a JSON or YAML file, or - for stdin.")] = None,
    field: Annotated[
        list[str] | None,
        Option("--field", "-f", metavar="NAME=VALUE", help="A form's field. Repeatable."),
    ] = None,
    file: Files = None,
    wait: Wait = False,
) -> Result:
    """Submit a form, make a choice, acknowledge a review, or answer a callback."""
    if field and (data is not None or not all("=" in each for each in field)):
        raise InvalidRequest("Give either the data, or each field as --field NAME=VALUE.")
    body = NO_BODY if data is None else data_of(data)
    if file and not LINK.fullmatch(task) and (found := _find_task(client, task)).kind == "callback":
        task = client.link(found.task_id).token  # a callback knows its sender only by the token
    upload = partial(client.upload, token=task if LINK.fullmatch(task) else None)
    if file and not field:
        body = with_files({} if data is None else body, file, upload)
    if field:
        pairs = [each.partition("=")[::2] for each in field]
        for name, _, path in (each.partition("=") for each in file or ()):
            uploaded = with_files({}, [f"file={path}"], upload)["file"]
            pairs.append((name.removesuffix("[]"), dump_plain(uploaded).decode()))
        body = FormBody(urlencode(pairs, errors="surrogateescape").encode())
    if LINK.fullmatch(task):
        return outcome(client, client.resume(task, body), wait=wait)
    found = _find_task(client, task)
    if body is NO_BODY and found.kind != "review":
        raise InvalidRequest(f"This {found.kind} needs an answer. Give its data, or --field.")
    return outcome(client, _answer_by_id(client, found, body), wait=wait)


def _decide(
    client: StackClient, named: str, decision: str, comment: str | None, **edit: Any
) -> Accepted:
    body = {"decision": decision, "comment": comment, **edit}
    if link := LINK.fullmatch(named):
        client = client.at(link["url"])
        if decision == "Rejected" or edit:
            _require_approvals(client, _candidate_tasks(client, link["token"]), edit)
        return client.resume(link["token"], body)
    task = _find_task(client, named)
    _require_approvals(client, [task], edit)
    return _answer_by_id(client, task, body)


def _decide_together(
    client: StackClient,
    named: list[str],
    decision: Literal["Approved", "Rejected"],
    comment: str | None,
    *,
    wait: bool,
) -> Result:
    if wait:
        raise InvalidRequest("--wait follows one run. Name one task, or leave --wait out.")
    # A stray word, such as a comment without -m, must not let the first task through.
    if not all(map(_TASK_ID.fullmatch, named)):
        raise InvalidRequest(
            "Name several tasks by their ids, which `flowhold tasks` lists. Give a comment with -m."
        )
    results = client.decide_together(named, decision, comment)
    rows = [
        (each.task_id, status(decision) if each.is_recorded else (each.code, "red"), each.detail)
        for each in results
    ]
    exit_code = 0 if all(each.is_recorded for each in results) else FAILED
    return Result(results, lambda: output.table(("Task", "Result", ""), rows), exit_code)


def _require_approvals(client: StackClient, tasks: list[Task], edit: dict[str, Any]) -> None:
    """Refuse a decision or an edit that a task would ignore, since its run would go on anyway."""
    for task in tasks:
        if task.kind != "approval":
            raise InvalidRequest(
                f"Task {task.task_id} is a {task.kind}, which takes no decision. Use "
                "`flowhold answer` for it, or name an approval by its id."
            )
        if edit and task.status == "Pending" and not client.task(task.task_id).editable:
            raise InvalidRequest(f"Task {task.task_id} is not editable. Leave --value out.")


def _candidate_tasks(client: StackClient, token: str) -> list[Task]:
    """List the tasks that a token might answer. A token names its run, but not its task."""
    from flowhold.runs.model.tokens import execution_of

    try:
        return client.execution(execution_of(token) or "unknown").open_tasks
    except FlowholdError as error:
        raise FlowholdError(
            f"It cannot be told whether this link is an approval's: {error.message} Answer it on "
            "its page or by its id, or send fields: flowhold answer LINK -f decision=Rejected",
            code=error.code,
        ) from None


def _find_task(client: StackClient, named: str) -> Task:
    """Find a task by its id, or as the only open task of the named run."""
    if "." in named:
        return client.task(named)
    run = client.execution(named)
    tasks = list(islice(open_tasks(client, run), _NAMED + 1))
    if not tasks:
        raise FlowholdError(f"The run is {run.status}, with no open task.", code="TaskNotFound")
    if len(tasks) > 1:
        listed = ", ".join(f"{t.task_id} (for {t.actor_id}: {t.title})" for t in tasks)
        count = len(tasks) if len(tasks) <= _NAMED else f"over {_NAMED}"
        raise InvalidRequest(f"The run has {count} open tasks. Name one: {listed}.")
    return tasks[0]


def _answer_by_id(client: StackClient, task: Task, body: Any) -> Accepted:
    """Answer as the key's holder. An admin answers someone else's task through its link."""
    try:
        return client.answer(task.task_id, body)
    except FlowholdError as error:
        if error.code != "NotYourTask" or task.requires_sign_in or not _is_admin(client):
            raise
    accepted = client.resume(client.link(task.task_id).token, body)
    errors.line((f"Answered in the place of {task.actor_id}, through the task's link.", "dim"))
    return accepted


def _is_admin(client: StackClient) -> bool:
    return client.me().role == "admin"


def _every_open_task(client: StackClient) -> Iterator[Task]:
    """Yield the open tasks of each run that has not ended, since no inbox holds them all."""
    seen = set()
    for state in ("Resuming", "Running", "Suspended"):
        for run in client.executions(status=state):
            if run.execution_id not in seen:
                seen.add(run.execution_id)
                yield from open_tasks(client, client.execution(run.execution_id))

"""Commands that start, list, show, cancel, retry and restart a stack's runs."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Annotated, TypeVar

from typer import Argument, Option

from flowhold import limits
from flowhold.cli import views
from flowhold.cli.data import input_of
from flowhold.cli.options import Input, Limit, Process, Thread, ThreadFilter, Typed
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.descendants import children_of, open_tasks
from flowhold.cli.remote.files import Files, with_files
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import FAILED, UNFINISHED, errors, output, status
from flowhold.client import Accepted, Execution, Task
from flowhold.client.api import AT_REST
from flowhold.errors import FlowholdError, InvalidRequest, WaitTimedOut

T = TypeVar("T")

# The most children of a run, and open tasks of those children, that `show` lists.
_SHOWN = 20

RunId = Annotated[str, Argument(metavar="RUN", help="The run's id.")]
Wait = Annotated[
    bool, Option("--wait", "-w", help="Wait until the run ends or suspends. Exits 1 if it fails.")
]


@remote
def start(
    client: StackClient,
    process: Process,
    input: Input = None,
    file: Files = None,
    thread: Thread = None,
    wait: Wait = False,
    idempotency_key: Annotated[str | None, Option(help="The same key gives the same run.")] = None,
    typed: Typed = False,
    request: Annotated[
        bool, Option("--request", help="As one of the staff in its startableBy.")
    ] = False,
    on_behalf_of: Annotated[
        str | None, Option(metavar="PERSON", help="As their request. Needs a trusted-runner.")
    ] = None,
) -> Result:
    """Start a run."""
    if request and on_behalf_of is not None:
        raise InvalidRequest("--request makes a request of your own. Keep it or --on-behalf-of.")
    if request and (wait or typed):
        raise InvalidRequest("A request takes neither --wait nor --typed. Leave them out.")
    as_runner = partial(client.with_format(format_of(typed)).start, on_behalf_of=on_behalf_of)
    begin = client.submit if request else as_runner
    run = begin(
        process,
        with_files(input_of(input), file or (), client.upload),
        thread=thread,
        idempotency_key=idempotency_key,
    )
    return outcome(client, run, wait=wait, typed=typed)


@remote
def list_runs(
    client: StackClient,
    process: Annotated[str | None, Argument(help="Only this process.")] = None,
    thread: ThreadFilter = None,
    parent: Annotated[
        str | None, Option(metavar="RUN", help="That run's items and sub-workflows instead.")
    ] = None,
    with_status: Annotated[str | None, Option("--status", help="Such as Suspended.")] = None,
    label: Annotated[
        list[str] | None, Option(metavar="NAME:VALUE", help="Such as order:1002. Repeatable.")
    ] = None,
    limit: Limit = 50,
) -> Result:
    """List runs, newest first."""
    filters = {"processId": process, "thread": thread, "status": with_status, "label": label}
    listing = client.executions() if parent is None else client.children(parent)
    page_size = min(limit + 1, limits.PAGE_ITEMS)
    runs = first(limit, client.with_query(listing, limit=page_size, **filters))
    rows = [
        (
            run.execution_id,
            views.process_of(run) + (f", at {views.place_of(run.parent)}" if parent else ""),
            views.standing_of(run),
            views.moment(run.started_at),
            run.triggered_by,
        )
        for run in runs
    ]
    heads = ("Run", "Process", "Status", "Started", "By")
    return Result(runs, lambda: views.show_list(heads, rows, "There are no such runs."))


@remote
def show(
    client: StackClient,
    id: Annotated[str, Argument(help="A run's or a task's id.")],
    wait: Wait = False,
    typed: Typed = False,
) -> Result:
    """Show a run with its nodes, tasks and history, or a task with what it asks."""
    if "." in id:
        task = client.task(id)
        more = {"Status": status(task.status), "Schema": task.answer_schema}
        return Result(task, lambda: views.show_task(output, task, **more, **views.answers_of(task)))
    reader = client.with_format(format_of(typed))
    run = client.completed(_wait(reader, id) if wait else reader.execution(id))
    return Result(run, lambda: _show_with_children(client, run), _exit_code(run) if wait else 0)


@remote
def cancel(
    client: StackClient,
    run_id: RunId,
    force: Annotated[bool, Option("--force", help="Skip what is left of its clean-up.")] = False,
) -> Result:
    """Cancel a run. It ends once it has cleaned up."""
    # A run that is cleaning up ends as it was going to, which may not be as Cancelled.
    is_skipping = force and client.execution(run_id).is_cleaning_up
    run = client.cancel(run_id, force=force)
    if run.status != "Cancelled" and not (run.is_cleaning_up or is_skipping):
        raise FlowholdError(
            f"The run has already ended as {run.status}, and stays so.", code="AlreadyEnded"
        )
    return outcome(client, run, wait=False)


@remote
def retry(client: StackClient, run_id: RunId, wait: Wait = False) -> Result:
    """Go on from a failed run's failed node, if it kept its memory."""
    return outcome(client, client.retry(run_id), wait=wait)


@remote
def restart(
    client: StackClient,
    run_id: RunId,
    wait: Wait = False,
    idempotency_key: Annotated[
        str | None, Option(help="A run is restarted once, and once more for each new key.")
    ] = None,
) -> Result:
    """Begin a new run with the input of one that has ended, if it kept that."""
    return outcome(client, client.restart(run_id, idempotency_key=idempotency_key), wait=wait)


def outcome(client: StackClient, accepted: Accepted, *, wait: bool, typed: bool = False) -> Result:
    """Report a run that has taken a request, or with `wait` the run once it ends or suspends."""
    if not wait:
        return Result(accepted, lambda: views.show_outcome(accepted))
    try:
        run = _wait(client.with_format(format_of(typed)), accepted.execution_id)
    except FlowholdError as error:
        # The change was made, so the run's id must not be lost.
        errors.line(("Accepted, but the run cannot be read: ", "yellow"), error.message)
        return Result(accepted, lambda: views.show_outcome(accepted), UNFINISHED)

    def show_run() -> None:
        views.show_outcome(run, [*run.open_tasks, *_tasks_of_descendants(client, run)])

    return Result(run, show_run, _exit_code(run))


def first(limit: int, items: Iterable[T], remedy: str = ". --limit lists more.") -> list[T]:
    """Take the first `limit` items, and tell the user if there are more."""
    taken = list(islice(items, limit + 1))
    if len(taken) > limit:
        errors.line((f"There are more than {limit}{remedy}", "dim"))
    return taken[:limit]


def format_of(typed: bool) -> str | None:
    return "typed" if typed else None


def _show_with_children(client: StackClient, run: Execution) -> None:
    remedy = f" children. flowhold runs --parent {run.execution_id} lists them."
    children = first(_SHOWN, children_of(client, run, _SHOWN + 1), remedy)
    views.show_run(run, children[::-1], _tasks_of_descendants(client, run))


def _tasks_of_descendants(client: StackClient, run: Execution) -> list[Task]:
    tasks = islice(open_tasks(client, run), len(run.open_tasks), None)
    return first(_SHOWN, tasks, " open tasks in its children. flowhold tasks lists them.")


def _wait(client: StackClient, run_id: str) -> Execution:
    """Return the run once it ends or suspends, or as it is when the Client's time is up."""
    with suppress(WaitTimedOut):
        return client.wait(run_id)
    return client.execution(run_id)


def _exit_code(run: Execution) -> int:
    if run.status not in AT_REST:
        return UNFINISHED
    return FAILED if run.status in ("Failed", "Cancelled") else 0

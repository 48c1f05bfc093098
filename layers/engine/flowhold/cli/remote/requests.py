"""The command with which staff follow their own requests."""

from typing import Annotated

from typer import Argument

from flowhold.cli import views
from flowhold.cli.options import Limit
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.runs import first
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import output, status
from flowhold.client import Request


@remote
def list_requests(
    client: StackClient,
    id: Annotated[str | None, Argument(help="Show this one, with who was asked.")] = None,
    limit: Limit = 50,
) -> Result:
    """List your own requests, newest first. `start --request` makes one."""
    if id is not None:
        request = client.request(id)
        return Result(request, lambda: _show(request))
    found = first(limit, client.requests())
    return Result(found, lambda: _list(found))


def _list(found: list[Request]) -> None:
    rows = [
        (
            each.execution_id,
            views.process_of(each),
            status(each.status),
            views.moment(each.started_at),
            views.labels_of(each),
        )
        for each in found
    ]
    heads = ("Request", "Process", "Status", "Started", "Labels")
    views.show_list(heads, rows, "You have made no request.")


def _show(request: Request) -> None:
    _list([request])
    output.fields({"Progress": request.custom_status})
    output.line()
    rows = [
        (
            task.title,
            views.actor_of(task),
            status(views.said_in(task) or task.status),
            views.moment(task.decided_at),
            task.comment,
        )
        for task in request.tasks or ()
    ]
    views.show_list(("Task", "Who", "Status", "Decided", "Comment"), rows, "Nobody was asked.")

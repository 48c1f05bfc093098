"""The commands with which staff follow, withdraw and amend their own requests."""

from typing import Annotated

from typer import Argument

from flowhold.cli import views
from flowhold.cli.data import input_of
from flowhold.cli.options import Input, Limit
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.runs import first
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import output, status
from flowhold.client import Request
from flowhold.errors import InvalidRequest

RequestId = Annotated[str, Argument(metavar="REQUEST", help="The request's id.")]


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


@remote
def withdraw(client: StackClient, id: RequestId) -> Result:
    """Withdraw a request of your own."""
    request = client.withdraw(id)
    return Result(request, lambda: _list([request]))


@remote
def amend(client: StackClient, id: RequestId, input: Input = None) -> Result:
    """Withdraw a request of your own, and send a new one with this whole input."""
    if input is None:
        raise InvalidRequest("Give the new request's whole input. `requests ID` shows the old one.")
    made = client.amend(id, input_of(input))
    return Result(made, lambda: output.line(made.execution_id))


def _list(found: list[Request]) -> None:
    rows = [
        (
            each.execution_id,
            views.process_of(each),
            status(each.outcome or each.status),
            views.moment(each.started_at),
            views.labels_of(each),
        )
        for each in found
    ]
    heads = ("Request", "Process", "Outcome", "Started", "Labels")
    views.show_list(heads, rows, "You have made no request.")


def _show(request: Request) -> None:
    _list([request])
    facts = {
        "Progress": request.custom_status,
        "Waiting for": ", ".join(request.waiting_for),
        "Then": ", ".join(request.later_approvers),
        "Sent for you by": request.submitted_by,
        "Replaces": request.follows,
        "Replaced by": request.followed_by,
        "Input": request.input,
    }
    output.fields({name: value for name, value in facts.items() if value not in (None, "")})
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

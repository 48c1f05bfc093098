"""Commands for deputies."""

from typing import Annotated

import typer
from typer import Argument, Option

from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import output
from flowhold.cli.views import show_list
from flowhold.client import Deputy
from flowhold.zones import period_bound

commands = typer.Typer(
    name="deputies", help="Send tasks to someone else for a period.", no_args_is_help=True
)

Person = Annotated[
    str | None, Option("--for", metavar="ACTOR", help="Who is away, if not you. For admins.")
]
_HEADS = ("For", "Deputy", "From", "Until", "Set by")


@commands.command("list")
@remote
def list_deputies(client: StackClient) -> Result:
    """List your deputy and whom you stand in for. An admin sees everyone's."""
    deputies = list(client.deputies())
    return Result(deputies, lambda: show_list(_HEADS, [*map(_row, deputies)], "There are none."))


@commands.command("set")
@remote
def set_deputy(
    client: StackClient,
    deputy: Annotated[str, Argument(help="Who gets the new tasks.")],
    until: Annotated[str, Option(help="The last day, such as 2030-07-14, or a time.")],
    since: Annotated[
        str | None, Option("--from", help="The first day, or a time. Default: now.")
    ] = None,
    timezone: Annotated[str, Option(help="An IANA name.")] = "UTC",
    person: Person = None,
) -> Result:
    """Set a deputy, in place of any earlier one."""
    made = client.set_deputy(
        deputy, ends_at=until, starts_at=since, timezone=timezone, actor_id=person
    )
    return Result(made, lambda: output.fields(dict(zip(_HEADS, _row(made), strict=True))))


@commands.command("remove")
@remote
def remove_deputy(client: StackClient, person: Person = None) -> Result:
    """End the period now."""
    client.remove_deputy(actor_id=person)
    said = "Removed. Tasks that the deputy has been given stay theirs."
    return Result({"actorId": person}, lambda: output.line(said))


def _row(deputy: Deputy) -> tuple[str | None, ...]:
    start = period_bound(deputy.starts_at, deputy.timezone)
    end = period_bound(deputy.ends_at, deputy.timezone, is_end=True)
    return deputy.actor_id, deputy.deputy_id, start, end, deputy.set_by

"""Commands for a stack's schedules."""

from typing import Annotated

import typer
from typer import Argument, Option

from flowhold.cli.data import input_of
from flowhold.cli.options import Input, Process, Thread, ThreadFilter
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import as_json, output
from flowhold.cli.views import moment, process_of, show_list
from flowhold.client import Schedule, ScheduleSummary

commands = typer.Typer(name="schedules", help="Start runs by the clock.", no_args_is_help=True)

Name = Annotated[str, Argument(help="The schedule's name.")]
_HEADS = ("Name", "Process", "Expression", "Time zone", "Next run")


@commands.command("list")
@remote
def list_schedules(
    client: StackClient,
    process: Annotated[str | None, Argument(help="Only this process.")] = None,
    thread: ThreadFilter = None,
) -> Result:
    """List schedules."""
    schedules = list(client.schedules(process, thread=thread))
    rows = [_row(schedule) for schedule in schedules]
    return Result(schedules, lambda: show_list(_HEADS, rows, "There are no schedules."))


@commands.command("get")
@remote
def get_schedule(
    client: StackClient, process: Process, name: Name, thread: Thread = None
) -> Result:
    """Show a schedule, with its input."""
    return _result_of(client.schedule(process, name, thread=thread))


@commands.command("set")
@remote
def set_schedule(
    client: StackClient,
    process: Process,
    name: Name,
    expression: Annotated[str, Argument(help="Such as 'rate(5 minutes)' or 'cron(0 9 * * ? *)'.")],
    timezone: Annotated[str, Option(help="An IANA name.")] = "UTC",
    input: Input = None,
    disabled: Annotated[bool, Option("--disabled", help="Keep it, but start nothing.")] = False,
    thread: Thread = None,
) -> Result:
    """Create or replace a schedule."""
    schedule = client.set_schedule(
        process,
        name,
        expression,
        input=input_of(input),
        timezone=timezone,
        enabled=not disabled,
        thread=thread,
    )
    return _result_of(schedule)


@commands.command("delete")
@remote
def delete_schedule(
    client: StackClient, process: Process, name: Name, thread: Thread = None
) -> Result:
    """Delete a schedule."""
    client.delete_schedule(process, name, thread=thread)
    deleted = {"processId": process, "name": name}
    return Result(deleted, lambda: output.line(f"Deleted the schedule {name}."))


def _row(schedule: ScheduleSummary) -> tuple[str, ...]:
    next_run = moment(schedule.next_run_at) or ("never" if schedule.enabled else "disabled")
    if not schedule.is_confirmed:
        next_run = "unconfirmed: set it again"
    return schedule.name, process_of(schedule), schedule.expression, schedule.timezone, next_run


def _result_of(schedule: Schedule) -> Result:
    fields = dict(zip(_HEADS, _row(schedule), strict=True), Input=as_json(schedule.input))
    return Result(schedule, lambda: output.fields(fields))

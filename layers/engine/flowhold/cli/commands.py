"""Every command by its name, and the one place where an error becomes an exit code."""

import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from flowhold.cli import batches, definitions, project, webhooks
from flowhold.cli.doctor import diagnosis
from flowhold.cli.local import launch
from flowhold.cli.remote import (
    audit,
    check,
    deputies,
    events,
    files,
    keys,
    pinned,
    requests,
    runs,
    schedules,
    tasks,
)
from flowhold.cli.terminal import FAILED, errors, output, print_json, problem_of
from flowhold.errors import FlowholdError, InvalidRequest
from flowhold.packaging.version_pin import installed_version

_PANELS: dict[str, dict[str, Callable[..., None]]] = {
    "On this machine": {
        "demo": launch.demo,
        "init": project.init,
        "run": launch.run,
        "serve": launch.serve,
        "validate": definitions.validate,
        "graph": definitions.graph,
        "schema": definitions.schema,
        "prepare": project.prepare,
        "upgrade": project.upgrade,
    },
    "Against a stack": {
        "check": check.check,
        "publish": definitions.publish,
        "unpublish": definitions.unpublish,
        "start": runs.start,
        "send": events.send,
        "webhooks": webhooks.list_webhooks,
        "runs": runs.list_runs,
        "requests": requests.list_requests,
        "withdraw": requests.withdraw,
        "amend": requests.amend,
        "show": runs.show,
        "files": files.files,
        "cancel": runs.cancel,
        "retry": runs.retry,
        "restart": runs.restart,
        "batch": batches.batch,
        "erase": audit.erase,
        "tasks": tasks.list_tasks,
        "approve": tasks.approve,
        "reject": tasks.reject,
        "answer": tasks.answer,
        "decisions": audit.decisions,
        "insight": audit.insight,
    },
}


def execute(arguments: list[str]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        _commands()(arguments, prog_name="flowhold")
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _refuse(FlowholdError(f"{place}{error.strerror or error}."), arguments)
    except FlowholdError as error:
        return _refuse(error, arguments)
    return 0


def _commands() -> typer.Typer:
    commands = typer.Typer(
        help="Workflows that stop for a person and go on with their memory intact.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    commands.callback()(_options)
    for panel, named in _PANELS.items():
        for name, command in named.items():
            commands.command(name, rich_help_panel=panel)(command)
    commands.command("doctor", rich_help_panel="Against a stack")(diagnosis.doctor)
    for group in (deputies, pinned, keys, schedules):
        commands.add_typer(group.commands, rich_help_panel="Against a stack")
    return commands


def _print_version(is_asked: bool) -> None:
    if is_asked:
        output.line(f"flowhold {installed_version()}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _refuse(error: FlowholdError, arguments: list[str]) -> int:
    if "--json" in arguments:
        print_json(problem_of(error))
    _explain(error)
    return FAILED


def _explain(error: FlowholdError) -> None:
    if isinstance(error, InvalidRequest):
        errors.line(("Error: ", "bold red"), error.summary)
        errors.problems(error)
        return
    first, *rest = error.message.split("\n")
    errors.line(("Error: ", "bold red"), first)
    for line in rest:
        errors.line(line)

"""Declares `demo`, `run` and `serve`. Each imports its own module only once it is called."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from flowhold.cli.data import input_of
from flowhold.cli.definitions import FileOrProcess
from flowhold.cli.options import (
    AllowedAws,
    AllowedHosts,
    AppName,
    Input,
    Json,
    Outputs,
    Secrets,
    Thread,
)
from flowhold.names import DEFAULT_TENANT


def demo() -> None:
    """Take the examples through a purchase, a timeout, a schedule, a loop and a for-each."""
    from flowhold.cli.local.demo import run_demo

    run_demo()


def run(
    file: FileOrProcess,
    input: Input = None,
    answer: Annotated[
        list[str] | None,
        Option(
            "--answer",
            "-a",
            metavar="NODE=ANSWER",
            help="approve, reject, acknowledge, an option, timeout, wait, data, or edit with data. "
            "NODE may be one item's, as in lines/0/check. Without NODE= it answers the next task. "
            "Repeatable.",
        ),
    ] = None,
    others: Annotated[
        list[str] | None,
        Option("--with", metavar="FILE", help="A process that it runs as a child. Repeatable."),
    ] = None,
    uploads: Annotated[
        list[str] | None,
        Option(
            "--file",
            metavar="FIELD=PATH",
            help="Put a file in that field of the input, or with NODE:FIELD in that node's answer. "
            "FIELD[] is a list. Repeatable.",
        ),
    ] = None,
    app: AppName = None,
    thread: Thread = None,
    allow_host: AllowedHosts = None,
    allow_aws: AllowedAws = None,
    secret: Secrets = None,
    outputs: Outputs = False,
    as_json: Json = False,
) -> None:
    """Run a definition here, and answer its tasks in the terminal."""
    from flowhold.cli.apps import user_app
    from flowhold.cli.definitions import find_definition, show_warnings
    from flowhold.cli.local.local_run import run_locally
    from flowhold.cli.local.stacks import StackOptions
    from flowhold.cli.terminal import errors

    options = StackOptions(allowed_hosts=allow_host or (), secrets=secret or ())
    data = input_of(input)
    with _allowing_aws(allow_aws), user_app(app, [file, *(others or ())]) as loaded:
        definition = find_definition(file, loaded, thread)
        show_warnings(errors, definition.warnings)
        children = [find_definition(each, loaded, None) for each in others or ()]
        result = run_locally(
            loaded,
            definition,
            children,
            data,
            answer or (),
            options,
            outputs=outputs,
            files=uploads or (),
        )
    result.deliver(as_json=as_json)


def serve(
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="A Python file with your App, as for --app.")
    ] = None,
    app: AppName = None,
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free one.")] = 8470,
    tenant: Annotated[list[str] | None, Option(help="Gets an admin key. Repeatable.")] = None,
    person: Annotated[
        list[str] | None,
        Option(help="Gets a key to sign in with, to request and approve. Repeatable."),
    ] = None,
    dynamodb_url: Annotated[
        str | None, Option(help="A DynamoDB Local, in which runs survive a restart.")
    ] = None,
    ready_file: Annotated[
        Path | None, Option(help="Gets the address and the keys once the server listens.")
    ] = None,
    allow_host: AllowedHosts = None,
    allow_aws: AllowedAws = None,
    secret: Secrets = None,
    parameter: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A stack parameter for sign-in or CORS. Repeatable."),
    ] = None,
    outputs: Outputs = False,
) -> None:
    """Serve the API and the pages on this machine, with no AWS account."""
    if file is not None:
        if app is not None or file.suffix != ".py":
            raise BadParameter("Name one app: either a Python file, or --app MODULE:ATTR.")
        app = str(file)
    # SIGINT too, since a shell starts its background jobs with that ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        from flowhold.cli.apps import user_app
        from flowhold.cli.local.reloading import Reloader
        from flowhold.cli.local.serve import serve_until_interrupted
        from flowhold.cli.local.stacks import StackOptions

        options = StackOptions(
            tenants=tuple(dict.fromkeys(tenant or [DEFAULT_TENANT])),
            people=tuple(dict.fromkeys(person or ())),
            allowed_hosts=allow_host or (),
            secrets=secret or (),
            parameters=parameter or (),
            dynamodb_url=dynamodb_url,
        )
        with _allowing_aws(allow_aws), user_app(app) as loaded:
            serve_until_interrupted(
                loaded, Reloader(app), options, port, ready_file, outputs=outputs
            )


@contextmanager
def _allowing_aws(services: list[str] | None) -> Iterator[None]:
    if not services:
        yield
        return
    from flowhold.cli.terminal import errors
    from flowhold.local.passthrough import passing_through

    with passing_through(services):
        errors.line((f"Calls to {', '.join(services)} go to your AWS account.", "yellow"))
        yield

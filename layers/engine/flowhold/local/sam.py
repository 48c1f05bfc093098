"""A back end for `sam local`: the tables and other services, and the work that nobody waits for.

SAM runs a function only when it is called. So this process stands in for the rest of AWS, and runs
the app's own source for asynchronous invocations, timers, schedules and the sweep.
"""

import argparse
import json
import os
import pkgutil
import shlex
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields
from pathlib import Path

from flowhold.app import App
from flowhold.clock import SystemClock
from flowhold.errors import FlowholdError
from flowhold.local.background import working
from flowhold.local.endpoint import aws_endpoint
from flowhold.local.stack import LocalStack
from flowhold.names import DEFAULT_TENANT
from flowhold.settings import Settings

_GATEWAYS = "{{range .IPAM.Config}}{{.Gateway}} {{end}}"


@contextmanager
def back_end(
    app: App, variables_file: Path, *, api_url: str, address: str, known_as: str | None = None
) -> Iterator[LocalStack]:
    """While it is open, `variables_file` holds what `sam local --env-vars` needs."""
    stack = LocalStack(app, clock=SystemClock(), settings={"public_url": api_url})
    # The shell may set what a deployment's parameters would, but cannot rewire the stack.
    wiring = _variables(stack.settings, defaults_too=False)
    stack.settings = Settings.from_environment({**os.environ, **wiring})
    with ExitStack() as opened:
        opened.enter_context(stack)
        opened.enter_context(working(stack))
        url = opened.enter_context(aws_endpoint(stack, address, known_as))
        variables = _variables(stack.settings, defaults_too=True) | {"AWS_ENDPOINT_URL": url}
        _write_privately(variables_file, json.dumps({"Parameters": variables}, indent=2))
        opened.callback(variables_file.unlink, missing_ok=True)
        yield stack


def way_in_for_containers() -> tuple[str, str]:
    """The one address to listen on, and the name by which a container reaches it."""
    command = ["docker", "network", "inspect", "bridge", "--format", _GATEWAYS]
    try:
        asked = subprocess.run(command, capture_output=True, text=True, check=True, timeout=30)
    except (OSError, subprocess.SubprocessError):
        raise FlowholdError(
            "Docker does not answer, and `sam local` needs it. Start it; or, for another engine, "
            "give --address, the address of this machine that its containers reach."
        ) from None
    for gateway in asked.stdout.split():
        with suppress(OSError), socket.socket() as probe:
            probe.bind((gateway, 0))
            return gateway, gateway
    # The bridge is inside a virtual machine, which forwards this name to the host's loopback.
    return "127.0.0.1", "host.docker.internal"


def _variables(settings: Settings, *, defaults_too: bool) -> dict[str, str]:
    return {
        f"FLOWHOLD_{field.name.upper()}": str(getattr(settings, field.name))
        for field in fields(settings)
        if defaults_too or getattr(settings, field.name) != field.default
    }


def _write_privately(path: Path, text: str) -> None:
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(mode=0o600)
        draft.write_text(text)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise FlowholdError(
            f"Cannot write {path} ({error.strerror}). Give another place with --env-vars."
        ) from None


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m flowhold.local.sam", description=__doc__)
    add = parser.add_argument
    add("--app", default="workflows:app", help="the app, as module:attribute")
    add("--env-vars", type=Path, default=".aws-sam/local.json", help="the file to write for SAM")
    add("--api-url", default="http://127.0.0.1:3000", help="where `sam local start-api` listens")
    add("--address", help="the address to listen on, instead of the one that Docker names")
    add("--sam", default="sam", help="the SAM command to show in the instructions")
    return parser.parse_args()


def _app(name: str) -> App:
    try:
        app = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise FlowholdError(
            f"Cannot load {name}: {error}. It and its dependencies must be importable here."
        ) from None
    if not isinstance(app, App):
        raise FlowholdError(f"{name} is not a flowhold.App. Give --app as module:attribute.")
    return app


def _example_event() -> Path:
    """That of a project which `flowhold init` made, else this repository's."""
    return min(Path("events").glob("*order.json"), default=Path("events/start.json"))


def _serve(options: argparse.Namespace) -> None:
    address, known_as = (options.address, None) if options.address else way_in_for_containers()
    stopped = threading.Event()
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, lambda *_: stopped.set())
    with back_end(
        _app(options.app),
        options.env_vars,
        api_url=options.api_url,
        address=address,
        known_as=known_as,
    ) as stack:
        variables = f"--env-vars {shlex.quote(str(options.env_vars))}"
        print(
            f"The back end listens on {address}. Its data lasts until you stop it with Ctrl-C.\n"
            "In other terminals:\n\n"
            f"  {options.sam} local start-api {variables}\n"
            f"  {options.sam} local invoke RunFunction {variables} --event {_example_event()}\n"
            f"  export KEY={stack.issue_key(DEFAULT_TENANT, 'sam-local')}",
            flush=True,
        )
        while not stopped.wait(1):
            pass


if __name__ == "__main__":
    try:
        _serve(_options())
    except FlowholdError as error:
        sys.exit(error.message)

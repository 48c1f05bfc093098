"""Commands for a stack's pinned data."""

from typing import Annotated

import typer
from typer import Argument, Option

from flowhold.cli.data import data_of
from flowhold.cli.options import Process, Typed
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.runs import format_of
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import as_json, output
from flowhold.cli.views import moment, show_list
from flowhold.errors import InvalidRequest

commands = typer.Typer(name="pinned", help="Read and change pinned data.", no_args_is_help=True)

Node = Annotated[str, Argument(help="The node's id.")]
AnyThread = Annotated[str | None, Option(help="Changes nothing: threads share pinned data.")]


@commands.command("list")
@remote
def list_pinned(client: StackClient, process: Process, thread: AnyThread = None) -> Result:
    """List the nodes of a process that have pinned data."""
    entries = list(client.pinned_nodes(process))
    rows = [(e.node_id, moment(e.updated_at), moment(e.expires_at)) for e in entries]
    return Result(
        entries, lambda: show_list(("Node", "Updated", "Expires"), rows, "Nothing is pinned.")
    )


@commands.command("get")
@remote
def get_pinned(
    client: StackClient,
    process: Process,
    node: Node,
    thread: AnyThread = None,
    typed: Typed = False,
) -> Result:
    """Print a node's pinned value."""
    pinned = client.with_format(format_of(typed)).pinned(process, node)
    return Result(pinned, lambda: output.line(as_json(pinned.data)))


@commands.command("set", context_settings={"ignore_unknown_options": True})  # -5 is a value
@remote
def set_pinned(
    client: StackClient,
    process: Process,
    node: Node,
    data: Annotated[str, Argument(help="JSON, a JSON or YAML file, or - for stdin.")],
    ttl: Annotated[str | None, Option(help="How long to keep it, such as P1D.")] = None,
    thread: AnyThread = None,
    typed: Typed = False,
) -> Result:
    """Replace a node's pinned value."""
    entry = client.with_format(format_of(typed)).set_pinned(process, node, data_of(data), ttl=ttl)
    until = f" until {moment(entry.expires_at)}" if entry.expires_at else ""
    return Result(entry, lambda: output.line(f"Pinned for node {node}{until}."))


@commands.command("clear")
@remote
def clear_pinned(
    client: StackClient,
    process: Process,
    node: Annotated[str | None, Argument(help="The node's id.")] = None,
    every: Annotated[bool, Option("--all", help="Every node of the process.")] = False,
    thread: AnyThread = None,
) -> Result:
    """Clear a node's pinned value, or all of a process's."""
    if every == (node is not None):
        raise InvalidRequest("Name one node, or give --all for every node of the process.")
    if node is None:
        client.clear_all_pinned(process)
    else:
        client.clear_pinned(process, node)
    whose = "every node" if every else f"node {node}"
    return Result(
        {"processId": process, "nodeId": node},
        lambda: output.line(f"Cleared the pinned data of {whose}."),
    )

"""Commands for a stack's API keys."""

from shlex import quote
from typing import Annotated

import typer
from typer import Argument, Option

from flowhold.cli.options import Json, Profile, Region, StackName
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import errors, output
from flowhold.cli.views import moment, show_list
from flowhold.names import DEFAULT_TENANT

commands = typer.Typer(name="keys", help="Make, list and revoke API keys.", no_args_is_help=True)


@commands.command("bootstrap")
def bootstrap(
    stack: StackName,
    tenant: Annotated[str, Option(help="Whose key it is.")] = DEFAULT_TENANT,
    label: Annotated[str, Option(help="How histories name its holder.")] = "admin",
    region: Region = None,
    profile: Profile = None,
    as_json: Json = False,
) -> None:
    """Write a tenant's first admin key into a deployed stack, with your AWS credentials."""
    from flowhold.cli.deployment import Deployment
    from flowhold.cli.remote.bootstrap import OUTPUTS, first_key

    deployment = Deployment.find(stack, *OUTPUTS, region=region, profile=profile)
    made = first_key(deployment, tenant, label)

    def show() -> None:
        errors.line(f"Made an admin key for tenant {tenant}. It is shown only this once.")
        print_exports(made["url"], made["apiKey"])

    Result(made, show).deliver(as_json=as_json)


@commands.command("create")
@remote
def create_key(
    client: StackClient,
    label: Annotated[str, Argument(help="How histories name its holder.")],
    role: Annotated[str, Option(help="admin, trusted-runner, runner or approver.")],
    actor: Annotated[str | None, Option(help="Its actor id. An approver's is its label.")] = None,
    group: Annotated[list[str] | None, Option(help="A group of its actor. Repeatable.")] = None,
) -> Result:
    """Make a key, and print it this once."""
    key = client.create_key(label, role, actor_id=actor, groups=group or ())

    def show() -> None:
        errors.line(f"Made the {key.role} key {key.key_id}. It is shown only this once.")
        output.line(key.api_key)

    return Result(key, show)


@commands.command("list")
@remote
def list_keys(client: StackClient) -> Result:
    """List the tenant's keys."""
    keys = list(client.api_keys())
    rows = [
        (
            key.key_id,
            key.label,
            key.role,
            key.actor_id,
            ", ".join(key.groups),
            moment(key.created_at),
        )
        for key in keys
    ]
    heads = ("Id", "Label", "Role", "Actor", "Groups", "Created")
    return Result(keys, lambda: show_list(heads, rows, "There are no keys."))


@commands.command("revoke")
@remote
def revoke_key(
    client: StackClient, id: Annotated[str, Argument(help="As `keys list` shows it.")]
) -> Result:
    """Revoke a key."""
    client.revoke_key(id)
    return Result({"keyId": id}, lambda: output.line(f"Revoked the key {id}."))


def print_exports(url: str, key: str) -> None:
    output.line(f"export FLOWHOLD_URL={quote(url)} FLOWHOLD_KEY={quote(key)}")

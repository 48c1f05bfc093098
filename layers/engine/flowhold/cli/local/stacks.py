"""Sets up the local stack for `run` and `serve`, from their options."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, fields
from urllib.parse import urlsplit

from botocore.exceptions import BotoCoreError, ClientError
from pydantic.alias_generators import to_pascal

from flowhold.app import App
from flowhold.aws.services import SIGN_IN_SECRET, SLACK_SECRET, secrets_folder
from flowhold.client.transport import checked_url
from flowhold.clock import Clock
from flowhold.errors import InvalidRequest, Unavailable
from flowhold.local.stack import LocalStack
from flowhold.names import DEFAULT_TENANT, checked_name
from flowhold.outbound.secret_names import checked_secret_name
from flowhold.settings import Settings
from flowhold.web.auth.keys import checked_actor

# The tables' prefix on a DynamoDB server, by which a restart finds them again.
_TABLE_PREFIX = "flowhold-serve"
_AWS_DOMAINS = (".amazonaws.com", ".amazonaws.com.cn", ".aws")
_PARAMETERS = {
    to_pascal(each.name): each.name
    for each in fields(Settings)
    if each.name.startswith(("jwt_", "sign_in_", "single_tenant", "cors_", "public_url"))
}


@dataclass(frozen=True, slots=True, kw_only=True)
class StackOptions:
    tenants: Sequence[str] = (DEFAULT_TENANT,)
    people: Sequence[str] = ()
    allowed_hosts: Sequence[str] = ()
    secrets: Sequence[str] = field(default=(), repr=False)
    parameters: Sequence[str] = ()
    dynamodb_url: str | None = None

    def __post_init__(self) -> None:
        for tenant in self.tenants:
            checked_name(tenant, "--tenant")
        for person in self.people:
            checked_actor(person, "--person")
        if any(set(host) & set("=,@ ") or "://" in host for host in self.allowed_hosts):
            raise InvalidRequest("--allow-host takes one host, such as localhost:8080.")
        if self.dynamodb_url is not None:
            host = urlsplit(checked_url(self.dynamodb_url, "--dynamodb-url")).hostname or ""
            if host.rstrip(".").endswith(_AWS_DOMAINS):
                raise InvalidRequest("--dynamodb-url is AWS itself. Give a DynamoDB Local.")

    @property
    def public_url(self) -> str | None:
        url = dict(map(_parameter, self.parameters)).get("public_url")
        return url and checked_url(url, "PublicUrl")

    @contextmanager
    def stack(self, app: App, clock: Clock) -> Iterator[LocalStack]:
        secrets = dict(map(_secret, self.secrets))
        settings = dict(map(_parameter, self.parameters))
        settings["allowed_hosts"] = ",".join(f"*={host}" for host in self.allowed_hosts)
        stack = LocalStack(
            app,
            clock=clock,
            dynamodb_url=self.dynamodb_url,
            name=self.dynamodb_url and _TABLE_PREFIX,
            settings=settings,
        )
        with ExitStack() as opened:
            try:
                opened.enter_context(stack)
            except (BotoCoreError, ClientError) as error:
                raise Unavailable(
                    f"The tables could not be made. Is DynamoDB Local at --dynamodb-url?\n{error}"
                ) from None
            for name, value in secrets.items():
                per_tenant = [f"{secrets_folder(tenant)}/{name}" for tenant in self.tenants]
                for path in [name] if name == SIGN_IN_SECRET else per_tenant:
                    stack.clients.secretsmanager.create_secret(
                        Name=f"{stack.settings.secrets_prefix}/{path}", SecretString=value
                    )
            yield stack


def _parameter(given: str) -> tuple[str, str]:
    name, _, value = given.partition("=")
    if name not in _PARAMETERS or not value.strip():
        raise InvalidRequest(f"--parameter takes NAME=VALUE, for one of: {', '.join(_PARAMETERS)}.")
    return _PARAMETERS[name], value.strip()


def _secret(given: str) -> tuple[str, str]:
    name, has_value, value = given.partition("=")
    try:
        if name not in (SIGN_IN_SECRET, SLACK_SECRET):
            checked_secret_name(name)
    except ValueError as error:
        raise InvalidRequest(f"--secret is not valid: {error}.") from None
    if not (value := value if has_value else os.environ.get(name, "")):
        raise InvalidRequest(f"The secret {name} is empty. Give NAME=VALUE, or set that variable.")
    return name, value

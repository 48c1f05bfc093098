"""The local stack as `run` and `serve` set it up."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from botocore.exceptions import BotoCoreError, ClientError

from flowhold.app import App
from flowhold.aws.services import secrets_folder
from flowhold.client.transport import checked_url
from flowhold.clock import Clock
from flowhold.errors import InvalidRequest, Unavailable
from flowhold.local.stack import LocalStack
from flowhold.names import DEFAULT_TENANT, checked_name
from flowhold.outbound.secret_names import checked_secret_name

# The tables' prefix on a DynamoDB server, by which a restart finds them again.
_LASTING_NAME = "flowhold-serve"
_AWS_DOMAINS = (".amazonaws.com", ".amazonaws.com.cn", ".aws")


@dataclass(frozen=True, slots=True, kw_only=True)
class Surroundings:
    tenants: Sequence[str] = (DEFAULT_TENANT,)
    allowed_hosts: Sequence[str] = ()
    secrets: Sequence[str] = field(default=(), repr=False)
    dynamodb_url: str | None = None

    def __post_init__(self) -> None:
        for tenant in self.tenants:
            checked_name(tenant, "--tenant")
        if any(set(host) & set("=,@ ") or "://" in host for host in self.allowed_hosts):
            raise InvalidRequest("--allow-host takes one host, such as localhost:8080.")
        if self.dynamodb_url is not None:
            host = urlsplit(checked_url(self.dynamodb_url, "--dynamodb-url")).hostname or ""
            if host.rstrip(".").endswith(_AWS_DOMAINS):
                raise InvalidRequest("--dynamodb-url is AWS itself. Give a DynamoDB Local.")

    @contextmanager
    def stack(self, app: App, clock: Clock) -> Iterator[LocalStack]:
        secrets = dict(map(_secret, self.secrets))
        stack = LocalStack(
            app,
            clock=clock,
            dynamodb_url=self.dynamodb_url,
            name=self.dynamodb_url and _LASTING_NAME,
            settings={"allowed_hosts": ",".join(f"*={host}" for host in self.allowed_hosts)},
        )
        with ExitStack() as opened:
            try:
                opened.enter_context(stack)
            except (BotoCoreError, ClientError) as error:
                raise Unavailable(
                    f"The tables could not be made. Is DynamoDB Local at --dynamodb-url?\n{error}"
                ) from None
            for tenant in self.tenants:
                folder = f"{stack.settings.secrets_prefix}/{secrets_folder(tenant)}"
                for name, value in secrets.items():
                    stack.clients.secretsmanager.create_secret(
                        Name=f"{folder}/{name}", SecretString=value
                    )
            yield stack


def _secret(given: str) -> tuple[str, str]:
    name, has_value, value = given.partition("=")
    try:
        checked_secret_name(name)
    except ValueError as error:
        raise InvalidRequest(f"--secret is not valid: {error}.") from None
    if not (value := value if has_value else os.environ.get(name, "")):
        raise InvalidRequest(f"The secret {name} is empty. Give NAME=VALUE, or set that variable.")
    return name, value

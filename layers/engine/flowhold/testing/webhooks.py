"""Signs and posts a delivery as its provider would."""

import secrets
from collections.abc import Mapping
from typing import Any

from flowhold.aws.services import secrets_folder, stack_secret
from flowhold.codec import dump_plain, to_plain
from flowhold.errors import FlowholdError
from flowhold.local.gateway import Reply
from flowhold.local.stack import LocalStack
from flowhold.web.api.routes.webhooks import find_endpoint
from flowhold.webhooks.endpoint import Endpoint


def post_signed(
    stack: LocalStack, webhook: str, tenant_id: str, body: Any, headers: Mapping[str, str]
) -> Reply:
    endpoint = find_endpoint(stack.runtime, webhook, tenant_id)
    if not isinstance(body, bytes):
        body = body.encode() if isinstance(body, str) else dump_plain(to_plain(body))
    own = {name.lower(): value for name, value in headers.items()}
    id = own.get("webhook-id") or f"msg_{secrets.token_hex(12)}"
    signed = endpoint.scheme.sign(_keys(stack, endpoint, tenant_id), body, stack.clock.now(), id)
    reply = stack.request("POST", endpoint.path(tenant_id), (signed | own).items(), body)
    stack.invoker.drain()
    return reply


def _keys(stack: LocalStack, endpoint: Endpoint, tenant_id: str) -> list[bytes]:
    name = f"{secrets_folder(tenant_id)}/{endpoint.secret}"
    secret = stack_secret(stack.settings, stack.clients, name)
    if secret is None:
        secret = f"whsec_{secrets.token_hex(16)}"
        path = f"/{stack.settings.secrets_prefix.strip('/')}/{name}"
        stack.clients.ssm.put_parameter(Name=path, Value=secret, Type="SecureString")
    if not (keys := endpoint.scheme.keys(secret)):
        raise FlowholdError(f"The secret {endpoint.secret!r} is no key for this webhook's scheme.")
    return keys

"""A webhook, signed as the Standard Webhooks specification lays down."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from flowhold.codec import dump_plain, to_plain
from flowhold.definition import WebhookChannel
from flowhold.engine.node.services import Services
from flowhold.errors import NodeError, PermanentError
from flowhold.notification import Notification
from flowhold.notify.posting import post_to_channel
from flowhold.outbound.call import prepare
from flowhold.outbound.request import Request
from flowhold.outbound.urls import parse_url
from flowhold.webhooks.signatures import StandardWebhooks

_SCHEME = StandardWebhooks()
_SHORTEST_KEY_BYTES = 24


def send(
    channel: WebhookChannel, notification: Notification, services: Services, now: datetime
) -> None:
    try:
        parse_url(channel.url)
    except ValueError as error:
        raise PermanentError(f"The webhook cannot be called, as {error}.") from None
    body = dump_plain(to_plain(_event(notification, now)))
    signature = _SCHEME.sign(_keys(channel, services), body, now, notification.delivery_id)
    headers = {"content-type": "application/json", **signature}
    call = prepare(Request(url=channel.url, body=body), services)
    post_to_channel(replace(call, headers={**call.headers, **headers}), services)


def _keys(channel: WebhookChannel, services: Services) -> list[bytes]:
    """While a key is being replaced, the secret holds both, with a space between them."""
    keys = _SCHEME.keys(services.secret(channel.secret))
    if not keys or any(len(key) < _SHORTEST_KEY_BYTES for key in keys):
        raise NodeError(
            f"The secret {channel.secret!r} is not a signing key. Store whsec_ followed by "
            f"at least {_SHORTEST_KEY_BYTES} random bytes in base64."
        )
    return keys


def _event(notification: Notification, now: datetime) -> dict[str, Any]:
    if notification.outcome:
        ended = {
            "tenantId": notification.tenant_id,
            "processId": notification.process_id,
            "executionId": notification.execution_id,
            "actorId": notification.actor_id,
            "outcome": notification.outcome,
            "labels": notification.details or {},
            "url": notification.url,
        }
        return {"type": "request.ended", "timestamp": now, "data": ended}
    optional: dict[str, Any] = {
        "instructionHtml": notification.instruction_html,
        "links": notification.links,
    }
    optional |= {"options": notification.options, "editable": notification.editable}
    optional |= {"onBehalfOf": notification.on_behalf_of, "timezone": notification.timezone}
    optional |= {"dueAt": notification.due_at, "earlierVotes": notification.earlier_votes}
    return {
        "type": f"task.{notification.reason}",
        "timestamp": now,
        "data": {
            "tenantId": notification.tenant_id,
            "processId": notification.process_id,
            "executionId": notification.execution_id,
            "nodeId": notification.node_id,
            "taskId": notification.task_id,
            "kind": notification.kind,
            "actorId": notification.actor_id,
            "actorType": notification.actor_type,
            "title": notification.title,
            "instruction": notification.instruction,
            "details": notification.details,
            **{name: part for name, part in optional.items() if part},
            "expiresAt": notification.expires_at,
            "url": notification.url,
            "resumeUrl": notification.resume_url,
            "executionResId": notification.token,
        },
    }

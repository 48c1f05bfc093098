"""What a notifier is told about a task, and a sender about a callback."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any

from flowhold.codec import dump_plain, to_plain
from flowhold.status import Reason


@dataclass(frozen=True, kw_only=True, slots=True)
class Notification:
    """Delivered at least once. A repeat has the same `delivery_id` and a new, working link."""

    delivery_id: str
    reason: Reason
    tenant_id: str
    process_id: str
    execution_id: str
    node_id: str
    task_id: str
    kind: str
    actor_id: str
    actor_type: str
    title: str
    instruction: str
    details: Any = field(repr=False)
    # A choice's `{id, label, requireComment}`s, and an approval's `{schema, value}`.
    options: list[dict[str, Any]] | None = field(default=None, repr=False)
    editable: dict[str, Any] | None = field(default=None, repr=False)
    expires_at: datetime | None
    # The approver's page, the webhook, and the token in both. Each is a credential.
    url: str = field(repr=False)
    resume_url: str = field(repr=False)
    token: str = field(repr=False)
    # Who was to be asked, if the actor is their deputy.
    on_behalf_of: str | None = None
    # That of the definition's calendar.
    timezone: str | None = None
    # Set if the instruction was written in Markdown. `instruction` is then its plain text.
    instruction_html: str = ""
    # The details that are marked as links.
    links: tuple[str, ...] = ()
    # Set if `kind` is "request": the actor's request has ended, and there is no task or token.
    outcome: str | None = None
    # The end of the task's `dueDuration`.
    due_at: datetime | None = None
    # Under InOrder, the approvals so far: `{answeredBy, answeredFor, comment}`.
    earlier_votes: tuple[dict[str, Any], ...] = field(default=(), repr=False)


@dataclass(frozen=True, kw_only=True, slots=True)
class Callback:
    """Delivered at least once. A repeat has the same `delivery_id` and a new, working token."""

    delivery_id: str
    tenant_id: str
    process_id: str
    execution_id: str
    node_id: str
    payload: Any = field(repr=False)
    expires_at: datetime | None
    # The webhook, and the token in it. Each is a credential.
    resume_url: str = field(repr=False)
    token: str = field(repr=False)

    def to_json(self) -> str:
        """Every field, in camelCase: a message for a queue, and a Lambda function's event."""
        message = {
            "deliveryId": self.delivery_id,
            "tenantId": self.tenant_id,
            "processId": self.process_id,
            "executionId": self.execution_id,
            "nodeId": self.node_id,
            "payload": self.payload,
            "expiresAt": self.expires_at,
            "resumeUrl": self.resume_url,
            "token": self.token,
        }
        return dump_plain(to_plain(message, decimals=Decimal)).decode()

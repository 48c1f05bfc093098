"""What a notifier is told about a task."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

Reason = Literal["opened", "reminder", "escalated", "reassigned"]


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

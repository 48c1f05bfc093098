"""What the Harness gives back."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from flowhold.status import Status


@dataclass(frozen=True, slots=True)
class RunFailure:
    """Why a run failed or was cancelled. `node_id` is None if no node was the cause."""

    code: str
    message: str
    node_id: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Execution:
    """A run as it stood when it was read. `nodes` and `history` are as the HTTP API shows them."""

    execution_id: str
    process_id: str
    thread_id: str
    status: Status
    triggered_by: str
    error: RunFailure | None
    output: Any
    nodes: list[dict[str, Any]] = field(repr=False)
    history: list[dict[str, Any]] = field(repr=False)
    custom_status: Any = None
    is_cleaning_up: bool = False
    cleanup_reason: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class OpenTask:
    """A task that can still be answered. Pass its `token` to `Harness.resume`.

    `url` is the approver's page. `details` is what the task shows, as plain JSON.
    `execution_id` is the run that asks, which may be a child of the one that was named.
    """

    task_id: str
    execution_id: str = ""
    pass_number: int = 1
    node_id: str
    kind: str
    actor_id: str
    actor_type: str
    title: str
    expires_at: datetime | None
    details: Any = field(repr=False)
    options: list[dict[str, Any]] | None = field(default=None, repr=False)
    editable: dict[str, Any] | None = field(default=None, repr=False)
    token: str = field(repr=False)
    url: str = field(repr=False)
    on_behalf_of: str | None = None
    due_at: datetime | None = None

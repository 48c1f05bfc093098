"""Builds what a channel is told about a task, or about a request that has ended."""

from collections.abc import Mapping
from typing import Any

from flowhold.notification import Notification
from flowhold.runs.model import HeldWait, Record, Task, evidence, timing
from flowhold.runs.model.requests import outcome_of


def describe_task(
    record: Record, wait: HeldWait, task: Task, content: Mapping[str, Any]
) -> Notification:
    """Build a task's notification, without the id and the link that each delivery adds."""
    return Notification(
        delivery_id="",
        reason="opened",
        tenant_id=record.tenant_id,
        process_id=record.process_id,
        execution_id=record.execution_id,
        node_id=wait.node_id,
        task_id=record.task_id(task.key),
        kind=wait.kind.value,
        actor_id=task.actor_id,
        actor_type=task.actor_type.value,
        title=wait.title,
        instruction=content.get("instruction", ""),
        instruction_html=content.get("instructionHtml", ""),
        details=content.get("details"),
        links=tuple(content.get("links", ())),
        options=content.get("options"),
        editable=content.get("editable"),
        expires_at=timing.deadline_of(record, task),
        url="",
        resume_url="",
        token="",
        on_behalf_of=task.on_behalf_of,
        timezone=record.timezone,
        due_at=task.overdue_at,
        earlier_votes=_earlier_votes(wait),
    )


def _earlier_votes(wait: HeldWait) -> tuple[dict[str, Any], ...]:
    votes = [(evidence.answerer(wait, vote), vote) for vote in wait.votes if wait.is_in_order]
    return tuple(
        {"answeredBy": who.person, "answeredFor": who.stands_for, "comment": vote.comment}
        for who, vote in votes
    )


def describe_outcome(record: Record, public_url: str, delivery_id: str) -> Notification:
    """Build the requester's notification. Its link asks who is there, so it is no credential."""
    return Notification(
        delivery_id=delivery_id,
        reason="ended",
        tenant_id=record.tenant_id,
        process_id=record.process_id,
        execution_id=record.execution_id,
        node_id="",
        task_id="",
        kind="request",
        outcome=outcome_of(record).value,
        actor_id=record.starter,
        actor_type="User",
        title=record.process_id,
        instruction="",
        details=record.labels or None,
        expires_at=None,
        url=f"{public_url.rstrip('/')}/console/requests/{record.execution_id}",
        resume_url="",
        token="",
        timezone=record.timezone,
    )

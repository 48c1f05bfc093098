"""Defines an entry in a run's history."""

from datetime import datetime

from pydantic import ConfigDict, Field

from flowhold.runs.model.base import Decision, Stored


class Entry(Stored):
    model_config = ConfigDict(frozen=True)

    at: datetime
    type: str
    node_id: str | None = None
    task_key: str | None = None
    actor_id: str | None = None
    on_behalf_of: str | None = None
    # Set when a task was answered for another person or for a group.
    answered_by: str | None = None
    answered_for: str | None = None
    by: str | None = None
    route: str | None = None
    decision: Decision | None = None
    choice: str | None = None
    # Only if it differs from `choice`.
    choice_label: str | None = None
    is_edited: bool | None = None
    comment: str | None = None
    channel: str | None = None
    code: str | None = None
    message: str | None = None
    # Why the run was ending, if a handler or a step ran as its clean-up.
    reason: str | None = None
    credential: str | None = None
    # How many attempts at one delivery failed, if more than one did.
    count: int | None = None
    # Set from a loop's second pass on.
    pass_number: int | None = Field(default=None, alias="pass")
    child_id: str | None = None
    # The run that follows this one, or that this one follows.
    related_id: str | None = None

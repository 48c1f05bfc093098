"""Defines a delivery: an outbox entry that one invocation claims and then sends."""

from datetime import datetime

from pydantic import Field

from flowhold.runs.model.base import Stored
from flowhold.runs.model.history import Entry
from flowhold.runs.model.relations import Job
from flowhold.status import Reason


class Delivery(Stored):
    """A message that is sent at least once. It has one of the fields that may be None."""

    serial: int
    due_at: datetime
    # The task whose link is sent.
    task_key: str | None = None
    # An index into the wait's channels, or without a task the run's `outcome_channels`.
    channel: int | None = None
    reason: Reason = "opened"
    # The range of history entries to publish as events.
    entries: tuple[int, int] | None = None
    attempts: int = 0
    claimed_by: str | None = Field(default=None, alias="courier")
    # An invocation died while sending, so this delivery is retried on its own.
    is_isolated: bool = Field(default=False, alias="isSuspect")
    # The latest failure, which is added to the history when the delivery ends.
    failure: Entry | None = None
    rate_limited_at: datetime | None = None
    job: Job | None = None
    # The task whose Slack message is to show the outcome in this entry's `message`.
    closes: Entry | None = None

    @property
    def is_notification(self) -> bool:
        return self.task_key is not None or self.channel is not None

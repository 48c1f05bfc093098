"""The messages that the resume function takes. They outlive deployments, so keys never change."""

from datetime import datetime
from typing import Any, ClassVar, Self

from pydantic import BaseModel, Field

from flowhold.errors import InvalidRequest


class _Message(BaseModel, defer_build=True, validate_by_name=True):
    # The key that identifies the kind of message. Unless it is a field's key, it wraps the fields.
    tag: ClassVar[str]

    @classmethod
    def from_event(cls, event: Any) -> Self:
        try:
            return cls.model_validate(event[cls.tag] if isinstance(event[cls.tag], dict) else event)
        except (KeyError, TypeError, ValueError):  # pydantic's message would quote the event
            raise InvalidRequest(
                'The event names no run, or is malformed. Send {"executionId": ...}.'
            ) from None

    def to_event(self) -> dict[str, Any]:
        fields = self.model_dump(mode="json", by_alias=True, exclude_unset=True)
        return fields if self.tag in fields else {self.tag: fields}


class Prefetch(BaseModel, defer_build=True):
    definition: tuple[str, str, str]  # tenant, process and thread
    memory: str | None = None  # blob ids
    base: str | None = None


class ResumeRun(_Message):
    """Do whatever a run needs, if anything. `prefetch` names what the run will probably read."""

    tag = "executionId"
    execution_id: str = Field(validation_alias=tag, serialization_alias=tag)
    prefetch: Prefetch | None = None


class ResumeRuns(_Message):
    """Perform the side effects of several runs that wait, such as sending new children's links."""

    tag = "executionIds"
    execution_ids: list[str] = Field(validation_alias=tag, serialization_alias=tag)


class AdmitQueued(_Message):
    """Admit the runs that a concurrency limit has room for. Without `key`, check every queue."""

    tag = "lines"
    partition: str = Field(validation_alias=tag, serialization_alias=tag)
    key: str | None = None


class DeliverEvent(_Message):
    """Offer an event to its subscribers. `after` is how far an earlier invocation got."""

    tag = "deliver"
    stream: str
    number: int
    after: dict[str, Any] | None = None


class SweepBatch(_Message):
    """Recover these overdue items. After `until`, the next sweep has found those that are left."""

    tag = "overdue"
    keys: list[tuple[str, str]]
    until: datetime


class SlackClick(_Message):
    """Cast the vote in a request that Slack signed."""

    tag = "slackClick"
    timestamp: str
    body: str = Field(repr=False)
    signature: str = Field(repr=False)


Message = ResumeRun | ResumeRuns | AdmitQueued | DeliverEvent | SweepBatch | SlackClick


def parse_message(event: Any) -> Message:
    for kind in (ResumeRuns, AdmitQueued, DeliverEvent, SweepBatch, SlackClick):
        if isinstance(event, dict) and kind.tag in event:
            return kind.from_event(event)
    return ResumeRun.from_event(event)

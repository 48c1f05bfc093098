"""The keywords of a workflow function's waits, for type checkers. The node types validate them."""

from collections.abc import Mapping, Sequence
from collections.abc import Set as AbstractSet
from datetime import timedelta
from typing import Any, Literal, Required, TypedDict
from uuid import UUID

Duration = timedelta | str
# An id, or {"actor_id": "finance", "actor_type": "Group"}.
Actor = str | int | Mapping[str, str]
Actors = Actor | Sequence[Actor] | AbstractSet[str] | AbstractSet[int]


class Renamed(TypedDict, total=False):
    was: Sequence[str]


class Limits(Renamed, total=False):
    concurrency: int | None
    max_open: int | None


class Deadline(Renamed, total=False):
    timeout_duration: Duration | None
    business_time: bool


class Task(Deadline, total=False):
    title: Required[str]
    instruction: str
    instruction_format: Literal["text", "markdown"]
    details: Any
    links: Sequence[str]
    require_sign_in: bool
    exclude_starter: bool
    due_duration: Duration | None
    escalation_actor_id: str | int | None
    escalation_duration: Duration | None
    reminders: Sequence[Duration]


class ApprovalKeywords(Task, total=False):
    approvers: Required[Actors]
    strategy: Literal["Any", "First", "All", "Quorum", "InOrder"]
    quorum_count: int | None
    require_comment: bool
    allow_bulk: bool
    timeout_behavior: Literal["Fail", "Escalate", "AutoApprove", "AutoReject"]


class ChoiceKeywords(Task, total=False):
    actor: Required[Actors]
    timeout_behavior: Literal["Fail", "Escalate"]


class FormKeywords(ChoiceKeywords, total=False):
    prefill: Any


class EventKeywords(Deadline, total=False):
    key: Required[str | int | UUID]
    name: str
    look_back: Duration | None


class CallbackKeywords(Deadline, total=False):
    request: Mapping[str, Any]
    sender: str
    function: str
    payload: Any
    title: str


class Retry(TypedDict, total=False):
    attempts: int
    backoff: Duration
    multiplier: float
    max_backoff: Duration
    jitter: bool
    only: Sequence[str | type[Exception]]
    never: Sequence[str | type[Exception]]

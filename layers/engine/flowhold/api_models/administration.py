"""The replies about what a tenant sets up: definitions, pinned data, schedules, keys, webhooks."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import Field, model_validator

from flowhold.api_models import ApiModel, Doc, Task
from flowhold.errors import Problem


class Process(ApiModel):
    """A thread of a process. `source` is `published` or `bundled`."""

    process_id: str
    thread_id: str
    source: str
    is_subworkflow: bool = False


class Definition(ApiModel):
    """A definition. `document` is its stored form, which can be edited and published again.

    Only the result of publishing has `warnings`.
    """

    process_id: str
    thread_id: str
    document: dict[str, Any] = Field(repr=False)
    warnings: list[Problem]

    @model_validator(mode="before")
    @classmethod
    def _from_reply(cls, reply: dict[str, Any]) -> dict[str, Any]:
        document = dict(reply)
        return reply | {"warnings": document.pop("x-warnings", []), "document": document}


class Startable(ApiModel):
    """A process that a member of staff may start."""

    process_id: str
    thread_id: str
    description: str | None
    input_schema: Any


class _PinnedTimes(ApiModel):
    updated_at: datetime
    expires_at: datetime | None


class PinnedData(_PinnedTimes):
    """A node's pinned value."""

    data: Any


class PinnedEntry(_PinnedTimes):
    """A node that has a pinned value."""

    node_id: str


class ScheduleSummary(ApiModel):
    """A schedule as a list shows it. Unless it `is_confirmed`, set it again."""

    name: str
    process_id: str
    thread_id: str
    expression: str
    timezone: str
    enabled: bool
    is_confirmed: Annotated[bool, Doc("False if the last PUT broke off. Send it again.")]
    next_run_at: datetime | None
    updated_at: datetime


class Schedule(ScheduleSummary):
    """A schedule, with the input of its runs."""

    input: Any


class _Holder(ApiModel):
    label: str
    role: str
    actor_id: str | None
    groups: list[str]


class Key(_Holder):
    """An API key, without its secret."""

    key_id: str
    created_at: datetime


class IssuedKey(Key):
    """A new API key. Nothing shows its `api_key` again."""

    api_key: str = Field(repr=False)


class Me(_Holder):
    """Who a key or a JWT names. `role` is the highest of `roles`."""

    roles: list[str]
    tenant_id: str
    key_id: str | None
    expires_at: datetime | None


class WaitFigures(ApiModel):
    """The waits at one step, or for one approver. The percentiles are of the `count` that ended."""

    name: str
    count: int
    median_ms: int | None
    p90_ms: int | None = Field(alias="p90Ms")
    open: int
    overdue: Annotated[int, Doc("Tasks that are overdue now, whenever their runs started.")]


class Insight(ApiModel):
    """The runs of a process that started from `start` to just before `end`, summed up.

    Unless `cut_short` is empty, the figures leave something out.
    """

    process_id: str
    start: datetime = Field(alias="from")
    end: datetime = Field(alias="to")
    runs: int
    outcomes: dict[str, int]
    steps: Annotated[list[WaitFigures], Doc("The slowest first.")]
    approvers: list[WaitFigures]
    overdue_count: int
    overdue: Annotated[list[Task], Doc("The most overdue first.")] = Field(repr=False)
    cut_short: Annotated[
        list[str], Doc("The bounds that were met: runs, children, history, overdue or rows.")
    ]


class WebhookAddress(ApiModel):
    """Where a provider sends its deliveries. `secret` names the secret that verifies them."""

    name: str
    url: str
    verify: str
    secret: Annotated[str, Doc("The name of the tenant's secret.")]


class RunNeeds(ApiModel):
    """What a stored run needs of the deployed code. Only `Client.check` reads `needs`."""

    execution_id: str
    process_id: str
    thread_id: str
    status: str
    has_children: bool
    needs: dict[str, Any] = Field(repr=False)


class Finding(ApiModel):
    """A run that `Client.check` reports, and why."""

    execution_id: str
    process_id: str
    status: str
    reason: str


class CheckReport(ApiModel):
    """The result of `Client.check`.

    `blocked` has the runs that could not go on, and `kept` those that would go on with an older
    definition.
    """

    checked: int
    blocked: list[Finding]
    kept: list[Finding]

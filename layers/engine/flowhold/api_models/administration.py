"""The replies about what a tenant sets up: definitions, pinned data, schedules, keys, webhooks."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import Field, model_validator

from flowhold.api_models import ApiModel, Doc
from flowhold.errors import Problem


class Process(ApiModel):
    """A thread of a process. `source` is `published` or `bundled`."""

    process_id: str
    thread_id: str
    source: str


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


class WebhookAddress(ApiModel):
    """Where a provider sends its deliveries. `secret` names the secret that verifies them."""

    name: str
    url: str
    verify: str
    secret: Annotated[str, Doc("The name of the tenant's secret.")]

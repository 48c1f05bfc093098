"""The replies' schemas for the OpenAPI document, derived from `flowhold.api_models`.

This module declares only what the Client does not read, or reads loosely. A class here replaces the
Client's class of the same name. tests/web/api/test_openapi.py checks real replies against them.
"""

from datetime import datetime
from functools import cache, reduce
from operator import or_
from types import GenericAlias, NoneType, UnionType
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, Field, RootModel, create_model
from pydantic.fields import FieldInfo

from flowhold import api_models
from flowhold.api_models import Always, ApiModel, Doc, administration, batches
from flowhold.engine.waits.wait import ActorType, WaitKind
from flowhold.runs import model
from flowhold.runs.model.requests import RequestOutcome
from flowhold.web.auth.keys import Role


class AnyObject(RootModel[dict[str, Any]]):
    pass


class Flaw(ApiModel):
    path: str
    message: str
    line: int | None


class Problem(ApiModel):
    """An error. `code` is stable; `detail` gives the cause and the remedy, for people."""

    title: str
    status: int
    code: str
    detail: str
    problems: list[Flaw] = Field(default=[])


class Option(ApiModel):
    id: str
    label: str
    require_comment: bool


class Editable(ApiModel):
    value_schema: dict[str, Any] = Field(alias="schema")
    value: Any = Field(description="What is proposed. An approval may send another.")


class _TaskWithLinks(api_models.Task):
    instruction: str | None
    instruction_html: str | None
    details: Any
    links: list[str] | None


class TaskWithContent(api_models.TaskWithContent, _TaskWithLinks):
    pass


class HistoryEntry(api_models.HistoryEntry):
    is_edited: bool | None = None  # type: ignore[assignment]


class DecisionRow(api_models.Decision):
    __doc__ = api_models.Decision.__doc__


class RequestSummary(api_models.Request):
    tasks: None = None


class Request(api_models.Request):
    tasks: list[api_models.RequestTask]


class Change(ApiModel):
    path: list[str | int] = Field(description="The names and indexes that lead to it.")
    proposed: Any
    approved: Any


class More(ApiModel):
    """Present if `history` and `tasks` have only the latest. These paths page through all."""

    history: str
    tasks: str


class Frame(ApiModel):
    file: str
    line: int | None
    function: str
    raised: str | None = Field(default=None, description="The type of what was raised here.")
    omitted: int | None = Field(default=None, description="Frames left out before this one.")


class Pause(ApiModel):
    """Why a run stands still, other than for a task, an event or its children."""

    kind: Literal["backoff", "delay", "queue"]
    node_id: str | None = None
    until: datetime | None = Field(default=None, description="The next attempt, or a delay's end.")
    error: api_models.RunError | None = Field(
        default=None, description="Of the attempt before a backoff."
    )
    key: str | None = Field(default=None, description="The queue's concurrency key.")
    position: int | None = Field(default=None, description="In the queue. 1 goes next.")
    behind: list[str] = Field(
        default=[], description="The run queued just ahead, or up to 10 that hold a place."
    )


class BulkResults(ApiModel):
    items: list[api_models.BulkResult]


class Delivery(ApiModel):
    """What became of a webhook's delivery. A repeat gets the first one's reply."""

    outcome: Literal["sent", "started", "ignored"]
    id: str | None = Field(description="What makes a repeat a repeat. Null if it was ignored.")
    execution_id: str | None = Field(description="The run that it started, unless that is erased.")


# The Client takes any text or mapping in these fields, so that a later release can add to them.
_EXACT_TYPES = {
    "actor_type": ActorType,
    "answer_schema": dict[str, Any] | None,
    "changes": list[Change] | None,
    "decision": model.Decision | None,
    "editable": Editable | None,
    "frames": list[Frame],
    "kind": WaitKind,
    "more": More | None,
    "options": list[Option] | None,
    "outcome": model.Decision | None,
    "pauses": list[Pause],
    "role": Role,
    "roles": list[Role],
    "source": Literal["published", "bundled"],
}
# These have a `kind` or an `outcome` that is not a wait's.
_OWN_TYPES = (Delivery, Pause)
# `ThingPage` is a page of `Thing`, except for these.
_ITEMS = {
    "DecisionPage": "DecisionRow",
    "ExecutionPage": "ExecutionSummary",
    "HistoryPage": "HistoryEntry",
    "PinnedPage": "PinnedEntry",
    "RequestPage": "RequestSummary",
    "SchedulePage": "ScheduleSummary",
}
_PUBLISHED_AS = {"NodeSummary": "Node"}


@cache
def shape(name: str) -> type[BaseModel]:
    """Build the model that states exactly what this release sends as the named reply."""
    if name.endswith("Page"):
        items: Any = GenericAlias(list, shape(_ITEMS.get(name, name.removesuffix("Page"))))
        cursor: Any = str | None, Field(description="Gives the next page. Null on the last.")
        return create_model(name, cursor=cursor, items=(items, ...))
    declared = vars(administration) | vars(batches) | vars(api_models) | globals()
    source: type[BaseModel] = declared[name]
    if not issubclass(source, ApiModel):
        return source
    exact: dict[str, Any] = _EXACT_TYPES if source not in _OWN_TYPES else {}
    if issubclass(source, api_models.Request):
        exact = {"outcome": RequestOutcome}
    fields: dict[str, Any] = {
        key: (_with_shapes(exact.get(key, field.annotation)), _exact_field(field))
        for key, field in source.model_fields.items()
        if field.annotation is not NoneType
    }
    # The Client's docstrings use Python's names for the fields.
    description = source.__doc__ if name in globals() else None
    return create_model(_PUBLISHED_AS.get(name, name), __doc__=description, **fields)


def _exact_field(field: FieldInfo) -> Any:
    doc = next((each for each in field.metadata if isinstance(each, Doc)), Doc(field.description))
    default = ... if isinstance(doc, Always) else field.get_default(call_default_factory=True)
    return Field(default, alias=field.alias, description=doc.text)


def _with_shapes(annotation: Any) -> Any:
    """Replace each model within a type by its shape."""
    if get_origin(annotation) is list:
        return GenericAlias(list, _with_shapes(*get_args(annotation)))
    if get_origin(annotation) is UnionType:
        return reduce(or_, map(_with_shapes, get_args(annotation)))
    is_model = isinstance(annotation, type) and issubclass(annotation, ApiModel)
    return shape(annotation.__name__) if is_model else annotation

"""Queries and bodies as models. A name that a model lacks is refused, so a typo changes nothing."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AliasChoices, BaseModel, BeforeValidator, Field, ValidationError

from flowhold import limits
from flowhold.definition import ConfigModel
from flowhold.errors import InvalidRequest, Problem
from flowhold.names import DEFAULT_THREAD, checked_name
from flowhold.reading import read_json
from flowhold.web.request import Request

Model = TypeVar("Model", bound=BaseModel)

_PROBLEMS_SHOWN = 20


def _name(value: object) -> str:
    try:
        return checked_name(value, "It")
    except InvalidRequest as error:
        raise ValueError(error.message) from None


Name = Annotated[str, BeforeValidator(_name)]


def one_or_more(value: object) -> object:
    """For a parameter that may be repeated."""
    return [value] if isinstance(value, str) else value


class InThread(ConfigModel):
    thread: Name | None = Field(
        default=None,
        validation_alias=AliasChoices("thread", "threadId"),
        description="Which graph of the process. `threadId` means the same.",
    )

    @property
    def thread_id(self) -> str:
        return self.thread or DEFAULT_THREAD


class Formatted(ConfigModel):
    format: Literal["plain", "typed"] = Field(
        default="plain", description="`typed`, for admins, is the exact stored form of values."
    )


class Paged(ConfigModel):
    cursor: str | None = Field(default=None, description="From the page before.")
    limit: int = Field(default=50, ge=1, le=limits.PAGE_ITEMS)


class PagedInThread(Paged, InThread):
    pass


def read_query(model: type[Model], request: Request) -> Model:
    """A repeated parameter is a list, which only a field that takes one accepts."""
    values = {name: all[0] if len(all) == 1 else all for name, all in request.query.items()}
    return validated(model, values, "query")


def read_body(model: type[Model], request: Request) -> Model:
    body = json_body(request, {})
    if not isinstance(body, dict):
        raise InvalidRequest(f"The body must be a JSON object, with {_field_names(model)}.")
    return validated(model, body, "body")


def json_body(request: Request, if_empty: Any) -> Any:
    """Whatever the Content-Type says, since `curl -d` calls JSON a form."""
    return read_json(request.body) if request.body.strip() else if_empty


def validated(model: type[Model], values: Mapping[str, Any], what: str) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = [
            Problem(_message(model, each), path=".".join(str(part)[:64] for part in each["loc"]))
            for each in error.errors(include_input=False)[:_PROBLEMS_SHOWN]
        ]
    raise InvalidRequest(f"The {what} is not valid.", problems)


def _message(model: type[BaseModel], error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden" and len(error["loc"]) == 1:
        return f"This is unknown, or given twice. The names here are {_field_names(model)}."
    message: str = error["msg"].removeprefix("Value error, ")
    return f"{message[:1].upper()}{message[1:].removesuffix('.')}."


def _field_names(model: type[BaseModel]) -> str:
    return ", ".join(field.alias or name for name, field in model.model_fields.items())

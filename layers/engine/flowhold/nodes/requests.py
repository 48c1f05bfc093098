"""Evaluates a request so that data stays data: it is escaped into the URL, and names no secret."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from flowhold.engine.node.attempt import explain
from flowhold.engine.node.config_values import validate_config
from flowhold.engine.node.node_type import ConfigProblem
from flowhold.errors import ConfigError
from flowhold.expressions import Template, has_expression
from flowhold.outbound.request import Request, Secret, checked_header_names
from flowhold.outbound.secret_names import PARTS_WITH_SECRETS
from flowhold.outbound.urls import escaped

Model = TypeVar("Model", bound=Request)

_WRITE_IT_OUT = "Write the secret's name out in the definition, so that no input can choose it."


def rendered_request(
    model: type[Model], template: Template, scope: Mapping[str, Any], **extra: Any
) -> Model:
    source = template.source
    if isinstance(source, Mapping):
        values = {name: _rendered_field(template, name, scope) for name in source}
    else:
        values = template.render(scope)
    try:
        request = validate_config(
            model, {**values, **extra} if isinstance(values, dict) else values
        )
    except ValidationError as error:
        raise ConfigError(f"The request is not valid once evaluated: {explain(error)}.") from None
    written = dict(_places(source))
    for path, value in _places(dict(request)):
        if isinstance(value, Secret) and _secret_named(written.get(path)) != value.secret:
            raise ConfigError(f"An expression in {path[0]} gave a secret's name. {_WRITE_IT_OUT}")
    return request


def request_problems(source: Any, *within: str) -> Iterator[ConfigProblem]:
    if not isinstance(source, Mapping):
        return
    for path, value in _places(source):
        if has_expression(_secret_named(value)):
            yield (*within, *path, "secret"), _WRITE_IT_OUT
    headers = source.get("headers")
    # The model checks headers with expressions only at run time, so check their names now.
    if isinstance(headers, dict) and has_expression(headers):
        try:
            checked_header_names(headers)
        except ValueError as error:
            yield (*within, "headers"), str(error)
    if None not in (source.get("body"), source.get("form")):
        yield (*within, "form"), "A request has a body or a form: keep one."


def _rendered_field(template: Template, name: str, scope: Mapping[str, Any]) -> Any:
    if name == "url" and isinstance(template.source[name], str):
        return template[name].render(scope, escape=escaped, escape_first=False, is_address=True)
    return template[name].render(scope)


def _places(request: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each place where a secret may stand, with what stands there."""
    if isinstance(request, Mapping):
        yield ("url",), request.get("url")
        for part in PARTS_WITH_SECRETS:
            if isinstance(values := request.get(part), Mapping):
                yield from (((part, name), value) for name, value in values.items())


def _secret_named(written: Any) -> Any:
    return written.get("secret") if isinstance(written, Mapping) else None

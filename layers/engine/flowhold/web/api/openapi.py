"""The OpenAPI document, which Powertools makes from the routes' own models."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from http import HTTPStatus
from inspect import Parameter, Signature
from typing import Annotated, Any, cast

from aws_lambda_powertools.event_handler import APIGatewayHttpResolver
from aws_lambda_powertools.event_handler.openapi.models import HTTPBearer
from aws_lambda_powertools.event_handler.openapi.params import Body, Header, Path
from pydantic import BaseModel
from pydantic.alias_generators import to_camel

from flowhold.web.api.route import NAMES, Access, Route
from flowhold.web.api.shapes import shape
from flowhold.web.problems import PROBLEM_JSON
from flowhold.web.response import JSON

# Routes and fields are only ever added, so this is the API's version and not the package's.
_VERSION = "1"
_SECURITY: dict[Access, list[dict[str, list[str]]]] = {
    Access.PUBLIC: [],
    Access.SLACK: [],
    Access.WEBHOOK: [],
    Access.TOKEN: [{}, {"bearer": []}],
}
_PROBLEMS = {
    400: "The request is not valid.",
    401: "The credential is missing or was refused.",
    403: "The caller may not do this.",
    404: "There is no such thing in this tenant.",
    405: "The path does not take this method.",
    409: "It does not fit what has already happened.",
    410: "The task has expired, or was withdrawn or reassigned.",
    413: "The request or its reply is too large.",
    500: "A fault on the server.",
    503: "A service failed. If there is a Retry-After, send it again then.",
}


def document(routes: Sequence[Route]) -> dict[str, Any]:
    resolver = APIGatewayHttpResolver(debug=False)
    for route in routes:
        summary, _, rest = (route.function.__doc__ or "").partition(". ")
        resolver.route(
            route.rule,
            route.method,
            operation_id=to_camel(route.name),
            summary=summary.removesuffix("."),
            description=f"{rest} {_who_may(route.access)}".strip(),
            tags=[route.tag],
            responses=_responses(route),
        )(_described(route))
    bearer = HTTPBearer(description="An API key, or a JWT from the stack's issuer.")
    made: dict[str, Any] = json.loads(
        resolver.get_openapi_json_schema(
            title="Flowhold",
            version=_VERSION,
            summary="Workflows that stop for a person and go on with their memory intact.",
            security_schemes={"bearer": bearer},
        )
    )
    for route in routes:
        path = route.rule.replace("<", "{").replace(">", "}")
        _complete(made["paths"][path][route.method.lower()], route)
    del made["servers"]  # known only to each request
    for unused in ("HTTPValidationError", "ValidationError", "ResponseValidationError"):
        made["components"]["schemas"].pop(unused, None)
    return made


def _who_may(access: Access) -> str:
    if access.roles:
        return f"Roles: {', '.join(access.roles)}."
    return f"No key is needed: {access.value}."


def _responses(route: Route) -> Any:
    responses: dict[int, Any] = {}
    for status, name in route.replies.items():
        content = {JSON: {"model": shape(name)}} if name else {}
        responses[status] = {"description": HTTPStatus(status).phrase, "content": content}
    for status, meaning in _PROBLEMS.items():
        content = {PROBLEM_JSON: {"model": shape("Problem")}}
        responses[status] = {"description": meaning, "content": content}
    return responses


def _described(route: Route) -> Callable[..., None]:
    """A function with the signature from which Powertools reads a route's inputs."""

    def described() -> None: ...

    parameters = [
        Parameter(name, Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
        for name, annotation, default in _inputs(route)
    ]
    cast("Any", described).__signature__ = Signature(parameters)
    return described


def _inputs(route: Route) -> Iterator[tuple[str, Any, Any]]:
    for name in re.findall(r"<(\w+)>", route.rule):
        yield name, Annotated[str, Path(min_length=1, max_length=NAMES.get(name))], Parameter.empty
    for name in route.headers:
        yield name.replace("-", "_"), Annotated[str, Header(alias=name)], None
    if body := route.model("body"):
        yield "body", Annotated[body, Body()], Parameter.empty


def _complete(operation: dict[str, Any], route: Route) -> None:
    """Adds what Powertools cannot say: a query's bounds, a free body and optional security."""
    operation["security"] = _SECURITY.get(route.access, [{"bearer": []}])
    if query := route.model("query"):
        operation["parameters"] = [*operation.get("parameters", ()), *_query_parameters(query)]
    if route.takes:
        operation["requestBody"] = {
            "content": {
                media_type: {"schema": {} if media_type == JSON else {"type": "object"}}
                for media_type in route.takes
            }
        }


def _query_parameters(model: type[BaseModel]) -> Iterator[dict[str, Any]]:
    whole = model.model_json_schema()
    for name, schema in whole["properties"].items():
        # A query cannot say null; it leaves the parameter out.
        own = schema.get("anyOf", [schema])[0]
        own = whole["$defs"][own["$ref"].rpartition("/")[2]] if "$ref" in own else own
        about = {"description": schema["description"]} if "description" in schema else {}
        kept = {key: value for key, value in own.items() if key not in ("title", "description")}
        yield {"name": name, "in": "query", "schema": kept, **about}

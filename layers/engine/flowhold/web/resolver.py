"""API Gateway's events in, its replies out. Nothing here outlives a request."""

from collections.abc import Callable
from typing import Any

from flowhold.errors import InvalidRequest
from flowhold.runs.runtime import Runtime
from flowhold.web import cors
from flowhold.web.problems import problem_response
from flowhold.web.request import Request
from flowhold.web.response import Response

# A body or a query may be refused, and a script on another origin must be able to see why.
_UNREAD = dict.fromkeys(("body", "rawQueryString", "queryStringParameters"))


def make_resolver(runtime: Runtime) -> Callable[[Any, Any], dict[str, Any]]:
    """Answers HTTP API events of payload format 2.0. Any number of threads may call it at once."""

    def resolve(event: Any, context: Any) -> dict[str, Any]:
        method = origin = None
        try:
            method = _method(event)
            if runtime.settings.cors_origins:
                head = Request.from_event(runtime, event | _UNREAD, context)
                origin = cors.allowed_origin(head)
                if origin and cors.is_preflight(head):
                    return cors.shared(Response(204).to_result({}), origin, is_preflight=True)
            request = Request.from_event(runtime, event, context)
            result = _respond(request).to_result(request.headers)
        except Exception as error:
            result = problem_response(error).to_result({})
        if origin:
            result = cors.shared(result, origin, is_preflight=False)
        return result | {"body": "", "isBase64Encoded": False} if method == "HEAD" else result

    return resolve


def _method(event: Any) -> str:
    match event:
        case {"rawPath": str(), "requestContext": {"http": {"method": str(method)}}}:
            return method.upper()
    raise InvalidRequest("The event is not an HTTP API event. Use payload format version 2.0.")


def _respond(request: Request) -> Response:
    # Each half imports things that the other has no use for.
    if request.segments[:1] == ("api",):
        from flowhold.web import api

        return api.respond(request)
    from flowhold.web import pages

    return pages.respond(request)

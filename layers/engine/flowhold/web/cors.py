"""Lets scripts on the origins that the operator names call the JSON API. Never the pages."""

from typing import Any

from flowhold.settings import entries
from flowhold.web.request import Request

# No Allow-Credentials: the API reads no cookie.
_PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, HEAD, POST, PUT, DELETE",
    "Access-Control-Allow-Headers": (
        "Authorization, Content-Type, Idempotency-Key, traceparent, tracestate"
    ),
    "Access-Control-Max-Age": "600",
}
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


def allowed_origin(request: Request) -> str | None:
    origin = request.headers.get("origin", "")
    named = map(_as_browsers_send, entries(request.runtime.settings.cors_origins))
    return (
        origin if request.segments[:1] == ("api",) and "://" in origin and origin in named else None
    )


def is_preflight(request: Request) -> bool:
    return request.method == "OPTIONS" and "access-control-request-method" in request.headers


def shared(result: dict[str, Any], origin: str, *, is_preflight: bool) -> dict[str, Any]:
    own = result["headers"]
    added = _PREFLIGHT if is_preflight else {"Access-Control-Expose-Headers": "*"}
    vary = ", ".join(filter(None, (own.get("Vary"), "Origin")))
    return result | {"headers": own | added | {"Access-Control-Allow-Origin": origin, "Vary": vary}}


def _as_browsers_send(origin: str) -> str:
    origin = origin.lower().removesuffix("/")
    return origin.removesuffix(_DEFAULT_PORTS.get(origin.partition(":")[0], ""))

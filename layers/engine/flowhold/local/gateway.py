"""API Gateway's part: an HTTP request as its payload 2.0 event, and the reply as HTTP again."""

import base64
import json
import logging
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from flowhold.local.sandbox import ACCOUNT


@dataclass(frozen=True, slots=True)
class Reply:
    """An HTTP response. Header names are in lower case. `cookies` holds each Set-Cookie value."""

    status: int
    headers: dict[str, str]
    body: bytes = field(repr=False)
    cookies: tuple[str, ...] = field(default=(), repr=False)

    @property
    def text(self) -> str:
        """The body, decoded as UTF-8."""
        return self.body.decode()

    def json(self) -> Any:
        """The body, parsed as JSON."""
        return json.loads(self.body)


def http_event(
    method: str, target: str, headers: Iterable[tuple[str, str]], body: bytes, now: datetime
) -> dict[str, Any]:
    """`target` is the path and query, as they were sent. An HTTP API decodes the path once."""
    sent, _, query = target.partition("?")
    path = unquote(sent, errors="surrogateescape")
    if "?" in path:  # only a warning, since existing local tests may rely on such a path
        logging.getLogger("flowhold.local").warning(
            "API Gateway would cut this request's path at its %3F. Write a ? in an id as %253F."
        )
    values: dict[str, list[str]] = {}
    for name, value in headers:
        values.setdefault(name.lower(), []).append(value)
    cookies = [each.strip() for line in values.pop("cookie", ()) for each in line.split(";")]
    joined = {name: ",".join(parts) for name, parts in values.items()}
    event: dict[str, Any] = {
        "version": "2.0",
        "routeKey": "$default",
        "rawPath": path,
        "rawQueryString": query,
        "headers": joined,
        "requestContext": {
            "accountId": ACCOUNT,
            "apiId": "local",
            "domainName": joined.get("host", "localhost"),
            "domainPrefix": "local",
            "http": {
                "method": method.upper(),
                "path": path,
                "protocol": "HTTP/1.1",
                "sourceIp": "127.0.0.1",
                "userAgent": joined.get("user-agent", ""),
            },
            "requestId": uuid.uuid4().hex,
            "routeKey": "$default",
            "stage": "$default",
            "time": f"{now:%d/%b/%Y:%H:%M:%S %z}",
            "timeEpoch": int(now.timestamp() * 1000),
        },
        "isBase64Encoded": bool(body),
    }
    if body:
        event["body"] = base64.b64encode(body).decode()
    if cookies:
        event["cookies"] = cookies
    if query:
        parameters = parse_qs(query, keep_blank_values=True)
        event["queryStringParameters"] = {name: ",".join(all) for name, all in parameters.items()}
    return event


def target_of(url: str) -> str:
    """The path and query of a whole URL, such as a task's link. A path stays as it is."""
    if url.startswith("/"):
        return url
    parts = urlsplit(url)
    return f"{parts.path}?{parts.query}" if parts.query else parts.path


def reply_of(result: Mapping[str, Any]) -> Reply:
    body = result.get("body") or ""
    return Reply(
        status=result["statusCode"],
        headers={name.lower(): value for name, value in (result.get("headers") or {}).items()},
        body=base64.b64decode(body) if result.get("isBase64Encoded") else body.encode(),
        cookies=tuple(result.get("cookies") or ()),
    )

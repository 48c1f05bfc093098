"""An HTTP request as data. It names its secrets and holds none, so it can be stored."""

import re
from datetime import timedelta
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from flowhold import limits
from flowhold.codec import to_plain
from flowhold.definition import AnyCaseEnum, ConfigModel, Duration
from flowhold.expressions import as_text
from flowhold.outbound.secret_names import checked_secret_name
from flowhold.outbound.urls import parse_url

# Left uncompiled, since every cold start imports this module.
_HEADER_NAME = r"[A-Za-z0-9!#$%&'*+.^_`|~-]+"
_NOT_IN_A_HEADER = r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]"
# These frame or route the message, or pick an encoding that the client must undo.
_CLIENTS_OWN_HEADERS = frozenset(
    {"accept-encoding", "connection", "content-length", "expect", "host"}
    | {"te", "trailer", "transfer-encoding", "upgrade"}
)


class Method(AnyCaseEnum):
    GET = "GET"
    HEAD = "HEAD"
    POST = "POST"
    PUT = "PUT"
    PATCH = "PATCH"
    DELETE = "DELETE"
    OPTIONS = "OPTIONS"


class Secret(ConfigModel):
    """Stands for `prefix` and then the tenant's secret of this name."""

    secret: Annotated[str, BeforeValidator(checked_secret_name)]
    prefix: str = ""


def scalar_text(value: Any) -> str:
    """A number, a date or a boolean reads as it would in the midst of text."""
    plain = to_plain(value)
    if plain is None or isinstance(plain, dict | list):
        found = "null" if plain is None else "a list" if isinstance(plain, list) else "a mapping"
        raise ValueError(f"text is needed here, not {found}")
    return as_text(value)


def checked_header_names(headers: dict[str, Any]) -> dict[str, Any]:
    seen = set()
    for name in map(str, headers):
        if not re.fullmatch(_HEADER_NAME, name):
            raise ValueError("a header's name is letters, digits and hyphens, with no space")
        if name.lower() in _CLIENTS_OWN_HEADERS:
            raise ValueError(f"the header {name} is set for you: remove it")
        if name.lower() in seen:
            raise ValueError(f"the header {name} is there twice: keep one")
        seen.add(name.lower())
    return headers


def checked_header_value(text: str) -> str:
    if re.search(_NOT_IN_A_HEADER, text):
        raise ValueError("a header cannot hold a line break or another control character")
    return text


def _text_or_secret(value: Any) -> str | Secret | None:
    if isinstance(value, dict):
        return Secret.model_validate(value)
    return value if value is None or isinstance(value, Secret) else scalar_text(value)


def _url(value: Any) -> str | Secret:
    url = _text_or_secret(value) or ""
    if isinstance(url, str):
        parse_url(url)
    return url


def _header(value: Any) -> str | Secret | None:
    header = _text_or_secret(value)
    checked_header_value(header.prefix if isinstance(header, Secret) else header or "")
    return header


def _parameter(value: Any) -> list[str] | str | Secret | None:
    if isinstance(value, list | tuple):
        return [scalar_text(each) for each in value]
    return _text_or_secret(value)


def _within_limit(timeout: timedelta) -> timedelta:
    if timeout.total_seconds() > limits.HTTP_SECONDS:
        raise ValueError(
            f"a request may take {limits.HTTP_SECONDS} seconds: use a callback for slower work"
        )
    return timeout


_Written = str | float | bool | Secret | None
_Header = Annotated[str | Secret | None, BeforeValidator(_header, _Written)]
_Parameter = Annotated[
    list[str] | str | Secret | None, BeforeValidator(_parameter, _Written | list[str | float])
]
Timeout = Annotated[Duration, AfterValidator(_within_limit)]


class Request(ConfigModel):
    """A `body` of text or bytes is sent as it is, any other as JSON. Nulls are left out."""

    url: Annotated[str | Secret, BeforeValidator(_url)]
    method: Method | None = None
    query: dict[str, _Parameter] = Field(default_factory=dict)
    headers: Annotated[dict[str, _Header], AfterValidator(checked_header_names)] = Field(
        default_factory=dict
    )
    body: Any = None
    form: dict[str, _Parameter] | None = None


class CallbackRequest(Request):
    """Wherever `resume_url_marker` stands in it, the wait's webhook is put as it is sent."""

    resume_url_marker: str | None = Field(default=None, min_length=1)

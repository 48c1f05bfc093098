"""Templates to responses, each with the headers that keep a page to itself."""

import base64
import functools
import hashlib
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from flowhold import limits
from flowhold.files import size_in_words
from flowhold.files.media_types import PREVIEWED
from flowhold.names import BATCH_PROCESS
from flowhold.outbound.urls import api_segment
from flowhold.runs.transitions.children import labels_of
from flowhold.web.pages import values, wording
from flowhold.web.pages.visit import CSRF_FIELD, Visit
from flowhold.web.problems import disclose, status_headers, status_of
from flowhold.web.response import Response
from flowhold.wording import span
from flowhold.zones import in_words, period_bound

_FOLDER = Path(__file__).parent / "templates"
_POLICY = "Content-Security-Policy"
_HEADINGS = {
    400: "That request could not be read",
    401: "That credential was refused",
    403: "That is not allowed",
    404: "There is nothing here",
    405: "This address does not do that",
    409: "That cannot be done now",
    410: "That is no longer open",
    413: "That is too large",
    500: "Something went wrong",
    503: "That could not be done",
}


def page(visit: Visit, template: str, status: int = 200, /, **context: Any) -> Response:
    shared = {"visit": visit, "url": visit.url, "now": visit.now}
    if visit.refusal is not None and status == 200:
        status = status_of(visit.refusal)
    html = _environment().get_template(f"{template}.html").render(shared | context)
    headers = {**_headers(), **status_headers(status)}
    # Users' text is escaped, so only the templates can have written these.
    if '<img class="preview"' in html or '<div class="upload"' in html:
        headers[_POLICY] = _policy(visit.runtime.files.origin())
    body = wording.UNFIT.sub("\ufffd", html).encode()
    response = Response(status, body, "text/html; charset=utf-8", headers)
    # Otherwise Back would offer to send the form again.
    return kept_for_back(response) if visit.request.method == "POST" else response


def kept_for_back(response: Response) -> Response:
    """Let the browser keep a page for its history. Any other visit fetches it again."""
    return replace(response, headers={**response.headers, "Cache-Control": "private, max-age=0"})


def redirect(visit: Visit, path: str, /, **query: str | None) -> Response:
    return Response(303, headers={**_headers(), "Location": visit.url(path, **query)})


def with_cookies(response: Response, *cookies: str) -> Response:
    return replace(response, cookies=(*response.cookies, *cookies))


def error_page(visit: Visit, error: Exception) -> Response:
    status, _, message, headers = disclose(error)
    response = page(
        visit,
        "error",
        status,
        heading=_HEADINGS[status],
        message=message,
        is_forbidden=status == 403,
    )
    return replace(response, headers={**response.headers, **headers})


@functools.cache
def _stylesheet() -> str:
    """It is inline, allowed by its hash, so that a page costs one invocation."""
    return " ".join((_FOLDER / "style.css").read_text("utf-8").split())


@functools.cache
def _upload_script() -> Markup:
    return Markup((_FOLDER / "upload.js").read_text("utf-8"))


def _hash_of(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _policy(bucket: str = "") -> str:
    """Only a page with files may run the upload script, and reach the `bucket`'s origin."""
    sources = "img-src data:"
    if bucket:
        sources += f" blob: 'self' {bucket}; connect-src 'self' {bucket}"
        sources += f"; script-src {_hash_of(_upload_script())}"
    return (
        f"default-src 'none'; style-src {_hash_of(_stylesheet())}; {sources}; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    )


@functools.cache
def _headers() -> Mapping[str, str]:
    return {
        _POLICY: _policy(),
        "Cross-Origin-Opener-Policy": "same-origin",
        "Referrer-Policy": "no-referrer",
        "X-Frame-Options": "DENY",
        "X-Robots-Tag": "noindex, nofollow",
    }


@functools.cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {"limits": limits, "batch_process": BATCH_PROCESS}
    environment.globals |= {"stylesheet": Markup(_stylesheet()), "csrf_field": CSRF_FIELD}
    environment.globals["upload_script"] = _upload_script
    environment.tests["previewed"] = lambda content_type: content_type in PREVIEWED
    environment.filters |= {
        "file_size": size_in_words,
        "segment": api_segment,
        "moment": in_words,
        "period_bound": period_bound,
        "as_time": datetime.fromisoformat,
        "laid_out": values.laid_out,
        "field_name": wording.field_name,
        "all_labels": labels_of,
        "relative": wording.relative,
        "span": span,
        "milliseconds": lambda count: span(timedelta(milliseconds=count)),
        "counted": wording.count,
        "sentence": wording.sentence,
    }
    return environment

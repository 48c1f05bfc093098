"""Sends requests to the HTTP API, retries them where that is safe, and reads the replies."""

import random
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Self
from urllib.parse import urlencode

from flowhold import limits
from flowhold.client.replies import Reader, content_of, read
from flowhold.client.transport import Http, NoReply, Transport, checked_url
from flowhold.clock import Clock, SystemClock
from flowhold.codec import dump_plain, to_plain
from flowhold.errors import Conflict, Gone, InvalidRequest, NotFound, Unauthenticated, Unavailable
from flowhold.outbound.urls import api_segment

NO_BODY: Any = object()
ENDED = ("Completed", "Failed", "Cancelled")
AT_REST = ("Suspended", *ENDED)
# A token, alone or in the address of the approver's page or of the webhook.
LINK = re.compile(r"(?:(?P<url>.+)/(?:tasks|api/executions)/)?(?P<token>fh\d_[\w-]+)(?:/resume)?")

_THROTTLED = 429
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 30
_UNSETTLED = "The request may have taken effect."
_OUTCOME_UNKNOWN = (
    "An attempt to send this answer got no reply, and the task is closed now. It may be this "
    "answer that counted: read the run to see."
)


def path(*segments: str | int) -> str:
    if not all(isinstance(each, str | int) and each != "" for each in segments):
        raise InvalidRequest("An id is empty, or is not text. Check the arguments.")
    return "/api/" + "/".join(api_segment(str(each)) for each in segments)


class FormBody(bytes):
    """A body that is sent as a form's fields, and not as JSON."""


def as_json(value: Any) -> Any:
    """Encode a value as plain JSON. A Decimal becomes a number, which the stack reads exactly."""
    return value if value is NO_BODY else dump_plain(to_plain(value, decimals=Decimal))


@dataclass(frozen=True, slots=True)
class Api:
    """`encode` turns the Client's arguments into a body, and `read` a reply into a model."""

    url: str | None
    key: str | None = field(repr=False)
    attempts: int = 4
    transport: Transport = field(default_factory=Http)
    clock: Clock = field(default_factory=SystemClock)
    encode: Callable[[Any], Any] = as_json
    read: Reader = read

    def at(self, url: str | None) -> Self:
        """Switch to the stack that a link names. The key is kept only for the same stack."""
        is_same = url is None or url == (self.url or "").rstrip("/").removesuffix("/api")
        return self if is_same else replace(self, url=url, key=None)

    def get(self, target: str, **query: Any) -> Any:
        return self.send("GET", target, **query)

    def items(self, target: str, **query: Any) -> Iterator[Any]:
        """Yield every item of a list, fetching one page at a time."""
        cursor = None
        while True:
            page = self.get(target, cursor=cursor, **query)
            yield from page["items"]
            if not (cursor := page["cursor"]):
                return

    def post_once(
        self, target: str, body: Any, headers: Mapping[str, str], made_key: str | None, **query: Any
    ) -> Any:
        """Send a POST that has an idempotency key, so that a retry cannot take effect twice.

        `made_key` names a key that the caller did not choose, and needs to know after a failure.
        """
        try:
            return self.send("POST", target, body, headers, is_repeatable=True, **query)
        except Unavailable as error:
            if made_key is None or not error.message.endswith(_UNSETTLED):
                raise
            remedy = f"To repeat it safely, give the {made_key}"
            raise Unavailable(f"{error.message} {remedy}", code=error.code) from None

    def wait(self, run_id: str, seconds: float, until: tuple[str, ...], **query: Any) -> Any:
        """Return the run once its status is among `until`, or as it is when the time is up."""
        began, target = self.clock.now(), path("executions", run_id)
        left = seconds
        while True:
            run = self.get(target, wait=round(min(max(left, 0), limits.WAIT_SECONDS), 3), **query)
            left = seconds - (spent := (self.clock.now() - began).total_seconds())
            if (run["status"] in until and not _has_running_children(run)) or left <= 0:
                return run
            # The stack holds its reply only while a run is at work, so a longer wait is polled.
            pause = min(spent / 10, _LONGEST_PAUSE) if run["status"] in AT_REST else 0
            self.clock.sleep(pause := min(max(pause, _FIRST_PAUSE), left))
            left -= pause

    def send(
        self,
        method: str,
        target: str,
        body: Any = NO_BODY,
        headers: Mapping[str, str] | None = None,
        *,
        is_repeatable: bool = False,
        is_answer: bool = False,
        **query: Any,
    ) -> Any:
        """Send a request, and return the reply's JSON or raise its error.

        Bytes are sent as they are, and any other body as JSON. A POST that may have arrived is sent
        again only if it `is_repeatable`, or `is_answer`: a task ignores a second answer.
        """
        base, sent = self._base(), self._headers(headers)
        if isinstance(body, FormBody):
            sent["Content-Type"] = "application/x-www-form-urlencoded"
        content = b"" if body is NO_BODY else body if isinstance(body, bytes) else dump_plain(body)
        given = {name: value for name, value in query.items() if value is not None}
        suffix = f"?{urlencode(given, doseq=True, errors='surrogateescape')}" if given else ""
        is_repeatable = is_repeatable or is_answer or method != "POST"
        may_have_arrived = False
        for attempt in range(1, self.attempts + 1):
            asked = ""
            if attempt > 1 or not is_repeatable:
                self.transport.close()  # a kept connection may have died unseen
            try:
                reply = self.transport.send(method, base + target + suffix, sent, content)
                return content_of(reply, base)
            except NoReply as silence:
                may_have_arrived |= silence.may_have_arrived
                failure = Unavailable(
                    f"{base} did not answer ({silence}). Check the address, and that the stack "
                    "is up."
                )
            except Unavailable as error:
                if reply.status < 500 and reply.status != _THROTTLED:
                    raise
                may_have_arrived |= reply.status != _THROTTLED
                failure, asked = error, reply.headers.get("retry-after", "")
            except NotFound:
                if may_have_arrived and method == "DELETE":
                    return None
                raise
            except (Conflict, Gone):
                if may_have_arrived and is_answer:
                    raise Conflict(_OUTCOME_UNKNOWN, code="OutcomeUnknown") from None
                raise
            except Unauthenticated as error:
                remedy = "" if self.key else " Give a key, or set FLOWHOLD_KEY."
                raise Unauthenticated(error.message + remedy, code=error.code) from None
            if attempt == self.attempts or (may_have_arrived and not is_repeatable):
                break
            self.clock.sleep(_pause(attempt, asked))
        if not may_have_arrived or method == "GET":
            raise failure
        raise Unavailable(f"{failure.message} {_UNSETTLED}", code=failure.code)

    def _base(self) -> str:
        if not self.url:
            raise InvalidRequest(
                "No stack is named. Give its address and a key, or set FLOWHOLD_URL and "
                "FLOWHOLD_KEY. A command takes --url and --key, or the --ready-file of "
                "`flowhold serve`."
            )
        return checked_url(self.url, "The stack's address").removesuffix("/api")

    def _headers(self, own: Mapping[str, str] | None) -> dict[str, str]:
        sent = {"Content-Type": "application/json", **_trace_headers(), **(own or {})}
        if self.key is not None:
            sent["Authorization"] = f"Bearer {self.key}"
        if not all(value.isascii() and value.isprintable() for value in sent.values()):
            raise InvalidRequest(
                "A key has a character that no header can carry. Use printable ASCII alone."
            )
        return sent


def _trace_headers() -> dict[str, str]:
    """Return the headers that name the caller's current OpenTelemetry span, if there is one."""
    headers: dict[str, str] = {}
    if "opentelemetry.trace" in sys.modules:  # otherwise the caller can have no span
        from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

        TraceContextTextMapPropagator().inject(headers)
    return headers


def _pause(attempt: int, retry_after: str) -> float:
    backoff = _FIRST_PAUSE * 2 ** min(attempt - 1, 10) * random.uniform(0.5, 1)
    return float(
        min(max(backoff, int(retry_after) if retry_after.isdecimal() else 0), _LONGEST_PAUSE)
    )


def _has_running_children(run: Any) -> bool:
    counts = (node.get("children") or {} for node in run.get("nodes", ()))
    return run["status"] == "Suspended" and any(each.get("running") for each in counts)

"""Calls the HTTP API of a local or deployed stack."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn
from urllib.parse import urlencode, urlsplit

from flowhold import limits
from flowhold.codec import dump_plain, load_exact
from flowhold.errors import FlowholdError, InvalidRequest, Problem, Unavailable
from flowhold.outbound.urls import api_segment

NO_BODY: Any = object()
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_SECONDS = limits.WAIT_SECONDS + 15


def path(*segments: str) -> str:
    if "" in segments:
        raise InvalidRequest("An id is empty. Check the command's arguments.")
    return "/api/" + "/".join(map(api_segment, segments))


@dataclass(frozen=True, slots=True)
class Api:
    url: str | None
    key: str | None = field(repr=False)

    def get(self, target: str, **query: Any) -> Any:
        return self.send("GET", target, **query)

    def items(self, target: str, **query: Any) -> Iterator[Any]:
        """Every item of a list, a page at a time."""
        cursor = None
        while True:
            page = self.get(target, cursor=cursor, **query)
            yield from page["items"]
            if not (cursor := page["cursor"]):
                return

    def send(
        self,
        method: str,
        target: str,
        body: Any = NO_BODY,
        headers: Mapping[str, str] | None = None,
        **query: Any,
    ) -> Any:
        """Bytes are sent as they are, and any other body as JSON. A refusal is raised."""
        import urllib3

        base = self._checked_url()
        sent = {"Accept-Encoding": "gzip", "Content-Type": "application/json", **(headers or {})}
        if self.key is not None:
            sent["Authorization"] = f"Bearer {self.key}"
        if not all(value.isascii() and value.isprintable() for value in sent.values()):
            raise InvalidRequest("A key has a character that no header can carry. Copy it again.")
        if body is not NO_BODY and not isinstance(body, bytes):
            body = dump_plain(body)
        given = {name: value for name, value in query.items() if value is not None}
        suffix = f"?{urlencode(given, doseq=True, errors='surrogateescape')}" if given else ""
        try:
            proxy = _proxy_for(base)
            with urllib3.ProxyManager(proxy) if proxy else urllib3.PoolManager() as pool:
                reply = pool.request(
                    method,
                    base + target + suffix,
                    body=None if body is NO_BODY else body,
                    headers=sent,
                    retries=False,
                    redirect=False,
                    timeout=urllib3.Timeout(connect=10, read=_SECONDS),
                )
        except urllib3.exceptions.HTTPError as error:
            # Its own text may quote the path, and so a token.
            cause = getattr(error.__cause__, "strerror", None) or type(error).__name__
            raise Unavailable(
                f"{base} did not answer ({cause}). Check the address, and that the stack is up."
            ) from None
        return _content(base, reply.status, reply.data, has_key=self.key is not None)

    def _checked_url(self) -> str:
        if not self.url:
            raise InvalidRequest(
                "No stack is named. Give --url and --key, set FLOWHOLD_URL and FLOWHOLD_KEY, or "
                "give the --ready-file of `flowhold serve`."
            )
        return checked_url(self.url, "The stack's address").removesuffix("/api")


def checked_url(url: str, what: str) -> str:
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or set(url) & set("?#@ "):
        raise InvalidRequest(f"{what} must look like http://127.0.0.1:8000 or https://HOST.")
    return url.rstrip("/")


def _proxy_for(url: str) -> str | None:
    from urllib.request import getproxies, proxy_bypass

    parts = urlsplit(url)
    if parts.hostname in _LOOPBACK or proxy_bypass(parts.netloc):
        return None
    return getproxies().get(parts.scheme)


class _Reply(dict[str, Any]):
    """One that lacks a field which Flowhold always sends is some other service's."""

    def __init__(self, content: dict[str, Any], if_incomplete: Exception) -> None:
        super().__init__(content)
        self._if_incomplete = if_incomplete

    def __missing__(self, name: str) -> NoReturn:
        raise self._if_incomplete


def _content(base: str, status: int, body: bytes, *, has_key: bool) -> Any:
    if status == 204:
        return None
    try:
        content = load_exact(body)
    except ValueError:
        content = None
    unexpected = Unavailable(
        f"{base} answered {status}, but not as Flowhold does. Check that it is the stack's "
        "address, and try again.",
        code="UnexpectedReply",
    )
    if isinstance(content, dict) and status < 300:
        return _Reply(content, unexpected)
    if not isinstance(content, dict) or not {"code", "detail"} <= content.keys():
        raise unexpected
    code, detail = content["code"], content["detail"]
    if status == 401 and not has_key:
        detail += " Give --key, or set FLOWHOLD_KEY."
    if status != 400:
        raise FlowholdError(detail, code=code)
    problems = [
        Problem(each["message"], each["path"], line=each["line"])
        for each in content.get("problems", ())
    ]
    raise InvalidRequest(detail, problems, code=code)

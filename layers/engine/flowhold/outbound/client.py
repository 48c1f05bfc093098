"""Sends a call, and follows redirects as far as that is safe."""

from collections.abc import Collection
from dataclasses import replace
from urllib.parse import quote, urljoin

from flowhold import limits
from flowhold.errors import PermanentError
from flowhold.outbound.call import HttpCall
from flowhold.outbound.exchange import BodyCap, Deadline, exchange
from flowhold.outbound.reply import Reply
from flowhold.outbound.urls import Url, parse_url

_REDIRECTS = (301, 302, 303, 307, 308)
# Any other header may be a credential, whatever its name.
_HEADERS_FOR_ANYONE = ("accept", "accept-language", "content-type", "idempotency-key", "user-agent")
_ASCII = "".join(map(chr, range(128)))


def send(
    call: HttpCall,
    allowed_hosts: Collection[str],
    *,
    seconds: float,
    body_cap: BodyCap = lambda status: None,
    follows_redirects: bool = False,
) -> Reply:
    """`seconds` covers everything, redirects too.

    Raises NodeError, or PermanentError where trying again cannot help.
    """
    deadline = Deadline(seconds)
    peer = call.peer
    for _ in range(limits.HTTP_REDIRECTS + 1):
        reply = exchange(call, allowed_hosts, deadline, body_cap)
        if not (follows_redirects and reply.status in _REDIRECTS and "location" in reply.headers):
            return reply
        call = _redirected(call, reply, peer)
    raise _bad_redirect(peer, f"it is one of more than {limits.HTTP_REDIRECTS}")


def _redirected(call: HttpCall, reply: Reply, first_peer: str) -> HttpCall:
    url = _location(call, reply, first_peer)
    method, body, headers = call.method, call.body, dict(call.headers)
    is_see_other = reply.status == 303 and method != "HEAD"
    if is_see_other or (reply.status in (301, 302) and method == "POST"):
        method, body = "GET", None
        headers = {name: each for name, each in headers.items() if not name.startswith("content-")}
    if url.origin == call.url.origin:
        return replace(call, url=url, method=method, body=body, headers=headers)
    if call.url.scheme == "https" and url.scheme != "https":
        raise _bad_redirect(first_peer, "it leads from HTTPS to HTTP")
    carries_secret = call.redactor.text(url.whole) != url.whole
    if carries_secret or (body is not None and call.has_secret_body):
        raise _bad_redirect(first_peer, "it would take a secret to another server")
    headers = {
        name: each
        for name, each in headers.items()
        if name in _HEADERS_FOR_ANYONE and call.redactor.text(each) == each
    }
    peer = f"{url.authority} (by a redirect from {first_peer})"
    return replace(call, url=url, method=method, body=body, headers=headers, peer=peer)


def _location(call: HttpCall, reply: Reply, peer: str) -> Url:
    # The header was read as Latin-1, so this escapes the very bytes that were sent.
    location = quote(reply.headers["location"], safe=_ASCII, encoding="latin-1")
    try:
        return parse_url(urljoin(call.url.whole, location))
    except ValueError:
        raise _bad_redirect(peer, "it does not lead to a plain HTTP or HTTPS URL") from None


def _bad_redirect(peer: str, cause: str) -> PermanentError:
    return PermanentError(
        f"A redirect in the call to {peer} was not followed: {cause}. Call the final URL, or set "
        "followRedirects to false.",
        code="HttpRedirect",
    )

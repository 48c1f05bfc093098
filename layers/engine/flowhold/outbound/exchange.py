"""One request and its reply, on a socket to an address that has been checked.

There is no pool and no proxy, so nothing but this module decides where a connection goes.
"""

import functools
import http.client
import socket
import ssl
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from time import monotonic

import urllib3
from urllib3.connection import HTTPConnection

from flowhold.errors import NodeError, PermanentError, TooLarge
from flowhold.outbound.addresses import Address, may_call, resolve
from flowhold.outbound.call import HttpCall
from flowhold.outbound.reply import Reply

_CHUNK_BYTES = 64 * 1024
_CONNECT_SECONDS = 10.0

# For a status, how many bytes the body may have; None leaves it unread.
BodyCap = Callable[[int], int | None]


class Deadline:
    """Real time, as sockets keep it: moving a test's clock does not move it."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = monotonic() + seconds

    @property
    def has_passed(self) -> bool:
        return monotonic() >= self._end

    def left(self) -> float:
        left = self._end - monotonic()
        if left <= 0:
            raise TimeoutError
        return left


def exchange(call: HttpCall, allowed: Collection[str], deadline: Deadline, cap: BodyCap) -> Reply:
    try:
        addresses = _checked_addresses(call, allowed, deadline)
        with ExitStack() as opened:
            channel = opened.enter_context(_connect(addresses, call.url.port, deadline))
            opened.enter_context(_cut_off_at(deadline, channel))
            if call.url.scheme == "https":
                secure = _tls().wrap_socket(channel, server_hostname=call.url.host.rstrip("."))
                channel = opened.enter_context(secure)
            reply = _talk(call, channel, deadline, cap)
        deadline.left()  # A body that ends with its connection looks whole when it is cut off.
    except (OSError, http.client.HTTPException, urllib3.exceptions.HTTPError) as error:
        # Not chained, nor quoted: its text may hold the URL or what the server wrote.
        raise _failure(call, deadline, error) from None
    return reply


def _checked_addresses(
    call: HttpCall, allowed: Collection[str], deadline: Deadline
) -> list[Address]:
    addresses = resolve(call.url, deadline.left())
    if not all(may_call(call.url, address, allowed) for address in addresses):
        raise PermanentError(
            f"The call to {call.peer} was refused, as its address is not public. The operator can "
            "allow it with an entry tenant=host in the stack's AllowedHosts, or with --allow-host "
            "for `flowhold run` or `serve`.",
            code="AddressNotAllowed",
        )
    return addresses


def _connect(addresses: Sequence[Address], port: int, deadline: Deadline) -> socket.socket:
    failure: OSError = ConnectionError()
    for tried, address in enumerate(addresses):
        # An address that drops packets must leave time for the others.
        share = deadline.left() / min(len(addresses) - tried, 2)
        with ExitStack() as attempt:
            try:
                family = socket.AF_INET if address.version == 4 else socket.AF_INET6
                channel = attempt.enter_context(socket.socket(family, socket.SOCK_STREAM))
                channel.settimeout(min(share, _CONNECT_SECONDS))
                channel.connect((str(address), port))
                channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                channel.settimeout(deadline.left())
            except OSError as error:
                failure = error
            else:
                attempt.pop_all()
                return channel
    raise failure


@contextmanager
def _cut_off_at(deadline: Deadline, channel: socket.socket) -> Iterator[None]:
    """A socket's timeout is for each read, so a server that drips bytes would never meet it."""

    def cut_off() -> None:
        with suppress(OSError):
            handle.shutdown(socket.SHUT_RDWR)

    with channel.dup() as handle:  # TLS takes over the original's descriptor.
        timer = threading.Timer(deadline.left(), cut_off)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def _talk(call: HttpCall, channel: socket.socket, deadline: Deadline, cap: BodyCap) -> Reply:
    connection = HTTPConnection(call.url.host, call.url.port, timeout=deadline.left())
    connection.sock, connection.auto_open = channel, 0
    headers = {
        "host": call.url.authority,
        **call.headers,
        "accept-encoding": "gzip, deflate",
        "connection": "close",
    }
    # Headers are written as Latin-1, so this puts UTF-8 on the wire.
    encoded = {name.title(): value.encode().decode("latin-1") for name, value in headers.items()}
    # A server may hang up before it has the whole body, and still send a reply that says why.
    with suppress(BrokenPipeError, ConnectionResetError):
        connection.request(call.method, call.url.target, call.body, encoded)
    # urllib3's own getresponse logs the URL and the reply if a header is malformed.
    with closing(http.client.HTTPConnection.getresponse(connection)) as raw:
        response = urllib3.HTTPResponse(
            raw,
            urllib3.HTTPHeaderDict(raw.getheaders()),
            raw.status,
            preload_content=False,
            original_response=raw,
            request_method=call.method,
        )
        max_bytes = cap(raw.status)
        body = b"" if max_bytes is None else _read(response, call, deadline, max_bytes)
    merged = {name.lower(): value for name, value in response.headers.itermerged()}
    return Reply(raw.status, merged, body)


def _read(
    response: urllib3.HTTPResponse, call: HttpCall, deadline: Deadline, max_bytes: int
) -> bytes:
    body = bytearray()
    while chunk := response.read(_CHUNK_BYTES):
        deadline.left()
        body += chunk
        if len(body) > max_bytes:
            raise TooLarge(
                f"The reply from {call.peer} is over {max_bytes:,} bytes. Ask for less, such as "
                "one page at a time."
            )
    return bytes(body)


@functools.cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


def _failure(call: HttpCall, deadline: Deadline, error: Exception) -> NodeError:
    if deadline.has_passed or isinstance(error, TimeoutError | urllib3.exceptions.TimeoutError):
        return NodeError(
            f"The call to {call.peer} timed out; it had {deadline.seconds:g} seconds in all. "
            "Check that the server is up, and answers in that time.",
            code="HttpTimeout",
        )
    match error:
        case socket.gaierror():
            cause = "its name was not found. Check the spelling"
        case ssl.SSLCertVerificationError():
            cause = "its certificate is not trusted, has expired or is for another name. Renew it"
        case ssl.SSLError():
            cause = "TLS failed. Check that this port serves HTTPS"
        case ConnectionRefusedError():
            cause = "the connection was refused. Check the port, and that the server is up"
        case _:
            cause = f"no whole HTTP reply came ({type(error).__name__}). Check the server"
    return NodeError(f"The call to {call.peer} failed: {cause}.", code="HttpUnreachable")

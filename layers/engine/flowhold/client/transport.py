"""Carries one request to a stack, and its reply back."""

import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol
from urllib.parse import urlsplit

from flowhold import limits
from flowhold.errors import InvalidRequest

if TYPE_CHECKING:
    from urllib3 import PoolManager

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_CONNECT_SECONDS, _READ_SECONDS = 10, limits.WAIT_SECONDS + 15
_KEPT_CONNECTIONS = 16


class Received(NamedTuple):
    """Header names are in lower case."""

    status: int
    headers: Mapping[str, str]
    body: bytes


class NoReply(Exception):
    def __init__(self, cause: str, *, may_have_arrived: bool) -> None:
        super().__init__(cause)
        self.may_have_arrived = may_have_arrived


class Transport(Protocol):
    def send(self, method: str, url: str, headers: Mapping[str, str], body: bytes) -> Received:
        """One attempt. Raises NoReply."""

    def close(self) -> None:
        """Drops the kept connections. The next request opens a new one."""


class Http:
    """Threads may share it. It follows no redirect, which would take the key along."""

    def __init__(self) -> None:
        self._pools: dict[str | None, PoolManager] = {}
        self._lock = threading.Lock()

    def send(self, method: str, url: str, headers: Mapping[str, str], body: bytes) -> Received:
        from urllib3 import Timeout, exceptions

        try:
            reply = self._pool(_proxy_for(url)).request(
                method,
                url,
                body=body or None,
                headers={"Accept-Encoding": "gzip", **headers},
                retries=False,
                redirect=False,
                timeout=Timeout(connect=_CONNECT_SECONDS, read=_READ_SECONDS),
            )
        except exceptions.HTTPError as error:
            # Its own text may quote the path, and so a token.
            cause = getattr(error.__cause__, "strerror", None) or type(error).__name__
            never_connected = isinstance(error, exceptions.ConnectTimeoutError)
            raise NoReply(cause, may_have_arrived=not never_connected) from None
        received = {name.lower(): value for name, value in reply.headers.items()}
        return Received(reply.status, received, reply.data)

    def close(self) -> None:
        with self._lock:
            for pool in self._pools.values():
                pool.clear()

    def _pool(self, proxy: str | None) -> "PoolManager":
        from urllib3 import PoolManager, ProxyManager

        with self._lock:
            if proxy not in self._pools:
                self._pools[proxy] = (
                    ProxyManager(proxy, maxsize=_KEPT_CONNECTIONS)
                    if proxy
                    else PoolManager(maxsize=_KEPT_CONNECTIONS)
                )
            return self._pools[proxy]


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

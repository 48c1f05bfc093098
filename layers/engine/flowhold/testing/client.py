"""A Client whose requests go to a Harness, and whose waiting moves its clock."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from flowhold.client import Client
from flowhold.client.transport import Received
from flowhold.local.stack import LocalStack


@dataclass(frozen=True, slots=True)
class _InProcess:
    """The Client's transport and its clock."""

    stack: LocalStack

    def send(self, method: str, url: str, headers: Mapping[str, str], body: bytes) -> Received:
        reply = self.stack.request(method, url, headers.items(), body)
        self.stack.invoker.drain()
        return Received(reply.status, reply.headers, reply.body)

    def close(self) -> None:
        """There is no connection."""

    def now(self) -> datetime:
        return self.stack.clock.now()

    def sleep(self, seconds: float) -> None:
        self.stack.advance(timedelta(seconds=seconds))

    def call_later(self, seconds: float, callback: Callable[[], None]) -> Callable[[], None]:
        return self.stack.clock.call_later(seconds, callback)


def connected(client: Client, stack: LocalStack) -> Client:
    inside = _InProcess(stack)
    client._api = replace(client._api, transport=inside, clock=inside)
    return client

"""Lambda's part: an invocation's context, the queue of asynchronous calls, and their retries."""

import queue
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from urllib.parse import unquote, urlsplit

from botocore.awsrequest import AWSResponse

from flowhold.clock import Clock
from flowhold.errors import FlowholdError
from flowhold.local.transport import AwsCall, Send

_ASYNC_ATTEMPTS = 3


def new_request_id() -> str:
    return str(uuid.uuid4())


class InvocationKilled(BaseException):
    """Raised in a node or an interceptor, it ends an invocation as a timeout or a crash would."""


@dataclass(frozen=True, slots=True)
class Context:
    function_name: str
    deadline: datetime
    clock: Clock
    aws_request_id: str = field(default_factory=new_request_id)

    def get_remaining_time_in_millis(self) -> int:
        return max(int((self.deadline - self.clock.now()).total_seconds() * 1000), 0)


@dataclass(frozen=True, slots=True)
class Queued:
    function: str
    event: Any
    attempt: int = 1
    request_id: str = field(default_factory=new_request_id)


class Invoker:
    """`own` maps the stack's deployed function names to their short ones, which `invoke` takes.

    `stubs` stand in, by name, for the functions that `lambda` nodes call.
    """

    def __init__(self, own: Mapping[str, str], invoke: Callable[[str, Any, str], Any]) -> None:
        # Not a SimpleQueue: on Python 3.11, its timed `get` can block for ever if threads race.
        self.queue: queue.Queue[Queued] = queue.Queue()
        self.dead_letters: list[tuple[Queued, BaseException]] = []
        self.stubs: dict[str, Callable[[Any], Any]] = {}
        self._own = own
        self._invoke = invoke

    def enqueue(self, function_name: str, event: Any) -> None:
        self.queue.put(Queued(self._own[function_name], event))

    def take_all(self) -> list[Queued]:
        taken = []
        while True:
            try:
                taken.append(self.queue.get_nowait())
            except queue.Empty:
                return taken

    def deliver(self, queued: Queued) -> None:
        """Any error but Flowhold's own is a bug, and is raised rather than tried again."""
        try:
            self._invoke(queued.function, queued.event, queued.request_id)
        except (FlowholdError, InvocationKilled) as error:
            if queued.attempt < _ASYNC_ATTEMPTS:
                self.queue.put(replace(queued, attempt=queued.attempt + 1))
            else:
                self.dead_letters.append((queued, error))

    def drain(self) -> None:
        while True:
            try:
                queued = self.queue.get_nowait()
            except queue.Empty:
                return
            self.deliver(queued)

    def answer(self, call: AwsCall, send: Send) -> AWSResponse:
        """Stands in for the Lambda service, since moto's needs Docker."""
        name = unquote(urlsplit(call.request.url).path.split("/")[3])
        if name in self._own:
            self.enqueue(name, call.body)
            return call.reply(None, 202)
        if name not in self.stubs:
            message = f"The local stack has no function {name!r}."
            return call.refusal("ResourceNotFoundException", 404, message)
        try:
            return call.reply(self.stubs[name](call.body))
        except Exception as error:
            failure = {"errorType": type(error).__name__, "errorMessage": str(error)}
            return call.reply(failure, 200, **{"X-Amz-Function-Error": "Unhandled"})

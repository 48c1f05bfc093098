"""A local stack's AWS services over HTTP, for functions that run in other processes."""

import re
import secrets
import socketserver
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from botocore.awsrequest import AWSRequest, AWSResponse

from flowhold.errors import FlowholdError
from flowhold.local.background import logger
from flowhold.local.sandbox import REGION, ask_moto
from flowhold.local.stack import LocalStack
from flowhold.local.transport import AwsCall

_SIGNED_FOR = re.compile(r"Credential=[^/]*/\d+/[^/]+/([a-z0-9-]+)/aws4_request")
_HOSTS = {"ses": "email"}  # services whose host name differs from their signing name
_SCHEDULE_OPERATIONS = {
    "POST": "CreateSchedule",
    "PUT": "UpdateSchedule",
    "DELETE": "DeleteSchedule",
}
_CALLERS_OWN = {"authorization", "host", "x-amz-security-token"}
_THIS_SERVERS_OWN = {"connection", "content-length", "date", "server", "status"}


@contextmanager
def aws_endpoint(
    stack: LocalStack, address: str = "127.0.0.1", known_as: str | None = None
) -> Iterator[str]:
    """Listens on `address` alone, and yields a value for AWS_ENDPOINT_URL.

    Signatures are not checked, so the URL's path is a secret without which nothing is answered.
    `known_as` is the name that callers have for the address, if they need another.
    """
    try:
        server = _Server(stack, address)
    except OSError as error:
        raise FlowholdError(
            f"Cannot listen on {address} ({error.strerror}). Give an address of this machine.",
            code="PortUnavailable",
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://{known_as or address}:{server.server_address[1]}/{server.secret}"
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, stack: LocalStack, address: str) -> None:
        self.stack = stack
        self.secret = secrets.token_hex(16)
        super().__init__((address, 0), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    timeout = 60

    def _respond(self) -> None:
        secret, _, path = self.path.removeprefix("/").partition("/")
        signed = _SIGNED_FOR.search(self.headers.get("Authorization", ""))
        length = self.headers.get("Content-Length", "0")
        if not secrets.compare_digest(secret.encode(), self.server.secret.encode()):
            self._send(HTTPStatus.FORBIDDEN, {}, b"Use the URL that the back end wrote.")
        elif not signed or not length.isdecimal() or "Transfer-Encoding" in self.headers:
            self._send(HTTPStatus.BAD_REQUEST, {}, b"Send a signed AWS call, with its length.")
        else:
            reply = _answer(self.server.stack, self._call(signed[1], path, int(length)))
            self._send(reply.status_code, reply.headers, reply.content)

    do_DELETE = do_GET = do_HEAD = do_PATCH = do_POST = do_PUT = _respond  # noqa: N815

    def log_message(self, format: str, *args: Any) -> None:
        """There is no access log, since every path holds the secret."""

    def _call(self, service: str, path: str, length: int) -> AwsCall:
        """As if from the local account and region, whichever `sam local` gave the caller."""
        host = f"{_HOSTS.get(service, service)}.{REGION}.amazonaws.com"
        headers = {
            name: value for name, value in self.headers.items() if name.lower() not in _CALLERS_OWN
        }
        scope = f"testing/20000101/{REGION}/{service}/aws4_request"
        headers |= {"Host": host, "Authorization": f"AWS4-HMAC-SHA256 Credential={scope}"}
        request = AWSRequest(
            self.command, f"https://{host}/{path}", headers, self.rfile.read(length)
        )
        is_schedule = service == "scheduler" and path.startswith("schedules/")
        operation = _SCHEDULE_OPERATIONS.get(self.command, "") if is_schedule else ""
        return AwsCall("outside", service, operation, request.prepare())

    def _send(self, status: int, headers: Mapping[str, Any], body: bytes) -> None:
        self.send_response(status)
        for name, value in headers.items():
            if name.lower() not in _THIS_SERVERS_OWN:
                self.send_header(name, str(value))
        is_head = self.command == "HEAD"
        length = headers.get("content-length", 0) if is_head else len(body)
        self.send_header("Content-Length", str(length))
        # A connection that was kept alive could outlast the stack.
        self.send_header("Connection", "close")
        self.end_headers()
        if not is_head:
            self.wfile.write(body)


def _answer(stack: LocalStack, call: AwsCall) -> AWSResponse:
    stand_ins = {"scheduler": stack.scheduler.observe, "lambda": stack.invoker.answer}
    try:
        if stand_in := stand_ins.get(call.service):
            return stand_in(call, lambda: ask_moto(call.request))
        return ask_moto(call.request)
    except Exception as error:
        message = f"moto could not answer a call to {call.service} ({type(error).__name__})."
        logger.error("%s", message)
        return call.refusal("NotAvailableLocally", HTTPStatus.BAD_REQUEST, message)

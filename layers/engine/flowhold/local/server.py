"""A loopback HTTP server in front of the api function, in API Gateway's place."""

import errno
import os
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from flowhold import limits
from flowhold.errors import FlowholdError
from flowhold.local.background import deliver_all, logger, working
from flowhold.local.bodies import read_body
from flowhold.local.clock import MovableClock
from flowhold.local.gateway import Reply, reply_of
from flowhold.local.invoker import InvocationKilled
from flowhold.local.sandbox import sandbox
from flowhold.local.stack import LocalStack
from flowhold.web.problems import problem_response

_HOST = "127.0.0.1"


@contextmanager
def serving(stack: LocalStack, port: int = 0, public_url: str | None = None) -> Iterator[str]:
    """Yield the server's URL, which links carry unless `public_url` is given. Port 0 picks one.

    On the real clock, threads do the asynchronous work. On a movable one, such as a Harness's, a
    reply is sent once the work that its request caused is done, so a test never has to wait.
    """
    with ExitStack() as opened:
        server = opened.enter_context(_listening(stack, port))
        url = f"http://{_HOST}:{server.server_address[1]}"
        opened.callback(_point_links, stack, stack.settings.public_url)
        _point_links(stack, public_url or url)
        if not isinstance(stack.clock, MovableClock):
            opened.enter_context(working(stack))
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        opened.callback(server.hang_up)
        yield url


def _point_links(stack: LocalStack, url: str) -> None:
    stack.settings = replace(stack.settings, public_url=url)
    stack.recycle()


def _listening(stack: LocalStack, port: int) -> "_Server":
    try:
        return _Server(stack, port)
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"is refused ({error.strerror})"
        raise FlowholdError(
            f"Port {port} {cause}. Choose another, or 0 for any free one.", code="PortUnavailable"
        ) from None


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = os.name != "nt"  # there it would let two servers share a port
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, stack: LocalStack, port: int) -> None:
        self.stack = stack
        self._connections: set[socket.socket] = set()
        super().__init__((_HOST, port), _Handler)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._connections.add(request)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):
            logger.exception("A connection failed.")

    def hang_up(self) -> None:
        """A kept-alive connection would otherwise reach a stack that has closed."""
        self.shutdown()
        for connection in self._connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 120

    def _respond(self) -> None:
        is_file = self.server.stack.is_for_bucket(self.path)
        try:
            body = read_body(
                self.headers, self.rfile, limits.FILE_BYTES if is_file else limits.BODY_BYTES
            )
        except FlowholdError as error:
            self.close_connection = True
            self._send(_problem(error))
        else:
            self._send(self._invoke(body))

    do_DELETE = do_GET = do_HEAD = do_OPTIONS = do_PATCH = do_POST = do_PUT = _respond  # noqa: N815

    def log_message(self, format: str, *args: Any) -> None:
        """There is no access log, since a path may hold a token."""

    def _invoke(self, body: bytes) -> Reply:
        stack = self.server.stack
        with sandbox():
            try:
                reply = stack.request(self.command, self.path, self.headers.items(), body)
            except InvocationKilled:
                reply = _problem(FlowholdError("The api function was killed."))
            except Exception as error:
                reply = _problem(error)
            if isinstance(stack.clock, MovableClock):
                deliver_all(stack)
        return reply

    def _send(self, reply: Reply) -> None:
        self.send_response_only(reply.status)
        self.send_header("Date", self.date_time_string())
        for name, value in reply.headers.items():
            if name != "content-length":
                self.send_header(name.title(), value)
        for cookie in reply.cookies:
            self.send_header("Set-Cookie", cookie)
        has_body = self.command != "HEAD" and reply.status not in (
            HTTPStatus.NO_CONTENT,
            HTTPStatus.NOT_MODIFIED,
        )
        if has_body:
            self.send_header("Content-Length", str(len(reply.body)))
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        if has_body:
            self.wfile.write(reply.body)


def _problem(error: Exception) -> Reply:
    return reply_of(problem_response(error).to_result({}))

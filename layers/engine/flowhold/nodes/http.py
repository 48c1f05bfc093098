"""`http`: calls a URL, and outputs the reply."""

from datetime import timedelta
from typing import Annotated, Any, ClassVar, TypedDict

from pydantic import Field

from flowhold import limits
from flowhold.engine.node.context import NodeContext, services_of
from flowhold.engine.node.node_type import NodeType
from flowhold.engine.node.result import MAIN_PORT
from flowhold.errors import PermanentError
from flowhold.nodes.fields import Count, ports
from flowhold.nodes.requests import rendered_request, request_problems
from flowhold.outbound.request import Request, Timeout


class HttpResponse(TypedDict):
    """The output of an `http` node. Headers have lower-case names."""

    statusCode: int
    headers: dict[str, str]
    body: Any


class HttpConfig(Request):
    """Calls `url`. A status that is neither 2xx nor in `acceptStatus` fails the attempt."""

    flowhold_retried_codes: ClassVar[tuple[str, ...]] = (
        *("HttpStatus", "HttpTimeout", "HttpUnreachable"),
        *("SecretNotFound", "ServiceFailed"),
    )

    timeout: Timeout = timedelta(seconds=30)
    follow_redirects: bool = True
    accept_status: tuple[Annotated[int, Field(ge=200, le=599)], ...] = ()
    max_response_bytes: Count = Field(
        default=limits.HTTP_RESPONSE_BYTES, le=limits.HTTP_RESPONSE_BYTES
    )

    def accepts(self, status: int) -> bool:
        return 200 <= status < 300 or status in self.accept_status


def _http(ctx: NodeContext, config: HttpConfig) -> HttpResponse:
    from flowhold.outbound.call import prepare
    from flowhold.outbound.client import send

    services = services_of(ctx)
    call = prepare(config, services, ctx.idempotency_key)
    reply = send(
        call,
        services.allowed_hosts,
        seconds=config.timeout.total_seconds(),
        body_cap=lambda status: config.max_response_bytes if config.accepts(status) else None,
        follows_redirects=config.follow_redirects,
    )
    if not config.accepts(reply.status):
        remedy = (
            "This may pass: give the node a retry policy that covers it, or more attempts."
            if reply.may_pass
            else "Correct the request, or list the status in acceptStatus to read the reply."
        )
        raise reply.error(call.peer, remedy, is_final=not reply.may_pass)
    try:
        body = reply.content()
    except ValueError:
        raise PermanentError(
            f"The reply from {call.peer} says that it is JSON, and is not. Correct the server.",
            code="HttpBadReply",
        ) from None
    redact = call.redactor.value
    return {"statusCode": reply.status, "headers": redact(reply.headers), "body": redact(body)}


HTTP = NodeType(
    name="http",
    function=_http,
    config_model=HttpConfig,
    ports=ports(MAIN_PORT),
    check=request_problems,
    render=lambda template, scope: rendered_request(HttpConfig, template, scope),
)

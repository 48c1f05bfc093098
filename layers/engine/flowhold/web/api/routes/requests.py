"""Routes for staff: the processes that they may start, and their own requests."""

from flowhold.runs import requester
from flowhold.runs.model import Record
from flowhold.runs.queries import requests
from flowhold.web.api.inputs import InThread, Paged, json_body
from flowhold.web.api.paging import page, page_of
from flowhold.web.api.route import Access, ApiCall, Routes
from flowhold.web.api.routes.definitions import definition_sources
from flowhold.web.api.routes.executions import accepted, start_of
from flowhold.web.response import JSON, Response, json_response

routes = Routes("Requests")


@routes.add("GET", "/api/me/processes", Access.APPROVER, replies={200: "StartablePage"})
def list_startable(call: ApiCall, query: Paged) -> Response:
    """The processes whose `startableBy` lets the caller start them."""
    names = definition_sources(call.runtime, call.tenant_id)
    return page_of(
        requests.every_startable(call.runtime, call.caller, names),
        query,
        lambda definition: [definition.process_id, definition.thread_id],
        lambda definition: {
            "processId": definition.process_id,
            "threadId": definition.thread_id,
            "description": definition.description,
            "inputSchema": definition.input_schema,
        },
    )


@routes.add(
    "POST",
    "/api/processes/<processId>/requests",
    Access.APPROVER,
    replies={202: "Accepted"},
    takes=(JSON,),
    headers=("Idempotency-Key",),
)
def submit_request(call: ApiCall, process_id: str, query: InThread) -> Response:
    """Start a run as one of the staff that its definition names. The body is its input."""
    request = start_of(call, process_id, query.thread_id, json_body(call.request, {}), is_json=True)
    return _made(call, requester.submit(call.runtime, call.caller, request))


@routes.add("GET", "/api/requests", Access.APPROVER, replies={200: "RequestPage"})
def list_requests(call: ApiCall, query: Paged) -> Response:
    """The caller's own requests, newest first."""
    found = requests.list_own(call.runtime, call.caller, cursor=query.cursor, limit=query.limit)
    return page(map(requests.summary, found.items), found.cursor)


@routes.add("GET", "/api/requests/<executionId>", Access.APPROVER, replies={200: "Request"})
def get_request(call: ApiCall, execution_id: str) -> Response:
    """One of the caller's own requests, with who was asked and what they decided."""
    return json_response(requests.follow(call.runtime, call.caller, execution_id)[1])


@routes.add(
    "POST", "/api/requests/<executionId>/withdraw", Access.APPROVER, replies={200: "RequestSummary"}
)
def withdraw_request(call: ApiCall, execution_id: str) -> Response:
    """Withdraw one of the caller's own requests, if its definition is `withdrawable`."""
    record = requester.withdraw(call.runtime, call.caller, execution_id)
    return json_response(requests.summary(record))


@routes.add(
    "POST",
    "/api/requests/<executionId>/amend",
    Access.APPROVER,
    replies={202: "Accepted"},
    takes=(JSON,),
)
def amend_request(call: ApiCall, execution_id: str) -> Response:
    """Withdraw a request and send a linked new one. The body is its whole input."""
    input = json_body(call.request, {})
    return _made(call, requester.amend(call.runtime, call.caller, execution_id, input))


def _made(call: ApiCall, record: Record) -> Response:
    location = {"Location": f"{call.request.base_url}/api/requests/{record.execution_id}"}
    return json_response(accepted(record), 202, location)

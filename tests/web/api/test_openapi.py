import time
from http import HTTPStatus

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode, checks

from flowhold.testing import Harness
from flowhold.web.api.index import ROUTES
from flowhold.web.api.route import Access
from flowhold.web.api.shapes import shape
from tests.support.api import Tenant, app

CHECKS = [
    checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
GOOD_BODIES = {
    "publish_definition": {"nodes": [{"id": "it", "type": "echo"}]},
    "resume_execution": {"decision": "Approved"},
    "answer_task": {"decision": "Rejected", "comment": "No."},
    "create_batch": {"action": "retry", "filter": {"processId": "p"}},
    "preview_batch": {"action": "retry", "filter": {"processId": "p"}},
    "reassign_task": {"actorId": "director"},
    "decide_tasks": {"taskIds": ["unknown"], "decision": "Approved"},
    "send_event": {"name": "payment", "key": 1002, "data": {"amount": 250}},
    "put_pinned_data": {"data": 1, "ttl": "P1D"},
    "put_schedule": {"expression": "cron(0 9 * * ? *)"},
    "set_deputy": {"deputyId": "vice", "endsAt": f"{time.gmtime().tm_year + 2}-01-01"},
    "create_upload": {"name": "a.pdf", "size": 1, "sha256": "0" * 64},
    "create_upload_by_token": {"name": "a.pdf", "size": 1, "sha256": "0" * 64},
    "issue_key": {"label": "ci", "role": "runner"},
}


@pytest.fixture(scope="module")
def schema(api_stack):
    def wsgi(environ, start_response):
        headers = {
            name.removeprefix("HTTP_").replace("_", "-"): value
            for name, value in environ.items()
            if name.startswith("HTTP_") or name == "CONTENT_TYPE"
        }
        body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        target = f"{environ['RAW_URI'].partition('?')[0]}?{environ['QUERY_STRING']}"
        reply = api_stack.request(environ["REQUEST_METHOD"], target, body=body, headers=headers)
        start_response(
            f"{reply.status} {HTTPStatus(reply.status).phrase}", [*reply.headers.items()]
        )
        return [reply.body]

    return schemathesis.openapi.from_wsgi("/api/openapi.json", wsgi)


def furnish(api, route):
    """Ids that lead somewhere, so that generated input gets past the 404s."""
    ids = {"processId": "p", "nodeId": "it", "name": "nightly", "webhook": "shop"}
    if route.name in ("retry_execution", "restart_execution"):
        api.define("needs-pin", keepMemoryOnFailure=True)
        return {"executionId": api.start()}
    if route.tag == "Batches":
        api.define("needs-pin")
        api.start()
        batch = api.ok("POST", "/api/batches", GOOD_BODIES["create_batch"])
        return {"executionId": batch["executionId"]}
    if route.tag == "Files":
        api.define("form", {"actor": "manager", "details": "{{ trigger }}", "schema": {}})
        file = api.stack.upload("a.pdf", b"%PDF")
        (task,) = api.stack.tasks(api.stack.start("p", file, tenant=api.name).execution_id)
        return {
            "executionId": task.execution_id,
            "taskId": task.task_id,
            "executionResId": task.token,
        }
    if route.tag == "Deputies":
        api.ok("PUT", "/api/deputy?actorId=manager", GOOD_BODIES["set_deputy"])
        return {}
    if route.name in ("erase_execution", "get_insight", "export_decisions"):
        execution_id, task = api.ask(details={"sum": 5})
        api.stack.resume(task.token, GOOD_BODIES["answer_task"])
        return ids | {"executionId": execution_id}
    if route.tag == "Requests":
        terms = {"startableBy": "everyone", "withdrawable": True, "labels": {"a": "b"}}
        api.define("approval", {"approvers": "legal"}, **terms)
        requester = api.stack.client("approver", tenant=api.name, actor_id="manager")
        return ids | {"executionId": requester.submit("p").execution_id}
    if route.tag in ("Runs", "Tasks"):
        execution_id, task = api.ask(timeoutDuration="P1D", details={"sum": 5})
        return ids | {
            "executionId": execution_id,
            "taskId": task.task_id,
            "executionResId": task.token,
        }
    api.define("echo")
    api.ok("PUT", "/api/processes/p/nodes/it/pinned-data", {"data": 1})
    api.ok("PUT", "/api/processes/p/schedules/nightly", {"expression": "rate(1 day)"})
    return ids | {"keyId": api.ok("POST", "/api/keys", GOOD_BODIES["issue_key"])["keyId"]}


def test_the_document_is_valid_openapi_and_says_who_may_call_each_route(schema):
    schema.validate()
    paths = schema.raw_schema["paths"]
    operations = [operation for path in paths.values() for operation in path.values()]
    assert len(operations) == len(ROUTES)
    assert {each["operationId"] for each in operations if each["security"] != [{"bearer": []}]} == {
        "createUploadByToken",
        "getOpenapi",
        "receiveWebhook",
        "resumeExecution",
        "takeSlackClick",
    }
    start = paths["/api/processes/{processId}/executions"]["post"]
    names = {parameter["name"] for parameter in start["parameters"]}
    assert names == {"processId", "idempotency-key", "thread", "wait", "format", "onBehalfOf"}
    assert "admin, runner" in start["description"]


def test_the_document_names_the_address_it_was_read_at():
    with Harness(app, settings={"public_url": "https://flows.example.com"}) as stack:
        document = Tenant(stack, "default").ok("GET", "/api/openapi.json", key=None)
    assert document["servers"] == [{"url": "https://flows.example.com"}]


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.name)
def test_generated_requests_get_the_documented_replies_and_no_500(api, schema, route):
    operation = schema[route.rule.replace("<", "{").replace(">", "}")][route.method]
    ids = {name: id for name, id in furnish(api, route).items() if f"<{name}>" in route.rule}
    headers = {"Authorization": f"Bearer {api.key('admin', actor_id='manager')}"}
    strategies = [operation.as_strategy(generation_mode=GenerationMode.POSITIVE)]
    if ids or route.model("query") or route.model("body"):
        strategies.append(operation.as_strategy(generation_mode=GenerationMode.NEGATIVE))

    def send(case):
        reply = case.call_and_validate(headers=headers, checks=CHECKS)
        name = route.replies.get(reply.status_code)
        if name and reply.headers["content-type"] == ["application/json"]:
            # The document allows further fields, for later releases. This release sends none.
            shape(name).model_validate_json(reply.content, strict=True, extra="forbid")
        return reply

    body = GOOD_BODIES.get(route.name)
    good = {"body": body, "media_type": "application/json"} if body else {}
    is_signed = route.access in (Access.SLACK, Access.WEBHOOK)
    expected = [401] if is_signed else route.replies  # nothing here has a signature
    assert send(operation.Case(path_parameters=ids, **good)).status_code in expected
    ids = {name: id for name, id in furnish(api, route).items() if name in ids}

    @settings(max_examples=25, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(st.one_of(strategies), st.booleans())
    def generated(case, with_real_ids):
        if with_real_ids:
            case.path_parameters = ids
        send(case)

    generated()

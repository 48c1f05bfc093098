"""Walks every route. A new one fails here until WHO says who may call it."""

import re
from datetime import date, timedelta

import pytest

from flowhold.web.api.index import ROUTES
from flowhold.web.api.route import Routes
from tests.support.api import Tenant, refusal

ROLES = ("admin", "runner", "approver")
WHO = {
    "GET /api/openapi.json": None,
    "POST /api/executions/<executionResId>/resume": None,
    "POST /api/slack": None,
    "POST /api/executions/<executionResId>/uploads": None,
    "POST /api/uploads": "runner approver",
    "GET /api/executions/<executionId>/files": "runner approver",
    "GET /api/tasks/<taskId>/files": "approver",
    "POST /api/webhooks/<webhook>": None,
    "GET /api/webhooks": "",
    "GET /api/me": "runner approver",
    "POST /api/processes/<processId>/executions": "runner",
    "GET /api/processes/<processId>/executions": "runner",
    "GET /api/executions": "runner",
    "POST /api/events": "runner",
    "GET /api/executions/<executionId>": "runner",
    "GET /api/executions/<executionId>/history": "runner",
    "GET /api/executions/<executionId>/tasks": "runner",
    "GET /api/executions/<executionId>/children": "runner",
    "GET /api/tasks": "approver",
    "GET /api/task-count": "approver",
    "POST /api/decisions": "approver",
    "GET /api/deputies": "approver",
    "PUT /api/deputy": "approver",
    "DELETE /api/deputy": "approver",
    "GET /api/tasks/<taskId>": "approver",
    "POST /api/tasks/<taskId>/answer": "approver",
    "GET /api/me/processes": "approver",
    "POST /api/processes/<processId>/requests": "approver",
    "GET /api/requests": "approver",
    "POST /api/requests/<executionId>/withdraw": "approver",
    "POST /api/requests/<executionId>/amend": "approver",
    "GET /api/requests/<executionId>": "approver",
    "POST /api/batches": "",
    "POST /api/batches/preview": "",
    "GET /api/batches/<executionId>": "",
    "GET /api/batches/<executionId>/refusals": "",
    "GET /api/waiting-tasks": "",
    "GET /api/decisions": "",
    "GET /api/needs": "",
    "GET /api/processes/<processId>/insight": "",
    "DELETE /api/executions/<executionId>": "",
    "GET /api/processes": "",
    "PUT /api/processes/<processId>/definition": "",
    "GET /api/processes/<processId>/definition": "",
    "DELETE /api/processes/<processId>/definition": "",
    "POST /api/executions/<executionId>/cancel": "",
    "POST /api/executions/<executionId>/retry": "",
    "POST /api/executions/<executionId>/restart": "",
    "GET /api/executions/<executionId>/memory": "",
    "POST /api/tasks/<taskId>/link": "",
    "POST /api/tasks/<taskId>/reassign": "",
    "GET /api/processes/<processId>/nodes/<nodeId>/pinned-data": "",
    "PUT /api/processes/<processId>/nodes/<nodeId>/pinned-data": "",
    "DELETE /api/processes/<processId>/nodes/<nodeId>/pinned-data": "",
    "GET /api/processes/<processId>/pinned-data": "",
    "DELETE /api/processes/<processId>/pinned-data": "",
    "GET /api/processes/<processId>/schedules/<name>": "",
    "PUT /api/processes/<processId>/schedules/<name>": "",
    "DELETE /api/processes/<processId>/schedules/<name>": "",
    "GET /api/processes/<processId>/schedules": "",
    "GET /api/schedules": "",
    "POST /api/keys": "",
    "GET /api/keys": "",
    "DELETE /api/keys/<keyId>": "",
}
GUARDED = [route for route, who in WHO.items() if who is not None]
STARTABLE = {"startableBy": "everyone", "withdrawable": True}
BODIES = {
    "PUT definition": {"nodes": [{"id": "it", "type": "echo"}]},
    "PUT pinned-data": {"data": "overwritten"},
    "PUT <name>": {"expression": "rate(2 days)"},
    "POST answer": {"decision": "Approved"},
    "POST decisions": {"taskIds": ["unknown"], "decision": "Approved"},
    "POST events": {"name": "payment", "key": 1},
    "PUT deputy": {"deputyId": "another", "endsAt": str(date.today() + timedelta(days=900))},
    "POST batches": {"action": "cancel", "filter": {"processId": "p"}},
    "POST reassign": {"actorId": "director"},
    "POST keys": {"label": "another", "role": "admin"},
}


def furnish(api):
    """One of everything, and the ids that lead to it."""
    api.define("approval", {"title": "private title", "approvers": "manager"}, **STARTABLE)
    requester = api.key("approver", actor_id="manager")
    execution_id = api.ok("POST", "/api/processes/p/requests", {}, key=requester)["executionId"]
    (task,) = api.stack.tasks(execution_id)
    api.ok("PUT", "/api/processes/p/nodes/it/pinned-data", {"data": "private value"})
    api.ok("PUT", "/api/processes/p/schedules/private", {"expression": "rate(1 day)"})
    api.ok(
        "PUT", "/api/deputy?actorId=manager", BODIES["PUT deputy"] | {"deputyId": "private value"}
    )
    key = api.ok("POST", "/api/keys", {"label": "private label", "role": "runner"})
    ids = {"executionId": execution_id, "taskId": task.task_id, "keyId": key["keyId"]}
    return ids | {"processId": "p", "nodeId": "it", "name": "private"}


def send(api, route, ids, **options):
    method, rule = route.split()
    body = BODIES.get(f"{method} {rule.rpartition('/')[2]}", {})
    return api(method, re.sub(r"<(\w+)>", lambda name: ids[name[1]], rule), body, **options)


def everything(api, ids):
    return [send(api, route, ids).text for route in GUARDED if route.startswith("GET")]


def test_every_route_is_accounted_for():
    assert sorted(f"{route.method} {route.rule}" for route in ROUTES) == sorted(WHO)


def test_a_route_cannot_be_registered_without_saying_who_may_call_it():
    with pytest.raises(TypeError):
        Routes("New").add("GET", "/api/new", replies={})
    with pytest.raises(ValueError, match="Access"):
        Routes("New").add("GET", "/api/new", None, replies={})(lambda call: None)


def test_no_route_lets_in_a_caller_without_a_good_credential(api):
    ids = furnish(api)
    before = everything(api, ids)
    altered = api.admin[:20] + ("A" if api.admin[20] != "A" else "B") + api.admin[21:]
    headers = [f"Bearer {altered}", "Bearer", f"Basic {api.admin}", "Bearer a.b.c", "Bearer é", ""]
    for route in GUARDED:
        for header in headers:
            sent = {"authorization": header} if header else {}
            reply = send(api, route, ids, key=None, headers=sent)
            assert refusal(reply) == (401, "Unauthenticated"), route
            assert reply.headers["www-authenticate"] == "Bearer"
    assert everything(api, ids) == before


@pytest.mark.parametrize("role", ROLES)
def test_each_role_gets_its_own_routes_and_no_other(api, role):
    ids = furnish(api)
    key = api.key(role, actor_id="manager")
    statuses = {route: send(api, route, ids, key=key).status for route in GUARDED}
    allowed = {route for route in GUARDED if role == "admin" or role in WHO[route]}
    assert {route for route, status in statuses.items() if status != 403} == allowed
    assert not {401, 500} & set(statuses.values())


@pytest.mark.parametrize(
    ("owner", "other"), [("north2", "north"), ("south", "south2"), ("east#p", "east")]
)
def test_another_tenant_sees_nothing_and_changes_nothing(api_stack, owner, other):
    owner, other = Tenant(api_stack, owner), Tenant(api_stack, other)
    ids = furnish(owner)
    before = everything(owner, ids)
    key = other.key("admin", actor_id="manager")
    for route in sorted(GUARDED, key=lambda route: ("GET", "DEL", "POS", "PUT").index(route[:3])):
        reply = send(other, route, ids, key=key)
        if re.search(
            r"<(executionId|taskId|keyId)>|GET.*(<nodeId>|<name>)|(GET|DELETE).*definition", route
        ):
            assert reply.status == 404, route
        elif route.endswith("/insight"):
            assert [reply.json()[name] for name in ("runs", "steps", "approvers")] == [0, [], []]
        elif route == "GET /api/task-count":
            assert reply.json() == {"count": 0, "isComplete": True, "processes": {}}
        elif route.startswith("GET") and route not in ("GET /api/me", "GET /api/keys"):
            assert reply.json() == {"items": [], "cursor": None}, route
        assert not re.search("private (title|value|label)", reply.text), route
    assert everything(owner, ids) == before


@pytest.mark.parametrize(
    "path", ["/api/executions", "/api/tasks?actorId=manager", "/api/processes"]
)
def test_another_tenants_cursor_leads_to_nothing_of_theirs(api, path):
    api.ask(), api.ask(), api.define("echo", process="q")
    path += "&" if "?" in path else "?"
    cursor = api.ok("GET", f"{path}limit=1")["cursor"]
    assert api.ok("GET", f"{path}cursor={cursor}")["items"]
    assert Tenant(api.stack, f"{api.name}2").ok("GET", f"{path}cursor={cursor}")["items"] == []

"""Walks every route of the console. A new one fails here until it is given its roles."""

import pytest

from flowhold.web.pages.console.router import ROUTES
from tests.support.api import Tenant
from tests.support.browser import CSRF, Visitor

EVERYONE = {"admin", "runner", "approver"}
ALLOWED = {
    "POST /console/sign-out": EVERYONE,
    "GET /console": EVERYONE,
    "GET /console/signed-in": EVERYONE,
    "GET /console/inbox": {"admin", "approver"},
    "GET /console/inbox/bulk": {"admin", "approver"},
    "POST /console/inbox/bulk": {"admin", "approver"},
    "GET /console/tasks/{id}": {"admin", "approver"},
    "POST /console/tasks/{id}": {"admin", "approver"},
    "GET /console/deputies": {"admin", "approver"},
    "POST /console/deputies/set": {"admin", "approver"},
    "POST /console/deputies/remove": {"admin", "approver"},
    "POST /console/deputies/take-back": {"admin", "approver"},
    "GET /console/requests": {"admin", "approver"},
    "GET /console/requests/{id}": {"admin", "approver"},
    "POST /console/requests/{id}/withdraw": {"admin", "approver"},
    "GET /console/requests/{id}/amend": {"admin", "approver"},
    "POST /console/requests/{id}/amend": {"admin", "approver"},
    "GET /console/request": {"admin", "approver"},
    "POST /console/request/start": {"admin", "approver"},
    "GET /console/waiting": {"admin"},
    "GET /console/runs": {"admin", "runner"},
    "GET /console/runs/{id}": {"admin", "runner"},
    "GET /console/runs/{id}/memory": {"admin"},
    "POST /console/runs/{id}/send": {"admin", "runner"},
    "POST /console/runs/{id}/cancel": {"admin"},
    "POST /console/runs/{id}/retry": {"admin"},
    "POST /console/runs/{id}/restart": {"admin"},
    "POST /console/runs/{id}/reassign": {"admin"},
    "POST /console/runs/{id}/erase": {"admin"},
    "GET /console/batch": {"admin"},
    "POST /console/batch": {"admin"},
    "GET /console/batches/{id}": {"admin"},
    "POST /console/batches/{id}/stop": {"admin"},
    "GET /console/decisions": {"admin"},
    "GET /console/insight": {"admin"},
    "GET /console/processes": {"admin"},
    "GET /console/process": {"admin", "runner"},
    "POST /console/process/start": {"admin", "runner"},
    "GET /console/pinned": {"admin"},
    "POST /console/pinned/clear": {"admin"},
    "POST /console/pinned/clear-all": {"admin"},
}
PINNED = "/api/processes/p/nodes/it/pinned-data"


class Scene:
    """A waiting run and a pinned value, and a valid request to any route about them."""

    def __init__(self, api):
        self.api = api
        config = {"title": "classified", "approvers": "manager", "allowBulk": True}
        api.define("approval", config, startableBy="everyone", withdrawable=True)
        requester = api.stack.client("approver", tenant=api.name, actor_id="manager")
        self.execution_id = requester.submit("p").execution_id
        (self.task,) = api.stack.tasks(self.execution_id)
        api.ok("PUT", PINNED, {"data": "classified"})
        self.deputy = {"deputyId": "classified", "endsAt": f"{api.stack.now.year + 1}-01-01"}
        api.ok("PUT", "/api/deputy?actorId=manager", self.deputy)
        (self.held,) = api.stack.tasks(api.start())
        self.batch = api.stack.client(tenant=api.name).start_batch("retry", process_id="p")

    def state(self):
        reads = (f"/api/executions/{self.execution_id}", "/api/executions", PINNED, "/api/deputies")
        reads += (f"/api/tasks/{self.held.task_id}",)
        return [self.api.ok("GET", path) for path in reads]

    def visit(self, visitor, route, fields=(), headers=()):
        method, path = route.split()
        url = path.format(id=self.task.task_id if "/tasks/" in path else self.execution_id)
        if "/batches/" in path:
            url = path.format(id=self.batch.execution_id)
        about = {"process": "p", "node": "it", "task": self.task.task_id.partition(".")[2]}
        if method == "GET":
            return visitor.get(f"{url}?process=p&node=it")
        if path.endswith("/take-back"):
            return visitor.post(url, {"task": self.held.task_id} | dict(fields), headers)
        if path.endswith("/batch"):
            return visitor.post(f"{url}?action=cancel&process=p", fields, headers)
        if path.endswith("/bulk"):
            ticked = dict.fromkeys(("shown", "task"), self.task.task_id) | {"decision": "Approved"}
            return visitor.post(url, ticked | dict(fields), headers)
        if "/deputies/" in path:
            other = {"deputyId": "legal", "confirmed": "legal"}
            return visitor.post(url, self.deputy | other | dict(fields), headers)
        if path.endswith(("/start", "/amend")):
            return visitor.post(f"{url}?process=p", fields, headers)
        about |= {"decision": "Approved", "actorId": "legal", "actorType": "User"}
        about |= {"confirmed": "legal"}
        return visitor.post(url, about | dict(fields), headers)


def test_only_signing_in_is_open_to_all():
    routes = {f"{route.method} {route.path}" for route in ROUTES}

    assert routes - set(ALLOWED) == {
        "GET /console/sign-in",
        "POST /console/sign-in",
        "GET /console/sign-in/provider",
        "GET /console/sign-in/callback",
    }


@pytest.mark.parametrize("route", ALLOWED)
def test_a_route_admits_its_roles_and_nobody_else(api, guest, route):
    scene = Scene(api)
    before = scene.state()
    visitors = {role: Visitor(api.stack, api.key(role, actor_id="manager")) for role in EVERYONE}
    stranger = Visitor(
        api.stack, Tenant(api.stack, f"{api.name}2").key("admin", actor_id="manager")
    )

    unsigned, foreign = guest.follow(scene.visit(guest, route)), scene.visit(stranger, route)

    assert unsigned.all("input", name="credential")
    assert foreign.status == 404 or "{id}" not in route
    assert "classified" not in unsigned.html + foreign.html
    # A task that is refused in bulk is named by the id that was sent.
    assert scene.execution_id not in foreign.html or route == "POST /console/inbox/bulk"
    for role in EVERYONE - ALLOWED[route]:
        assert scene.visit(visitors[role], route).status == 403, role
    if route.startswith("POST"):
        admin = visitors["admin"]
        for token in (None, "é", stranger.csrf):
            assert scene.visit(admin, route, {CSRF: token}).status == 403
        assert scene.visit(admin, route, headers={"sec-fetch-site": "same-site"}).status == 403
    assert scene.state() == before
    for role in ALLOWED[route]:
        if route.endswith("/deputies/remove"):
            api.ok("PUT", "/api/deputy?actorId=manager", scene.deputy)
        # Retrying a run that waits, or answering twice, is refused for what it asks.
        assert scene.visit(visitors[role], route).status in (200, 303, 409), role


def test_only_its_actor_answers_a_task_and_only_an_admin_also_reads_it(api, admin):
    execution_id, task = api.ask(title="classified")
    other, url = Visitor(api.stack, api.key("approver")), f"/console/tasks/{task.task_id}"

    read = admin.get(url)

    assert ("classified" in read.text, read.all("button", name="decision")) == (True, [])
    assert other.get(url).status == 403
    assert [each.post(url, {"decision": "Approved"}).status for each in (admin, other)] == [403] * 2
    assert api.run(execution_id)["status"] == "Suspended"


def test_a_runner_is_offered_nothing_of_an_admins(api):
    execution_id, _ = api.ask()

    page = Visitor(api.stack, api.key("runner")).get(f"/console/runs/{execution_id}")

    assert [each["action"] for each in page.all("form")] == ["/console/sign-out"]
    assert page.links("/") == ["/console/runs", "/console/runs?process=p"]

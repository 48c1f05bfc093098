"""Between them, these use every feature that reaches AWS. Each checks that its feature worked.

A scenario takes a Tenant of its own, on a stack with PARAMETERS and the app of `make_app`.
"""

import random
from contextlib import suppress
from datetime import timedelta
from unittest import mock
from urllib.parse import urlsplit

import jwt

from flowhold import App, File
from flowhold.local.invoker import InvocationKilled
from tests.support import internals
from tests.support.api import intercepting
from tests.support.browser import Visitor
from tests.support.deployment import ACCOUNT, REGION
from tests.support.faults import noise
from tests.support.files import FILE, objects_of_files
from tests.support.graphs import APPROVE, approval, begin, chain, flow, node, stored_items
from tests.support.internals import local_of
from tests.support.issuer import EC, begin_sign_in, published
from tests.support.run_items import run_items_of, small_segments
from tests.support.slack import Slack, outcome

PARAMETERS = {
    "AllowedFunctionArns": f"arn:aws:lambda:{REGION}:{ACCOUNT}:function:lookup",
    "AllowedFunctions": "*=lookup",
    "AllowedHosts": "*=127.0.0.1",
    "EmailFrom": "tasks@example.com",
    "JwtIssuer": "https://login.example.com",
    "KmsKeyArn": f"arn:aws:kms:{REGION}:{ACCOUNT}:key/0a1b2c3d",
    "NodePolicyArn": f"arn:aws:iam::{ACCOUNT}:policy/nodes",
    "SignInClientId": "console",
    "Tracing": "true",
}
BULK = random.Random(1).randbytes(450_000).hex()  # two chunks, however it is compressed


def make_app(on_user_code):
    app = App()
    shop = app.webhook("shop", verify="standard", tenants="*")
    shop.start("p", when="{{ body == 'ordered' }}").event("payment", key="1")

    @app.node("mark")
    def mark(ctx):
        on_user_code()
        return ctx.node_id

    @app.node("bulk")
    def bulk(ctx):
        on_user_code()
        return BULK

    @app.node("needs-pin")
    def needs_pin(ctx):
        on_user_code()
        return ctx.memory.get_pinned_data("setting")["value"]

    @app.node("copy-file")
    def copy_file(ctx):
        on_user_code()
        original = ctx.files.write("a.txt", ctx.node_id)
        return ctx.files.write("b.txt", ctx.files.read(original) * 2)

    @app.notifier
    def pager(notification):
        on_user_code()

    @app.sender("queue")
    def queue(callback):
        on_user_code()

    return app


def in_both_workers(api, definition):
    """A direct call has the run function run the nodes; a start by HTTP, the resume function."""
    direct = begin(api.stack, definition, tenant=api.name).execution_id
    return direct, api.start(process=definition["processId"])


def answer(api, execution_id):
    task, *_ = api.stack.tasks(execution_id)
    return api.stack.resume(task.token, APPROVE)


def administration(api, network):
    process = "/api/processes/p"
    api.ok("PUT", f"{process}/definition", chain("a", description="First"))
    api.ok("PUT", f"{process}/definition", chain("a", description="Second"))
    for value in (BULK, "small"):
        api.ok("PUT", f"{process}/nodes/a/pinned-data", {"data": value})
        assert api.ok("GET", f"{process}/nodes/a/pinned-data")["data"] == value
    for path in ("openapi.json", "me", "keys", "processes", "processes/p/definition"):
        api.ok("GET", f"/api/{path}")
    assert api.ok("GET", f"{process}/pinned-data")["items"]
    api.ok("DELETE", f"{process}/nodes/a/pinned-data")
    api.ok("PUT", f"{process}/nodes/a/pinned-data", {"data": 1, "ttl": "P1D"})
    api.ok("DELETE", f"{process}/pinned-data")
    api.ok("DELETE", f"{process}/definition")
    key = api.ok("POST", "/api/keys", {"label": "spare", "role": "runner"})
    api.ok("DELETE", f"/api/keys/{key['keyId']}")


def tasks_and_lists(api, network):
    api.stack.publish(chain("a", approval(timeoutDuration="P1D"), "b"), tenant=api.name)
    run = api.ok("POST", "/api/processes/p/executions?wait=5", {"text": BULK})
    task = f"/api/tasks/{run['tasks'][0]['taskId']}"
    for path in ("executions", "executions?status=Suspended", "processes/p/executions"):
        assert api.ok("GET", f"/api/{path}")["items"]
    assert api.ok("GET", "/api/tasks?actorId=manager")["items"]
    for part in ("memory", "history", "tasks"):
        api.ok("GET", f"/api/executions/{run['executionId']}/{part}")
    api.ok("GET", task)
    api.ok("POST", f"{task}/link")
    moved = api.ok("POST", f"{task}/reassign", {"actorId": "director"})
    director = api.key("approver", actor_id="director")
    api.ok("POST", f"/api/tasks/{moved['taskId']}/answer", APPROVE, key=director)
    assert api.run(run["executionId"])["status"] == "Completed"
    cancelled = api.ok("POST", f"/api/executions/{api.start()}/cancel")
    assert cancelled["status"] == "Cancelled"


def deputies(api, network):
    away = {"deputyId": "vice", "endsAt": f"{api.stack.now.year + 2}-01-01"}
    api.ok("PUT", "/api/deputy?actorId=boss", away)
    assert api.ok("GET", "/api/deputies")["items"]
    gate = approval(timeoutDuration="PT1H", timeoutBehavior="Escalate", escalationActorId="boss")
    runs = in_both_workers(api, chain(gate))
    api.stack.advance(timedelta(minutes=62))
    assert [answer(api, each).output["onBehalfOf"] for each in runs] == ["boss", "boss"]
    # Neither a stored child's first task nor a timer of an earlier release has them read ahead.
    each = node(
        "each", "for-each", {"items": [1], "workflow": {"nodes": [approval("a", ["boss"])]}}
    )
    for execution_id in in_both_workers(api, chain(each, process="parent")):
        assert answer(api, execution_id).output["onBehalfOf"] == "boss"
    execution_id, local = api.start(), local_of(api.stack)
    local.clock.move_to(api.stack.now + timedelta(minutes=61))
    local.invoke("timeout", {"executionId": execution_id})
    assert answer(api, execution_id).output["onBehalfOf"] == "boss"
    api.ok("DELETE", "/api/deputy?actorId=boss")
    admin = Visitor(api.stack, api.key("admin", actor_id="boss"))
    assert admin.post("/console/deputies/set", away | {"confirmed": "vice"}).status == 303
    api.start(process="parent")
    (held,) = admin.get("/console/deputies").all("input", name="task")
    assert admin.post("/console/deputies/take-back", {"task": held["value"]}).status == 303
    assert admin.post("/console/deputies/remove").status == 303


def audit(api, network):
    gates = (approval("first", details=BULK[:20_000]), approval("second"))
    runs = in_both_workers(api, chain(*gates, retain={"memory": "PT1H"}))
    for execution_id in (*runs, *runs):
        answer(api, execution_id)
    api.stack.advance(timedelta(hours=2))
    decisions = api.ok("GET", "/api/decisions?evidence=true")["items"]
    assert [bool(each["shown"]) for each in decisions].count(True) == len(runs)
    inline = {"nodes": [approval()]}
    parent = begin(
        api.stack, chain(node("it", "sub-workflow", {"workflow": inline})), tenant=api.name
    )
    api.stack.cancel(parent.execution_id)
    api.ok("DELETE", f"/api/executions/{parent.execution_id}")
    admin = Visitor(api.stack, api.admin)
    assert admin.get("/console/decisions").links("/console/tasks/")
    assert "items" in api.ok("GET", "/api/needs")
    assert api.ok("GET", "/api/processes/p/insight")["approvers"]
    assert "manager" in admin.get("/console/insight?process=p").text
    api.ok("DELETE", f"/api/executions/{runs[0]}")
    assert admin.post(f"/console/runs/{runs[1]}/erase").status == 303


def amended_request(api, network):
    gate = approval(approvers="ab", strategy="InOrder", timeoutDuration="P1D")
    api.stack.publish(chain(gate, withdrawable=True, startableBy="everyone"), tenant=api.name)
    ann = api.stack.client("approver", tenant=api.name, actor_id="ann")
    backend = api.stack.client("trusted-runner", tenant=api.name)
    old = backend.start("p", {"text": noise(5000)}, on_behalf_of="ann").execution_id
    api.stack.resume(api.stack.tasks(old)[0].token, APPROVE)
    new = ann.amend(old, {}).execution_id
    assert ann.request(old).followed_by == new
    assert ann.withdraw(new).outcome == "Withdrawn"
    visitor = Visitor(api.stack, api.key("approver", actor_id="ann"))
    assert visitor.get(f"/console/requests/{new}/amend").status == 200
    last = visitor.post(f"/console/requests/{new}/amend").headers["location"]
    assert "Withdrawn" in visitor.follow(visitor.post(f"{last}/withdraw")).text


def requests_and_labels(api, network):
    in_both_workers(api, chain(approval(), startableBy="everyone", labels={"shop": "Lyon"}))
    key = api.key("admin", actor_id="ann")
    made = api.ok("POST", "/api/processes/p/requests", {}, key=key)
    for path in ("me/processes", "requests", "waiting-tasks", "executions?label=shop:Lyon"):
        assert api.ok("GET", f"/api/{path}", key=key)["items"]
    assert api.ok("GET", f"/api/requests/{made['executionId']}", key=key)["tasks"]
    ann = Visitor(api.stack, key)
    for path in ("requests", "request?process=p", "waiting"):
        assert ann.get(f"/console/{path}").status == 200
    assert ann.follow(ann.post("/console/request/start?process=p")).status == 200


def inbox(api, network):
    ids = [api.ask(details=BULK[:20_000], allowBulk=True)[1].task_id for _ in range(4)]
    key = api.key("approver", actor_id="manager")
    assert api.ok("GET", "/api/task-count?search=it", key=key)["count"] == len(ids)
    decided = api.ok("POST", "/api/decisions", APPROVE | {"taskIds": ids[:1]}, key=key)
    assert decided["items"][0]["isRecorded"]
    manager = Visitor(api.stack, key)
    following = manager.follow(manager.post(f"/console/tasks/{ids[1]}?then=next", APPROVE))
    assert following.all("button", name="decision")
    assert len(manager.get("/console/inbox/bulk").all("input", name="task")) == 2
    ticked = dict.fromkeys(("shown", "task"), ids[2:])
    assert "2 approved" in manager.post("/console/inbox/bulk", APPROVE | ticked).text


def task_pages(api, network):
    for needs_sign_in in (False, True):
        execution_id, task = api.ask(details=BULK[:20_000], requireSignIn=needs_sign_in)
        visitor = Visitor(api.stack)
        if needs_sign_in:
            visitor.sign_in(api.key("approver", actor_id="manager"), at=task.url)
        assert visitor.get(task.url).status == 200
        visitor.post(task.url, APPROVE)
        assert api.run(execution_id)["status"] == "Completed"


def console(api, network):
    api.stack.publish(
        chain(approval(), node("it", "needs-pin"), keepMemoryOnFailure=True), tenant=api.name
    )
    execution_id = api.start()
    run = f"/console/runs/{execution_id}"
    for node_id in ("a", "b"):
        api.ok("PUT", f"/api/processes/p/nodes/{node_id}/pinned-data", {"data": BULK})
    admin = Visitor(api.stack, api.key("admin", actor_id="director"))

    def act(path, **fields):
        assert admin.post(path, fields).status == 303, path

    for path in ("runs", "runs?process=p", "runs?status=Suspended", "pinned", "pinned?process=p"):
        assert admin.get(f"/console/{path}").status == 200
    assert admin.get(f"{run}/memory").status == 200
    (task,) = admin.get(run).all("input", name="task")
    act(f"{run}/reassign", task=task["value"], actorId="director", actorType="User")
    (own,) = set(admin.get("/console/inbox").links("/console/tasks/"))
    assert admin.get(own).status == 200
    admin.post(own, APPROVE)
    assert api.run(execution_id)["status"] == "Failed"
    act(f"{run}/retry")
    act(f"/console/runs/{api.start()}/cancel")
    for path in ("processes", "process?process=p", "signed-in"):
        assert admin.get(f"/console/{path}").status == 200
    (control,) = admin.get("/console/process?process=p").all("textarea")
    act("/console/process/start?process=p", **{control["name"]: f'"{BULK}"'})
    act("/console/pinned/clear", process="p", node="a")
    act("/console/pinned/clear-all", process="p")
    act("/console/sign-out")


def sign_in_at_the_provider(api, network):
    local, issuer, visitor = local_of(api.stack), PARAMETERS["JwtIssuer"], Visitor(api.stack)
    local.clients.ssm.put_parameter(Name=f"/{local.name}/.sign-in", Value="s", Type="SecureString")
    # One document stands for every reply of the provider's.
    replies = {"issuer": issuer, "authorization_endpoint": issuer, "keys": [published(EC, "ec")]}
    with mock.patch(internals.ISSUER_REQUEST, return_value=replies):
        asked = begin_sign_in(visitor)
        claims = {"iss": issuer, "aud": "console", "exp": 2**34, "sub": "ann", "tenant": api.name}
        replies["id_token"] = jwt.encode(claims | {"nonce": asked["nonce"]}, EC, "ES256")
        back = visitor.get(f"/console/sign-in/callback?code=1&state={asked['state']}")
        assert visitor.follow(back).status == 200


def chunked_memory(api, network):
    nodes = (node("a", "bulk", checkpoint=True), approval("first"), approval("second"))
    for execution_id in in_both_workers(api, chain(*nodes, output="{{ outputs.a }}")):
        answer(api, execution_id)
        assert answer(api, execution_id).output == BULK
        assert api.run(execution_id)["output"] == BULK


def long_run(api, network):
    """Segments and layers, ended by each function that can end a run."""
    steps = [node(name, checkpoint=True) for name in "abcd"]
    gates = [approval("first"), approval(approvers=["Ann@Example.com"], reminders=["PT1H"])]
    with small_segments():
        for execution_id in in_both_workers(api, chain(*steps)):
            assert api.run(execution_id)["status"] == "Completed"
        runs = [*in_both_workers(api, chain(*steps, *gates, timeoutDuration="P1D")), api.start()]
        spent = api.stack.tasks(runs[0])[0].token
        for execution_id in runs:
            answer(api, execution_id)
        api.stack.advance(timedelta(hours=2))
        assert run_items_of(api.stack).keys() >= {"history", "waits", "tokens", "memory"}
        assert len(api.ok("GET", "/api/tasks?actorId=ann@example.com")["items"]) == len(runs)
        assert api("POST", f"/api/executions/{spent}/resume", APPROVE).status == 409
        for part in ("memory", "history", "tasks"):
            api.ok("GET", f"/api/executions/{runs[0]}/{part}")
        answer(api, runs[0])
        api.ok("POST", f"/api/executions/{runs[1]}/cancel")
        api.stack.advance(timedelta(days=1))
    assert [api.run(each)["status"] for each in runs] == ["Completed", "Cancelled", "Cancelled"]


def pinned_data(api, network):
    steps = [
        {"action": "set", "value": "{{ outputs.bulk }}"},
        {"action": "read"},
        {"action": "clear"},
        {"action": "increment"},
    ]
    for step in steps:
        definition = chain(node("bulk", "bulk"), node("it", "pin", step), output=None)
        for execution_id in in_both_workers(api, definition):
            assert api.stack.execution(execution_id).status == "Completed"
    assert api.stack.pinned("p", "it", tenant=api.name) == 2


def timers(api, network):
    escalating = approval(
        approvers=("manager", "finance"),
        strategy="All",
        reminders=["PT1H"],
        timeoutDuration="P1D",
        timeoutBehavior="Escalate",
        escalationActorId="director",
    )
    rest = node("rest", "delay", {"duration": "PT2H"})
    runs = in_both_workers(api, chain(rest, escalating))
    api.stack.advance(timedelta(days=3))
    assert {api.stack.execution(each).error.code for each in runs} == {"TaskTimedOut"}


def secrets_and_notifications(api, network):
    local, server = local_of(api.stack), network.serve()
    folder = f"{local.name}/{api.name}"
    local.clients.secretsmanager.create_secret(Name=f"{folder}/slack", SecretString=server.url)
    local.clients.ssm.put_parameter(
        Name=f"/{folder}/signing", Value=f"whsec_{'A' * 44}", Type="SecureString"
    )
    local.clients.sesv2.create_email_identity(EmailIdentity="example.com")
    channels = [
        {"type": "email", "domain": "example.com"},
        {"type": "slack", "secret": "slack"},
        {"type": "webhook", "url": server.url, "secret": "signing"},
    ]
    for execution_id in in_both_workers(api, chain(approval(), notify=channels)):
        history = [entry["type"] for entry in api.stack.execution(execution_id).history]
        assert history.count("NotificationSent") == len(channels) + 1  # and the app's own


def slack_app(api, network):
    slack = Slack(network, api.stack, api.name)
    definition = chain(approval(approvers=["ann@example.com"]), notify=[{"type": "slack-app"}])
    runs = in_both_workers(api, definition)
    for execution_id, message in zip(runs, slack.messages, strict=True):
        slack.click(message, "ann")
        assert api.run(execution_id)["status"] == "Completed"
        assert outcome(message) == "Approved by ann@example.com."


def calls_out(api, network):
    local_of(api.stack).invoker.stubs["lookup"] = lambda payload: "found"
    server = network.serve()
    definition = chain(
        node("function", "lambda", {"function": "lookup"}),
        node("request", "http", {"url": server.url}),
        node("job", "callback", {"request": {"url": server.url, "body": "{{ resumeUrl }}"}}),
    )
    for execution_id in in_both_workers(api, definition):
        assert answer(api, execution_id).status == "Completed"


def tokens_for_senders_and_functions(api, network):
    local_of(api.stack).invoker.stubs["lookup"] = lambda event: None
    for way in ({"sender": "queue"}, {"function": "lookup"}):
        for execution_id in in_both_workers(api, chain(node("job", "callback", way))):
            assert answer(api, execution_id).status == "Completed"


def events(api, network):
    """One comes before its wait, and one is left to the sweep. The last wait times out."""

    def lose(call, send):
        return call.reply({}) if call.service == "lambda" and call.function == "api" else send()

    wait = {"name": "payment", "key": 1, "lookBack": "PT1H"}
    last = wait | {"timeoutDuration": "PT1H", "timeoutBehavior": "Continue"}
    nodes = node("a", "event", wait), node("b", "event", wait), node("c", "event", last)
    api.stack.send_event("payment", 1, BULK[:20_000], id="early", tenant=api.name)
    runs = in_both_workers(api, chain(*nodes, output="{{ outputs.b }}"))
    with intercepting(api.stack, lose):
        api.ok("POST", "/api/events", {"name": "payment", "key": 1, "data": "paid", "id": "late"})
    api.stack.advance(timedelta(hours=2))
    assert [api.run(each)["output"] for each in runs] == ["paid", "paid"]


def signed_webhooks(api, network):
    wait = {"name": "payment", "key": 1}
    api.stack.publish(chain(node("a", "event", wait), node("b", "event", wait)), tenant=api.name)
    execution_id = api.stack.deliver("shop", '"ordered"', tenant=api.name).json()["executionId"]
    api.stack.deliver("shop", {"sum": 5}, tenant=api.name)
    assert api.ok("GET", "/api/webhooks")["items"]
    admin, run = Visitor(api.stack, api.admin), f"/console/runs/{execution_id}"
    fields = {each["name"]: each["value"] for each in admin.get(run).all("input", type="hidden")}
    assert [admin.post(f"{run}/send", fields).status for _ in range(2)] == [303, 303]
    assert api.run(execution_id)["status"] == "Completed"


def hand_over(api, network):
    local = local_of(api.stack)
    local.invoker.stubs["lookup"] = lambda payload: local.clock.sleep(700)
    definition = chain(node("slow", "lambda", {"function": "lookup"}), "a")
    for execution_id in in_both_workers(api, definition):
        assert api.stack.execution(execution_id).status == "Completed"


def schedules(api, network):
    api.define("mark")
    path = "/api/processes/p/schedules/often"
    api.ok("PUT", path, {"expression": "rate(2 days)"})
    api.ok("PUT", path, {"expression": "rate(1 hour)"})
    for each in (path, "/api/processes/p/schedules", "/api/schedules"):
        api.ok("GET", each)
    api.stack.advance(timedelta(minutes=90))
    api.ok("DELETE", path)
    assert [run["triggeredBy"] for run in api.ok("GET", "/api/executions")["items"]] == ["often"]


def retry(api, network):
    """The task's details are a blob, whose TTL changes at the failure and again at the retry."""
    gate = approval(timeoutDuration="P1D", details=BULK[:20_000])
    nodes = [gate, node("rest", "delay", {"duration": "PT1H"}), node("it", "needs-pin")]
    runs = in_both_workers(api, flow(nodes, "rest>it", keepMemoryOnFailure=True))
    api.stack.advance(timedelta(hours=2))
    api.ok("PUT", "/api/processes/p/nodes/setting/pinned-data", {"data": {"value": 1}})
    for execution_id in runs:
        api.ok("POST", f"/api/executions/{execution_id}/retry")
        assert answer(api, execution_id).status == "Completed"


def restart(api, network):
    """The input is a blob, which the old run's outbox holds too until the new run is saved."""
    api.stack.publish(flow([node("it", "needs-pin")], keepMemoryOnFailure=True), tenant=api.name)
    old = api.start({"text": BULK})
    new = api.ok("POST", f"/api/executions/{old}/restart")["executionId"]
    assert Visitor(api.stack, api.admin).post(f"/console/runs/{old}/restart").status == 303
    assert api.run(new)["follows"] == old


def clean_up(api, network):
    """A cancel, a timeout and a failure each end in handlers, some of them in a child."""
    reserve = node("reserve", undo={"type": "mark"})
    child = node("child", "sub-workflow", {"workflow": {"nodes": [reserve, approval()]}})
    cancelled, late = in_both_workers(api, chain(reserve, child, timeoutDuration="PT1H"))
    api.ok("POST", f"/api/executions/{cancelled}/cancel")
    api.stack.advance(timedelta(minutes=62))
    failed = in_both_workers(api, chain(reserve, node("no", "stop", {"error": "Refused"})))
    for execution_id in (cancelled, late, *failed):
        assert "HandlerSucceeded" in [each["type"] for each in api.run(execution_id)["history"]]
    waits = {"type": "delay", "config": {"duration": "P1D"}}
    for execution_id in in_both_workers(api, chain(node("grant") | {"finally": waits})):
        assert not api.ok("POST", f"/api/executions/{execution_id}/cancel?force=true")[
            "isCleaningUp"
        ]


def batches(api, network):
    """The resume function finds runs by status and by label, and restarts one that has a file."""
    definition = flow([node("it", "needs-pin")], keepMemoryOnFailure=True, labels={"a": "b"})
    input = {"text": BULK, "file": api.stack.upload("a.txt", b"a")}
    begin(api.stack, definition, input, tenant=api.name)
    client = api.stack.client(tenant=api.name)
    assert client.preview_batch("retry", process_id="p").matched == 1
    for batch in (
        client.start_batch("retry", process_id="p"),
        client.start_batch("restart", labels={"a": "b"}),
    ):
        assert client.batch(batch.execution_id).done == 1
        assert list(client.batch_refusals(batch.execution_id)) == []
    visitor, waiting = Visitor(api.stack, api.admin), [api.ask()[0] for _ in range(2)]
    assert "2 runs match" in visitor.get("/console/batch?action=cancel&process=p").text
    begun = visitor.post("/console/batch?action=cancel&process=p", {"perMinute": "1"})
    assert "Cancelled" in visitor.follow(visitor.post(f"{begun.headers['location']}/stop")).text
    assert [api.run(each)["status"] for each in waiting] == ["Suspended", "Cancelled"]


def lost_invocations_and_timers(api, network):
    def lose(call, send):
        is_lost = call.service in ("lambda", "scheduler") and call.function != "sweep"
        return call.reply({}) if is_lost else send()

    gate = approval(timeoutDuration="PT1H", timeoutBehavior="AutoApprove")
    with intercepting(api.stack, lose):
        runs = in_both_workers(api, chain(gate, "a"))
        api.stack.advance(timedelta(hours=2))
    assert {api.stack.execution(each).status for each in runs} == {"Completed"}


def backlog(api, network):
    """One sweep finds several runs overdue, before their timers fire."""
    gate = approval(timeoutDuration="PT1H", timeoutBehavior="AutoApprove")
    runs, local = in_both_workers(api, chain(gate, "a")), local_of(api.stack)
    local.clock.move_to(api.stack.now + timedelta(minutes=61))
    local.invoke("sweep", {})
    local.invoker.drain()
    assert {api.stack.execution(each).status for each in runs} == {"Completed"}


def children(api, network):
    """Items that wait and fail, a retry that goes on with them, a sub-workflow, and a cancel."""

    def inline(*nodes):
        return {key: value for key, value in chain(*nodes).items() if key != "processId"}

    item = inline(node("a", "bulk"), approval(timeoutDuration="P1D"), node("it", "needs-pin"))
    each = node("each", "for-each", {"items": [1, 2], "workflow": item})
    call = node("call", "sub-workflow", {"processId": "child", "timeoutDuration": "P1D"})
    api.stack.publish(chain(node("a", "bulk"), process="child"), tenant=api.name)
    runs = in_both_workers(api, chain(each, call, output=1, keepMemoryOnFailure=True))
    admin = Visitor(api.stack, api.admin)
    for execution_id in runs:
        answer(api, execution_id)
        assert len(api.ok("GET", f"/api/executions/{execution_id}/children")["items"]) == 2
        for path in (f"runs/{execution_id}", f"runs?parent={execution_id}"):
            assert "item 1" in admin.get(f"/console/{path}").text
    api.ok("PUT", "/api/processes/p/nodes/setting/pinned-data", {"data": {"value": BULK}})
    for execution_id in runs:
        api.ok("POST", f"/api/executions/{execution_id}/retry")
        answer(api, execution_id)
        assert api.run(execution_id)["status"] == "Completed"
    cancelled = api.start()
    answer(api, cancelled)
    api.ok("POST", f"/api/executions/{cancelled}/cancel")
    assert api.stack.tasks(cancelled) == []


def children_that_run_out_of_time(api, network):
    """A deadline stops them, whether its timer or the sweep finds it."""

    def lose_timers(call, send):
        return call.reply({}) if call.service == "scheduler" else send()

    api.stack.publish(chain(approval(), process="child"), tenant=api.name)
    call = node("call", "sub-workflow", {"processId": "child", "timeoutDuration": "PT1H"})
    for interceptor in (lambda call, send: send(), lose_timers):
        with intercepting(api.stack, interceptor):
            runs = in_both_workers(api, chain(call))
            api.stack.advance(timedelta(hours=2))
        assert {api.stack.execution(each).error.code for each in runs} == {"TaskTimedOut"}
        assert api.ok("GET", "/api/tasks?actorId=manager")["items"] == []


def orphans(api, network):
    """Each writer dies between its blob and its commit, so the sweep looks in all three tables."""

    def die_after_the_blob(call, send):
        reply = send()
        if call.operation == "BatchWriteItem":
            raise InvocationKilled
        return reply

    def notes():
        return {item["pk"]["S"] for item in stored_items(api.stack, "note")}

    api.define("mark")
    # With the bucket, each object that is still in use has a note too.
    before, of_objects = len(stored_items(api.stack, "blob")), {n for n in notes() if "s3:" in n}
    writes = [
        ("POST", "executions", {"text": BULK}),
        ("PUT", "nodes/it/pinned-data", {"data": BULK}),
        ("PUT", "definition", chain(node("it", "transform", {"value": BULK[:700_000]}))),
    ]
    for method, path, body in writes:
        with intercepting(api.stack, die_after_the_blob), suppress(InvocationKilled):
            api(method, f"/api/processes/p/{path}", body)
    assert len(notes() - of_objects) == len(writes)
    api.stack.advance(timedelta(hours=1))
    assert (len(stored_items(api.stack, "blob")), notes() - of_objects) == (before, set())


def files(api, network):
    local, file = local_of(api.stack), File.from_bytes("scan.pdf", b"%PDF")

    def presigned(method, reply):
        """Gives the object that a URL of S3's own names."""
        api.stack.presigned.append((method, reply["url"]))
        url = urlsplit(reply["url"])
        assert url.hostname == f"{local.settings.file_bucket}.s3.amazonaws.com"
        return {"Bucket": local.settings.file_bucket, "Key": url.path[1:]}

    form = node("form", "form", {"actor": "manager", "schema": {"properties": {"scan": FILE}}})
    runs = in_both_workers(api, chain(node("copy", "copy-file"), form))
    (task,) = api.stack.tasks(runs[0])
    for path in ("uploads", f"executions/{task.token}/uploads"):
        begun = api.ok(
            "POST", f"/api/{path}", file.model_dump(), key=None if "/" in path else api.admin
        )
        local.clients.s3.put_object(**presigned("PUT", begun), Body=b"%PDF")
    api.stack.resume(task.token, {"scan": begun["file"]})
    (download,) = api.ok("GET", f"/api/tasks/{task.task_id}/files")["items"]
    assert local.clients.s3.get_object(**presigned("GET", download))["Body"].read() == b"%PDF"
    assert len(api.ok("GET", f"/api/executions/{runs[0]}/files")["items"]) == 3
    api.stack.cancel(runs[1])
    for execution_id in runs:
        api.ok("DELETE", f"/api/executions/{execution_id}")
    api.stack.advance(timedelta(hours=25))
    assert objects_of_files(api.stack) == set()


SCENARIOS = (
    files,
    administration,
    tasks_and_lists,
    deputies,
    audit,
    requests_and_labels,
    amended_request,
    inbox,
    task_pages,
    console,
    sign_in_at_the_provider,
    chunked_memory,
    long_run,
    pinned_data,
    timers,
    secrets_and_notifications,
    slack_app,
    calls_out,
    tokens_for_senders_and_functions,
    events,
    signed_webhooks,
    hand_over,
    schedules,
    retry,
    clean_up,
    restart,
    batches,
    lost_invocations_and_timers,
    backlog,
    children,
    children_that_run_out_of_time,
    orphans,
)

"""Each page, in each state that looks different. test_accessibility.py checks them all.

To add one, yield its name and the reply from a function here.
"""

from datetime import timedelta
from unittest import mock

from tests.support import shop
from tests.support.api import app
from tests.support.browser import Visitor
from tests.support.files import EXPENSE, PNG
from tests.support.graphs import APPROVE, approval, begin, chain, flow, node
from tests.web.pages.samples import ANSWER, DECIMAL, DETAILS, SCHEMA

ADDRESS = "https://files.example.com/receipts/2030/a-1002.pdf?signature=" + "0f" * 20
WRITTEN = """
# Before you decide
Check **{{ 'Office supplies' }}** against [the policy](https://example.com/policy).

1. Compare the `order`
2. Look at [the quote]({{ 'https://quotes.example.net/7' }})

> Over budget needs a comment.

### Limits
| Kind | Most |
|---|---|
| Desk | 400 |

```
A-1002
```
"""
AGAIN = {"rejected": {"target": "buyer", "maxRepeats": 3}}
LINE = {
    "required": ["item"],
    "properties": {"item": {"type": "string"}, "price": DECIMAL, "taxed": {"type": "boolean"}},
}
ORDER = {
    "required": ["lines"],
    "properties": {
        "order": {"type": "string", "readOnly": True, "default": "A-1002"},
        "lines": {"type": "array", "items": LINE, "minItems": 1},
    },
}


def tasks(api):
    guest = Visitor(api.stack)
    config = {"approvers": ["legal", "manager"], "strategy": "All", "timeoutDuration": "PT1H"}
    execution_id, first = api.ask(title="Desks", details=DETAILS, requireComment=True, **config)
    yield "thanks", guest.post(first.url, APPROVE | {"comment": "Fine"})
    (task,) = api.stack.tasks(execution_id)
    yield "approval", guest.get(task.url)
    yield "approval-refused", guest.post(task.url, {"decision": "Rejected"})
    api.stack.advance(timedelta(hours=1))
    yield "expired", guest.get(task.url)
    yield "review", guest.get(api.ask("review", actor="a", title="w" * 200, content="Text")[1].url)
    config = {
        "instruction": WRITTEN,
        "instructionFormat": "markdown",
        "links": ["Receipt", "Lines.Scan"],
    }
    details = {"Receipt": ADDRESS, "Lines": [{"Item": "Desk", "Scan": ADDRESS}]}
    yield "markdown", guest.get(api.ask(title="Desks", details=details, **config)[1].url)
    yield "callback", guest.get(api.ask("callback")[1].url)
    yield "unknown-link", guest.get("/tasks/unknown")
    yield "task-sign-in", guest.get(api.ask(requireSignIn=True)[1].url)


def forms(api):
    guest = Visitor(api.stack)
    _, task = api.ask("form", actor="manager", schema=SCHEMA, prefill=ANSWER)
    yield "form", guest.get(task.url)
    yield "form-refused", guest.post(task.url)
    lines = [{"item": "Desk", "price": "340.00", "taxed": True}, {"item": "Lamp"}]
    _, task = api.ask("form", actor="manager", schema=ORDER, prefill={"lines": lines})
    yield "rows", guest.get(task.url)
    yield "rows-refused", guest.post(task.url, {"lines.0.item": "Desk", "lines.1.price": "-1"})


def decisions(api):
    guest = Visitor(api.stack)
    options = ["resend", {"id": "refuse", "label": "Refuse the claim", "requireComment": True}]
    _, task = api.ask("choice", actor="manager", title="Damaged parcel", options=options)
    yield "choice", guest.get(task.url)
    yield "choice-refused", guest.post(task.url)
    yield "chosen", guest.post(task.url, {"choice": "resend"})
    value = {"lines": [{"item": "Desk", "price": "340.00"}]}
    _, task = api.ask(title="Place this order?", editable={"schema": ORDER, "value": value})
    yield "editable", guest.get(task.url)
    yield "editable-refused", guest.post(task.url, APPROVE | {"value.lines.0.price": "1"})


def console(api):
    guest = Visitor(api.stack)
    admin = Visitor(api.stack, api.key("admin", actor_id="manager", label="a" * 100))
    yield "sign-in", guest.get("/console/sign-in")
    yield "sign-in-refused", guest.sign_in("wrong")
    with mock.patch("flowhold.web.pages.login.has_provider", return_value=True):
        yield "sign-in-at-a-provider", guest.get("/console/sign-in")
        yield "sign-in-with-a-kept-form", guest.post("/console/deputies/set", {"deputyId": "x"})
    yield "signed-in", admin.get("/console/signed-in")
    for name in ("inbox", "runs", "processes", "pinned", "deputies"):
        yield f"{name}-empty", admin.get(f"/console/{name}")
    execution_id, task = api.ask(title="Desks", timeoutDuration="P2D")
    api.ok("PUT", "/api/processes/p/nodes/it/pinned-data", {"data": DETAILS})
    api.define("needs-pin", process="order", description="Buys furniture.", inputSchema=ORDER)
    failed = api.start({"lines": [{"item": "Desk"}]}, process="order")
    away = {"deputyId": "legal", "endsAt": f"{api.stack.now.year + 1}-07-14"}
    api.ok("PUT", "/api/deputy?actorId=finance", away | {"timezone": "Europe/Paris"})
    api.define("raise", process="broken")
    raised = api.start(process="broken")
    paths = {
        "deputies": "deputies",
        "run-raised": f"runs/{raised}",
        "inbox": "inbox",
        "task": f"tasks/{task.task_id}",
        "runs": "runs?process=p",
        "run": f"runs/{execution_id}",
        "run-failed": f"runs/{failed}",
        "memory": f"runs/{execution_id}/memory",
        "processes": "processes",
        "process": "process?process=order",
        "process-without-schema": "process?process=p",
        "pinned-processes": "pinned",
        "pinned": "pinned?process=p",
        "pinned-value": "pinned?process=p&node=it",
        "not-found": "nothing",
    }
    for name, path in paths.items():
        yield name, admin.get(f"/console/{path}")
    yield "deputies-refused", admin.post("/console/deputies/set", away | {"timezone": "Paris"})
    yield "deputies-unknown", admin.post("/console/deputies/set", away | {"deputyId": "Dep Smith"})
    to = {"task": task.task_id.partition(".")[2], "actorId": "lgeal", "actorType": "Group"}
    yield "reassign-unknown", admin.post(f"/console/runs/{execution_id}/reassign", to)
    yield "process-refused", admin.post("/console/process/start?process=order")
    api.ok("PUT", "/api/deputy?actorId=manager", away)
    api.ask(title="Lamps")
    yield "deputies-holding", admin.get("/console/deputies")


def inbox(api):
    manager = Visitor(api.stack, api.key("approver", actor_id="manager"))
    yield "bulk-empty", manager.get("/console/inbox/bulk")
    config = {"instruction": WRITTEN, "instructionFormat": "markdown", "allowBulk": True}
    ids = [api.ask(title=title, details=DETAILS, **config)[1].task_id for title in ("Desk", "Lamp")]
    api.ask(title="Chair")
    yield "inbox-searched", manager.get("/console/inbox?process=p&search=a")
    with mock.patch("flowhold.limits.INBOX_TASKS", 5):
        for _ in range(3):
            api.start()
        yield "inbox-cut-short", manager.get("/console/inbox?search=desk")
    yield "bulk", manager.get("/console/inbox/bulk")
    yield "bulk-refused", manager.post("/console/inbox/bulk", {"shown": ids[:1]} | APPROVE)
    yield "next-task", manager.follow(manager.post(f"/console/tasks/{ids[0]}?then=next", APPROVE))
    yield "bulk-decided", manager.post("/console/inbox/bulk", {"shown": ids, "task": ids} | APPROVE)


def batches(api):
    admin = Visitor(api.stack, api.admin)
    api.define("needs-pin")
    for _ in range(2):
        api.start()
    yield "batch-new", admin.get("/console/batch")
    yield "batch-counted", admin.get("/console/batch?process=p")
    begun = admin.post("/console/batch?action=retry&process=p", {"perMinute": "1"})
    yield "batch", admin.follow(begun)


def insight(api):
    admin = Visitor(api.stack, api.admin)
    yield "insight-empty", admin.get("/console/insight")
    gates = [approval("manager", ["ann@example.com"], dueDuration="PT1H"), approval("finance")]
    api.stack.publish(chain(*gates), tenant=api.name)
    runs = [api.start() for _ in range(4)]
    for run, decision in [(0, "Approved"), (0, "Approved"), (1, "Rejected"), (2, "Approved")]:
        api.stack.advance(timedelta(minutes=40))
        api.stack.resume(api.stack.tasks(runs[run])[0].token, {"decision": decision})
    yield "insight", admin.get("/console/insight?process=p")
    with mock.patch("flowhold.limits.INSIGHT_RUNS", 1):
        yield "insight-cut-short", admin.get("/console/insight?process=p")


def children(api):
    admin = Visitor(api.stack, api.admin)
    check = {"nodes": [approval("buyer", title="Line {{ trigger }}") | {"next": AGAIN}]}
    lines = node("lines", "for-each", {"items": list(range(11)), "workflow": check})
    run = begin(api.stack, chain(lines, process="purchase"), tenant=api.name)
    *_, sent_back, approved = api.stack.tasks(run.execution_id)
    api.stack.resume(sent_back.token, {"decision": "Rejected"})
    api.stack.resume(approved.token, APPROVE)
    yield "parent", admin.get(f"/console/runs/{run.execution_id}")
    yield "children", admin.get(f"/console/runs?parent={run.execution_id}")
    yield "item", admin.get(f"/console/runs/{sent_back.execution_id}")
    yield "second-pass", admin.get(api.stack.tasks(sent_back.execution_id)[0].url)


def audit(api):
    admin = Visitor(api.stack, api.admin)
    yield "decisions-empty", admin.get("/console/decisions")
    _, task = api.ask(title="Desks", instruction="Check the total.", details=DETAILS)
    api.stack.resume(task.token, APPROVE | {"comment": "Fine"}, key=api.admin)
    yield "evidence", admin.get(f"/console/tasks/{task.task_id}")
    yield "decisions", admin.get("/console/decisions?process=p")


def requests(api):
    admin, ann = Visitor(api.stack, api.admin), Visitor(api.stack, api.key("approver"))
    yield "requests-empty", ann.get("/console/requests")
    yield "waiting-empty", admin.get("/console/waiting")
    options = {"startableBy": "everyone", "labels": {"item": "{{ trigger.lines[0].item }}"}}
    options["withdrawable"] = True
    config = {"title": "Desks", "approvers": ["legal", "manager", "cfo"], "strategy": "InOrder"}
    config["dueDuration"] = "PT0.001S"
    api.define("approval", config, description="Buys furniture.", inputSchema=ORDER, **options)
    yield "request-form", ann.get("/console/request?process=p")
    made = ann.post("/console/request/start?process=p", {"lines.0.item": "Desk"})
    execution_id = made.headers["location"].rpartition("/")[2]
    api.stack.resume(api.stack.tasks(execution_id)[0].token, APPROVE | {"comment": "Fine"})
    yield "request", ann.follow(made)
    yield "task-in-order", admin.get(f"/tasks/{api.stack.tasks(execution_id)[0].token}")
    yield "request-amend", ann.get(amend := f"/console/requests/{execution_id}/amend")
    ann.post(amend, {"lines.0.item": "Desk", "lines.0.price": "300"})
    yield "request-withdrawn", ann.follow(made)
    yield "requests", ann.get("/console/requests")
    yield "waiting", admin.get("/console/waiting")
    yield "runs-by-label", admin.get("/console/runs?label=item:Desk")


def standing(api):
    admin = Visitor(api.stack, api.admin)
    lines = [{"item": "Desk", "price": "340.00"}]
    row = {"Article": "A-1002", "Description": "Height-adjustable desk", "Count": 2}
    details = [row | {"Warehouse": "Northampton", "Amount": "12,680.00"}] * 2
    editable = {"schema": ORDER, "value": {"lines": lines}}
    check = {"nodes": [approval(title="Refund", details=details, editable=editable)]}
    nodes = [
        node("aside", "sub-workflow", {"workflow": {"nodes": [approval()]}, "mode": "async"}),
        node("lines", "for-each", {"items": [1, 2], "workflow": check}),
        node("charge", "needs-pin", retry={"attempts": 2, "backoff": "PT10M"}),
        node("ship", "delay", {"duration": "P1D"}),
    ]
    options = {"labels": {"order": "1002"}, "concurrency": {"key": "acme"}}
    run = begin(
        api.stack, flow(nodes, "aside>lines aside>charge charge>ship", **options), tenant=api.name
    )
    task = next(each for each in api.stack.tasks(run.execution_id) if each.title == "Refund")
    yield "wide-details", admin.get(task.url)
    edit = {"lines": [lines[0] | {"price": "300.00"}]}
    api.stack.resume(task.token, APPROVE | {"value": edit}, key=api.key("approver", actor_id="eve"))
    yield "edited", admin.get(task.url)
    yield "decisions-edited", admin.get("/console/decisions")
    yield "backoff", admin.get(f"/console/runs/{run.execution_id}")
    yield "queued", admin.get(f"/console/runs/{api.start()}")


def events(api):
    admin = Visitor(api.stack, api.admin)
    api.define("event", {"name": "payment", "key": 1002})
    run = f"/console/runs/{api.start()}"
    (wait,) = admin.get(run).all("input", name="wait")
    yield "event-refused", admin.post(f"{run}/send", {"wait": wait["value"], "data": "{sum: 5}"})
    yield "webhooks", Visitor(api.stack, api.stack.api_key()).get("/console/processes")


def files(api):
    admin, ann = Visitor(api.stack, api.admin), api.key("approver", actor_id="ann")
    config = {"actor": "manager", "details": "{{ trigger }}", "prefill": "{{ trigger }}"}
    api.define("form", config | {"schema": EXPENSE}, inputSchema=EXPENSE, startableBy="everyone")
    client, staff = (
        api.stack.client("approver", tenant=api.name, actor_id="ann"),
        Visitor(api.stack, ann),
    )
    yield "files-form", staff.post("/console/request/start?process=p")
    quotes = [client.upload("q" * 120 + ".pdf", b"%PDF")]
    sent = client.submit(
        "p", {"amount": 5, "receipt": client.upload("taxi.png", PNG), "quotes": quotes}
    )
    yield "files-task", admin.get(api.stack.tasks(sent.execution_id)[0].url)
    yield "files-request", staff.get(f"/console/requests/{sent.execution_id}")
    yield "files-run", admin.get(f"/console/runs/{sent.execution_id}")


def functions(api):
    admin = Visitor(api.stack, api.admin)
    api.stack.redeploy(shop.app)
    try:
        run = api.start({"itemName": "Desk", "total": 340}, process="buy")
        api.stack.resume(api.stack.tasks(run)[0].token, APPROVE)
        yield "function", admin.get("/console/process?process=buy")
        yield "subworkflow", admin.get("/console/process?process=pack")
        yield "function-run", admin.get(f"/console/runs/{run}")
        yield "function-memory", admin.get(f"/console/runs/{run}/memory")
    finally:
        api.stack.redeploy(app)


SCREENS = [
    functions,
    files,
    events,
    inbox,
    batches,
    insight,
    requests,
    audit,
    tasks,
    forms,
    decisions,
    console,
    children,
    standing,
]

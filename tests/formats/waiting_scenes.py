"""Scenes of runs at rest, in each way that came with format 2. test_scenes.py ends them."""

import json
import re
from datetime import timedelta
from unittest import mock

from boto3.dynamodb.types import Binary

from flowhold import limits
from flowhold.runs.coordination import run_queue
from tests.codec import test_library_values as library
from tests.formats.stage import BUCKET
from tests.support import shards as deployment
from tests.support.browser import Visitor
from tests.support.bucket import deploy_with
from tests.support.children import KEEP, call, each, inline, paged_items, saying
from tests.support.faults import noise
from tests.support.graphs import APPROVE, REJECT, approval, begin, chain, flow, node
from tests.support.internals import local_of
from tests.support.loopback import Answer, fenced_network
from tests.support.run_items import small_segments
from tests.support.slack import Slack

ANN = "ann@example.com"
NUMBER = {"type": "number"}


def asking(actor, **config):
    return approval(actor, [actor], **config)


def gated(process, **options):
    """Asks the actor that is named after the process, and then gives that name."""
    return chain(asking(process), saying(process), process=process, **options)


def awaiting(id, key, **config):
    return node(id, "event", {"name": "paid", "key": key, **config})


def calling(payload, **config):
    return node(payload, "callback", {"payload": payload, **config})


def loop(stage):
    draft = saying("{{ loop.pass }}: {{ loop.last.editor.comment | default('new') }}")
    nodes = [draft, asking("editor", requireComment=True, requireSignIn=True)]
    edges = "say>editor editor.rejected>say*3"
    begin(stage, flow(nodes, edges, "loop", output="{{ outputs.say }}"))
    stage.kept["key"] = stage.api_key("approver", actor_id="editor")
    for comment in ("Shorter", "Longer"):
        stage.answer("editor", REJECT | {"comment": comment}, key=stage.kept["key"])


def flow_in_python(stage):
    stage.start("flow")
    stage.answer("editor", REJECT)


def items(stage):
    nodes = [approval(approvers=["{{ trigger }}"]), saying("{{ trigger }}")]
    nodes.append(node("no", "stop", {"error": "Refused", "code": "Refused"}))
    workflow = flow(nodes, "gate.approved>say gate.rejected>no")
    del workflow["processId"]
    policy = {"concurrency": 2, "maxOpen": 2, "toleratedFailures": 1, "minSuccessful": 4}
    notify = [{"type": "slack", "secret": "unused", "actors": ["nobody"]}]
    definition = chain(each(workflow, **policy), process="items", notify=notify, **KEEP)
    begin(stage, definition, list("abcdef"))
    stage.answer("a")
    stage.answer("b", REJECT)


def sub_workflows(stage):
    stage.publish(chain(each(inline(saying("{{ trigger * 2 }}"))), process="doubling"))
    for process in ("sync", "async"):
        stage.publish(gated(process, onChange="keep"))
    nodes = [
        call("doubling") | {"id": "done"},
        call("async", mode="async") | {"id": "aside"},
        call("sync", timeoutDuration="P1D"),
    ]
    output = "{{ [outputs.done.results, outputs.call] }}"
    options = {"concurrency": {"limit": 1}, "labels": {"count": "{{ trigger | length }}"}}
    begin(stage, chain(*nodes, process="parent", output=output, **options), [1, 2])


def reserve(stage):
    """The first item has more items of its own than its share allows."""
    orders = each(inline(saying(1)), items="{{ range(1000 if trigger == 0 else 0) | list }}")
    customers = each(inline(orders, output=1), items="{{ range(1000) | list }}")
    stage.publish(chain(customers, process="customers", output=1))
    stage.publish(gated("handed"))
    nodes = [call("customers") | {"id": "all"}, call("handed", mode="async")]
    begin(stage, chain(*nodes, process="reserve"))


def races(stage):
    """The first is decided, and the second open."""
    nodes = [asking("hare"), asking("tortoise"), saying(1, "one") | {"join": "first"}]
    nodes += [asking("late"), awaiting("paid", 1)]
    nodes.append(saying("{{ outputs.paid | default('unpaid') }}", "two") | {"join": "first"})
    edges = "hare.approved>one tortoise.approved>one one>late one>paid late.approved>two paid>two"
    begin(stage, flow(nodes, edges, "races"))
    stage.answer("hare")


def events(stage):
    """It has refused one event and taken one, another is stored, and the last is yet to come."""
    stage.send_event("paid", "early", 0)
    stage.advance(timedelta(days=90, hours=1))  # so that the stream begins with a stub
    for number, data in enumerate(["ten", 10, 20]):
        stage.send_event("paid", "early", data, id=number)
    terms = {"lookBack": "PT1H", "schema": NUMBER}
    nodes = [awaiting("a", "early", **terms), awaiting("b", "late", timeoutDuration="P1D")]
    nodes += [awaiting(id, "early", **terms) for id in "cd"]
    begin(stage, chain(*nodes, process="events", output="{{ outputs }}"))


def queue(stage):
    """One run holds the place. A new one waits, and behind it one that failed and was retried."""
    nodes = [approval(approvers=["{{ trigger }}"]), node("last", "mended")]
    limit = {"key": "{{ trigger | length }}", "limit": 1}
    definition = chain(*nodes, process="queue", concurrency=limit, **KEEP)
    failed = begin(stage, definition, "a")
    stage.answer("a")
    for name in "bc":
        stage.start("queue", name)
    stage.retry(failed.execution_id)


def restarted(stage):
    """A cancelled run that kept its input, and the run that follows it."""
    definition = chain(
        approval(approvers=["again"]),
        process="restarted",
        output="{{ trigger }}",
        retain={"memory": "P1D"},
    )
    old = begin(stage, definition, "same").execution_id
    stage.cancel(old)
    stage.restart(old)


def batch(stage):
    """A batch that has met one refusal, and waits its minute with a run still to retry."""
    for keep in (False, True):
        begin(stage, chain(node("it", "mended"), process="batched", keepMemoryOnFailure=keep))
    stage.client().start_batch("retry", process_id="batched", per_minute=1)


def turns(stage):
    begin(stage, chain(node("talk", "interview"), process="turns"))
    stage.answer("boss")
    stage.answer("left", REJECT)


def callbacks(stage):
    nodes = [calling("sent", sender="post"), calling("invoked", function="hook")]
    begin(stage, flow(nodes, process="callbacks", output="{{ outputs }}"))
    # It fails for good while one callback is out, and another is still being tried.
    nodes = [calling("out", sender="post"), calling("unsent", sender="busy")]
    nodes += [node("nap", "delay", {"duration": "PT90S"}), calling("refused", sender="closed")]
    begin(stage, flow(nodes, "nap>refused", "failed", output="{{ outputs.out }}", **KEEP))
    begin(stage, chain(calling("tried", sender="busy"), process="tried"))
    stage.advance(timedelta(minutes=2))


def decisions(stage):
    """Of each kind one is decided and one open. The votes are old enough to lie in segments."""

    def choice(actor):
        options = [{"id": "red", "label": "Red"}, {"id": "blue", "requireComment": True}]
        return node(actor, "choice", {"actor": actor, "options": options})

    def editable(actor):
        return asking(actor, editable={"schema": NUMBER, "value": 1}, excludeStarter=True)

    first = approval("first", ["x", "y"], strategy="First", instructionFormat="markdown")
    first["config"]["allowBulk"] = True
    nodes = [choice("chose"), editable("edited"), choice("chooses"), editable("edits"), first]
    edges = "chose.red>edited edited.approved>chooses edited.approved>edits edited.approved>first"
    output = (
        "{{ [outputs.chose.choice, outputs.edited.value, outputs.chooses.choice, "
        "outputs.edits.value, outputs.first.decision] }}"
    )
    with small_segments():
        begin(stage, flow(nodes, edges, "decisions", output=output))
        stage.answer("chose", {"choice": "red"}, key=stage.api_key(actor_id="other"))
        stage.answer("edited", APPROVE | {"value": 2}, key=stage.api_key(actor_id="edited"))


def calendar(stage):
    """Tuesday is a holiday, so a working day from Monday at 11:00 in Paris ends on Wednesday."""
    hours = {"timezone": "Europe/Paris", "days": ["Mon", "Tue", "Wed"], "hours": "08:00-16:00"}
    escalates = {"timeoutBehavior": "Escalate", "escalationActorId": "director"}
    timing = {"businessTime": True, "reminders": ["PT1H"], "escalationDuration": "PT2H"}
    options = {"calendar": hours | {"holidays": ["2030-01-08"]}, "timeoutDuration": "P30D"}
    for process, duration in (("calendar", "P1D"), ("escalated", "PT90M")):
        gate = asking(process, timeoutDuration=duration, **timing, **escalates)
        begin(stage, chain(gate, saying(process), process=process, **options))
    stage.advance(timedelta(minutes=100))


def deputies(stage):
    for person, deputy in (("away", "away-too"), ("away-too", "Deputy@Example.com")):
        period = {"deputyId": deputy, "endsAt": "2030-01-31", "timezone": "Asia/Tokyo"}
        key = stage.api_key("approver", actor_id=person)
        stage.request("PUT", "/api/deputy", key=key, json=period)
    nodes = [approval(id, ["away"]) for id in ("answered", "open", "later")]
    begin(stage, chain(*nodes, process="deputies", output="{{ outputs.later.actorId }}"))
    deputy = Visitor(stage, stage.api_key("approver", actor_id="Deputy@Example.com"))
    deputy.post(f"/tasks/{stage.outside.tokens['Deputy@Example.com'][-1]}?once=1", APPROVE)


def long_run(stage):
    """Segments of each kind, memory in layers, and evidence that is filed."""
    gates = [asking("first", details="{{ trigger }}"), asking("second"), asking("third")]
    last = asking("last", reminders=["PT1H", "PT2H"])
    output = "{{ [trigger | sha256, outputs.first.comment, outputs.third.comment] }}"
    with small_segments():
        begin(stage, chain(*gates, last, process="long", output=output), noise(2200))
        for gate in gates:
            stage.answer(gate["id"], APPROVE | {"comment": gate["id"]})
        stage.advance(timedelta(hours=3))


def audit(stage):
    stage.kept["key"] = key = stage.api_key(actor_id="clerk")
    retain = {"memory": "P7D", "record": "P400D", "evidence": False}
    labels = {"order": "{{ trigger.order }}"}
    stage.publish(gated("request", labels=labels, retain=retain, startableBy="everyone"))
    stage.request("POST", "/api/processes/request/requests", key=key, json={"order": 7})
    begin(stage, chain(saying(1), process="retained", retain=retain), "kept")
    erased = begin(stage, chain(saying(1), process="erased"))
    stage.request("DELETE", f"/api/executions/{erased.execution_id}", key=key)
    # These two leave their marks that the first release's runs have been gone through.
    stage.client().decisions()
    stage.request("GET", "/api/waiting-tasks", key=key)
    stage.request("GET", "/api/tasks", key=stage.api_key(actor_id=ANN))
    stage.kept["cookies"] = Visitor(stage, key).cookies


def slack(stage):
    """One message has its buttons. Another's task has closed, and it has yet to be told."""
    notify = [{"type": "slack-app"}]
    with fenced_network() as network:
        stage.kept["messages"] = Slack(network, stage).messages
        for process, actor in (("open", ANN), ("closed", "bo@example.com")):
            gate = approval(approvers=[actor])
            begin(stage, chain(gate, saying(process), process=process, notify=notify))
        with stage.dying_when("closed", lambda record: record.settled_waits):
            stage.answer("bo@example.com")


def rate_limited(stage):
    """Slack has asked for a pause before it takes the task's message."""
    with fenced_network() as network:
        Slack(network, stage).always["chat.postMessage"] = lambda: Answer(429)
        gate, notify = approval(approvers=[ANN]), [{"type": "slack-app"}]
        begin(stage, chain(gate, saying("paused"), process="paused", notify=notify))


def values(stage):
    nodes = [node("library", "library"), asking("reader")]
    begin(stage, chain(*nodes, process="values", output="{{ outputs.library }}"))
    stage.publish(chain(saying("{{ trigger }}"), process="echo"))
    schedule = b'{"expression": "rate(1 day)", "input": 0.12345678901234567890123}'
    stage.kept["key"] = key = stage.api_key()
    stage.request("PUT", "/api/processes/echo/schedules/daily", key=key, body=schedule)


def requests(stage):
    """A request that a backend made and the requester amended, and one whose turn is escalated."""
    stage.kept["key"] = key = stage.api_key("approver", actor_id="clerk")
    times = {"dueDuration": "PT1H", "timeoutDuration": "PT2H", "businessTime": True}
    times |= {"timeoutBehavior": "Escalate", "escalationActorId": "deputy"}
    week = dict.fromkeys(("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"), "00:00-24:00")
    calendar = {"timezone": "UTC", "hours": week, "workingDates": {"2031-05-03": "09:00-12:00"}}
    gate = approval(approvers=["first", "second", "third"], strategy="InOrder", **times)
    terms = {"startableBy": "everyone", "withdrawable": True, "notifyRequester": True}
    stage.publish(chain(gate, saying("done"), process="chain", calendar=calendar, **terms))
    backend = stage.client("trusted-runner")
    old = backend.start("chain", {"amount": 1}, on_behalf_of="clerk").execution_id
    stage.answer("first")
    stage.request("POST", f"/api/requests/{old}/amend", key=key, json={"amount": 2})
    stage.answer("first")
    stage.advance(timedelta(hours=3))


def libraries(stage):
    """Without the large values, and a model's replies, which differ each time."""
    sources = [*library.NUMPY, *library.PANDAS, *library.LANGCHAIN]
    sources = [each for each in sources if not re.search(r"2000|2\*\*16|[cC]hat", each)]
    stage.kept["sources"] = sources
    given = [*map(library.made, sources), Binary(b"bytes")]
    begin(stage, chain(asking("reader"), process="libraries", output="{{ trigger }}"), given)


def agents(stage):
    """Each has finished one run of its conversation, and now waits to call a tool."""
    stage.redeploy(stage.outside.add_agents())
    calls = [["r", "refund", {"order": "A7", "amount": "12.50"}]]
    for name in ("pydantic-ai", "strands"):
        config = {"prompt": "{{ trigger }}", "approvers": [name], "conversation": "chat"}
        definition = chain(node("help", name, config), process=name, output="{{ previous.output }}")
        begin(stage, definition, json.dumps(["Hello"]))
        stage.start(name, json.dumps([calls, "Done"]))


def bucket(stage):
    deploy_with(local_of(stage), BUCKET)
    with mock.patch.object(limits, "BUCKET_THRESHOLD_BYTES", 600):
        definition = chain(asking("bucket"), process="bucket", output="{{ trigger }}")
        begin(stage, definition, noise(700))


def files(stage):
    definition = chain(asking("files"), process="files", output="{{ trigger }}")
    begin(stage, definition, stage.upload("receipt.txt", b"Taxi, 12.50"))


def shards(stage):
    """Four runs take the four shards in turn. The definition is read from its copies."""
    deployment.deploy(stage, 4)
    gate = approval(approvers=["sharded"], timeoutDuration="PT1H", timeoutBehavior="AutoApprove")
    stage.publish(chain(gate, saying("done"), process="shards", labels={"kind": "sharded"}))
    for _ in range(4):
        stage.start("shards")


def pages(stage):
    """A queue and a for-each's inputs in pages, and reassigned tasks in a segment."""
    gate = approval(approvers=["{{ trigger }}"])
    stage.publish(chain(gate, saying("served"), process="queued", concurrency={"limit": 1}))
    with mock.patch.object(run_queue, "PAGE_TICKETS", 2):
        for name in "abcd":
            stage.start("queued", name)
    stage.answer("a")
    workflow = inline(gate, saying("{{ trigger }}"))
    with paged_items():
        definition = chain(saying(noise(500)), each(workflow, maxOpen=1), process="paged")
        begin(stage, definition, list("wxyz"))
        stage.answer("w")
        stage.answer("x")
    with small_segments():
        run = begin(stage, gated("moved"))
        for person in ("first", "second", "third", "fourth", "last"):
            path = f"/api/tasks/{stage.tasks(run.execution_id)[0].task_id}/reassign"
            stage.request("POST", path, key=stage.api_key(), json={"actorId": person})


SCENES = [
    restarted,
    batch,
    *(loop, flow_in_python, items, sub_workflows, races, events, queue, turns, callbacks),
    *(decisions, calendar, deputies, long_run, audit, slack, values, libraries, agents),
    *(reserve, bucket, files, shards, rate_limited, requests, pages),
]

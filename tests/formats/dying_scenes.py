"""Scenes of work that is committed and not done, as a dead invocation leaves it."""

from contextlib import suppress
from datetime import timedelta

from opentelemetry.sdk.trace import TracerProvider

from flowhold import App, FlowholdError
from flowhold.engine.node.context import status_of
from flowhold.runs.coordination.run_queue import RunQueue
from tests.formats.waiting_scenes import asking, awaiting, gated
from tests.support.children import KEEP, call, each, inline, saying
from tests.support.faults import Saboteur, call_to, noise, throttled
from tests.support.graphs import approval, begin, chain, flow, group, node, stored_items
from tests.support.internals import local_of
from tests.support.run_items import small_segments


def _has_job(kind):
    return lambda record: any(d.job and d.job.kind == kind for d in record.outbox.deliveries)


def _parent(process, last):
    """Its one item asks the actor that is named after the process."""
    return chain(each(inline(asking(process), last)), process=process, **KEEP)


def jobs(stage):
    with stage.dying_when("launch", _has_job("launch")):
        begin(stage, _parent("launch", saying("launched")), [1])
    begin(stage, _parent("report", saying("reported")), [1])
    with stage.dying_when("report", _has_job("report")):
        stage.answer("report")
    run = begin(stage, _parent("erase", saying(1)), [1])
    stage.answer("erase")
    with stage.dying_when("erase", _has_job("erase")):
        stage.request("DELETE", f"/api/executions/{run.execution_id}", key=stage.api_key())


def retried_children(stage):
    """One of two items fails. The other is yet to be stopped; or both to be revived, again."""
    workflow = inline(approval(approvers=["{{ trigger }}"]), node("last", "mended"))
    begin(stage, chain(each(workflow), process="stop", **KEEP), ["a", "b"])
    with stage.dying_when("stop", _has_job("stop")):
        stage.answer("a")
    run = begin(stage, chain(each(workflow), process="revive", **KEEP), ["c", "d"])
    stage.answer("c")
    stage.retry(run.execution_id)
    with stage.dying_when("revive", _has_job("revive")):
        stage.retry(run.execution_id)


def stopping_child(stage):
    """One item fails, and stops the other, whose worker has died with its lease."""
    gate = approval(approvers=["{{ trigger }}"])
    stage.publish(chain(gate, node("last", "mended"), process="item", **KEEP))
    items = node("each", "for-each", {"items": ["held", "fails"], "processId": "item"})
    caught = saying("{{ outputs.each.failures | map(attribute='code') | list }}")
    begin(stage, flow([items, caught], "each.error>say", "stopping"))
    with stage.dying_when("item", lambda record: record.lease is not None):
        stage.answer("held")
    stage.answer("fails")


def undone_events(stage):
    def waiter(process, *later, **config):
        nodes = [awaiting("paid", process, **config), *later]
        return chain(*nodes, process=process, output="{{ outputs.paid }}")

    begin(stage, waiter("overdue", timeoutDuration="PT1M"))
    with stage.dying_when("overdue", lambda record: record.waits[0].event.is_overdue):
        _fire_timers(stage)
    stage.send_event("paid", "unseen", "unseen")
    with stage.dying_when("unseen", lambda record: record.waits):
        begin(stage, waiter("unseen", lookBack="PT1H"))
    begin(stage, waiter("undelivered"))
    with stage.dying(lambda: any("DueAt" in item for item in stored_items(stage, "events"))):
        stage.send_event("paid", "undelivered", "undelivered")
    begin(stage, waiter("taken"))
    with stage.dying_when("taken", lambda record: record.settled_waits):
        stage.send_event("paid", "taken", "taken")
    begin(stage, waiter("applied", asking("applied")))
    with stage.dying_when("applied", lambda record: record.outbox.receipts):
        stage.send_event("paid", "applied", "applied")


def lost_work(stage):
    """Two runs lost their first invocation. One has stored its item, and one is just taken up."""
    item = inline(awaiting("paid", "{{ trigger }}", lookBack="run"))
    for process in ("redone", "redoing"):
        with stage.dying_when(process, lambda record: record.lease):
            definition = chain(each(item), process=process, output="{{ outputs.each.results }}")
            begin(stage, definition, [process])
        if process == "redone":
            stage.advance(timedelta(minutes=25))
    stage.send_event("paid", "redoing", "early")
    with stage.dying_when("redoing", lambda record: record.lost_since):
        stage.advance(timedelta(minutes=25))


def outcomes(stage):
    """Waits that are over, and that no worker has yet taken into memory."""
    brief = {"timeoutDuration": "PT1M"}
    nodes = [
        node("nap", "delay", {"duration": "PT1M"}),
        asking("auto", timeoutBehavior="AutoReject", **brief),
        asking("late", timeoutBehavior="Continue", **brief),
    ]
    begin(stage, flow(nodes, process="timed", output="{{ outputs.auto.decision }}"))
    with stage.dying_when("timed", lambda record: len(record.settled_waits) == 3):
        _fire_timers(stage)
    begin(stage, _parent("gathered", saying("gathered")), [1])
    with stage.dying_when("gathered", lambda record: not record.parent and record.settled_waits):
        stage.answer("gathered")
    review = node("read", "review", {"actor": group("readers"), "content": 1})
    begin(stage, flow([review], process="read", output="read", concurrency={"limit": 1}))
    stage.answer("readers", {})


def _fire_timers(stage):
    """Those of the next minute, without the sweep."""
    local = local_of(stage)
    local.clock.move_to(stage.now + timedelta(seconds=62))
    local.fire_schedules()
    local.invoker.drain()


def undone_lines(stage):
    def some_line(field):
        return lambda: any(getattr(line, field) for line in stage.documents("line", RunQueue))

    begin(stage, gated("admitted", concurrency={"limit": 1}))
    stage.start("admitted")
    with stage.dying(some_line("admitted")):
        stage.answer("admitted")
    begin(stage, gated("replaced", concurrency={"limit": 1, "overflow": "replace"}))
    with stage.dying(some_line("replaced")):
        stage.start("replaced")


def undone_chores(stage):
    def long(process):
        gates = [asking(process, details="{{ trigger }}"), approval("last", [process])]
        return chain(*gates, saying(process), process=process)

    with small_segments():
        begin(stage, long("filing"), noise(2200))
        with stage.dying_when("filing", lambda r: r.outbox.evidence and r.outbox.segments):
            stage.answer("filing")
        # A cancel, while the memory's base is in a worker's hands.
        run = begin(stage, long("purging"))
        stage.answer("purging")
        with stage.dying_when("purging", lambda record: record.lease):
            stage.answer("purging")
        with stage.dying_when("purging", lambda record: record.status.is_final):
            stage.cancel(run.execution_id)
    gate = asking("expiring", timeoutDuration="P1D")
    begin(stage, chain(gate, process="expiring", retain={"memory": "PT1H"}))
    with stage.dying_when("expiring", lambda record: record.status.is_final):
        stage.cancel(*stage.ids_of("expiring"))
    with stage.dying_when("unindexed", lambda record: True):
        begin(stage, gated("unindexed", labels={"order": "7"}, onChange="keep"))
    run = begin(stage, gated("reassigned"))
    path = f"/api/tasks/{stage.tasks(run.execution_id)[0].task_id}/reassign"
    with stage.dying_when("reassigned", lambda record: record.outbox.deliveries):
        stage.request("POST", path, key=stage.api_key(), json={"actorId": "other"})
    # Its memory is written, under a note, and the commit never comes.
    with stage.dying(lambda: stored_items(stage, "note") and _has_loose_blob(stage)):
        begin(stage, gated("noted"))


def _has_loose_blob(stage):
    held = {name for record in stage.records() for name in record.blobs()}
    dead = {name for record in stage.records() for name in record.outbox.dead_blobs}
    blobs = {item["pk"]["S"].split("#")[1] for item in stored_items(stage, "blob")}
    return blobs - held - dead


def leases(stage):
    # Two invocations have died while sending its link.
    with stage.dying_when("suspect", lambda record: record.open_tasks):
        begin(stage, gated("suspect"))
    with stage.dying_when("suspect", lambda r: any(d.is_isolated for d in r.outbox.deliveries)):
        stage.advance(timedelta(minutes=17))
    retry = {"attempts": 2, "backoff": "PT1H", "jitter": False}
    begin(stage, chain(node("last", "mended", retry=retry), process="backoff"))
    begin(stage, chain(node("pause", "pause"), process="port", output="later"))
    # Its worker could not store the memory, and lived to say so.
    Saboteur(stage).at(call_to("PutItem", "run", Status="Suspended"), throttled)
    with suppress(FlowholdError):
        begin(stage, gated("excused"))


def revoked_lease(stage):
    """A run is cancelled while it has a worker, whose lease has yet to end."""
    with stage.dying_when("revoked", lambda record: record.lease):
        begin(stage, gated("revoked"))
    stage.cancel(stage.records()[0].execution_id)


def reporting(stage):
    """One worker dies while a tool is shown, and another before it exports its run's span."""
    app = App(tracer_provider=TracerProvider())

    @app.node("mended")
    def report(ctx):
        ctx.set_status({"done": 1})
        status_of(ctx).set_activity("Calling search")
        local_of(stage).clock.sleep(2)

    stage.redeploy(app)
    with stage.dying_when("busy", lambda record: record.lease and record.lease.activity):
        begin(stage, chain(node("last", "mended"), process="busy"))
    with stage.dying_when("traced", lambda record: record.outbox.spans):
        begin(stage, chain(node("no", "stop", {"error": "Refused"}), process="traced"))


def cleaning_up(stage):
    """Ends that are pending, for each reason. A handler asks the actor named after its run."""

    def undone(id, handler):
        return saying(id, id) | {"undo": {key: handler[key] for key in handler.keys() - {"id"}}}

    def child(*nodes, **config):
        return node("child", "sub-workflow", {"workflow": inline(*nodes), **config})

    late = child(undone("a", asking("late")), approval(), timeoutDuration="PT1M")
    begin(stage, chain(late, process="late"))
    stage.advance(timedelta(minutes=3))
    nodes = undone("a", asking("cancelled")), undone("b", saying(1)), approval()
    stage.cancel(begin(stage, chain(*nodes, process="cancelled")).execution_id)
    declined = node("declined", "stop", {"undo": True, "output": "no"})
    begin(stage, chain(undone("a", asking("undone")), declined, process="undone"))
    refused = node("refused", "stop", {"error": "Refused"})
    begin(stage, chain(undone("a", node("", "mended")), refused, process="stuck"))
    begin(stage, chain(undone("a", saying(1)), refused, process="cleaned"))
    nodes = [child(approval()), undone("a", saying(1)), approval("gate", ["kept"]), refused]
    begin(stage, flow(nodes, "child>a gate.approved>refused", "kept", **KEEP))
    with stage.dying_when("kept", lambda record: record.pending_end):
        stage.answer("kept")
    stage.publish(chain(undone("a", saying(1)), asking("announced"), process="leaf"))
    with stage.dying_when("announced", _has_job("announce")):
        begin(stage, chain(child(call("leaf")), process="announced", output="announced"))


SCENES = [
    *(
        jobs,
        retried_children,
        stopping_child,
        undone_events,
        lost_work,
        outcomes,
        undone_lines,
        undone_chores,
    ),
    leases,
    revoked_lease,
    reporting,
    cleaning_up,
]

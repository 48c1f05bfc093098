"""`ctx.set_status`: what readers see, when, and how many writes it takes."""

import threading
from datetime import timedelta
from decimal import Decimal

import pytest

from flowhold import Status, limits
from flowhold.clock import SystemClock
from flowhold.testing import FakeContext, Harness
from tests.support.api import Tenant
from tests.support.browser import Visitor
from tests.support.children import call, each, inline
from tests.support.faults import (
    FAULTS,
    TAKEOVER,
    Saboteur,
    call_to,
    instant_retries,
    stalls,
    stalls_while,
)
from tests.support.graphs import APPROVE, approval, begin, chain, node, only_task
from tests.support.internals import local_of

IT = node("it", "it")


def shown(stack, ctx, execution_id=None):
    return stack.execution(execution_id or ctx.memory.metadata.execution_id).custom_status


def pass_time(stack, seconds):
    local_of(stack).clock.sleep(seconds)


def writes(saboteur):
    return sum(each.operation == "PutItem" for each in saboteur.calls)


def test_first_value_shows_at_once_and_the_last_a_second_later_while_the_node_runs(app, stack):
    @app.node("it")
    def it(ctx):
        for number in range(100):
            ctx.set_status(number)
        seen = [shown(stack, ctx)]
        pass_time(stack, 1)
        return [*seen, shown(stack, ctx)]

    assert begin(stack, chain(IT)).output == [0, 99]


def test_status_costs_one_write_a_second_and_no_refused_commit(app, stack):
    @app.node("it")
    def it(ctx):
        for number in range(28):
            if ctx.trigger:
                ctx.set_status(number)
            pass_time(stack, 0.125)

    stack.publish(chain(IT))
    saboteur = Saboteur(stack)
    assert stack.start("p", False).custom_status is None
    without = writes(saboteur)
    saboteur.calls.clear()

    run = stack.start("p", True)

    assert (run.custom_status, writes(saboteur) - without) == (27, 4)


def test_last_value_survives_a_pause_a_failure_and_the_end_of_the_invocation(app, stack):
    contexts = []

    @app.node("it")
    def it(ctx):
        contexts.append(ctx)
        ctx.set_status("early")
        ctx.set_status(f"at {ctx.node_id}")
        assert ctx.node_id == "it"

    run = begin(stack, chain(IT, approval("one"), approval("two"), node("last", "it")))
    assert run.custom_status == "at it"
    contexts[0].set_status("from a thread that outlived its invocation")
    stack.advance(timedelta(seconds=5))
    assert stack.resume(only_task(stack, run).token, APPROVE).custom_status == "at it"

    run = stack.resume(only_task(stack, run).token, APPROVE)

    assert (run.status, run.custom_status) == (Status.FAILED, "at last")


def test_none_clears_the_status_and_a_large_value_fails_the_node(app, stack):
    app.node("it")(lambda ctx: [ctx.set_status(each) for each in ctx.trigger])
    largest = "x" * (limits.CUSTOM_STATUS_BYTES - 2)

    assert begin(stack, chain(IT), ["busy", None]).custom_status is None
    assert stack.start("p", ["busy", 0]).custom_status == 0
    run = stack.start("p", [largest, largest + "x"])
    assert (run.error.code, run.custom_status) == ("TooLarge", largest)


def test_items_on_threads_show_on_their_parent_and_share_its_writes(app, stack):
    together, root, seen = threading.Barrier(8, timeout=20), [], []
    app.node("note")(lambda ctx: root.append(ctx.memory.metadata.execution_id))

    @app.node("it")
    def it(ctx):
        together.wait()
        ctx.set_status(ctx.trigger)
        if together.wait() == 0:
            ctx.set_status("all begun")
            pass_time(stack, 1)
            seen.append(shown(stack, ctx, root[0]))

    stack.publish(chain(node("note", "note"), each(inline(IT), concurrency=8)))
    saboteur = Saboteur(stack)

    run = stack.start("p", list(range(8)))

    assert (run.status, seen) == (Status.COMPLETED, ["all begun"])
    assert sum(map(call_to("PutItem", Status="Running"), saboteur.calls)) == 3  # one is the start


def test_item_that_waits_takes_its_status_along_and_then_sets_only_its_own(app, stack):
    app.node("it")(lambda ctx: ctx.set_status(ctx.node_id))
    run = begin(stack, chain(each(inline(IT, approval(), node("later", "it")))), [1])
    task = only_task(stack, run)
    assert (run.custom_status, stack.execution(task.execution_id).custom_status) == ("it", "it")

    stack.resume(task.token, APPROVE)

    runs = map(stack.execution, (run.execution_id, task.execution_id))
    assert [each.custom_status for each in runs] == ["it", "later"]


def test_sub_workflow_has_a_status_of_its_own(app, stack):
    app.node("it")(lambda ctx: ctx.set_status(ctx.node_id))
    stack.publish(chain(node("inner", "it"), approval(), process="child"))

    run = begin(stack, chain(IT, call()))

    child = stack.execution(only_task(stack, run).execution_id)
    assert (run.custom_status, child.custom_status) == ("it", "inner")


@pytest.fixture
def stack_without_bus(app):
    """Its runs have no events to send, which would hold up an erasure."""
    with Harness(app, settings={"event_bus": ""}) as stack:
        yield stack


def test_cancelled_and_erased_run_takes_no_status_from_its_worker(app, stack_without_bus):
    stack = stack_without_bus
    api = Tenant(stack, "default")

    @app.node("it")
    def it(ctx):
        path = f"/api/executions/{ctx.memory.metadata.execution_id}"
        ctx.set_status("private")
        assert api.ok("POST", f"{path}/cancel")["customStatus"] == "private"
        local_of(stack).invoker.drain()
        api.ok("DELETE", path)
        pass_time(stack, 1)
        ctx.set_status("late")
        return reached.append(True)

    reached = []
    stack.publish(chain(IT))
    execution_id = api.start()

    record = local_of(stack).runtime.runs.get(execution_id).record
    assert (reached, record.is_erased, record.custom_status) == ([True], True, None)


def test_answer_that_races_with_a_status_write_is_kept(app, stack):
    @app.node("it")
    def it(ctx):
        saboteur.at(call_to("PutItem"), stalls_while(lambda: stack.resume(other.token, APPROVE)))
        ctx.set_status("busy")

    nodes = [approval("one", ["a"]), approval("two", ["b"]), IT]
    edges = [{"source": "one", "port": "approved", "target": "it"}]
    run = begin(stack, {"processId": "p", "nodes": nodes, "edges": edges})
    (first, other), saboteur = stack.tasks(run.execution_id), Saboteur(stack)

    run = stack.resume(first.token, APPROVE)

    assert (run.status, run.custom_status, saboteur.armed) == (Status.COMPLETED, "busy", 0)


@pytest.mark.faults
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_fault_in_a_status_write_fails_no_node(app, stack, ran, fault):
    @app.node("it")
    def it(ctx):
        if not ran:
            saboteur.at(call_to("PutItem"), fault)
        ran.append("it")
        ctx.set_status("first")
        ctx.set_status("last")

    run, saboteur = begin(stack, chain(approval(), IT)), Saboteur(stack)
    with instant_retries():
        stack.resume(only_task(stack, run).token, APPROVE)
        stack.advance(TAKEOVER)

    run = stack.execution(run.execution_id)
    assert (run.status, run.custom_status, saboteur.armed) == (Status.COMPLETED, "last", 0)
    assert len(ran) == (2 if fault is stalls or "dies" in fault.__name__ else 1)


def test_runner_and_requester_read_it_in_the_api_the_client_and_the_console(app, stack):
    app.node("it")(lambda ctx: ctx.set_status({"step": "<b>pricing</b>", "sum": Decimal("1.50")}))
    status = {"step": "<b>pricing</b>", "sum": "1.50"}
    stack.publish(chain(IT, approval(), startableBy="everyone"))
    api = Tenant(stack, "default")
    staff = api.key("approver", actor_id="ann")
    run_id = api.ok("POST", "/api/processes/p/requests", {}, key=staff)["executionId"]

    assert api.run(run_id)["customStatus"] == status
    assert api.ok("GET", "/api/executions")["items"][0]["customStatus"] == status
    assert stack.client("approver", actor_id="ann").request(run_id).custom_status == status
    assert stack.client().execution(run_id).custom_status == status
    for key, path in ((api.admin, "runs"), (staff, "requests")):
        page = Visitor(stack, key).get(f"/console/{path}/{run_id}")
        assert ("<b>pricing</b>" in page.text, page.all("b")) == (True, [])


def test_fake_context_keeps_the_status(app):
    app.node("it")(lambda ctx: ctx.set_status("in the node"))
    ctx = FakeContext(app)
    ctx.set_status([1])
    assert ctx.custom_status == [1]

    ctx.run("it")

    assert ctx.custom_status == "in the node"


def test_real_clock_calls_back_unless_it_is_cancelled():
    called, cancelled = threading.Event(), threading.Event()
    SystemClock().call_later(60, cancelled.set)()
    SystemClock().call_later(0.001, called.set)

    assert (called.wait(20), cancelled.is_set()) == (True, False)

"""`startedAt`, `endedAt` and `waitedMs` mean the same for every type of node."""

import csv
import io
from datetime import datetime, timedelta

import pytest

from flowhold import NodeResult, Wait
from tests.support.children import GATED, each, inline
from tests.support.graphs import APPROVE, approval, begin, chain, flow, marking_app, node, only_task
from tests.support.internals import local_of

HOUR = timedelta(hours=1)


@pytest.fixture
def clocks():
    return []


@pytest.fixture
def app(ran, clocks):
    app = marking_app(ran)

    @app.node("slow")
    def slow(ctx):
        clocks[0].sleep(3)

    @app.node("asks")
    def asks(ctx):
        clocks[0].sleep(3)
        return "done" if ctx.resumed else NodeResult.ask({"a": Wait(actors=["manager"])})

    @app.node("flaky")
    def flaky(ctx):
        clocks[0].sleep(3)
        ran.append("flaky")
        return NodeResult.failure("Busy") if len(ran) == 1 else "done"

    return app


@pytest.fixture(autouse=True)
def _nodes_can_move_the_clock(stack, clocks):
    clocks.append(local_of(stack).clock)


def seconds(stack, run, node_id):
    """Return when the node began within its run, how long it lasted, and how long it waited."""
    run = stack.client().execution(run.execution_id)
    (it,) = (each for each in run.nodes if each.node_id == node_id)
    spans = it.started_at - run.started_at, it.ended_at - it.started_at
    return *(round(each.total_seconds()) for each in spans), round(it.waited_ms / 1000)


@pytest.mark.parametrize(
    ("it", "lasts", "waits"),
    [
        (node("it", "slow"), 3, 0),
        (approval("it"), 3600, 3600),
        (node("it", "asks"), 3606, 3600),
        (node("it", "delay", {"duration": "PT1H"}), 3600, 3600),
        (node("it", "event", {"name": "paid", "key": 1}), 3600, 3600),
        (node("it", "flaky", retry={"attempts": 2, "backoff": "PT1S"}), 7, 1),
        (node("it", "sub-workflow", {"workflow": inline(node("in", "slow"))}), 3, 3),
        (each(GATED, items=["a"]) | {"id": "it"}, 3600, 3600),
    ],
    ids=lambda value: value["type"] if isinstance(value, dict) else None,
)
def test_node_waits_whenever_no_attempt_of_it_runs(stack, it, lasts, waits):
    run = begin(stack, chain(node("first", "slow"), it))

    stack.advance(HOUR + timedelta(seconds=it["type"] == "delay"))
    stack.send_event("paid", 1)
    for task in stack.tasks(run.execution_id):
        stack.resume(task.token, APPROVE)

    assert seconds(stack, run, "it") == pytest.approx((3, lasts, waits), abs=1)
    assert seconds(stack, run, "first") == (0, 3, 0)


def test_open_node_has_no_end_until_its_run_is_cancelled_and_an_unreached_one_no_times(stack):
    branch = node("branch", "if", {"condition": True})
    run = begin(stack, flow([branch, "never", approval()], "branch.false>never branch.true>gate"))
    stack.advance(HOUR)
    nodes = {each["nodeId"]: each for each in stack.execution(run.execution_id).nodes}

    stack.cancel(run.execution_id)

    names = ("startedAt", "endedAt", "waitedMs")
    assert [nodes["gate"][name] is None for name in names] == [False, True, True]
    assert [nodes["never"][name] for name in names] == [None] * 3
    assert seconds(stack, run, "gate") == (0, 3600, 3600)


def test_loser_of_a_race_ends_when_it_is_withdrawn(stack):
    nodes = [approval("hare", ["a"]), approval("tortoise", ["b"]), approval() | {"join": "first"}]
    run = begin(stack, flow(nodes, "hare.approved>gate tortoise.approved>gate"))
    stack.advance(HOUR)
    stack.resume(stack.tasks(run.execution_id)[0].token, APPROVE)
    stack.advance(HOUR)

    assert seconds(stack, run, "tortoise") == (0, 3600, 3600)


def test_duration_keeps_its_meaning_and_a_decision_says_when_it_opened(stack):
    run = begin(stack, chain(approval()))
    stack.advance(HOUR)
    (gate,) = stack.resume(only_task(stack, run).token, APPROVE).nodes

    (decision,) = stack.client().decisions()
    file = stack.request("GET", "/api/decisions?format=csv", key=stack.api_key()).text
    head, row = csv.reader(io.StringIO(file))

    assert gate["durationMs"] == pytest.approx(3_600_000, abs=5_000)
    assert round((decision.decided_at - decision.opened_at).total_seconds()) == 3600
    assert head[-2:] == ["itemIndex", "openedAt"]
    assert datetime.fromisoformat(row[-1]) == decision.opened_at

"""A queue that is stored in pages behaves as a short one does."""

from datetime import timedelta

import pytest

from flowhold import limits
from flowhold.runs.coordination import run_queue
from tests.runs.test_concurrency import approve, limited, started, statuses
from tests.support.faults import Saboteur, call_to, dies_after, stalls_while
from tests.support.graphs import stored_items
from tests.support.internals import local_of


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr(run_queue, "PAGE_TICKETS", 2)


def place_of(stack, run):
    path = f"/api/executions/{run.execution_id}"
    (pause,) = stack.request("GET", path, key=stack.api_key()).json()["pauses"]
    return pause["position"], pause["behind"]


def assert_no_queue_is_left(stack):
    assert [stored_items(stack, kind) for kind in ("line", "blob", "note")] == [[], [], []]


def test_runs_take_turns_in_order_and_a_cancelled_run_gives_up_its_position(stack):
    runs = started(stack, limited(), *range(7))
    stack.cancel(runs.pop(3).execution_id)
    assert place_of(stack, runs[3]) == (3, [runs[2].execution_id])
    assert place_of(stack, runs[5]) == (5, [runs[4].execution_id])

    for turn, run in enumerate(runs):
        assert statuses(stack, runs[turn:]) == ["Suspended", *["Queued"] * (5 - turn)]
        approve(stack, run)

    assert_no_queue_is_left(stack)


def test_pages_count_towards_a_full_queue_and_a_higher_limit_drains_them(stack, monkeypatch):
    monkeypatch.setattr(limits, "QUEUED_RUNS", 5)
    *runs, refused = started(stack, limited(), *range(7))
    assert refused.error.code == "QueueFull"

    stack.publish(limited(limit=4))

    assert statuses(stack, runs) == ["Suspended"] * 4 + ["Queued"] * 2


def test_replace_reaches_the_runs_in_pages(stack):
    runs = started(stack, limited(), *range(4))

    runs += started(stack, limited(overflow="replace"), 4)

    assert statuses(stack, runs) == ["Cancelled"] * 4 + ["Suspended"]
    approve(stack, runs[-1])
    assert_no_queue_is_left(stack)


def test_run_that_joins_again_once_its_ticket_is_in_a_page_runs_once(stack):
    runs = started(stack, limited(), 0)
    Saboteur(stack).at(call_to("PutItem", pk="line#"), dies_after)
    local_of(stack).invoker.enqueue(f"{local_of(stack).name}-run", {"processId": "p"})
    local_of(stack).invoker.drain()
    runs += [stack.start("p") for _ in range(2)]
    stack.advance(timedelta(minutes=20))

    stack.publish(limited(limit=9))

    listed = stack.request("GET", "/api/executions", key=stack.api_key()).json()["items"]
    assert [run["status"] for run in listed] == ["Suspended"] * 4
    for run in listed:
        assert approve(stack, stack.execution(run["executionId"])).output == "pay"
    assert_no_queue_is_left(stack)


def test_run_leaves_although_the_page_that_it_is_about_to_read_is_deleted(stack):
    runs = started(stack, limited(), *range(4))
    saboteur = Saboteur(stack)

    def reads_a_page(call):
        return call.operation == "BatchGetItem" and "blob#" in str(call.body)

    saboteur.at(reads_a_page, stalls_while(lambda: stack.publish(limited(limit=9))))
    stack.cancel(runs[2].execution_id)

    assert saboteur.disarm()
    assert statuses(stack, runs) == ["Suspended", "Suspended", "Cancelled", "Suspended"]
    assert local_of(stack).invoker.dead_letters == []

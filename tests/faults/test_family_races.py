"""Separate processes at the items of one run, or at one loop, on Amazon's DynamoDB Local."""

from collections import Counter
from datetime import timedelta

import pytest

from flowhold import Status
from tests.faults.test_races import answering, race, ran, stack  # noqa: F401 (fixtures)
from tests.support.children import (
    GATED,
    KEEP,
    REFUSING,
    assert_nothing_is_left,
    call,
    each,
    paged_items,
    statuses,
)
from tests.support.graphs import (
    APPROVE,
    REJECT,
    approval,
    begin,
    chain,
    flow,
    history_of,
    node,
    stored_items,
)

# ruff: noqa: F811 (fixtures)
pytestmark = [pytest.mark.races, pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")]
RESULTS = {"output": "{{ outputs.each }}"}


def all_answer(stack, run, body=APPROVE, also=()):
    racers = [answering(stack, task.token, body) for task in stack.tasks(run.execution_id)]
    replies = race(stack, [*racers, *also])
    stack.advance(timedelta(minutes=20))
    return replies, stack.execution(run.execution_id)


def test_twenty_items_answered_at_once_take_their_parent_on_once(stack, ran):
    run = begin(stack, chain(each(GATED), "pay", **RESULTS), list(range(20)))

    replies, run = all_answer(stack, run)

    assert (replies, run.output["results"], ran.take()) == ([202] * 20, list(range(20)), ["pay"])
    assert len(history_of(run, "RunResumed")) == 1
    assert_nothing_is_left(stack)


def test_min_successful_counts_exactly_under_a_race(stack, ran):
    run = begin(stack, chain(each(GATED, minSuccessful=3), "pay", **RESULTS), list(range(8)))

    _, run = all_answer(stack, run)

    # An item that finished before it could be stopped is reported with its result.
    records = stored_items(stack, "run")
    items = [each for each in records if each["ProcessKey"]["S"].endswith(run.execution_id)]
    finished = sum(each["Status"]["S"] == "Completed" for each in items)
    assert sum(result is not None for result in run.output["results"]) == finished >= 3
    assert (len(run.output["failures"]), ran.take()) == (8 - finished, ["pay"])
    assert_nothing_is_left(stack)


@pytest.mark.parametrize(("tolerated", "ending"), [(5, "Failed"), (6, "Completed")])
def test_tolerated_failures_count_exactly_under_a_race(stack, tolerated, ending):
    run = begin(stack, chain(each(REFUSING, toleratedFailures=tolerated)), list(range(6)))

    assert all_answer(stack, run, REJECT)[1].status == ending
    assert_nothing_is_left(stack)


def test_max_open_holds_under_a_race(stack):
    run = begin(stack, chain(each(GATED, maxOpen=5)), list(range(10, 27)))

    with paged_items(4):
        for first in (15, 20):  # the second five begin from pages
            all_answer(stack, run)

            titles = [task.title for task in stack.tasks(run.execution_id)]
            assert titles == [str(item) for item in range(first, first + 5)]


def test_cancel_against_answers_leaves_no_descendant_open(stack, ran):
    stack.publish(chain(each(GATED, maxOpen=5), process="child"))
    run = begin(stack, chain(call(), "pay", **KEEP), list(range(10)))
    path, key = f"/api/executions/{run.execution_id}/cancel", stack.api_key()

    _, run = all_answer(stack, run, also=[lambda: stack.request("POST", path, key=key).status])

    assert (run.status, ran.take()) == (Status.CANCELLED, [])
    assert set(statuses(stack)) == {"Cancelled", "Completed"}
    assert_nothing_is_left(stack)


def test_send_backs_at_once_begin_one_pass(stack, ran):
    gates = [approval(f"gate{number}", [f"voter{number}"]) for number in range(6)]
    edges = " ".join(f"draft>{gate['id']} {gate['id']}.rejected>draft*9" for gate in gates)
    run = begin(stack, flow(["draft", *gates], edges))

    replies, run = all_answer(stack, run, REJECT)

    assert set(replies) <= {202, 410}
    assert (ran.take(), len(stack.tasks(run.execution_id))) == (["draft"] * 2, 6)
    assert Counter(each.get("pass") for each in history_of(run, "TaskOpened")) == {None: 6, 2: 6}


def test_answers_at_once_run_a_first_join_once(stack, ran):
    gates = [approval(f"gate{number}", [f"voter{number}"]) for number in range(6)]
    edges = " ".join(f"{gate['id']}.approved>close" for gate in gates)
    run = begin(stack, flow([*gates, node("close", join="first")], edges))

    assert (all_answer(stack, run)[1].status, ran.take()) == (Status.COMPLETED, ["close"])

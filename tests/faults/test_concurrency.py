"""A place in a line is never leaked, nor freed twice."""

import itertools
from contextlib import suppress
from datetime import timedelta
from unittest import mock

import pytest

from flowhold import App, FlowholdError
from flowhold.local.invoker import InvocationKilled
from flowhold.runs.coordination import run_queue
from flowhold.testing import Harness
from tests.faults.test_races import Ran, race
from tests.support.faults import FAULTS, Saboteur, call_to, without_conditions
from tests.support.graphs import APPROVE, approval, begin, chain, node, only_task, stored_items
from tests.support.sampling import sample

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
# Longer than any lease, or any note's delay.
RECOVERY = timedelta(minutes=25)


def insist(stack, attempt):
    """As a client would. An answer that is sent again may find that it had landed."""
    for _ in range(3):
        with suppress(InvocationKilled):
            try:
                return attempt()
            except FlowholdError as error:
                if error.code == "AlreadyAnswered":
                    return None
                if error.code != "Unavailable":
                    raise
    raise AssertionError("The client gave up.")


def statuses(stack, runs):
    return [stack.execution(run.execution_id).status for run in runs]


def queueing(stack, key, under_fault):
    runs = [stack.start("queue", key)]
    runs.append(under_fault(lambda: stack.start("queue", key, idempotency_key=key)))
    assert statuses(stack, runs) == ["Suspended", "Queued"]
    stack.cancel(runs[0].execution_id)
    return runs[1:]


def leaving(stack, key, under_fault):
    runs = [stack.start("queue", key) for _ in range(3)]
    token = only_task(stack, runs[0]).token
    under_fault(lambda: stack.resume(token, APPROVE))
    assert statuses(stack, runs) == ["Completed", "Suspended", "Queued"]
    return runs[1:]


def replacing(stack, key, under_fault):
    runs = [stack.start("replace", key)]
    runs.append(under_fault(lambda: stack.start("replace", key, idempotency_key=key)))
    assert statuses(stack, runs) == ["Cancelled", "Suspended"]
    return runs[1:]


def in_pages():
    return mock.patch.object(run_queue, "PAGE_TICKETS", 1)


def filling_a_page(stack, key, under_fault):
    runs = [stack.start("queue", key) for _ in range(2)]
    with in_pages():
        runs.append(under_fault(lambda: stack.start("queue", key, idempotency_key=key)))
    assert statuses(stack, runs) == ["Suspended", "Queued", "Queued"]
    return runs


def emptying_a_page(stack, key, under_fault):
    with in_pages():
        return leaving(stack, key, under_fault)


@pytest.mark.faults
@pytest.mark.parametrize("story", [queueing, leaving, replacing, filling_a_page, emptying_a_page])
def test_line_moves_on_after_a_fault_at_any_call(stack, story):
    for overflow in ("queue", "replace"):
        limit = {"key": "{{ trigger }}", "overflow": overflow}
        stack.publish(chain(approval(), process=overflow, concurrency=limit))
    saboteur, sprang = Saboteur(stack), []

    def under_fault(attempt):
        saboteur.at_call(number, FAULTS[number % len(FAULTS)])
        result = insist(stack, attempt)
        sprang.append(saboteur.disarm())
        stack.advance(RECOVERY)
        return result

    for number in sample(itertools.count()):
        for run in story(stack, f"key {number}", under_fault):
            assert stack.resume(only_task(stack, run).token, APPROVE).status == "Completed"
        assert stored_items(stack, "line") == stored_items(stack, "blob") == []
        if not all(sprang):
            break

    assert len(sprang) > 1


def one_at_a_time(dynamodb_url, tmp_path):
    app, log = App(), Ran(tmp_path / "log")
    app.node("note")(lambda ctx: log.append(f"{ctx.node_id}-{ctx.trigger}"))
    work = chain(node("in", "note", checkpoint=True), node("out", "note"), concurrency={"limit": 1})
    with Harness(app, dynamodb_url=dynamodb_url) as stack:
        begin(stack, work, "warm")
        log.take()
        starts = [lambda n=n: stack.start("p", n).execution_id for n in range(20)]

        ids = race(stack, starts, call_to("PutItem", pk="line#"))

        stack.advance(timedelta(minutes=2))
        steps = [line.split("-") for line in log.take()]
        assert [step for step, _ in steps] == ["in", "out"] * 20, "runs overlapped"
        assert [stack.execution(each).status for each in ids] == ["Completed"] * 20
        assert stored_items(stack, "line") == []


@pytest.mark.races
def test_twenty_starts_on_one_key_run_one_at_a_time(dynamodb_url, tmp_path):
    with mock.patch.object(run_queue, "PAGE_TICKETS", 3):
        one_at_a_time(dynamodb_url, tmp_path)


@pytest.mark.races
def test_they_overlap_without_conditions(dynamodb_url, tmp_path):
    with without_conditions(), pytest.raises(AssertionError, match="overlapped"):
        one_at_a_time(dynamodb_url, tmp_path)

"""Counts of calls and units are exact, so unlike times they are held to their budgets here."""

from contextlib import ExitStack

import pytest

from flowhold.limits import MB
from flowhold.local.stack import LocalStack
from tests.benchmarks import long_runs, reference, workload
from tests.benchmarks.meter import Meter
from tests.benchmarks.waiting_runs import calls_as_runs_pile_up


@pytest.fixture
def local():
    with LocalStack(reference.reference_app()) as stack:
        yield stack


def metered(stack, definition):
    reference.publish(stack, definition)
    meter = Meter.on(stack)
    assert reference.status_of(stack, reference.run_directly(stack)) == "Completed"
    return meter


def test_reference_work_takes_twelve_calls_and_61_write_units_at_most(local):
    meter = metered(local, reference.definition())

    assert len(meter.calls) <= 12
    assert meter.write_units <= 61
    assert meter.index_write_units > 0
    assert local.next_due() is None


@pytest.mark.parametrize(("nodes", "type"), [(1, "trivial"), (100, "orders"), (4_999, "trivial")])
def test_calls_do_not_grow_with_the_nodes(local, nodes, type):
    assert len(metered(local, reference.definition(nodes, type)).calls) <= 12


def test_calls_do_not_grow_with_the_runs_that_wait(local):
    few, many = calls_as_runs_pile_up(local, (21, 63))

    assert few == many == [3, 8, 2]


@pytest.mark.parametrize("definition", [long_runs.in_a_row, long_runs.in_a_loop])
def test_late_answer_writes_little_more_than_an_early_one(definition):
    with long_runs.stack_on() as stack:
        (early, *_), (late, *_) = long_runs.early_and_late(stack, definition, 100)

    assert late <= 1.3 * early


def test_each_round_of_reminders_keeps_to_its_share_of_ten_megabytes():
    with long_runs.stack_on() as stack:
        written, _ = long_runs.reminded_board(stack, approvers=100, reminders=2)

    assert written / 3 < 10 * MB / 21


def test_pass_of_a_loop_keeps_to_its_calls_and_write_units():
    def cost(passes):
        with ExitStack() as closing:
            ours = reference.Staffed(
                lambda app: closing.enter_context(LocalStack(app)), reference.sent_back(passes)
            )
            meter = Meter.on(ours.stack)
            check = ours.run("done", [*[workload.REJECT] * (passes - 1), workload.APPROVE], "done")
            check()
            return len(meter.calls), meter.write_units

    calls, units = ((many - few) / 50 for few, many in zip(cost(15), cost(65), strict=True))

    assert calls < 9.1
    assert units < 30.5


def test_items_that_do_not_wait_cost_no_call():
    def calls(count):
        with ExitStack() as closing:
            definition = reference.for_each({"id": "echo", "type": "echo"}, concurrency=32)
            ours = reference.Staffed(lambda app: closing.enter_context(LocalStack(app)), definition)
            meter, items = Meter.on(ours.stack), list(range(count))
            ours.run(items, [], {"results": items, "failures": []})()
            return len(meter.calls)

    assert calls(1) == calls(100) == 4


def test_checkpoints_write_in_proportion_to_what_changed():
    with long_runs.stack_on() as stack:
        written, made = long_runs.checkpoints(stack, 60)

    assert written <= 3 * made


def test_meter_charges_as_dynamodb_does():
    keys = [{"AttributeName": "k"}]
    index = {"KeySchema": [{"AttributeName": "i"}], "Projection": {}}
    meter = Meter({"t": {"KeySchema": keys, "GlobalSecondaryIndexes": [index]}})

    def units(operation, **request):
        meter.reset()
        meter.count(operation, {"TableName": "t", **request}, b"{}")
        return meter.write_units

    def item(size, **others):
        return {name: {"S": text} for name, text in {"k": "a", "d": "x" * size, **others}.items()}

    assert units("PutItem", Item=item(1021)) == 1
    assert units("PutItem", Item=item(1022)) == 2
    assert units("PutItem", Item=item(1, i="first")) == 2 + 1
    assert units("PutItem", Item=item(2, i="first")) == 1
    assert units("PutItem", Item=item(3000, i="second")) == 3 + 2
    assert units("DeleteItem", Key={"k": {"S": "a"}}) == 3 + 1

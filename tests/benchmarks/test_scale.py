"""The counts of `scale`, at smaller sizes."""

from flowhold import App
from flowhold.testing import Harness
from tests.benchmarks.scale import one_answer, poll, summary, whole_run


def measured(measure, *size):
    with Harness(App()) as stack:
        return measure(stack, *size)


def test_late_pass_of_a_poll_costs_what_an_early_one_does():
    passes = measured(poll, 122)

    early, late = summary(passes[20:70]), summary(passes[70:])

    assert late.cost.calls <= early.cost.calls + 0.1 < 14
    assert late.cost.write_units <= early.cost.write_units + 1
    assert late.record_bytes <= early.record_bytes + 64
    assert late.memory_bytes <= early.memory_bytes + 16


def test_one_answer_costs_the_same_among_few_items_and_many():
    few, many = measured(one_answer, 10), measured(one_answer, 2000, 100)

    assert (many.calls, many.read_units) == (few.calls, few.read_units)
    assert many.write_units <= few.write_units + 1


def test_item_that_waits_takes_a_bounded_number_of_calls_in_all():
    few, more = (measured(whole_run, count).calls * count for count in (2, 12))

    assert (more - few) / 10 < 17.5

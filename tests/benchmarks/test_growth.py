"""The counts of `growth`: each step is flat within 1.3 times, and keeps to a budget."""

from functools import partial

from tests.benchmarks import growth
from tests.support.sampling import scaled


def flat(measure, small, large):
    few, many = (growth.measured(measure, size) for size in (small, large))
    assert all(more <= 1.3 * less for less, more in zip(few, many, strict=True)), (few, many)
    return many


def test_start_costs_the_same_behind_a_long_queue():
    start = partial(growth.start_behind_a_queue, starts=scaled(8, 40))

    assert flat(start, 100, 1000).write_units <= 11


def test_start_costs_the_same_when_a_high_limit_is_full():
    assert flat(growth.start_at_a_full_limit, 10, scaled(20, 100)).read_units <= 15


def test_answer_under_max_open_costs_the_same_among_many_items():
    answer = partial(growth.answer_under_max_open, answers=scaled(3, 32))

    assert flat(answer, 100, 1000).read_units <= 12


def test_late_reassignment_costs_what_an_early_one_does():
    assert flat(growth.reassignment, 30, scaled(50, 300)).write_units <= 17

"""A workflow function costs no more calls than a graph, however long it runs."""

from unittest import mock

import pytest

from flowhold.workflows import compiled
from tests.benchmarks import functions, reference
from tests.support.sampling import scaled


@pytest.fixture
def local():
    with functions.stack_on() as stack:
        yield stack


def test_plain_calls_around_an_approval_cost_no_more_than_nodes(local):
    (calls, units), (graph_calls, graph_units) = functions.around_an_approval(local)

    assert calls <= graph_calls <= 12
    assert units <= graph_units


def test_late_pass_of_a_loop_costs_what_an_early_one_does(local):
    early, late = functions.early_and_late(local, scaled(30, 1000))

    assert all(b <= 1.15 * a for a, b in zip(early[:3], late[:3], strict=True))


def test_dynamodb_calls_do_not_grow_with_the_children_that_do_not_wait(local):
    few, many = (functions.fan_outs(local, count, rounds=1)[0][1] for count in (1, 50))

    assert few == many <= 4


def test_only_a_function_that_runs_is_rewritten_and_only_once(local):
    with mock.patch.object(compiled, "compile_program", wraps=compiled.compile_program) as rewrite:
        for _ in range(2):
            reference.run_directly(local, "plain")

    assert [call.args[0].__name__ for call in rewrite.call_args_list] == ["plain"]

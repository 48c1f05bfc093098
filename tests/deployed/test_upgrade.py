"""An update from the last release, with runs waiting."""

import pytest

from tests.deployed.files import assert_a_file_goes_in_and_comes_back
from tests.deployed.upgrade import layers
from tests.deployed.waiting import next_shipment_number

pytestmark = pytest.mark.deployed


def test_the_code_is_replaced_and_the_tables_are_kept(upgraded):
    assert layers(upgraded.stack)[0] != upgraded.layers_before[0]
    assert upgraded.outputs_before.items() <= upgraded.stack.outputs.items()


def test_runs_go_on_with_the_key_and_the_links_that_the_last_release_made(upgraded):
    upgraded.waiting.assert_they_go_on(upgraded.stack)


def test_a_timer_that_the_last_release_set_fires(upgraded):
    stack, run = upgraded.stack, upgraded.deadline_run

    assert upgraded.deadline_status_after_update == "Suspended"
    assert stack.output(run) == "Rejected"
    stack.await_log("timeout", "WaitTimedOut", run)
    stack.await_log("resume", "RunCompleted", run)


def test_a_new_run_goes_on_from_the_pinned_data_of_the_earlier_ones(upgraded):
    stack = upgraded.stack
    shipped = stack.api("GET", "/processes/shipment/nodes/ship/pinned-data")["data"]

    assert shipped >= 1
    assert next_shipment_number(stack) == shipped + 1


def test_the_updated_stack_takes_files(upgraded):
    assert_a_file_goes_in_and_comes_back(upgraded.stack)

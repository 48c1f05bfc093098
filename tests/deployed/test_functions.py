"""Workflow functions in a deployed stack, which runs them from the built layers."""

import pytest

pytestmark = pytest.mark.deployed


def waiting_in_its_child(stack, room):
    run = stack.start("booking", {"room": room, "price": 20.2})
    stack.answer(stack.link(run, "Book?"))
    return run, stack.link(run, "Cater?")


def steps(stack, room):
    return stack.api("GET", f"/processes/booking/nodes/{room}/pinned-data")["data"]


def test_a_function_goes_on_from_each_pause_and_repeats_no_step(stack):
    run, link = waiting_in_its_child(stack, "hall")

    stack.answer(link)

    assert stack.output(run) == "host booked hall for 20.30"
    assert steps(stack, "hall") == ["hold", "release"]


def test_a_cancel_stops_the_child_and_runs_finally(stack):
    run, link = waiting_in_its_child(stack, "attic")
    assert steps(stack, "attic") == ["hold"]

    stack.api("POST", f"/executions/{run}/cancel")

    stack.reaches(run, "Cancelled")
    assert steps(stack, "attic") == ["hold", "release"]
    late = stack.emulator.http.request("POST", link["resumeUrl"], json={"decision": "Approved"})
    assert late.status == 410

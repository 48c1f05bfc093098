"""Generated functions behave in a whole stack as under CPython, with a deployment at each wait."""

import os
from datetime import timedelta
from itertools import count, islice
from unittest import mock

import pytest

from flowhold import App, Status
from flowhold.testing import Harness
from tests.support.function_modules import app_of
from tests.support.generated_workflows import World, generate, run_natively
from tests.support.graphs import APPROVE, REJECT, only_task
from tests.support.sampling import scaled

PAST_THE_DEADLINE = timedelta(days=1, seconds=1)
REGISTER = "\napp.workflow('p')(workflow)\n"


def run_with_pauses(stack, text, world):
    """Return the run once it has ended, and how often it waited."""
    stack.redeploy(app_of(text + REGISTER, world=world))
    run, waits = stack.start("p"), 0
    while run.status is Status.SUSPENDED:
        stack.redeploy(app_of(text + REGISTER, world=world))
        (wait,) = (each for each in run.nodes if each["status"] == "Waiting")
        outcome = world.outcome(wait["type"])
        if wait["type"] == "delay" or outcome == "timed out":
            stack.advance(PAST_THE_DEADLINE)
        elif wait["type"] == "event":
            stack.send_event(wait["nodeId"], "True", outcome)
        else:
            stack.resume(only_task(stack, run).token, REJECT if outcome else APPROVE)
        run, waits = stack.execution(run.execution_id), waits + 1
    return run, waits


def ends_alike(run, native):
    how, _, what = native.partition(" ")
    if how == "returned":
        return (run.status, repr(run.output)) == (Status.COMPLETED, what)
    name, text = what.partition(", from ")[0].split("(", 1)
    if run.error is None:
        return (name, run.status, run.output) == ("Rejected", Status.COMPLETED, None)
    if run.error.code == "TaskTimedOut":
        return name == "TimedOut"
    return f"{name}: {text}" in run.error.message


def waits_natively(seed):
    world = World(seed)
    with mock.patch.object(world, "outcome", wraps=world.outcome) as outcome:
        run_natively(generate(seed), world)
    return outcome.called


@pytest.mark.parametrize("part", range(scaled(1, 4)))
def test_generated_functions_agree_with_cpython(part):
    first = (int(os.environ.get("FLOWHOLD_TEST_SEED", "0")) * 4 + part) * 1000
    for seed in islice(filter(waits_natively, count(first)), scaled(6, 30)):
        text, native, paused = generate(seed), World(seed), World(seed)
        ending = run_natively(text, native)

        with Harness(App()) as stack:
            run, waits = run_with_pauses(stack, text, paused)

        assert paused.trace == native.trace, f"Seed {seed}: {run.error}\n{text}"
        assert ends_alike(run, ending), f"Seed {seed}: {ending}, {run.error}\n{text}"
        assert waits

"""Whatever fails during a batch, it acts on each run once, and counts each run once."""

import pytest

from tests.faults.families import FamilyWorld
from tests.faults.stories import Story, with_faults
from tests.support.faults import FAULTS, dies_after
from tests.support.graphs import flow, node

pytestmark = pytest.mark.faults

# Every run fails again, which is what could tempt a batch to act on it twice.
FAILING = flow([node("it", "flaky")], keepMemoryOnFailure=True)


def _fail(world):
    world.stack.publish(flow([node("it", "flaky")], process="unkept"))
    for process in ("p", "unkept"):
        world.post(f"/api/processes/{process}/executions", {})


def story(action, entry_type):
    def start(world):
        body = {"action": action, "filter": {"status": "Failed"}}
        reply, _ = world.post("/api/batches", body, idempotency_key="once")
        world.seen.execution_id = reply.json()["executionId"]

    def check(world):
        world.assert_at_rest(run_count=3 + (action == "restart"))
        assert world.run.output == {"matched": 2, "done": 1, "refused": 1}
        types = [entry.type for record in world.records() for entry in record.history]
        assert (types.count(entry_type), types.count("BatchRefused")) == (1, 1)

    return Story(FAILING, {"fail": _fail, "batch": start}, check, FamilyWorld)


each_action = pytest.mark.parametrize(
    "action", [("retry", "RunRetried"), ("restart", "RunRestarted")], ids=lambda each: each[0]
)


@each_action
def test_batch_acts_once_after_a_fault_at_each_call(action):
    def in_turn(count):
        return [(number, FAULTS[number % len(FAULTS)]) for number in range(count)]

    with_faults(story(*action), "batch", in_turn)


@each_action
def test_batch_that_dies_after_it_has_woken_a_run_does_not_act_again(action):
    def everywhere(count):
        return [(number, dies_after) for number in range(count)]

    def is_waking(call):
        return call.function == "resume" and call.service == "lambda"

    with_faults(story(*action), "batch", everywhere, only=is_waking, choose=list)

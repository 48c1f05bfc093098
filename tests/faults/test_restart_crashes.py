"""Whatever fails during a restart, the old run is followed by exactly one run, or by none."""

from contextlib import suppress

import pytest

from flowhold.local.invoker import InvocationKilled
from tests.faults.families import FamilyWorld
from tests.faults.stories import INPUT, Story, with_faults
from tests.support.faults import FAULTS, dies_after
from tests.support.graphs import flow, node

pytestmark = pytest.mark.faults


def _start(world):
    reply, _ = world.post("/api/processes/p/executions", {"text": INPUT})
    world.seen.execution_id, world.seen.is_repaired = reply.json()["executionId"], True


def _insist(world):
    reply, _ = world.post(f"/api/executions/{world.seen.execution_id}/restart")
    assert reply.status == 202, reply.text


def _try_once(world):
    with suppress(InvocationKilled):
        world.send(f"/api/executions/{world.seen.execution_id}/restart")
    world.local.invoker.drain()


def _check(world):
    world.assert_at_rest()
    records = {each.execution_id: each for each in world.records()}
    old = records.pop(world.seen.execution_id)
    assert list(records) == ([old.followed_by] if old.followed_by else [])
    assert old.is_retryable == (not records)
    assert sum(entry.type == "RunRestarted" for entry in old.history) == len(records)
    for new in records.values():
        assert new.follows == old.execution_id
        assert world.stack.execution(new.execution_id).output == INPUT


def story(restart):
    definition = flow([node("it", "flaky")], keepMemoryOnFailure=True, output="{{ trigger.text }}")
    return Story(definition, {"start": _start, "restart": restart}, _check, FamilyWorld)


def test_repeated_restart_starts_one_run_after_a_fault_at_each_call():
    def in_turn(count):
        return [(number, FAULTS[number % len(FAULTS)]) for number in range(count)]

    with_faults(story(_insist), "restart", in_turn)


def test_restart_whose_invocation_dies_happens_wholly_or_not_at_all():
    def everywhere(count):
        return [(number, dies_after) for number in range(count)]

    with_faults(
        story(_try_once), "restart", everywhere, only=lambda c: c.function == "api", choose=list
    )

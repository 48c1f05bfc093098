"""The crash matrix, for a workflow function with a loop, steps, children and `finally`."""

import pytest

from flowhold import Rejected
from tests.faults.families import FamilyWorld
from tests.faults.stories import NODES, PURCHASE, Story, tell, with_faults
from tests.faults.test_crash_matrix import COPIES, dealt
from tests.support import internals
from tests.support.graphs import APPROVE, REJECT, chain
from tests.support.sampling import scaled


class FunctionWorld(FamilyWorld):
    def __init__(self, nodes=NODES, copies=1):
        super().__init__(nodes, copies)
        app = internals.unopened_local_of(self.stack).app
        effect = self._watched(lambda ctx, seen: ctx.node_id)

        def passed(ctx):
            """The line after a step runs only once that step's result is stored."""
            own = ctx.memory.metadata.execution_id
            self.seen.stored.update(each for each in self.seen.ran if each[0] == own)

        @app.subworkflow
        async def review(ctx, who):
            try:
                await ctx.approval("look", title="OK?", approvers=who)
            finally:
                await ctx.step("file", lambda: effect(ctx))
                passed(ctx)
            return who

        @app.subworkflow
        async def quote(ctx):
            return 7

        @app.workflow("p")
        async def purchase(ctx):
            try:
                for number in (1, 2):
                    await ctx.step("draft", lambda: effect(ctx))
                    passed(ctx)
                    try:
                        return await ctx.all("reviews", review(f"legal{number}"), quote())
                    except Rejected:
                        continue
            finally:
                await ctx.step("release", lambda: effect(ctx))
                passed(ctx)


def _ends(status, output, **executions):
    """`executions` counts each step's idempotency keys."""

    def check(world):
        world.assert_at_rest(1 + executions["file"])
        assert (world.run.status, world.run.output) == (status, output)
        names = [name for _, name, _ in dict.fromkeys(world.seen.ran)]
        assert {name: names.count(name) for name in names} == executions
        assert names[-1] == "release", "the parent cleaned up before its child"

    return check


def _cancel(world):
    world.wait_until(lambda: "legal1" in world.seen.tokens, "nobody was asked")
    reply, _ = world.post(f"/api/executions/{world.seen.execution_id}/cancel")
    assert reply.status in (200, 202), reply.text


_UNUSED, _START = chain("mark", process="unused"), PURCHASE.steps["start"]
STORIES = {
    "approved": Story(
        _UNUSED,
        {
            "start": _START,
            "send-back": lambda world: world.answer("legal1", REJECT),
            "decision": lambda world: world.answer("legal2", APPROVE),
        },
        _ends("Completed", ("legal2", 7), draft=2, file=2, release=1),
        FunctionWorld,
    ),
    "cancelled": Story(
        _UNUSED,
        {"start": _START, "cancel": _cancel},
        _ends("Cancelled", None, draft=1, file=1, release=1),
        FunctionWorld,
    ),
}
STEPS = [*(("approved", step) for step in STORIES["approved"].steps), ("cancelled", "cancel")]


@pytest.fixture(autouse=True)
def _one_job_at_a_time(monkeypatch):
    """So that a call has the same number each time."""
    monkeypatch.setattr(internals.DATABASE_THREADS, 1)


@pytest.mark.parametrize(("story", "delivery"), [("approved", "doubled"), ("cancelled", "dropped")])
def test_function_ends_well_however_often_invocations_arrive(story, delivery):
    with FunctionWorld(copies=COPIES[delivery]) as world:
        tell(world, STORIES[story])

        assert len(world.seen.ran) == len(set(world.seen.ran))


@pytest.mark.faults
@pytest.mark.parametrize(("story", "step"), STEPS)
def test_function_ends_well_after_a_fault_at_a_call(story, step):
    with_faults(STORIES[story], step, dealt(step, every=scaled(2, 1)))

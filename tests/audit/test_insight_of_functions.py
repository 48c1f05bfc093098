"""A workflow function's pauses have times, figures and bulk decisions, as a graph's nodes do."""

from datetime import timedelta

from flowhold import App, WorkflowContext
from flowhold.testing import Harness

app = App()
HOUR_MS = 3_600_000


@app.workflow("purchase")
async def purchase(ctx: WorkflowContext, order: dict) -> str:
    for boss in ("ann", "bo"):
        await ctx.approval("sign", title="Desk", approvers=[boss], allow_bulk=True)
    return await ctx.step("order", lambda: "ordered")


def test_pause_is_a_step_with_a_wait_for_each_time_round():
    with Harness(app) as stack:
        run = stack.start("purchase")
        for boss, hours in (("ann", 1), ("bo", 3)):
            stack.advance(timedelta(hours=hours))
            client = stack.client("approver", actor_id=boss)
            client.decide_together([task.task_id for task in client.inbox()], "Approved")

        figures = stack.client().insight("purchase")
        nodes = {each["nodeId"]: each for each in stack.execution(run.execution_id).nodes}

    assert figures.outcomes == {"Approved": 1}
    assert [(s.name, s.count, s.median_ms // HOUR_MS) for s in figures.steps] == [("sign", 2, 2)]
    assert {name: node["waitedMs"] // HOUR_MS for name, node in nodes.items()} == {
        "sign": 3,
        "order": 0,
    }
    assert all(node["startedAt"] <= node["endedAt"] for node in nodes.values())

"""What a turn is told of its tasks, whatever the framework."""

from flowhold import App
from flowhold.agents.node import node_for
from flowhold.agents.turn import Finished, Paused, Request
from tests.support.flows import Flows
from tests.support.graphs import REJECT


async def repeat_the_verdict(turn):
    if turn.saved is None:
        return Paused("paused", [Request("r", "refund", {}, {"type": "object"}, None, False)])
    return Finished(turn.verdicts["r"].message, [])


def test_the_model_hears_the_comment_of_each_who_rejected():
    app = App()
    app.node("agent")(node_for("pydantic-ai", repeat_the_verdict))
    with Flows(app) as flows:
        run = flows.run("agent", {"prompt": "Go", "approvers": ["ann", "bob"], "strategy": "Any"})
        ann, bob = flows.tasks(run.execution_id)
        flows.resume(ann.token, REJECT | {"comment": "Wrong order"})

        told = flows.resume(bob.token, REJECT).output["output"]

    assert told.endswith("so it did not run. Their comment: Wrong order")

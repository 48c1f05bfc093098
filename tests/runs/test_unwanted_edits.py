import pytest

from flowhold import FlowholdError, NodeResult, Wait
from tests.support.graphs import APPROVE, begin, chain, node, only_task


def test_edit_of_what_a_node_asked_and_cannot_be_edited_is_refused(app, stack):
    @app.node("ask")
    def ask(ctx):
        if ctx.resumed is None:
            return NodeResult.ask({"call": Wait(title="Pay 100?", actors=["lead"])})
        return ctx.resumed.answers["call"]["decision"]

    token = only_task(stack, begin(stack, chain(node("ask", "ask")))).token

    with pytest.raises(FlowholdError, match="cannot be edited"):
        stack.resume(token, {**APPROVE, "value": {"amount": 1}})
    assert stack.resume(token, APPROVE).output == "Approved"

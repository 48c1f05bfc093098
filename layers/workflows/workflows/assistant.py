"""Nodes of the process `assistant`: an agent, and for its thread `rules` two patterns."""

import re
from decimal import Decimal
from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel

from flowhold import NodeContext, NodeResult
from flowhold.agents.pydantic_ai import agent_node
from workflows.application import app

if TYPE_CHECKING:
    from pydantic_ai import Agent

_REFUND = re.compile(r"refund (\d+(?:\.\d\d)?) on order (\w+)", re.IGNORECASE)
_LOOK_UP = re.compile(r"order (\w+)", re.IGNORECASE)


def support_agent(ctx: NodeContext) -> "Agent[None, str]":
    """Imported here, so that the other processes neither need the framework nor load it."""
    from workflows.support_agent import agent

    return agent


app.node("support-agent")(agent_node(support_agent))


@app.stored_type
class Action(BaseModel):
    tool: Literal["look-up", "refund"]
    order: str
    amount: Decimal | None = None


@app.node("propose-action", ports=["safe", "risky", "unclear"])
def propose_action(ctx: NodeContext) -> NodeResult:
    """Two patterns stand where a model would be called. It runs once, however long the wait."""
    request = ctx.trigger["request"]
    if found := _REFUND.search(request):
        action = Action(tool="refund", order=found[2], amount=Decimal(found[1]))
        return NodeResult.success(action, port="risky")
    if found := _LOOK_UP.search(request):
        return NodeResult.success(Action(tool="look-up", order=found[1]), port="safe")
    return NodeResult.success(None, port="unclear")


@app.node("take-action")
def take_action(ctx: NodeContext) -> str:
    """Carries out the very action that was shown for approval, on a ledger in pinned data."""
    action = ctx.memory.require_node_output("propose", Action)
    name = f"refunded:{action.order}"
    if action.amount is None:
        refunded = ctx.memory.get_pinned_data(name, Decimal) or Decimal(0)
    else:
        amount = action.amount
        refunded = ctx.memory.update_pinned_data(name, lambda old: (old or 0) + amount, Decimal)
    return f"Order {action.order} has been refunded {refunded:.2f} in all."

"""The Pydantic AI agent of assistant.yaml. It needs flowhold[pydantic-ai]."""

import os
import re
from decimal import Decimal

from pydantic_ai import (
    Agent,
    ModelMessage,
    ModelResponse,
    TextPart,
    ToolCallPart,
    ToolReturnPart,
    UserPromptPart,
)
from pydantic_ai.models.function import AgentInfo, FunctionModel

from flowhold.agents import node_context

_REQUEST = re.compile(r"(?:refund (\d+(?:\.\d\d)?) on )?order (\w+)", re.IGNORECASE)


def offline_model(messages: list[ModelMessage], info: AgentInfo) -> ModelResponse:
    """Stands for a language model. It calls a tool for each order, and repeats the results."""
    parts = messages[-1].parts
    if results := [str(part.content) for part in parts if isinstance(part, ToolReturnPart)]:
        return ModelResponse([TextPart(" ".join(results))])
    request = " ".join(str(part.content) for part in parts if isinstance(part, UserPromptPart))
    calls = [
        ToolCallPart("refund", {"order": order, "amount": amount})
        if amount
        else ToolCallPart("look_up", {"order": order})
        for amount, order in _REQUEST.findall(request)
    ]
    return ModelResponse(calls) if calls else ModelResponse([TextPart("Which order do you mean?")])


agent = Agent(
    os.environ.get("ASSISTANT_MODEL") or FunctionModel(offline_model),
    instructions="You help customers with their orders. Refund only what they ask for.",
)


@agent.tool_plain
def look_up(order: str) -> str:
    """Says how much of an order has been refunded."""
    refunded = node_context().memory.get_pinned_data(f"refunded:{order}", Decimal) or 0
    return f"Order {order} has been refunded {refunded:.2f} in all."


@agent.tool_plain(requires_approval=True)
def refund(order: str, amount: Decimal) -> str:
    """Pays an amount back to the customer."""
    ctx = node_context()
    refunded = ctx.memory.update_pinned_data(
        f"refunded:{order}", lambda old: (old or 0) + amount, Decimal, key=ctx.idempotency_key
    )
    return f"Order {order} has been refunded {refunded:.2f} in all."

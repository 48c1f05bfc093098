"""Agents as nodes. `agent_node` is in the module of each framework: `pydantic_ai` and `strands`."""

from flowhold.agents.turn import node_context

__all__ = ["node_context"]

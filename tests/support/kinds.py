"""Small node types, and short ways to load and evaluate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pytest
from pydantic import BaseModel, Field

from flowhold.definition import AnyCaseEnum, ConfigModel, Duration, load_definition
from flowhold.errors import ExpressionError, InvalidDefinition
from flowhold.expressions import Template


@dataclass
class Kind:
    config_model: type[BaseModel] | None = None
    ports: Callable = lambda config: ("main",)
    check: Callable = lambda config: ()
    extra_names: tuple = ()
    takes_workflow: bool = False
    workflow_function: None = None


class Strategy(AnyCaseEnum):
    ANY = "Any"
    ALL = "All"


class Person(ConfigModel):
    actor_id: str


class Ask(ConfigModel):
    title: str
    people: tuple[Person, ...] = ()
    strategy: Strategy = Strategy.ANY
    quorum_count: int = Field(default=1, ge=1)
    timeout_duration: Duration | None = None


class Value(ConfigModel):
    value: Any = None


class Condition(ConfigModel):
    condition: bool


def _quorum(config):
    count = config.get("quorumCount")
    if isinstance(count, int) and count > len(config.get("people", ())):
        yield ("quorumCount",), "the quorum is out of reach"


KINDS = {
    "step": Kind(),
    "open": Kind(ports=lambda config: None),
    "value": Kind(Value),
    "call": Kind(Value, extra_names=("resumeUrl",)),
    "if": Kind(Condition, ports=lambda config: ("true", "false")),
    "ask": Kind(Ask, ports=lambda config: ("approved", "rejected"), check=_quorum),
}


def document(*nodes, edges=(), **fields):
    """A node may be just its id; an edge is "source target" or "source port target"."""
    keys = {2: ("source", "target"), 3: ("source", "port", "target")}
    return {
        "processId": "p",
        "nodes": [{"id": n, "type": "step"} if isinstance(n, str) else n for n in nodes],
        "edges": [dict(zip(keys[len(e.split())], e.split(), strict=True)) for e in edges],
        **fields,
    }


def value_node(node_id, value, **fields):
    return {"id": node_id, "type": "value", "config": {"value": value}, **fields}


def load(source, kinds=KINDS, **options):
    return load_definition(source, kinds, **options)


def problems(source, kinds=KINDS, **options):
    with pytest.raises(InvalidDefinition) as raised:
        load(source, kinds, **options)
    return raised.value.problems


def evaluate(expression, trigger=None):
    return Template(f"{{{{ {expression} }}}}").render({"trigger": trigger})


def refusal(expression, trigger=None):
    """The cause, without the expression that the message starts with."""
    with pytest.raises(ExpressionError) as raised:
        evaluate(expression, trigger)
    return raised.value.message.partition(" }}: ")[2]

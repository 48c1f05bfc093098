"""`event`: waits for an event that is sent by name and key, with no token."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import Field

from flowhold.definition import Duration, Name
from flowhold.engine.node_type import NodeType
from flowhold.engine.result import MAIN_PORT, TIMEOUT_PORT
from flowhold.engine.wait import EventKey, TimeoutBehavior, WaitKind
from flowhold.nodes.fields import ports
from flowhold.nodes.waiting import DEADLINE, WaitConfig, check_wait, suspend


class EventConfig(WaitConfig):
    """Waits for an event with this `name` and `key`, and outputs its data."""

    kind = WaitKind.EVENT
    renamed: ClassVar[Mapping[str, str]] = {"name": "event_name", "key": "event_key"}

    name: Name
    key: EventKey
    look_back: Duration | None = None
    answer_schema: dict[str, Any] | None = Field(default=None, alias="schema")
    timeout_duration: Duration | None = None
    timeout_behavior: TimeoutBehavior = TimeoutBehavior.FAIL


EVENT = NodeType(
    name="event",
    function=suspend,
    config_model=EventConfig,
    ports=ports(MAIN_PORT, TIMEOUT_PORT),
    check=lambda config: check_wait(
        EventConfig, config, [("schema",), DEADLINE], {"name": "any", "key": "any"}
    ),
)

"""`delay`: waits for a time, holding no compute."""

from collections.abc import Mapping
from typing import ClassVar

from pydantic import AwareDatetime

from flowhold.definition import Duration
from flowhold.engine.node_type import NodeType
from flowhold.engine.result import MAIN_PORT
from flowhold.engine.wait import WaitKind
from flowhold.nodes.fields import ports
from flowhold.nodes.waiting import WaitConfig, check_wait, suspend

_LENGTH = ("duration", "until", "businessTime")


class DelayConfig(WaitConfig):
    """Goes on after `duration`, or at `until`."""

    kind = WaitKind.DELAY
    renamed: ClassVar[Mapping[str, str]] = {"duration": "timeout_duration"}

    duration: Duration | None = None
    until: AwareDatetime | None = None


DELAY = NodeType(
    name="delay",
    function=suspend,
    config_model=DelayConfig,
    ports=ports(MAIN_PORT),
    check=lambda config: check_wait(DelayConfig, config, [_LENGTH], {}),
)

"""What both kinds of picture show of a node, and in which colours."""

import re
from typing import NamedTuple

from flowhold.definition.model.definition import MAIN_PORT, Step

# Every box is opaque and light, and lines are mid-grey, so that any page can be behind them.
INK = "#1b2330"
SOFT_INK = "#454f5e"
LINE = "#7b8594"


class Colours(NamedTuple):
    fill: str
    stroke: str
    is_dashed: bool = False


PLAIN = Colours("#ffffff", LINE)
_PASSED_OVER = Colours("#e6e8ec", LINE, is_dashed=True)
BY_STATUS = {
    "succeeded": Colours("#d9f3e1", "#2c9254"),
    "failed": Colours("#fde0df", "#d9443c"),
    "waiting": Colours("#fff0c4", "#b98000"),
    "ready": Colours("#dceafe", "#3f7fe0"),
    "running": Colours("#dceafe", "#3f7fe0"),
    "skipped": _PASSED_OVER,
    "unreached": _PASSED_OVER,
    "cancelled": _PASSED_OVER,
}


def port_label(step: Step, port: str) -> str:
    """Empty for a forward edge from the main port."""
    back_edge = step.back_edges.get(port)
    parts = (port != MAIN_PORT and port, back_edge and f"max {back_edge.max_repeats}")
    return " \u00b7 ".join(part for part in parts if part)


def caption(step: Step, status: str | None) -> str:
    """The status is written out, so that colour is never the only sign of it."""
    # The type of a flow's function also says where it stands, which the picture shows already.
    name = re.sub(r"(?<=.)@[^/]+/.+", "", step.type)
    handlers = (handler.handler_kind for handler in reversed(step.handlers))
    parts = (name, step.join and f"join {step.join}", *handlers, status)
    return " \u00b7 ".join(part for part in parts if part)

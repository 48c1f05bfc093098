"""Draws a definition's graph for a page."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from flowhold.definition import Definition
from flowhold.definition.model.definition import WorkflowFunction
from flowhold.drawing import to_svg
from flowhold.drawing.outline import Part, outline_of, pause_name
from flowhold.runs.queries.views import View

_DRAWN_NODES, _DRAWN_EDGES = 200, 500
_COLUMN_PIXELS = 640
_BY_PORT = {"approved": "Approved", "rejected": "Rejected"}
# Where several waits stand for one pause, it shows the first of these that any of them has.
_FOREMOST = ("Waiting", "Failed", "Rejected", "Expired", "Succeeded", "Approved")


@dataclass(frozen=True, slots=True)
class Graph:
    svg: Markup | None
    note: str = ""
    # A workflow function has this in place of a picture.
    outline: list[View] | None = None

    @property
    def is_wide(self) -> bool:
        """Tell whether the graph is too wide for a column, and so needs a row that scrolls."""
        width = re.search(r' width="([0-9]+)"', self.svg or "")
        return width is not None and int(width[1]) > _COLUMN_PIXELS


def drawn(
    definition: Definition, statuses: Mapping[str, str] | None = None, note: str = ""
) -> Graph:
    if definition.function:
        return outlined(definition.function, [], note)
    if len(definition.order) > _DRAWN_NODES or len(definition.edges) > _DRAWN_EDGES:
        return Graph(
            None,
            f"The graph is too large to draw: it has {len(definition.order):,} nodes and "
            f"{len(definition.edges):,} edges. The command flowhold graph draws any size.",
        )
    return Graph(Markup(to_svg(definition, statuses)), note)


def outlined(function: WorkflowFunction, nodes: Sequence[View], note: str = "") -> Graph:
    """Outline a function, with the state in which a run last left each of its pauses."""
    by_name: dict[str, list[View]] = {}
    for node in nodes:
        for name in {node["nodeId"], pause_name(node["nodeId"])}:
            by_name.setdefault(name, []).append(node)

    def shown(part: Part) -> View:
        names = [part.text, *part.was, *(each.text for each in part.parts)] if part.method else []
        own = [node for name in names for node in by_name.get(name, ())]
        states = [_state(node) for node in own]
        return {
            "text": part.text,
            "method": part.method,
            "state": next((each for each in (*_FOREMOST, *states) if each in states), None),
            "pass": max((node["pass"] for node in own), default=1),
            "parts": [shown(each) for each in part.parts],
        }

    return Graph(None, note, [shown(each) for each in outline_of(function)])


def _state(node: View) -> str:
    by_port = _BY_PORT if node["type"] == "approval" else {}
    return str({"timeout": "Expired", **by_port}.get(node["port"], node["status"]))

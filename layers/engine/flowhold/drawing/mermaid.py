"""A definition as a Mermaid flowchart."""

import re
from collections.abc import Mapping

from flowhold.definition.model import MAIN_PORT, Definition
from flowhold.drawing.look import BY_STATUS, INK, caption


def to_mermaid(definition: Definition, statuses: Mapping[str, str] | None = None) -> str:
    # Ids are numbered, since a node's own may be a word of Mermaid's, such as `end`.
    names = {step.id: f"n{index}" for index, step in enumerate(definition.order)}
    lines = ["flowchart TD"]
    members: dict[str, list[str]] = {}
    for step in definition.order:
        status = (statuses or {}).get(step.id)
        label = f"{_escaped(step.id)}<br/>{_escaped(caption(step, status))}"
        lines.append(f'    {names[step.id]}["{label}"]')
        if status and status.lower() in BY_STATUS:
            members.setdefault(status.lower(), []).append(names[step.id])
    for source, port, target in definition.edges:
        arrow = "-->" if port == MAIN_PORT else f'-->|"{_escaped(port)}"|'
        lines.append(f"    {names[source]} {arrow} {names[target]}")
    for status, nodes in members.items():
        fill, stroke, is_dashed = BY_STATUS[status]
        dashes = ",stroke-dasharray:4 3" if is_dashed else ""
        lines.append(f"    classDef {status} fill:{fill},stroke:{stroke},color:{INK}{dashes}")
        lines.append(f"    class {','.join(nodes)} {status}")
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return re.sub(r"[^\w .\u00b7-]|(?<!\w)_", lambda match: f"#{ord(match[0])};", text)

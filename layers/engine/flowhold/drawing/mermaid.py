"""A definition as a Mermaid flowchart."""

import re
from collections.abc import Iterator, Mapping, Sequence

from flowhold.definition.model.definition import Definition
from flowhold.drawing.look import BY_STATUS, INK, caption, port_label
from flowhold.drawing.outline import Part, drawn_parts


def to_mermaid(definition: Definition, statuses: Mapping[str, str] | None = None) -> str:
    if definition.function:
        return "\n".join(["flowchart TD", *_outline(drawn_parts(definition.function), "n"), ""])
    statuses = statuses or {}
    lines = ["flowchart TD", *_chart(definition, statuses, "", "    ")]
    members: dict[str, list[str]] = {}
    for node_id, name in _names(definition, "").items():
        if (status := statuses.get(node_id, "").lower()) in BY_STATUS:
            members.setdefault(status, []).append(name)
    for status, nodes in members.items():
        fill, stroke, is_dashed = BY_STATUS[status]
        dashes = ",stroke-dasharray:4 3" if is_dashed else ""
        lines.append(f"    classDef {status} fill:{fill},stroke:{stroke},color:{INK}{dashes}")
        lines.append(f"    class {','.join(nodes)} {status}")
    return "\n".join(lines) + "\n"


def _outline(parts: Sequence[Part], prefix: str, indent: str = "    ") -> Iterator[str]:
    """Stack the parts with unseen links. An arrow would claim that one leads to the next."""
    for index, part in enumerate(parts):
        name, label = f"{prefix}_{index}", _escaped(part.label)
        if part.parts:
            yield f'{indent}subgraph {name}["{label}"]'
            yield f"{indent}    direction TB"
            yield from _outline(part.parts, name, f"{indent}    ")
            yield f"{indent}end"
        else:
            yield f'{indent}{name}["{label}"]'
        if index:
            yield f"{indent}{prefix}_{index - 1} ~~~ {name}"


def _names(definition: Definition, prefix: str) -> dict[str, str]:
    """Numbered, since a node's own id may be a word of Mermaid's, such as `end`."""
    return {step.id: f"{prefix}n{index}" for index, step in enumerate(definition.order)}


def _chart(
    definition: Definition, statuses: Mapping[str, str], prefix: str, indent: str
) -> Iterator[str]:
    names = _names(definition, prefix)
    for step in definition.order:
        name, words = names[step.id], caption(step, statuses.get(step.id))
        yield f'{indent}{name}["{_escaped(step.id)}<br/>{_escaped(words)}"]'
        if step.workflow is not None:
            yield f'{indent}subgraph {name}w["Inside {_escaped(step.id)}"]'
            yield from _chart(step.workflow, {}, name, f"{indent}    ")
            yield f"{indent}end"
            yield f"{indent}{name} -.- {name}w"
    for arrow, edges in (("-->", definition.edges), ("-.->", definition.back_edges)):
        for edge in edges:
            label = port_label(definition.steps[edge.source], edge.port)
            link = f'{arrow}|"{_escaped(label)}"|' if label else arrow
            yield f"{indent}{names[edge.source]} {link} {names[edge.target]}"


def _escaped(text: str) -> str:
    return re.sub(r"[^\w .\u00b7-]|(?<!\w)_", lambda match: f"#{ord(match[0])};", text)

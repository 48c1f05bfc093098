"""A definition as lines of text."""

from flowhold.definition.model.definition import Definition
from flowhold.drawing.look import caption, port_label
from flowhold.drawing.outline import drawn_parts, rows


def to_text(definition: Definition, indent: str = "") -> str:
    if definition.function:
        found = rows(drawn_parts(definition.function))
        return "".join(f"{'  ' * depth}{part.label}\n" for depth, part in found)
    text = ""
    for step in definition.order:
        text += f"{indent}{step.id} \u00b7 {caption(step, None)}\n"
        text += to_text(step.workflow, f"{indent}  | ") if step.workflow else ""
        for source, port, target in [*definition.edges, *(e[:3] for e in definition.back_edges)]:
            if source == step.id:
                text += f"{indent}  {port_label(step, port) or port} -> {target}\n"
    return text

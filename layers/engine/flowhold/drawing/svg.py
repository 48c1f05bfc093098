"""A definition as an SVG image. It has no style, script or id, so any page can inline it."""

from collections.abc import Mapping
from html import escape
from itertools import pairwise
from math import inf
from typing import NamedTuple
from unicodedata import east_asian_width

from flowhold.definition.model.definition import BackEdge, Definition, Edge, Step
from flowhold.drawing.layout import Layout, Slot, lay_out, tracks_of
from flowhold.drawing.look import BY_STATUS, INK, LINE, PLAIN, SOFT_INK, caption, port_label
from flowhold.drawing.outline import Part, drawn_parts, rows
from flowhold.drawing.text import to_text

_MARGIN = 12
_BOX_HEIGHT = 50
_NARROWEST_BOX = 104
_PILL_HEIGHT = 18
_STUB = 28
_ARROW = 8
_LONGEST_LABEL = 40
_TRACK_WIDTH = 12
_TURN = 20


class _Picture(NamedTuple):
    """Its top left corner is at (-_MARGIN, 0)."""

    parts: list[str]
    width: int
    height: int


def to_svg(definition: Definition, statuses: Mapping[str, str] | None = None) -> str:
    statuses = statuses or {}
    if definition.function:
        parts, width, height = _outline(drawn_parts(definition.function))
        words = to_text(definition)
    else:
        parts, width, height = _graph(definition, statuses, is_inline=False)
        words = _in_words(definition, statuses)
    title = escape(f"Graph of process {definition.process_id}")
    opening = [
        f'<svg xmlns="http://www.w3.org/2000/svg" class="graph" role="img" aria-label="{title}" '
        f'width="{width}" height="{height}" viewBox="{-_MARGIN} 0 {width} {height}" '
        'font-family="system-ui, sans-serif" text-anchor="middle">',
        f"<title>{title}</title>",
        f"<desc>{escape(words)}</desc>",
    ]
    return "\n".join([*opening, *parts, "</svg>\n"])


def _outline(outline: list[Part]) -> _Picture:
    """Draw a function as indented rows, with its pauses in solid boxes."""
    drawn, right, top = [], 0, _MARGIN
    for depth, part in rows(outline):
        left, width = 24 * depth, round(_width(part.label, 14) + 24)
        fill, stroke, is_dashed = PLAIN if part.method else BY_STATUS["skipped"]
        dashes = ' stroke-dasharray="5 3"' if is_dashed else ""
        drawn.append(
            f'<g><title>{escape(part.label)}</title><rect x="{left}" y="{top}" width="{width}" '
            f'height="30" rx="8" fill="{fill}" stroke="{stroke}"{dashes}/>'
            f'<text x="{left + width // 2}" y="{top + 20}" font-size="14" fill="{INK}">'
            f"{_label(part.label)}</text></g>"
        )
        right, top = max(right, left + width), top + 30 + _MARGIN
    return _Picture(drawn, right + 2 * _MARGIN, top)


def _graph(definition: Definition, statuses: Mapping[str, str], *, is_inline: bool) -> _Picture:
    ports: dict[str, dict[str, float]] = {step.id: {} for step in definition.order}
    for source, port in [e[:2] for e in definition.edges] + [e[:2] for e in definition.back_edges]:
        ports[source][port] = _width(port_label(definition.steps[source], port), 11) + 16
    # An inline workflow is drawn within the box of its node.
    inner = {s.id: _graph(s.workflow, {}, is_inline=True) for s in definition.order if s.workflow}
    heights = dict.fromkeys(ports, _BOX_HEIGHT)
    heights |= {node_id: _BOX_HEIGHT + each.height + _MARGIN for node_id, each in inner.items()}
    widths = {
        step.id: max(
            _NARROWEST_BOX,
            _width(step.id, 14.5) + 24,
            _width(caption(step, statuses.get(step.id)), 11.5) + 20,
            sum(ports[step.id].values()),
            inner[step.id].width + 2 * _MARGIN if step.id in inner else 0,
        )
        for step in definition.order
    }
    layout = lay_out(definition, widths, heights, _MARGIN)
    exits, entries = _exits(layout, ports), _entries(definition, layout)
    tracks = tracks_of(definition, layout)
    parts = [
        *(_line(layout, e, exits[e.source, e.port], entries[e]) for e in definition.edges),
        *(_back_line(layout, e, exits[e.source, e.port], track) for e, track in tracks.items()),
        *(
            _pill(label, x, ports[source][port] - 4, layout.boxes[source])
            for (source, port), x in exits.items()
            if (label := port_label(definition.steps[source], port))
        ),
        *(_box(layout, step, statuses.get(step.id), is_inline) for step in definition.order),
        *(_framed(picture, layout.boxes[node_id]) for node_id, picture in inner.items()),
    ]
    width = round(layout.width + 2 * _MARGIN)
    height = layout.height + _MARGIN
    if not tracks:
        return _Picture(parts, width, height)
    # A back edge passes over its target and under its source, either of which may be outermost.
    above = _TURN * any(layout.boxes[edge.target].row == 0 for edge in tracks)
    below = (_STUB + _TURN) * any(layout.boxes[e.source].row == layout.rows - 1 for e in tracks)
    return _Picture(
        [f'<g transform="translate(0 {above})">', *parts, "</g>"] if above else parts,
        width + _TRACK_WIDTH * (max(tracks.values()) + 2),
        height + above + below,
    )


def _framed(picture: _Picture, box: Slot) -> str:
    left, top = round(box.x - picture.width / 2), box.top + _BOX_HEIGHT
    return (
        f'<g class="inline" transform="translate({left + _MARGIN} {top})">'
        f'<rect x="{-_MARGIN}" width="{picture.width}" height="{picture.height}" rx="6" '
        f'fill="#f6f7f9" stroke="{LINE}" stroke-dasharray="2 3"/>{"".join(picture.parts)}</g>'
    )


def _in_words(definition: Definition, statuses: Mapping[str, str]) -> str:
    sentences = []
    for step in definition.order:
        sources = ", ".join(f"{edge.source} ({edge.port})" for edge in step.incoming)
        after = f", after {sources}" if sources else ""
        sentences.append(f"{step.id}: {caption(step, statuses.get(step.id))}{after}.")
        for port, edge in step.back_edges.items():
            sentences.append(f"It leads back to {edge.target} ({port_label(step, port)}).")
        if step.workflow is not None:
            sentences.append(f"(Inside it: {_in_words(step.workflow, {})})")
    return " ".join(sentences)


def _exits(
    layout: Layout, ports: Mapping[str, Mapping[str, float]]
) -> dict[tuple[str, str], float]:
    """Where each port leaves its box, in the order of where its edges head. Back edges go right."""
    headings = {(edge.source, edge.port): route[1].x for edge, route in layout.routes.items()}
    exits = {}
    for node_id, widths in ports.items():
        box = layout.boxes[node_id]
        spare = (box.width - sum(widths.values())) / (len(widths) + 1)
        x = box.x - box.width / 2 + spare
        for _, port in sorted((headings.get((node_id, port), inf), port) for port in widths):
            exits[node_id, port] = x + widths[port] / 2
            x += widths[port] + spare
    return exits


def _entries(definition: Definition, layout: Layout) -> dict[Edge, float]:
    entries = {}
    for step in definition.order:
        box, count = layout.boxes[step.id], len(step.incoming)
        for index, edge in enumerate(sorted(step.incoming, key=lambda e: layout.routes[e][-2].x)):
            entries[edge] = box.x + box.width * ((index + 1) / (count + 1) - 0.5)
    return entries


def _line(layout: Layout, edge: Edge, exit_x: float, entry_x: float) -> str:
    source, *lanes, target = layout.routes[edge]
    start, end = source.top + source.height, target.top
    # Each is a straight run down: its x, its top and its bottom.
    runs = [
        (exit_x, start, source.floor + _STUB),
        *((lane.x, lane.top - _ARROW, lane.floor + _STUB) for lane in lanes),
        (entry_x, end - _ARROW, end - _ARROW),
    ]
    path = f"M{exit_x:.0f} {start}V{source.floor + _STUB}"
    for (x, _, y), (next_x, top, bottom) in pairwise(runs):
        middle = (y + top) // 2
        path += f"C{x:.0f} {middle} {next_x:.0f} {middle} {next_x:.0f} {top}V{bottom}"
    return (
        f'<g class="edge"><path d="{path}" fill="none" stroke="{LINE}" stroke-width="1.5"/>'
        f"{_arrowhead(entry_x, end)}</g>"
    )


def _back_line(layout: Layout, edge: BackEdge, exit_x: float, track: int) -> str:
    """Down, out to its track on the right of everything, up, and down into the target."""
    source, target = layout.boxes[edge.source], layout.boxes[edge.target]
    start, end = source.top + source.height, target.top
    entry_x, spread = target.x + target.width / 2 - 12, 4 * min(track, 2)
    path = (
        f"M{exit_x:.0f} {start}V{source.floor + _STUB + 6 + spread}"
        f"H{layout.width + _TRACK_WIDTH * (track + 2):.0f}V{end - _TURN + 2 - spread}"
        f"H{entry_x:.0f}V{end - _ARROW}"
    )
    return (
        f'<g class="edge back"><path d="{path}" fill="none" stroke="{LINE}" stroke-width="1.5" '
        f'stroke-dasharray="5 3"/>{_arrowhead(entry_x, end)}</g>'
    )


def _arrowhead(x: float, y: int) -> str:
    return f'<path d="M{x:.0f} {y}l-4.5 -{_ARROW}h9z" fill="{LINE}"/>'


def _pill(port: str, x: float, width: float, box: Slot) -> str:
    top = box.top + box.height + 7
    return (
        f'<g class="port"><rect x="{x - width / 2:.0f}" y="{top}" width="{width:.0f}" '
        f'height="{_PILL_HEIGHT}" rx="9" fill="#eef0f4" stroke="{LINE}"/>'
        f'<text x="{x:.0f}" y="{top + 13}" font-size="11" fill="{INK}">{_label(port)}</text></g>'
    )


def _box(layout: Layout, step: Step, status: str | None, is_inline: bool) -> str:
    box, state = layout.boxes[step.id], (status or "").lower()
    top, words = box.top, caption(step, status)
    fill, stroke, is_dashed = BY_STATUS.get(state, PLAIN)
    classes = f"node node-{state}" if state in BY_STATUS else "node"
    dashes = ' stroke-dasharray="5 3"' if is_dashed else ""
    named = "" if is_inline else f' data-node="{escape(step.id)}"'
    return (
        f'<g class="{classes}"{named}>'
        f"<title>{escape(f'{step.id}: {words}')}</title>"
        f'<rect x="{box.x - box.width / 2:.0f}" y="{top}" width="{box.width:.0f}" '
        f'height="{box.height}" rx="8" fill="{fill}" stroke="{stroke}" stroke-width="2"{dashes}/>'
        f'<text x="{box.x:.0f}" y="{top + 22}" font-size="14" font-weight="600" fill="{INK}">'
        f"{_label(step.id)}</text>"
        f'<text x="{box.x:.0f}" y="{top + 39}" font-size="11.5" fill="{SOFT_INK}">'
        f"{_label(words)}</text></g>"
    )


def _shortened(text: str) -> str:
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}\u2026{text[-half:]}"


def _label(text: str) -> str:
    return escape(_shortened(text))


def _width(text: str, font_size: float) -> float:
    """A generous guess, since the font is the reader's."""
    return font_size * sum(map(_ems, _shortened(text)))


def _ems(character: str) -> float:
    if character in "mwMW@\u2026" or east_asian_width(character) in "WF":
        return 1.05
    return 0.4 if character in " .,:ijltfr-\u00b7" else 0.78 if character.isupper() else 0.66

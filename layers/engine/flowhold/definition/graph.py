"""The edges of a document: their ends and ports, joins, cycles, and the order of the nodes."""

import heapq
from collections.abc import Mapping
from typing import Any

from flowhold import limits
from flowhold.definition.config import as_name
from flowhold.definition.drafts import Draft, in_known_case
from flowhold.definition.findings import Findings
from flowhold.definition.model import ERROR_PORT, MAIN_PORT, Edge
from flowhold.wording import Path, choices, listed, printable, quoted

EDGE_KEYS = ("source", "port", "target")

_LONGEST_CYCLE_SHOWN = 30


def read_edges(
    findings: Findings, document: Mapping[str, Any], drafts: Mapping[str, Draft]
) -> dict[Edge, Path]:
    """Each distinct edge and its place. Also fills in the drafts' own edges."""
    edges: dict[Edge, Path] = {}
    known_ports: dict[str, dict[str, None]] = {}
    for index, item in enumerate(findings.items(document, "edges", limits.EDGES)):
        path = ("edges", index)
        raw = findings.mapping(item, path, EDGE_KEYS)
        if raw is None:
            continue
        source, target = (_end(findings, raw, path, key, drafts) for key in ("source", "target"))
        port = findings.name(raw, path, "port") if "port" in raw else MAIN_PORT
        if source is not None and port is not None and source.ports is not None:
            if source.id not in known_ports:
                known_ports[source.id] = dict.fromkeys((*source.ports, ERROR_PORT))
            port = _port(findings, raw, path, port, source, known_ports[source.id])
        if source is None or target is None:
            continue
        edge = Edge(source.id, port or MAIN_PORT, target.id)
        if edges.setdefault(edge, path) is path:
            source.outgoing.append(edge)
            target.incoming.append(edge)
    return edges


def _end(
    findings: Findings, raw: Mapping[str, Any], path: Path, key: str, drafts: Mapping[str, Draft]
) -> Draft | None:
    if key not in raw:
        findings.name(raw, path, key)  # says that it is missing
        return None
    return _node(findings, raw[key], (*path, key), f"The {key}", drafts)


def _port(
    findings: Findings,
    raw: Mapping[str, Any],
    path: Path,
    written: str,
    source: Draft,
    ports: Mapping[str, None],
) -> str:
    port = in_known_case(written, ports)
    if port not in ports:
        node = f"Node {quoted(source.id)} ({printable(source.type)}) has no port {quoted(port)}"
        if "port" in raw:
            findings.add((*path, "port"), f"{node}. {choices(port, ports, 'ports')}")
        else:
            findings.add(path, f"{node}, the default. Give the edge a port: {listed(ports)}.")
    return port


def read_start(
    findings: Findings, document: Mapping[str, Any], drafts: Mapping[str, Draft]
) -> list[str] | None:
    """The nodes that `start` lists, which must be exactly those that no edge leads to."""
    written = document.get("start")
    if written is None:
        return None
    if written == []:
        findings.add(("start",), "This is empty. List the nodes that start a run, or remove it.")
    start: dict[str, None] = {}
    for index, item in enumerate(written if isinstance(written, list) else [written]):
        path: Path = ("start", index) if isinstance(written, list) else ("start",)
        if draft := _node(findings, item, path, "A node's id", drafts):
            start[draft.id] = None
            if draft.incoming:
                findings.add(
                    path,
                    f"Node {quoted(draft.id)} cannot start a run, since an edge leads to it from "
                    f"{quoted(draft.incoming[0].source)}. Remove it here, or remove that edge.",
                )
    for draft in drafts.values() if start else ():
        if not draft.incoming and draft.id not in start:
            message = f"No edge leads to {quoted(draft.id)}. Add one, or list the node in `start`."
            findings.add(draft.path, message)
    return list(start)


def _node(
    findings: Findings, written: Any, path: Path, what: str, drafts: Mapping[str, Draft]
) -> Draft | None:
    try:
        node_id = as_name(written, what)
    except ValueError as error:
        findings.add(path, str(error))
        return None
    if node_id not in drafts:
        findings.add(path, f"Unknown node {quoted(node_id)}. {choices(node_id, drafts, 'nodes')}")
    return drafts.get(node_id)


def check_joins(findings: Findings, drafts: Mapping[str, Draft]) -> None:
    for draft in drafts.values():
        if len(draft.incoming) < 2 or draft.says_join:
            continue
        sources = dict.fromkeys(edge.source for edge in draft.incoming)
        if len(sources) > 1:
            findings.add(
                draft.path,
                f"Node {quoted(draft.id)} is fed by several nodes ({listed(sources)}). Add "
                "`join: all` to run it only if each of them leads here, or `join: any` if one is "
                "enough.",
            )


def in_order(
    findings: Findings, drafts: Mapping[str, Draft], edges: Mapping[Edge, Path]
) -> list[Draft]:
    """Topological, with ties in listed order. What is in or behind a cycle is left out."""
    listing = list(drafts.values())
    position = {node_id: index for index, node_id in enumerate(drafts)}
    unsettled = [len(draft.incoming) for draft in listing]
    ready = [index for index, count in enumerate(unsettled) if count == 0]
    order = []
    while ready:
        draft = listing[heapq.heappop(ready)]
        order.append(draft)
        for edge in draft.outgoing:
            index = position[edge.target]
            unsettled[index] -= 1
            if unsettled[index] == 0:
                heapq.heappush(ready, index)
    if len(order) < len(listing):
        _report_cycles(findings, drafts, edges)
    return order


def _report_cycles(
    findings: Findings, drafts: Mapping[str, Draft], edges: Mapping[Edge, Path]
) -> None:
    """A depth-first search, which names each edge that leads back onto its own trail."""
    seen: set[str] = set()
    for start in drafts:
        if start in seen:
            continue
        seen.add(start)
        trail = {start: iter(drafts[start].outgoing)}
        while trail:
            edge = next(next(reversed(trail.values())), None)
            if edge is None:
                trail.popitem()
            elif edge.target in trail:
                ids = list(trail)
                findings.add(edges[edge], _cycle([*ids[ids.index(edge.target) :], edge.target]))
            elif edge.target not in seen:
                seen.add(edge.target)
                trail[edge.target] = iter(drafts[edge.target].outgoing)


def _cycle(ids: list[str]) -> str:
    if len(ids) > _LONGEST_CYCLE_SHOWN:
        ids = [*ids[: _LONGEST_CYCLE_SHOWN - 3], "...", *ids[-2:]]
    return (
        f"This edge closes a cycle: {' -> '.join(ids)}. A node runs at most once in a run: "
        "remove one of these edges."
    )

"""Decides whether a run may move to a definition that changed while the run waited.

The settled part of a run is every node that has begun or been ruled out. The run moves only if that
part is the same in both definitions. The run then ends as if it had begun on the new definition.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from flowhold.codec import load_plain
from flowhold.definition.model.definition import FUNCTION_TYPE, HANDLER_KINDS, handler_id
from flowhold.engine.node.result import ERROR_PORT, MAIN_PORT, TIMEOUT_PORT
from flowhold.engine.progress import NodeState, NodeStatus, Progress


@dataclass(slots=True)
class _Node:
    type: str
    join: str
    has_workflow: bool
    # The source and port of each forward edge. Back edges do not count towards a join.
    incoming: set[tuple[str, str]] = field(default_factory=set)
    targets: set[str] = field(default_factory=set)
    connected_ports: set[str] = field(default_factory=set)


class Outline:
    """A stored definition's graph, read as plain data because its node types may be gone."""

    def __init__(self, json: bytes) -> None:
        stored = load_plain(json)
        self.keeps = stored.get("onChange") == "keep"
        self.nodes = {
            node["id"]: _Node(node["type"], node.get("join") or "any", _has_workflow(node))
            for node in stored["nodes"]
        }
        types = (node.type for node in self.nodes.values())
        self.function = next((each for each in types if each.startswith(FUNCTION_TYPE)), None)
        # The type of each handler, by its id.
        self.handlers = {
            handler_id(node["id"], kind): node[kind]["type"]
            for node in stored["nodes"]
            for kind in HANDLER_KINDS
            if kind in node
        }
        for edge in stored.get("edges", ()):
            source = self.nodes[edge["source"]]
            source.connected_ports.add(edge["port"])
            if "maxRepeats" not in edge:
                source.targets.add(edge["target"])
                self.nodes[edge["target"]].incoming.add((edge["source"], edge["port"]))

    def ruled_out(self, ports: Mapping[str, str | None]) -> set[str]:
        """Return the nodes that can never run, given the ports by which other nodes have left."""
        ended, found = dict(ports), set()
        unchecked = list(self.nodes)
        while unchecked:
            node_id = unchecked.pop()
            node = self.nodes[node_id]
            if node_id in ended or not node.incoming:
                continue
            may_lead = {source for source, port in node.incoming if ended.get(source, port) == port}
            lacks_one = any(source not in may_lead for source, _ in node.incoming)
            if lacks_one if node.join == "all" else not may_lead:
                ended[node_id] = None
                found.add(node_id)
                unchecked += node.targets
        return found


def obstacle(
    progress: Progress,
    own: Outline,
    fresh: Outline,
    *,
    answers: Mapping[str, str],
    in_backoff: set[str],
    fresh_ports: Callable[[str], Collection[str] | None],
) -> str | None:
    """Return the reason why the run must keep its own definition, or None if it may move.

    `answers` has the ports of answered waits that `progress` does not show yet. `fresh_ports`
    returns a node's ports in the new definition, or None if its type declares none.
    """
    if own.keeps or fresh.keeps:
        return "onChange is keep"
    if own.function != fresh.function:
        return "a workflow function and a graph cannot go on with each other's runs"
    for owed in progress.owed:
        if owed not in fresh.handlers:
            return f"the handler {owed!r}, which the run owes, is gone"
        begun = progress.nodes.get(owed)
        is_underway = begun and (begun.turn or begun.status is NodeStatus.WAITING)
        if is_underway and fresh.handlers[owed] != own.handlers[owed]:
            return f"the waiting handler {owed!r} is now of type {fresh.handlers[owed]!r}"
    if own.function:  # the function itself decides whether its runs can go on
        return None
    ports = {node_id: node.port for node_id, node in progress.nodes.items() if node.has_ended}
    # A back edge has led to its target, which will run whatever is put before it.
    states = {target: NodeState("", NodeStatus.READY) for target in progress.loops} | progress.nodes
    settled = dict.fromkeys([*states, *sorted(own.ruled_out(ports))])
    for node_id in settled:
        state = states.get(node_id)
        old, new = own.nodes.get(node_id), fresh.nodes.get(node_id)
        if old is None:  # format 1 kept the state of a node that an earlier change had removed
            continue
        name = f"the {_stage(state.status if state else None)} node {node_id!r}"
        if new is None:
            return f"{name} is gone"
        if state and not state.turn and (node_id in in_backoff or state.status is NodeStatus.READY):
            # The node has no output yet, so its type may change, and so may its edges from
            # settled nodes.
            if early := {source for source, _ in new.incoming if source not in settled}:
                return f"{name} now comes after {min(early)!r}, which has not run"
        elif new.type != old.type:
            return f"{name} is now of type {new.type!r}"
        elif state and not state.has_ended and old.has_workflow and not new.has_workflow:
            return f"{name} has lost the inline workflow that its items run"
        elif (new.incoming, new.join) != (old.incoming, old.join):
            return f"the edges into {name}, or its join, have changed"
        elif (port := ports.get(node_id)) in old.connected_ports - new.connected_ports and (
            # Without an edge from `error` or `timeout`, the run would have failed.
            port in (ERROR_PORT, TIMEOUT_PORT) or port not in (fresh_ports(node_id) or [MAIN_PORT])
        ):
            return f"{name} left by the port {port!r}, which is gone"
    ports |= answers
    if reopened := own.ruled_out(ports) & fresh.nodes.keys() - fresh.ruled_out(ports):
        return f"an answer has ruled out node {min(reopened)!r}, which could now run"
    return None


def _has_workflow(node: Mapping[str, Any]) -> bool:
    return node["type"] == "for-each" and node.get("config", {}).get("workflow") is not None


def _stage(status: NodeStatus | None) -> str:
    if status in (None, NodeStatus.UNREACHED):
        return "ruled-out"
    return {NodeStatus.WAITING: "waiting", NodeStatus.READY: "begun"}.get(status, "finished")

"""Warns of what is valid but probably a mistake, such as a path around an approval."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import islice

from flowhold.definition.config import ConfigModel
from flowhold.definition.model.definition import ERROR_PORT, MAIN_PORT, TIMEOUT_PORT, BackEdge, Edge
from flowhold.definition.parsing.drafts import Draft
from flowhold.definition.parsing.edges import Edges
from flowhold.definition.validation.handlers import handler_warnings
from flowhold.definition.validation.reach import Conditions, Reach
from flowhold.definition.validation.retries import misspelt_errors
from flowhold.wording import Path, listed, quoted

Found = Iterator[tuple[Path, str]]

_APPROVED = "approved"
# For each node, so that a graph with thousands of branches is still checked in a moment.
_MOST_COMPARED = 200
_RETRIES_NO_CHILD = (
    "This does not run a failed child again. Put `retry` on the child's own nodes, or lead this "
    "node's error port back to it with maxRepeats."
)


def config_warnings(drafts: Collection[Draft], edges: Edges, run_limit: timedelta | None) -> Found:
    for draft in drafts:
        yield from config_warnings(draft.handlers.values(), edges, None)  # no timeout ends them
        if draft.retry and draft.kind and draft.kind.takes_workflow:
            yield (*draft.path, "retry"), _RETRIES_NO_CHILD
        for message in misspelt_errors(draft.retry) if draft.retry else ():
            yield (*draft.path, "retry"), message
        model, config = draft.kind and draft.kind.config_model, draft.config.source or {}
        if not isinstance(model, type) or not issubclass(model, ConfigModel):
            continue
        for path, message in model.config_warnings(config, run_limit):
            yield (*draft.path, "config", *path), message
        unused = model.unusable_ports(config, run_limit)
        leaving: list[Edge | BackEdge] = [*draft.outgoing, *draft.back_edges.values()]
        for edge in leaving:
            if edge.port in unused:
                never = f"Node {quoted(draft.id)} never leaves by {quoted(edge.port)}"
                yield edges[edge], f"{never}: {unused[edge.port]}, or remove this edge."


class GraphWarnings:
    """Checks the graph's gates, which are nodes that choose among ports, such as approvals."""

    def __init__(self, drafts: Mapping[str, Draft], order: Sequence[Draft], reach: Reach) -> None:
        self._drafts, self._order, self._reach = drafts, order, reach
        self._conditions = Conditions(order)
        self._passing = {draft.id: ports for draft in order if (ports := _passing_ports(draft))}
        self._gates = sum(reach.bit(draft) for draft in order if _is_gate(draft))
        self._races = sum(reach.bit(draft) for draft in order if draft.join == "first")
        self._human_gates = sum(reach.bit(drafts[node_id]) for node_id in self._passing)

    def find(self, edges: Edges, *, says_start: bool) -> Found:
        """Yield the graph's warnings, with only one for each mistake where that can be told."""
        early = 0
        for draft in () if says_start else self._drafts.values():
            if not draft.incoming and (gate := self._gate_missed_by(draft)):
                early |= self._reach.downstream[draft.id]
                yield draft.path, _starts_early(draft, gate)
        for draft in self._drafts.values():
            if other := self._runs_despite(draft, early):
                early |= self._reach.downstream[other.id]
                yield draft.path, _gates_nothing(draft, other, self._passing[draft.id])
        for draft in self._drafts.values():
            if not self._reach.bit(draft) & early and (gate := self._gate_not_joined_by(draft)):
                yield (*draft.path, "join"), _joins_too_few(draft, gate)
            if bypass := self._bypass_into(draft):
                yield edges[bypass[0]], _goes_around(*bypass)
            for back in draft.back_edges.values():
                if passed := self._gate_skipped_by(back):
                    yield edges[back], _leads_behind(back, passed)
            if self._never_runs(draft.id) and not any(
                self._never_runs(edge.source) for edge in draft.incoming
            ):
                yield (*draft.path, "join"), _is_never_reached(draft)
        yield from handler_warnings(self._drafts, self._reach, self._conditions)

    def open_losers(self, waits: Callable[[str], bool]) -> Found:
        """Warn of each race that can leave a wait open. `waits` says whether a node waits."""
        for join in islice(self._reach.members(self._races), _MOST_COMPARED):
            for loser in islice(
                () if join.losers else self._not_withdrawn_by(join), _MOST_COMPARED
            ):
                if (loser.id in self._passing or waits(loser.id)) and self._may_lose(loser, join):
                    yield (*join.path, "join"), _stays_open(loser, join)
                    break

    def _not_withdrawn_by(self, join: Draft) -> Iterator[Draft]:
        """Yield the nodes that lead both to the join and elsewhere.

        This mirrors engine/races.py.
        """
        feeding, going_back, needed = {join.id}, set[str](), set[str]()
        for draft in reversed(self._order):
            if draft is join:
                continue
            targets = {edge.target for edge in draft.outgoing}
            repeats = [self._reach.leads(e.target, join.id) for e in draft.back_edges.values()]
            if targets & feeding or (any(repeats) and not self._reach.leads(join.id, draft.id)):
                feeding.add(draft.id)
            elif repeats or targets & going_back:
                going_back.add(draft.id)
            if any(t in needed or not (t in feeding or t in going_back) for t in targets):
                needed.add(draft.id)
                if draft.id in feeding:
                    yield draft

    def _may_lose(self, draft: Draft, join: Draft) -> bool:
        return any(
            not self._reach.leads(draft.id, edge.source)
            and not self._conditions.rules_out(draft.id, edge)
            for edge in join.incoming[:_MOST_COMPARED]
        )

    def _gate_missed_by(self, root: Draft) -> Draft | None:
        """Find a gate that a node without incoming edges was probably meant to wait for."""
        reach = self._reach
        branch = reach.downstream[root.id]
        if not branch & ~self._human_gates:
            return None
        earlier = self._gates & (reach.bit(root) - 1)
        has_own_gate = bool(branch & self._gates)
        suspects = (earlier if has_own_gate else earlier | self._human_gates) & ~branch
        for gate in islice(reach.members(suspects), _MOST_COMPARED):
            meets = reach.downstream[gate.id] & branch
            comes_after = reach.bit(gate) & earlier and not has_own_gate
            if not meets or (comes_after and not meets & self._races):
                return gate
        return None

    def _runs_despite(self, gate: Draft, reported: int) -> Draft | None:
        passing = self._passing.get(gate.id, ())
        if not passing or not gate.connected_ports().isdisjoint(passing):
            return None
        return self._concurrent_node(gate, ~self._human_gates & ~reported)

    def _gate_not_joined_by(self, draft: Draft) -> Draft | None:
        if draft.join != "all" or len({edge.source for edge in draft.incoming}) != 1:
            return None
        return self._concurrent_node(draft, self._human_gates)

    def _concurrent_node(self, draft: Draft, among: int) -> Draft | None:
        """Find a node that may run in the same run as `draft`, with no edges to order the two."""
        reach = self._reach
        everything = (1 << len(self._drafts)) - 1
        others = among & everything & ~(reach.upstream[draft.id] | reach.downstream[draft.id])
        candidates = islice(reach.members(others), _MOST_COMPARED)
        return next(
            (n for n in candidates if not self._conditions.are_exclusive(n.id, draft.id)), None
        )

    def _bypass_into(self, draft: Draft) -> tuple[Edge, Edge] | None:
        """Find an edge into the node that bypasses a gate, and the gate's own edge to the node."""
        if draft.join in (None, "all"):
            return None
        incoming = draft.incoming[:_MOST_COMPARED]
        passed = [edge for edge in incoming if edge.port in self._passing.get(edge.source, ())]
        either_way = {edge.source for edge in set(incoming).difference(passed)}
        for guarded in (edge for edge in passed if edge.source not in either_way):
            for edge in incoming:
                # Under `join: first`, a longer way around may be a race with a delay.
                if self._follows_from(guarded.source, edge, look_back=draft.join == "any"):
                    return edge, guarded
        return None

    def _gate_skipped_by(self, back: BackEdge) -> Edge | None:
        """Find an answer's edge that the back edge's target needs, and its source does not."""
        needs = self._conditions.needs
        gates = self._reach.members(self._human_gates & self._reach.upstream[back.target])
        for gate in islice(gates, _MOST_COMPARED):
            for edge in (e for e in gate.outgoing if e.port in self._passing[gate.id]):
                if needs(back.target, edge) and not needs(back.source, edge):
                    return edge
        return None

    def _follows_from(self, gate_id: str, edge: Edge, *, look_back: bool) -> bool:
        for _ in range(_MOST_COMPARED):
            if self._conditions.needs(gate_id, edge):
                return True
            source = self._drafts[edge.source]
            if not look_back or edge.port != MAIN_PORT or self._reach.bit(source) & self._gates:
                return False
            if len(source.incoming) != 1:
                return not source.incoming
            (edge,) = source.incoming
        return False

    def _never_runs(self, node_id: str) -> bool:
        return self._conditions.are_exclusive(node_id, node_id)


def _ports(draft: Draft) -> set[str]:
    """Return a node's declared ports, or its connected ports if its type declares none."""
    return set(draft.connected_ports() if draft.ports is None else draft.ports) - {ERROR_PORT}


def _is_gate(draft: Draft) -> bool:
    runs_children = draft.kind is not None and draft.kind.takes_workflow  # which may have gates
    return runs_children or bool(_ports(draft) - {MAIN_PORT})


def _passing_ports(draft: Draft) -> Collection[str]:
    """Return the ports by which a person's answer lets a run go on, if the node asks a person."""
    ports = _ports(draft)
    if ports & {_APPROVED, "rejected"} and (draft.ports is None or _APPROVED in ports):
        return (_APPROVED,)
    if draft.ports is not None and TIMEOUT_PORT in ports and MAIN_PORT not in ports:
        return sorted(ports - {TIMEOUT_PORT})
    return ()


def _starts_early(root: Draft, gate: Draft) -> str:
    return (
        f"No edge leads to {quoted(root.id)}, so it runs in every run, without waiting for "
        f"{quoted(gate.id)}. Add the edge. If it is meant to start the run, list the starting "
        "nodes in `start`."
    )


def _gates_nothing(gate: Draft, other: Draft, ports: Collection[str]) -> str:
    return (
        f"No edge leaves {quoted(gate.id)} by {listed(ports)}, and {quoted(other.id)} runs "
        "without waiting for its answer. Add an edge to the node that the answer should release."
    )


def _joins_too_few(draft: Draft, gate: Draft) -> str:
    return (
        f"Node {quoted(draft.id)} has `join: all`, but only {quoted(draft.incoming[0].source)} "
        f"leads to it, so it does not wait for {quoted(gate.id)}. Add that edge, or remove `join`."
    )


def _goes_around(edge: Edge, guarded: Edge) -> str:
    return (
        f"This edge is taken whenever {quoted(guarded.source)} is asked, so {quoted(edge.target)} "
        "runs whatever the answer is. Remove the edge, or give that node `join: all`."
    )


def _leads_behind(back: BackEdge, passed: Edge) -> str:
    return (
        f"This edge runs {quoted(back.target)} even if {quoted(passed.source)} did not leave by "
        f"{quoted(passed.port)}. Lead it back to {quoted(passed.source)}, or start it at a node "
        "that only that answer reaches."
    )


def _stays_open(loser: Draft, join: Draft) -> str:
    return (
        f"If {quoted(loser.id)} loses the race to {quoted(join.id)}, it stays open and can still "
        f"decide, because it also leads elsewhere. Give {quoted(join.id)} `losers: cancel` to "
        "withdraw it, or `losers: keep` if you mean that."
    )


def _is_never_reached(draft: Draft) -> str:
    return (
        f"Node {quoted(draft.id)} never runs: it has `join: all`, and no run takes all the "
        "branches that lead to it. Write `join: any`, or remove an edge."
    )

"""Finds the loop that each node lies on, and checks back edges and the handlers near them."""

from collections.abc import Mapping, Sequence

from flowhold.definition.findings import Findings
from flowhold.definition.model.definition import BackEdge
from flowhold.definition.parsing.drafts import Draft
from flowhold.definition.parsing.edges import Edges
from flowhold.definition.validation.reach import Conditions, Reach
from flowhold.wording import quoted

_USE_A_CHILD = "Put the loop's body in a sub-workflow, so that each pass cleans up by itself."


class Loops:
    """Sets each draft's `loop`. `known` is False if a problem with the edges hides the loops."""

    def __init__(
        self, findings: Findings, drafts: Mapping[str, Draft], order: Sequence[Draft], edges: Edges
    ) -> None:
        self.reach = reach = Reach(list(drafts.values()), order)
        self.known = len(order) == len(drafts)
        back_edges = [edge for edge in edges if isinstance(edge, BackEdge)]
        if not back_edges or not self.known:
            return
        bodies: dict[str, int] = {}
        for edge in back_edges:
            body = reach.downstream[edge.target] & reach.upstream[edge.source]
            bodies[edge.target] = bodies.get(edge.target, 0) | body
            if not body:
                self.known = False
                findings.add(
                    edges[edge],
                    f"An edge with maxRepeats leads back, but {quoted(edge.target)} is not "
                    f"upstream of {quoted(edge.source)}. Add edges that lead from it to there, or "
                    "remove maxRepeats.",
                )
        # Of two loops of one size, the one that begins later is the inner.
        targets = [draft.id for draft in reversed(order) if draft.id in bodies]
        placed = 0
        for target in sorted(targets, key=lambda target: bodies[target].bit_count()):
            for draft in reach.members(bodies[target] & ~placed):
                draft.loop = target
            placed |= bodies[target]
        if self.known and any(draft.handlers for draft in order):
            self._refuse_handlers(findings, drafts, back_edges, Conditions(order))

    def _refuse_handlers(
        self,
        findings: Findings,
        drafts: Mapping[str, Draft],
        back_edges: Sequence[BackEdge],
        conditions: Conditions,
    ) -> None:
        """Refuse the handlers of a node that may run twice, since a handler runs only once."""
        problems = {
            draft.id: "A node on a loop cannot have a handler, which would run once for all passes."
            for draft in drafts.values()
            if draft.loop is not None
        }
        for edge in back_edges:
            ways_back = drafts[edge.source].incoming
            for draft in self.reach.members(self._side_branches(edge)):
                is_ruled_out = conditions.are_exclusive(draft.id, edge.source) or (
                    ways_back and all(conditions.rules_out(draft.id, way) for way in ways_back)
                )
                if not is_ruled_out:
                    problems.setdefault(
                        draft.id,
                        f"Each pass of the loop at {quoted(edge.target)} would run this node, and "
                        "its handler would run only once.",
                    )
        for node_id, problem in problems.items():
            for handler in drafts[node_id].handlers.values():
                findings.add(handler.path, f"{problem} {_USE_A_CHILD}")

    def _side_branches(self, back: BackEdge) -> int:
        """Find the nodes that run beside a loop's body, and do not wait for its last node."""
        reach, beside = self.reach, 0
        for draft in reach.members(reach.downstream[back.target] & reach.upstream[back.source]):
            going_on = {e.port for e in draft.outgoing if reach.leads(e.target, back.source)}
            for edge in (each for each in draft.outgoing if each.port in going_on):
                if not reach.leads(edge.target, back.source):
                    beside |= reach.downstream[edge.target]
        return beside & ~reach.downstream[back.source]

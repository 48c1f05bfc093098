"""Warns of `undo` and `finally` handlers that may not run, or may fail, when they are needed."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

from flowhold.definition.config import in_camel_case
from flowhold.definition.model.definition import ERROR_PORT, TIMEOUT_PORT
from flowhold.definition.parsing.drafts import Draft
from flowhold.definition.validation.reach import Conditions, Reach
from flowhold.expressions.expression import Expression
from flowhold.wording import Path, quoted

Found = Iterator[tuple[Path, str]]

# The only filters and tests that accept an undefined value.
_GUARD = r"\|\s*(default|d)\b|\bis\s+(not\s+)?(un)?defined\b|\bin\s+outputs\b(?![.\[])"


def handler_warnings(drafts: Mapping[str, Draft], reach: Reach, conditions: Conditions) -> Found:
    undone = sum(reach.bit(draft) for draft in drafts.values() if "undo" in draft.handlers)
    for draft in drafts.values():
        for earlier in islice(reach.members(undone & reach.upstream[draft.id]), 1):
            for port in _dangling_refusals(draft):
                yield draft.path, _keeps_effect(draft, port, earlier)
        for handler in draft.handlers.values():
            for path, expression in handler.config.expressions():
                for node_id in islice(_unsure_reads(expression, draft, drafts, conditions), 1):
                    yield (*handler.path, "config", *path), _may_be_missing(node_id, draft)


def _dangling_refusals(draft: Draft) -> list[str]:
    """List the ports by which an approval ends without consent, and that lead nowhere."""
    if "rejected" not in (draft.ports or ()):
        return []
    behavior = str(in_camel_case(draft.config.source or {}).get("timeoutBehavior"))
    refusals = ["rejected", *[TIMEOUT_PORT] * (behavior.strip().lower() == "continue")]
    return [port for port in refusals if port not in draft.connected_ports()]


def _unsure_reads(
    expression: Expression, owner: Draft, drafts: Mapping[str, Draft], conditions: Conditions
) -> Iterator[str]:
    """Yield the nodes that the expression needs, and that may not have succeeded by then."""
    if re.search(_GUARD, expression.source):
        return
    if "previous" in expression.names:
        yield owner.id
    for node_id in sorted(expression.members_of("outputs")):
        exits = (edge for edge in drafts[node_id].outgoing if edge.port != ERROR_PORT)
        if not any(conditions.needs(owner.id, edge) for edge in exits):
            yield node_id


def _keeps_effect(gate: Draft, port: str, earlier: Draft) -> str:
    return (
        f"No edge leaves {quoted(gate.id)} by {quoted(port)}, so the run would complete and "
        f"{quoted(earlier.id)} would not be undone. Lead that port to a stop with `undo: true`."
    )


def _may_be_missing(node_id: str, owner: Draft) -> str:
    return (
        f"This handler runs once {quoted(owner.id)} has begun, when {quoted(node_id)} may have no "
        "output, and would then fail. Add `| default(none)`, or name what to undo by the trigger "
        "or by execution.executionId."
    )

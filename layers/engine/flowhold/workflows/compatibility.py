"""Tells, without a run's values, whether a function's code can go on from where the run paused."""

from collections.abc import Mapping
from typing import Any

from flowhold.codec import Codec, Encoded, plain_json
from flowhold.errors import WorkflowChanged
from flowhold.workflows.compiled import CompiledFunction
from flowhold.workflows.pauses.frame import OWNER, PLACE, RESULT, VARIABLES


def stored_place(kept: Mapping[str, Mapping[str, Encoded]]) -> dict[str, Any] | None:
    """Describe a paused function's place as plain JSON. `kept` is its memory's, by owner."""
    frame = kept.get(OWNER, {})
    if PLACE not in frame:
        return None
    place = plain_json(frame[PLACE].json)
    has_stepped = place["method"] == "step" and not place.get("is_before")
    branches = place.get("branches", [])
    return {
        "name": place["name"],
        "method": place["method"],
        "isBefore": place.get("is_before", False),
        "shape": place["shape"],
        "lacksResult": has_stepped and RESULT not in plain_json(frame[VARIABLES].json),
        "classes": [each["reference"] for each in branches if each.get("reference")],
        "nodeTypes": [each["type"] for each in branches if each["method"] == "node"],
    }


def require_place(
    function: CompiledFunction, place: Mapping[str, Any], codec: Codec, kinds: Mapping[str, Any]
) -> None:
    """Raise the error with which a run would fail, if the function cannot go on from its place."""
    name, program = place["name"], function.program
    where = name, place["method"], place["isBefore"], place["shape"]
    if reason := program.obstacle(*where, function.defaults):
        raise WorkflowChanged(reason)
    if place["lacksResult"] and (point := program.point_for(name)) and point.uses_result:
        raise WorkflowChanged(f"The code uses the result of step {name!r}, which is not stored.")
    for reference in place["classes"]:
        codec.registry.for_reference(reference)
    for type_name in place["nodeTypes"]:
        if type_name not in kinds:
            raise WorkflowChanged(f"The pause {name!r} runs the node type {type_name!r}, now gone.")

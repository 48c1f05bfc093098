"""The JSON Schema of definitions, with which an editor completes and checks a file."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, PydanticUserError

from flowhold import limits
from flowhold.codec import pydantic_internals
from flowhold.definition.model.calendar import Calendar
from flowhold.definition.model.channels import CHANNEL_MODELS
from flowhold.definition.model.concurrency import Concurrency
from flowhold.definition.model.definition import NodeKind
from flowhold.definition.model.retain import Retain
from flowhold.definition.model.retry import RetryPolicy
from flowhold.definition.model.startable import EVERYONE, Staff
from flowhold.definition.parsing.drafts import (
    HANDLER_KEYS,
    INLINE_KEYS,
    JOINS,
    LOSERS,
    WORKFLOW_KEY,
)

Schema = dict[str, Any]

_NAME = {"type": ["string", "integer", "boolean"]}
_EXPRESSION = {"$ref": "#/$defs/expression"}
_IGNORED = {r"^(x-|\$schema$)": True}
_ANNOTATIONS = ("title", "description", "default", "examples")


def definition_schema(kinds: Mapping[str, NodeKind]) -> Schema:
    """Build the schema of a definition's keys. A schema cannot express the graph's rules."""
    shared: Schema = {"expression": {"type": "string", "pattern": r"\{\{"}}
    repeats = _described(
        {"type": "integer", "minimum": 1, "maximum": limits.REPEATS},
        "Makes this a back edge, which may be taken so many times.",
    )
    target = {"anyOf": [_NAME, _object(["target"], target=_NAME, maxRepeats=repeats)]}
    targets = {"anyOf": [target, {"type": "array", "items": target}]}
    node = _object(
        ["id", "type"],
        id=_described(_NAME, "Unique in this definition. Expressions read it as outputs.<id>."),
        type={"enum": sorted(kinds)},
        description={"type": "string"},
        config={"type": ["object", "null"]},
        next=_described(
            {"anyOf": [targets, {"type": "object", "additionalProperties": targets}]},
            "The nodes that follow, or those for each port.",
        ),
        join={"enum": list(JOINS), "description": "Required if several nodes feed this one."},
        losers=_described(
            {"enum": list(LOSERS)},
            "With join: first, whether a wait that has lost and also leads elsewhere is withdrawn.",
        ),
        retry=_of_model(RetryPolicy, "retry", shared, evaluated=False),
        checkpoint={"type": "boolean", "description": "Store the memory after this node."},
    )
    by_type = [
        _for_type(name, kind, f"config{index}", shared)
        for index, (name, kind) in enumerate(sorted(kinds.items()))
    ]
    node["allOf"] = by_type or [True]
    handler = _object(["type"], **{key: node["properties"][key] for key in HANDLER_KEYS})
    handler["properties"]["type"] = {"enum": sorted(kinds.keys() - {"stop"})}
    shared["handler"] = handler | {"allOf": node["allOf"]}
    for key, when in (("undo", "unless the run completes"), ("finally", "however the run ends")):
        node["properties"][key] = _described(
            {"$ref": "#/$defs/handler"}, f"Runs if this node began, {when}."
        )
    edge = _object(
        ["source", "target"],
        source=_NAME,
        port={**_NAME, "default": "main"},
        target=_NAME,
        maxRepeats=repeats,
    )
    channels = [
        {**_of_model(model, name, shared, evaluated=False), "required": ["type"]}
        for name, model in CHANNEL_MODELS.items()
    ]
    document = _object(
        ["nodes"],
        processId=_described(_NAME, "May be left out where the route or the command names it."),
        threadId={**_described(_NAME, "A named graph of the process."), "default": "main"},
        description={"type": "string"},
        inputSchema={"type": ["object", "boolean"], "description": "A JSON Schema for the input."},
        nodes={"type": "array", "minItems": 1, "items": node},
        edges={"type": ["array", "null"], "items": edge},
        start={
            "anyOf": [_NAME, {"type": "array", "items": _NAME, "minItems": 1}],
            "description": "The nodes that start a run. An edge must lead to every other.",
        },
        output={"description": "The run's output. Default: that of the last node that ran."},
        timeoutDuration={"type": "string", "description": "Cancels the run. ISO 8601, as P30D."},
        onChange={"enum": ["reload", "keep"], "default": "reload"},
        keepMemoryOnFailure={"type": "boolean", "description": "Lets a failed run be retried."},
        retain=_of_model(Retain, "retain", shared, evaluated=False),
        labels={"type": "object", "description": "Texts to find a run by, made of its trigger."},
        startableBy={
            "anyOf": [{"const": EVERYONE}, _of_model(Staff, "staff", shared, evaluated=False)],
            "description": "The staff who may start it, and follow their own requests.",
        },
        withdrawable={"type": "boolean", "description": "Lets a requester withdraw or amend."},
        notifyRequester={"type": "boolean", "description": "Sends a requester the outcome."},
        concurrency=_of_model(Concurrency, "concurrency", shared, evaluated=False),
        notify={"type": "array", "items": {"anyOf": channels}},
        calendar=_of_model(Calendar, "calendar", shared, evaluated=False),
    )
    inline = {key: {"$ref": f"#/properties/{key}"} for key in INLINE_KEYS}
    shared[WORKFLOW_KEY] = _object(["nodes"], **inline) | {"patternProperties": _IGNORED}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Flowhold definition",
        **document,
        "patternProperties": _IGNORED,
        "$defs": shared,
    }


def _object(required: list[str], /, **properties: Any) -> Schema:
    return {
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": False,
    }


def _described(schema: Schema, description: str) -> Schema:
    return {**schema, "description": description}


def _for_type(name: str, kind: NodeKind, label: str, shared: Schema) -> Schema:
    then: Schema = {"properties": {"config": {"maxProperties": 0}}}
    if kind.config_model is not None:
        then["properties"]["config"] = _of_model(kind.config_model, label, shared, evaluated=True)
        if shared[label].get("required"):
            then["required"] = ["config"]
        if kind.takes_workflow:
            shared[label].setdefault("properties", {})[WORKFLOW_KEY] = {"$ref": "#/$defs/workflow"}
    return {"if": {"properties": {"type": {"const": name}}, "required": ["type"]}, "then": then}


def _of_model(model: type[BaseModel], label: str, shared: Schema, *, evaluated: bool) -> Schema:
    """Add a model's schema to `shared`, under names of its own, and return a reference to it."""
    try:
        schema = model.model_json_schema(ref_template=f"#/$defs/{label}.{{model}}")
    except PydanticUserError:
        schema = {}  # It has a field that JSON Schema cannot describe.
    parts = {f"{label}.{name}": part for name, part in schema.pop("$defs", {}).items()}
    for name, part in parts.items():
        shared[name] = _with_shorthand(model, name.partition(".")[2], part)
    shared[label] = schema
    if evaluated:
        for name in (*parts, label):
            shared[name] = _allowing_expressions(shared[name])
    return {"$ref": f"#/$defs/{label}"}


def _with_shorthand(outer: type[BaseModel], name: str, schema: Schema) -> Schema:
    """Drop `type` for a model that also takes a shorthand, as an actor takes a bare id."""
    waiting: list[Any] = [outer]
    seen = set()
    while waiting:
        hint = waiting.pop()
        waiting += getattr(hint, "__args__", ())
        if isinstance(hint, type) and issubclass(hint, BaseModel) and hint not in seen:
            seen.add(hint)
            waiting += (field.annotation for field in hint.model_fields.values())
            if hint.__name__ == name and pydantic_internals.reshapes_input(hint):
                return {key: item for key, item in schema.items() if key != "type"}
    return schema


def _allowing_expressions(schema: Any) -> Any:
    """Return the schema with an expression allowed for each of its members and items."""
    if not isinstance(schema, dict):
        return schema
    changed = {key: item for key, item in schema.items() if key != "discriminator"}
    if "properties" in schema:
        changed["properties"] = {k: _or_expression(v) for k, v in schema["properties"].items()}
    if "prefixItems" in schema:
        changed["prefixItems"] = [_or_expression(item) for item in schema["prefixItems"]]
    for key in ("items", "additionalProperties"):
        if key in schema:
            changed[key] = _or_expression(schema[key])
    for key in ("anyOf", "oneOf"):
        if key in schema:
            changed["anyOf"] = [_allowing_expressions(each) for each in changed.pop(key)]
    return changed


def _or_expression(schema: Any) -> Any:
    if not isinstance(schema, dict) or not schema.keys() - _ANNOTATIONS:
        return schema
    notes = {key: item for key, item in schema.items() if key in _ANNOTATIONS}
    rules = {key: item for key, item in schema.items() if key not in _ANNOTATIONS}
    return {**notes, "anyOf": [_allowing_expressions(rules), _EXPRESSION]}

"""A form's JSON Schema with its references followed, for a bounded amount of work."""

from collections.abc import Mapping
from typing import Any

from flowhold import limits
from flowhold.errors import InvalidAnswer

Schema = Mapping[str, Any]

# A schema may refer to itself.
_DEPTH = 8
_NOTHING: Schema = {}


class TooIntricate(InvalidAnswer):
    def __init__(self) -> None:
        super().__init__(
            f"Matching fields to this form's schema takes more than {limits.FORM_STEPS:,} steps. "
            "Send the answer as JSON."
        )


def types_of(*schemas: Schema) -> set[str]:
    declared = (each.get("type", _implied_type(each)) for each in schemas)
    return {name for each in declared for name in ([each] if isinstance(each, str) else each)}


def _implied_type(schema: Schema) -> Any:
    return "object" if "properties" in schema or schema.get("format") == "file" else []


class FormSchema:
    """Serves one page or one answer. Any method may raise TooIntricate."""

    def __init__(self, root: Schema) -> None:
        self._root = root
        self._steps = 0
        # An entry holds its schema, so that no other object can take that id.
        self._merged: dict[tuple[int, int], tuple[Schema, Schema, int]] = {}

    def flattened(self, schema: Any, depth: int = _DEPTH) -> Schema:
        """With its local `$ref` and its `allOf` merged in. It pays for one pass over the result."""
        if not isinstance(schema, Mapping) or depth == 0:
            self.spend(1)
            return _NOTHING
        key = (id(schema), depth)
        if key not in self._merged:
            merged = self._merge(schema, depth)
            size = sum(len(each) for each in merged.values() if isinstance(each, dict | list))
            self._merged[key] = (schema, merged, 1 + len(merged) + size)
        _, merged, steps = self._merged[key]
        self.spend(steps)
        return merged

    def variants(self, declared: Any) -> list[Schema]:
        """The schema, and each of its alternatives."""
        schema = self.flattened(declared)
        return [schema, *map(self.flattened, (*schema.get("anyOf", ()), *schema.get("oneOf", ())))]

    def without_null(self, schema: Schema) -> Schema:
        """An empty control stands for null, so only the other alternative needs one."""
        for keyword in ("anyOf", "oneOf"):
            branches = (self.flattened(each) for each in schema.get(keyword, ()))
            others = [each for each in branches if each.get("type") != "null"]
            if len(others) == 1 and "properties" not in schema:
                return {**others[0], **{name: schema[name] for name in schema if name != keyword}}
        if isinstance(schema.get("type"), list) and "null" in schema["type"]:
            return {**schema, "type": [each for each in schema["type"] if each != "null"]}
        return schema

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > limits.FORM_STEPS:
            raise TooIntricate

    def _merge(self, schema: Schema, depth: int) -> Schema:
        if "$ref" not in schema and "allOf" not in schema:
            return schema
        parts = [self._referenced(schema.get("$ref")), *schema.get("allOf", ())]
        merged: dict[str, Any] = {}
        properties: dict[str, Any] = {}
        required: dict[str, None] = {}
        for part in (*(self.flattened(each, depth - 1) for each in parts), schema):
            merged |= part
            properties |= part.get("properties", {})
            if isinstance(names := part.get("required"), list):
                required |= dict.fromkeys(names)
        gathered = {"properties": properties, "required": list(required)}
        return {
            keyword: gathered.get(keyword, value)
            for keyword, value in merged.items()
            if keyword not in ("$ref", "allOf")
        }

    def _referenced(self, reference: Any) -> Any:
        if not isinstance(reference, str) or reference.split("/")[0] != "#":
            return None
        target: Any = self._root
        for part in reference.split("/")[1:]:
            name = part.replace("~1", "/").replace("~0", "~")
            target = target.get(name) if isinstance(target, Mapping) else None
        return target

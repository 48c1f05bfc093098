"""A form's fields, which are all text, as the values that its JSON Schema asks for.

A nested property is the field `address.city`. An array repeats its field. Whatever does not fit
stays text, so that the check against the schema can say what is wrong with it.
"""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from flowhold.codec import dump_plain, load_plain
from flowhold.schemas.flattening import FormSchema, Schema

_INTEGER = re.compile(r"[-+]?[0-9]{1,1000}")
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_BOOLEANS = dict.fromkeys(("true", "on", "yes", "1"), True)
_BOOLEANS |= dict.fromkeys(("false", "off", "no", "0"), False)
# A schema may refer to itself.
_DEPTH = 8
_CHARACTERS_PER_STEP = 100
_ABSENT: Any = object()


def form_values(fields: Mapping[str, Sequence[str]], schema: Schema | None) -> dict[str, Any]:
    """An empty field is left out, and a missing boolean or required list is an unticked box.

    A field that the schema does not describe is text, or a list of texts if it is repeated.
    Without a schema the sender is a system, whose empty fields are kept.
    Raises InvalidAnswer if the schema is too intricate to follow.
    """
    if schema is None:
        return {name: texts[0] if len(texts) == 1 else [*texts] for name, texts in fields.items()}
    # Browsers send every line break as CRLF.
    unread = {name: [text.replace("\r\n", "\n") for text in fields[name]] for name in fields}
    return _Reader(unread, schema).values()


def field_text(value: Any) -> str:
    """How a value, such as one of an enum's, is written in a field."""
    return value if isinstance(value, str) else dump_plain(value).decode()


def flattened(schema: Any, root: Schema) -> dict[str, Any]:
    """One part of a schema. A walk over many shares a FormSchema, which bounds the whole of it."""
    return dict(FormSchema(root).flattened(schema))


class _Reader:
    def __init__(self, unread: dict[str, list[str]], root: Schema) -> None:
        self._unread = unread
        self._root = root
        self._schema = FormSchema(root)

    def values(self) -> dict[str, Any]:
        values = self._object("", self._variants(self._root), _DEPTH)
        extra = self._schema.flattened(self._root).get("additionalProperties")
        for name, texts in self._unread.items():
            if (value := self._field(texts, self._variants(extra))) is not _ABSENT:
                values.setdefault(name, value)
        return values

    def _object(self, prefix: str, variants: list[Schema], depth: int) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for variant in variants:
            required = set(variant.get("required", ()))
            for name, declared in variant.get("properties", {}).items():
                if name not in values:
                    value = self._property(prefix + name, declared, depth, name in required)
                    values |= {} if value is _ABSENT else {name: value}
        return values

    def _property(self, name: str, declared: Any, depth: int, is_required: bool) -> Any:
        self._schema.spend(len(name) // _CHARACTERS_PER_STEP)
        variants, unread = self._variants(declared), self._unread
        types = _types(variants)
        is_sent = name in unread
        if (value := self._field(unread.pop(name, []), variants)) is not _ABSENT:
            return value
        is_fixed = any(variant.get("readOnly") is True for variant in variants)
        if "object" in types and depth:
            self._schema.spend(len(unread))
            prefix = f"{name}."
            if any(field.startswith(prefix) and any(texts) for field, texts in unread.items()):
                return self._object(prefix, variants, depth - 1)
            if is_required and not is_fixed:
                return self._object(prefix, variants, 0)
        if is_fixed:
            return _ABSENT
        if types == {"boolean"} and not is_sent:
            return False
        if is_required and "array" in types:
            return []
        return None if is_required and "null" in types else _ABSENT

    def _field(self, texts: Sequence[str], variants: list[Schema]) -> Any:
        may_be_whole = len(texts) == 1
        texts = [text for text in texts if text]
        if not texts:
            return _ABSENT
        for variant in variants:
            if "array" in _own_types(variant):
                if may_be_whole and isinstance(whole := _json(texts[0]), list):
                    return whole
                return self._each(texts, self._variants(variant.get("items")))
        values = self._each(texts, variants)
        if all(isinstance(value, bool) for value in values):
            return values[-1]  # a hidden "false" before a checkbox
        return values[0] if len(values) == 1 else values

    def _each(self, texts: Sequence[str], variants: list[Schema]) -> list[Any]:
        choices: dict[str, Any] = {}
        for variant in variants:
            for choice in [variant["const"]] if "const" in variant else variant.get("enum", ()):
                text = field_text(choice)
                self._schema.spend(len(text) // _CHARACTERS_PER_STEP)
                choices.setdefault(text, choice)
        types = _types(variants)
        return [choices[text] if text in choices else _value(text, types) for text in texts]

    def _variants(self, declared: Any) -> list[Schema]:
        schema = self._schema.flattened(declared)
        branches = (*schema.get("anyOf", ()), *schema.get("oneOf", ()))
        return [schema, *map(self._schema.flattened, branches)]


def _value(text: str, types: set[str]) -> Any:
    word = text.strip()
    if "string" in types:
        return text
    if types & {"integer", "number"} and _INTEGER.fullmatch(word):
        return int(word)
    if types & {"integer", "number"} and _NUMBER.fullmatch(word) and math.isfinite(float(word)):
        number = float(word)
        return int(number) if "number" not in types and number.is_integer() else number
    if "boolean" in types and word.lower() in _BOOLEANS:
        return _BOOLEANS[word.lower()]
    if types & {"object", "array", "null"} and (value := _json(word)) is not _ABSENT:
        return value
    return text


def _json(text: str) -> Any:
    with suppress(ValueError):
        return load_plain(text.encode())
    return _ABSENT


def _types(variants: list[Schema]) -> set[str]:
    return {name for variant in variants for name in _own_types(variant)}


def _own_types(schema: Schema) -> list[str]:
    declared = schema.get("type", "object" if "properties" in schema else [])
    return [declared] if isinstance(declared, str) else list(declared)

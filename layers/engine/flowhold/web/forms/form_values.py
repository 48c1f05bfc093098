"""Converts a form's text fields to the values that its JSON Schema asks for.

A nested property is the field `address.city`. An array repeats its field, or numbers its rows:
`lines.0.price`. Whatever does not fit stays text, so that the check against the schema can say what
is wrong with it.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

from flowhold.codec import load_exact, read_number
from flowhold.schemas.converting import BOOLEANS, field_text, is_decimal
from flowhold.schemas.file_fields import is_file
from flowhold.schemas.flattening import FormSchema, Schema, types_of
from flowhold.schemas.formats import FORMATS
from flowhold.schemas.read_only import holds_fixed, item_of, kept_rows

_INTEGER = re.compile(r"[-+]?[0-9]{1,1000}")
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_ROW = re.compile(r"(0|[1-9][0-9]{0,8})\.")
# A schema may refer to itself.
_DEPTH = 8
_CHARACTERS_PER_STEP = 100
_ABSENT: Any = object()
_EMPTY: tuple[Any, ...] = (None, "", [], {})


def form_values(
    fields: Mapping[str, Sequence[str]],
    schema: Schema | None,
    prefill: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Convert the fields. Raise InvalidAnswer if the schema is too intricate to follow.

    An empty field is left out, and a missing boolean or required list is an unticked box. A field
    that the schema does not describe is text, or a list of texts if it is repeated.

    Any `prefill`, even an empty one, means that a person saw initial values and may have cleared
    them. Without a schema the sender is a system, and its empty fields are kept.
    """
    if schema is None:
        return {name: texts[0] if len(texts) == 1 else [*texts] for name, texts in fields.items()}
    # Browsers send every line break as CRLF.
    unread = {name: [text.replace("\r\n", "\n") for text in fields[name]] for name in fields}
    return _Reader(unread, schema, prefill).values()


def may_stay_null(variants: list[Schema]) -> bool:
    """Tell whether a group may be left blank, although it has required fields."""
    return "null" in types_of(*variants) and any(each.get("required") for each in variants)


def row_numbers(fields: Iterable[str], name: str) -> list[int]:
    """Find the numbers of a list's rows. Removed rows leave gaps."""
    inner = (each for each in fields if each.startswith(f"{name}."))
    return sorted({int(found[1]) for each in inner if (found := _ROW.match(each, len(name) + 1))})


def must_hold_a_value(variants: list[Schema]) -> bool:
    """Tell whether a field cannot be cleared, because it has a default and no empty value."""
    return variants[0].get("default") not in _EMPTY and _empty_value(variants) is _ABSENT


class _Reader:
    def __init__(self, unread: dict[str, list[str]], root: Schema, prefill: Any) -> None:
        self._unread = unread
        self._root = root
        self._prefill = prefill
        self._schema = FormSchema(root)
        self._variants = self._schema.variants

    def values(self) -> dict[str, Any]:
        values = self._object("", self._variants(self._root), self._prefill, _DEPTH)
        extra = self._schema.flattened(self._root).get("additionalProperties")
        for name, texts in self._unread.items():
            if (value := self._field(texts, self._variants(extra))) is not _ABSENT:
                values.setdefault(name, value)
        return values

    def _object(
        self, prefix: str, variants: list[Schema], initial_values: Any, depth: int
    ) -> dict[str, Any]:
        values: dict[str, Any] = {}
        given = initial_values if isinstance(initial_values, Mapping) else {}
        for variant in variants:
            required = set(variant.get("required", ()))
            for name, declared in variant.get("properties", {}).items():
                if name not in values:
                    inner = self._variants(declared)
                    initial = given.get(name, inner[0].get("default"))
                    value = self._property(prefix + name, inner, initial, depth, name in required)
                    values |= {} if value is _ABSENT else {name: value}
        return values

    def _property(
        self, name: str, variants: list[Schema], initial: Any, depth: int, is_required: bool
    ) -> Any:
        self._schema.spend(len(name) // _CHARACTERS_PER_STEP)
        unread, types = self._unread, types_of(*variants)
        is_sent = name in unread
        if (value := self._field(unread.pop(name, []), variants)) is not _ABSENT:
            return value
        is_fixed = initial is not None and any(each.get("readOnly") is True for each in variants)
        if types & {"object", "array"} and depth:
            self._schema.spend(len(unread))
            if "array" in types and (numbers := row_numbers(unread, name)):
                return self._rows(name, variants, initial, numbers, depth - 1)
            inner = [texts for field, texts in unread.items() if field.startswith(f"{name}.")]
            is_sent = is_sent or bool(inner)
            is_needed = is_required and not is_fixed and not may_stay_null(variants)
            if "object" in types and (inner or is_needed) and not any(map(is_file, variants)):
                group = self._object(f"{name}.", variants, initial, depth - 1 if inner else 0)
                if is_needed or self._is_included(group, variants, initial, any(map(any, inner))):
                    return group
        if is_fixed:
            return _ABSENT
        if types == {"boolean"} and not is_sent:
            return False
        is_cleared = is_sent and self._prefill is not None
        if is_cleared and (value := _cleared(variants, initial, is_required)) is not _ABSENT:
            return value
        if is_required and "array" in types:
            return []
        return None if is_required and "null" in types else _ABSENT

    def _rows(
        self, name: str, variants: list[Schema], initial: Any, numbers: list[int], depth: int
    ) -> list[Any]:
        listed = next(each for each in variants if "array" in types_of(each))
        initial_rows = dict(enumerate(initial)) if isinstance(initial, list) else {}
        rows = []
        for number in sorted({*range(kept_rows(self._schema, listed, initial)), *numbers}):
            # A page sends this field, so that a row with nothing filled in is there too.
            self._unread.pop(f"{name}.{number}.", None)
            item = self._variants(item_of(listed, number))
            rows.append(self._object(f"{name}.{number}.", item, initial_rows.get(number), depth))
        return rows

    def _is_included(
        self, group: Any, variants: list[Schema], initial: Any, has_text: bool
    ) -> bool:
        """Tell whether an optional group belongs in the answer."""
        if not has_text:
            is_cleared = initial not in _EMPTY or not self._is_default(group, variants)
            has_content = is_cleared and any(each is not False for each in group.values())
            is_whole = not self._lacks_required(group, variants, initial)
            return is_whole and (has_content or holds_fixed(self._schema, variants[0], initial))
        # Its defaults alone do not oblige a person to fill in the rest.
        is_shown_bare = self._prefill is not None and initial is None
        is_untouched = is_shown_bare and self._is_default(group, variants)
        return not (is_untouched and self._lacks_required(group, variants, initial))

    def _lacks_required(self, value: Any, variants: list[Schema], initial: Any) -> bool:
        """Tell whether a group lacks a required field that has no read-only value."""
        if not isinstance(value, dict):
            return False
        given = initial if isinstance(initial, Mapping) else {}
        for variant in variants:
            for name in variant.get("required", ()):
                inner = self._variants(variant.get("properties", {}).get(name))
                inner_initial = given.get(name, inner[0].get("default"))
                if inner_initial is not None and any(
                    each.get("readOnly") is True for each in inner
                ):
                    continue
                if name not in value or self._lacks_required(value[name], inner, inner_initial):
                    return True
        return False

    def _is_default(self, value: Any, variants: list[Schema]) -> bool:
        if (default := variants[0].get("default")) is not None:
            return bool(value == default or field_text(value) == field_text(default))
        if not isinstance(value, dict):
            return value is False or value in _EMPTY
        declared = {name: part for v in variants for name, part in v.get("properties", {}).items()}
        return all(self._is_default(value[each], self._variants(declared[each])) for each in value)

    def _field(self, texts: Sequence[str], variants: list[Schema]) -> Any:
        may_be_whole = len(texts) == 1
        texts = [text for text in texts if text]
        if not texts:
            return _ABSENT
        for variant in variants:
            if "array" in types_of(variant):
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
        types = types_of(*variants)
        if "number" in types and is_decimal(variants):
            return [_decimal(text) for text in texts]
        return [choices[text] if text in choices else _value(text, types) for text in texts]


def _cleared(variants: list[Schema], initial: Any, is_required: bool) -> Any:
    """Return the value of a field that the user cleared, so that its default does not return.

    If no empty value fits the field, this returns None, which the schema check refuses.
    """
    empty = _empty_value(variants)
    if variants[0].get("default") not in _EMPTY and not (is_required and empty in ("", _ABSENT)):
        return None if empty is _ABSENT else empty
    return empty if initial not in _EMPTY and empty != "" else _ABSENT


def _empty_value(variants: list[Schema]) -> Any:
    if any("array" in types_of(each) and not each.get("minItems") for each in variants):
        return []
    if any("null" in types_of(each) or None in each.get("enum", ()) for each in variants):
        return None
    narrowing = ("enum", "const", "oneOf", "minLength", "pattern")
    texts = (each for each in variants if "string" in types_of(each))
    if any(
        not any(map(each.get, narrowing)) and each.get("format") not in FORMATS for each in texts
    ):
        return ""
    return _ABSENT if types_of(*variants) or "enum" in variants[0] or variants[1:] else None


def _decimal(text: str) -> Decimal | str:
    if _NUMBER.fullmatch(text.strip()):
        with suppress(ValueError, ArithmeticError):
            read_number(text.strip())  # It refuses what is too long to compute with.
            return Decimal(text.strip())
    return text


def _value(text: str, types: set[str]) -> Any:
    word = text.strip()
    if "string" in types:
        return text
    if types & {"integer", "number"} and _INTEGER.fullmatch(word):
        return int(word)
    if types & {"integer", "number"} and _NUMBER.fullmatch(word):
        with suppress(ValueError):
            number = read_number(word)
            return int(number) if "number" not in types and number == int(number) else number
    if "boolean" in types and word.lower() in BOOLEANS:
        return BOOLEANS[word.lower()]
    if types & {"object", "array", "null"} and (value := _json(word)) is not _ABSENT:
        return value
    return text


def _json(text: str) -> Any:
    with suppress(ValueError):
        return load_exact(text.encode())
    return _ABSENT

"""Builds a form's controls from a JSON Schema. A value that fits no control is edited as JSON."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date
from typing import Any

from flowhold.files import as_file
from flowhold.schemas.converting import converted, field_text, is_decimal
from flowhold.schemas.file_fields import is_file
from flowhold.schemas.flattening import FormSchema, Schema, TooIntricate
from flowhold.schemas.formats import fits_format
from flowhold.schemas.read_only import is_fixed, item_of, kept_rows
from flowhold.web.forms.form_values import may_stay_null, must_hold_a_value, row_numbers
from flowhold.web.pages.forms.control import (
    OWN_PREFIX,
    Control,
    as_json,
    as_number,
    as_text,
    declared_types,
    each_control,
    move_to_zone,
)
from flowhold.web.pages.forms.file_control import rules_of
from flowhold.web.pages.values import laid_out
from flowhold.web.pages.wording import UNFIT, label

_CONTROLS = 500
# A `$ref` can repeat one long description or list of choices in every control.
_MARKUP_CHARACTERS, _PER_CHOICE = 2_000_000, 100
_DEPTH = 4
_RADIOS = 5
# Matching a longer read-only value to its schema could use up the steps that a form may take.
_WORDED_CHARACTERS = 10_000
_NUMBER = r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?"
_CONDITIONS = ("anyOf", "oneOf", "then", "else")


class _NeedsJson(Exception):
    pass


def controls_for(
    schema: Schema,
    prefill: Mapping[str, Any] | None,
    zone_name: str | None,
    sent: Collection[str] | None = None,
) -> list[Control]:
    """The names of the fields that were `sent` say which rows there are by now."""
    controls = _built(schema, prefill, zone_name, sent, has_rows=True)
    if controls is None:
        controls = _built(schema, prefill, zone_name, sent, has_rows=False)
    if controls is None:
        whole = Control(path=(), label="Your answer", is_required=True)
        controls = [as_json(whole, {"type": schema.get("type", [])}, prefill or {})]
    for number, control in enumerate(each_control(controls)):
        if zone_name and control.kind == "datetime-local":
            move_to_zone(control, zone_name)
        control.id, control.first_texts = f"field-{number}", control.texts
    return controls


def _built(
    schema: Schema,
    prefill: Any,
    zone_name: str | None,
    sent: Collection[str] | None,
    *,
    has_rows: bool,
) -> list[Control] | None:
    root = FormSchema(schema)
    with suppress(_NeedsJson, TooIntricate):
        if _is_group(top := root.flattened(schema), root):
            return _Builder(root, zone_name, sent, has_rows).children((), top, prefill)
    return None


class _Builder:
    def __init__(
        self, root: FormSchema, zone_name: str | None, sent: Collection[str] | None, has_rows: bool
    ) -> None:
        self._root, self._sent, self._has_rows = root, sent, has_rows
        self._zone_name = zone_name
        self._names = set[str]()
        # In a row that is added after prefilled ones, read-only fields cannot be filled in.
        self._is_in_added_row = False
        self._room = _MARKUP_CHARACTERS

    def children(self, path: tuple[str, ...], schema: Schema, value: Any) -> list[Control]:
        given = value if isinstance(value, Mapping) else {}
        controls = []
        for name, declared in schema.get("properties", {}).items():
            whole = self._root.flattened(declared)
            inner, variants = self._root.without_null(whole), self._root.variants(whole)
            held = given.get(name, inner.get("default"))
            is_barred = self._is_in_added_row and inner.get("readOnly") is True and held is None
            if declared is False or is_barred:
                continue
            is_required = name in _required(schema) and not may_stay_null(variants)
            control = Control(
                path=(*path, name),
                label=inner.get("title") or label(name),
                description=inner.get("description", ""),
                is_required=is_required or must_hold_a_value(variants),
                pattern=inner.get("pattern", ""),
                example=_example(inner),
            )
            self._claim(control)
            if is_fixed(inner, held):
                controls.append(self._fixed(control, inner, held))
            elif is_decimal(variants) and (held is None or re.fullmatch(_NUMBER, field_text(held))):
                controls.append(as_number(control, variants, held))
            else:
                controls.append(self._filled(control, inner, held, is_two_valued=whole == inner))
            self._make_room(control)
        return controls

    def _claim(self, control: Control) -> None:
        """Reserve a control's field name. A browser changes some names, and `a.b` can clash."""
        name = control.name
        is_taken = name in self._names or name.startswith(OWN_PREFIX)
        if not control.path[-1] or not name.isprintable() or is_taken:
            raise _NeedsJson
        self._names.add(name)
        if len(self._names) > _CONTROLS:
            raise _NeedsJson

    def _make_room(self, control: Control) -> None:
        texts = (control.label, control.description, *control.texts)
        self._room -= sum(map(len, texts))
        self._room -= sum(_PER_CHOICE + len(a + b) for a, b in control.choices.items())
        if self._room < 0:
            raise _NeedsJson

    def _fixed(self, control: Control, schema: Schema, value: Any) -> Control:
        size = len(field_text(value))
        self._room -= size
        value = self._readable(schema, value) if size <= _WORDED_CHARACTERS else value
        control.kind, control.fixed = "fixed", laid_out(value, zone_name=self._zone_name)
        return control

    def _readable(self, declared: Any, value: Any) -> Any:
        """Put a read-only value in words: labels for names and choices, and dates written out."""
        schema = self._root.without_null(self._root.flattened(declared))
        if isinstance(value, list):
            return [self._readable(item_of(schema, at), each) for at, each in enumerate(value)]
        if is_file(schema) and (file := as_file(value)):
            return file.name
        if isinstance(value, dict):
            parts = {name: schema.get("properties", {}).get(name) for name in value}
            labels = [self._root.flattened(parts[n]).get("title") or label(n) for n in value]
            names = labels if len(set(labels)) == len(labels) else value
            values = (self._readable(parts[name], value[name]) for name in value)
            return dict(zip(names, values, strict=True))
        text = field_text(value)
        if schema.get("format") == "date" and fits_format("date", text):
            return f"{date.fromisoformat(text):%d %b %Y}".removeprefix("0")
        return _choices(schema, self._root).get(text, value)

    def _filled(self, control: Control, schema: Schema, value: Any, is_two_valued: bool) -> Control:
        types = declared_types(schema)
        value = converted(self._root, schema, value) if types == {"boolean"} else value
        control.texts = [] if value is None else [field_text(value)]
        if isinstance(value, str) and UNFIT.search(value):
            return as_json(control, schema, value)
        if rules := rules_of(self._root, schema):
            control.kind, control.file_rules, control.hint = "file", rules, rules.hint
            control.texts = [*map(field_text, value)] if isinstance(value, list) else control.texts
        elif types == {"boolean"} and is_two_valued:
            control.kind = "checkbox"
        elif choices := _choices(schema, self._root):
            control.kind, control.choices = (
                "radios" if len(choices) <= _RADIOS else "select",
                choices,
            )
        elif _is_choice(schema):
            return as_json(control, schema, value)
        elif types == {"boolean"}:
            control.kind, control.choices = "radios", {"true": "Yes", "false": "No"}
        elif types == {"string"}:
            as_text(control, schema)
        elif types and types <= {"integer", "number"}:
            as_number(control, [schema], value)
        elif types == {"array"}:
            return self._as_list(control, schema, value)
        elif len(control.path) <= _DEPTH and _is_group(schema, self._root):
            control.kind, control.children = "group", self.children(control.path, schema, value)
        else:
            return as_json(control, schema, converted(self._root, schema, value))
        return control

    def _as_list(self, control: Control, schema: Schema, value: Any) -> Control:
        item = {} if "prefixItems" in schema else self._root.flattened(schema.get("items"))
        listed = value if isinstance(value, list) else [] if value is None else [value]
        control.texts = [field_text(each) for each in listed]
        are_lines = all(
            text.isprintable() and text and text == text.strip() for text in control.texts
        )
        if choices := _choices(item, self._root):
            control.kind, control.choices = "checkboxes", choices
        elif declared_types(item) in ({"string"}, {"integer"}, {"number"}) and are_lines:
            control.kind, control.hint = "lines", "One on each line."
            if declared_types(item) != {"string"}:
                control.numbers = "integer" if declared_types(item) == {"integer"} else "number"
            control.texts = ["\n".join(control.texts)]
        elif self._fits_rows(control, item, listed):
            control.kind, control.texts = "rows", []
            self._add_rows(control, schema, item, listed)
        else:
            return as_json(control, schema, converted(self._root, schema, value))
        return control

    def _fits_rows(self, control: Control, item: Schema, first: list[Any]) -> bool:
        """Tell whether rows can show every part of the initial items."""
        if not self._has_rows or len(control.path) > _DEPTH or item.get("readOnly") is True:
            return False
        names = item.get("properties", {}).keys()
        are_whole = all(isinstance(each, dict) and each.keys() <= names for each in first)
        return bool(names) and are_whole and _is_group(item, self._root)

    def _add_rows(self, control: Control, schema: Schema, item: Schema, first: list[Any]) -> None:
        kept = kept_rows(self._root, schema, first)
        least = min(int(schema.get("minItems", 0)), _CONTROLS) if control.is_required else 0
        control.least_rows = least
        numbers = list(range(max(len(first), least)))
        if self._sent is not None and control.name in self._sent:
            self._root.spend(len(self._sent))
            numbers = sorted({*range(kept), *row_numbers(self._sent, control.name)})
        elif self._sent is not None:
            numbers = sorted({*numbers, *row_numbers(self._sent, control.name)})
        was_in_added_row = self._is_in_added_row
        for place, number in enumerate(numbers, 1):
            row = Control(path=(*control.path, str(number)), label=f"Row {place}", kind="row")
            row.is_required, row.is_new = True, number >= len(first)
            row.is_removable = number >= kept and len(numbers) > least
            self._claim(row)
            self._is_in_added_row = was_in_added_row or 0 < kept <= number
            row.children = self.children(row.path, item, None if row.is_new else first[number])
            control.children.append(row)
        self._is_in_added_row = was_in_added_row
        needed = (self._root.flattened(item["properties"].get(each)) for each in _required(item))
        is_closed = kept and any(each.get("readOnly") and "default" not in each for each in needed)
        if not is_closed and len(numbers) < schema.get("maxItems", _CONTROLS):
            control.next_row = max(len(first) - 1, *numbers, -1) + 1


def _is_group(schema: Schema, root: FormSchema) -> bool:
    """Tell whether a schema's properties name every field that an answer may need."""
    is_closed = schema.get("additionalProperties") is False
    if not (schema.get("properties") or is_closed) or not declared_types(schema) <= {"object"}:
        return False
    dependent = schema.get("dependentSchemas")
    branches: list[Any] = list(dependent.values()) if isinstance(dependent, Mapping) else []
    for keyword in _CONDITIONS:
        branch = schema.get(keyword, [])
        branches += branch if isinstance(branch, list) else [branch]
    parts = [schema, *(root.flattened(each) for each in branches)]
    named = {name for part in parts for name in (*part.get("properties", ()), *_required(part))}
    return named <= set(schema.get("properties", ()))


def _is_choice(schema: Schema) -> bool:
    return "enum" in schema or "const" in schema


def _choices(schema: Schema, root: FormSchema) -> dict[str, str]:
    """List a schema's allowed values, or none if a field's text cannot tell them apart."""
    branches = [root.flattened(each) for each in schema.get("oneOf", schema.get("anyOf", ()))]
    if branches and all("const" in each for each in branches):
        titled = [(each["const"], each.get("title")) for each in branches]
    else:
        listed = [schema["const"]] if "const" in schema else schema.get("enum", ())
        titled = [(each, None) for each in listed]
    choices = {field_text(value): title or _choice_label(value) for value, title in titled}
    are_distinct = len(choices) == len(titled)
    return choices if are_distinct and all(each and each.isprintable() for each in choices) else {}


def _choice_label(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "None", True: "Yes", False: "No"}[value]
    return field_text(value)


def _example(schema: Schema) -> str:
    examples = schema.get("examples")
    return field_text(examples[0]) if examples and isinstance(examples, list) else ""


def _required(schema: Schema) -> list[str]:
    names = schema.get("required")
    return names if isinstance(names, list) else []

"""A JSON Schema as a form's controls. What no control can hold exactly is edited as JSON."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from flowhold.schemas.converting import converted, field_text
from flowhold.schemas.flattening import FormSchema, Schema, TooIntricate
from flowhold.schemas.read_only import is_fixed
from flowhold.web.form_values import must_hold_a_value
from flowhold.web.pages.values import whole_json
from flowhold.web.pages.visit import CSRF_FIELD
from flowhold.web.pages.wording import UNFIT, count, label

WHOLE_ANSWER = "flowhold:json"

_CONTROLS = 500
# A `$ref` can repeat one long description or list of choices in every control.
_MARKUP_CHARACTERS, _PER_CHOICE = 2_000_000, 100
_DEPTH = 4
_RADIOS = 5
_LINE_CHARACTERS = 200
_LONG_FORMATS = ("textarea", "multiline", "markdown")
_CONDITIONS = ("anyOf", "oneOf", "then", "else")
# An input's type by format, and the texts that it can hold.
_INPUTS = {
    "date": ("date", r"\d{4}-\d\d-\d\d"),
    "date-time": ("datetime-local", r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(Z|[+-]\d\d:\d\d)"),
    "time": ("time", r"\d\d:\d\d:\d\d"),
    "email": ("email", r"[!-~]+"),
    "uri": ("url", r"[!-~]+"),
}
_BOUNDS = {
    "minimum": "at least",
    "exclusiveMinimum": "more than",
    "maximum": "at most",
    "exclusiveMaximum": "less than",
}


@dataclass(slots=True, kw_only=True)
class Control:
    """`kind` is an input's type, or one of: group, textarea, lines, json, select, radios,
    checkboxes, fixed. `texts` is what it holds, and `choices` maps texts to their labels. A fixed
    one holds nothing, and shows `fixed_text`."""

    path: tuple[str, ...]
    label: str
    kind: str = "json"
    id: str = ""
    description: str = ""
    hint: str = ""
    is_required: bool = False
    is_ticked_at_first: bool = False
    step: str | None = None
    fixed_text: str = ""
    choices: dict[str, str] = field(default_factory=dict)
    children: list["Control"] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return ".".join(self.path) if self.path else WHOLE_ANSWER


class _NeedsJson(Exception):
    pass


def controls_for(schema: Schema, prefill: Mapping[str, Any] | None) -> list[Control]:
    root, top = FormSchema(schema), schema
    try:
        top = root.flattened(schema)
        if not _is_group(top, root):
            raise _NeedsJson
        controls = _Builder(root).children((), top, prefill)
    except (_NeedsJson, TooIntricate):
        whole = Control(path=(), label="Your answer", is_required=True)
        controls = [_as_json(whole, top, prefill or {})]
    for number, control in enumerate(each_control(controls)):
        control.id = f"field-{number}"
    return controls


def each_control(controls: list[Control]) -> Iterator[Control]:
    for control in controls:
        yield control
        yield from each_control(control.children)


class _Builder:
    def __init__(self, root: FormSchema) -> None:
        self._root = root
        self._names = {CSRF_FIELD, WHOLE_ANSWER}
        self._room = _MARKUP_CHARACTERS

    def children(self, path: tuple[str, ...], schema: Schema, value: Any) -> list[Control]:
        given = value if isinstance(value, Mapping) else {}
        controls = []
        for name, declared in schema.get("properties", {}).items():
            if declared is not False:
                whole = self._root.flattened(declared)
                inner = self._root.without_null(whole)
                control = Control(
                    path=(*path, name),
                    label=inner.get("title") or label(name),
                    description=inner.get("description", ""),
                    is_required=name in _required(schema)
                    or must_hold_a_value(self._root.variants(whole)),
                )
                self._claim(control)
                is_two_valued = whole == inner
                held = given.get(name, inner.get("default"))
                if is_fixed(inner, held):
                    controls.append(self._fixed(control, inner, held))
                else:
                    controls.append(self._filled(control, inner, held, is_two_valued))
                self._make_room(control)
        return controls

    def _claim(self, control: Control) -> None:
        """A browser drops or changes some names, and `a.b` may be two properties' name."""
        name = control.name
        if not control.path[-1] or not name.isprintable() or name in self._names:
            raise _NeedsJson
        self._names.add(name)
        if len(self._names) > _CONTROLS + 2:
            raise _NeedsJson

    def _make_room(self, control: Control) -> None:
        texts = (control.label, control.description, control.fixed_text, *control.texts)
        self._room -= sum(map(len, texts))
        self._room -= sum(_PER_CHOICE + len(a + b) for a, b in control.choices.items())
        if self._room < 0:
            raise _NeedsJson

    def _fixed(self, control: Control, schema: Schema, value: Any) -> Control:
        titles = _choices(schema, self._root)
        control.kind = "fixed"
        control.fixed_text = titles.get(field_text(value)) or _choice_label(value)
        return control

    def _filled(self, control: Control, schema: Schema, value: Any, is_two_valued: bool) -> Control:
        types = _types(schema)
        value = converted(self._root, schema, value) if types == {"boolean"} else value
        control.texts = [] if value is None else [field_text(value)]
        if isinstance(value, str) and UNFIT.search(value):
            return _as_json(control, schema, value)
        if types == {"boolean"} and is_two_valued:
            control.kind, control.is_ticked_at_first = "checkbox", value is True
        elif choices := _choices(schema, self._root):
            control.kind, control.choices = (
                "radios" if len(choices) <= _RADIOS else "select",
                choices,
            )
        elif _is_choice(schema):
            return _as_json(control, schema, value)
        elif types == {"boolean"}:
            control.kind, control.choices = "radios", {"true": "Yes", "false": "No"}
        elif types == {"string"}:
            _as_text(control, schema)
        elif types and types <= {"integer", "number"}:
            control.kind, control.step = "number", "any" if "number" in types else "1"
            control.hint = _bounds(schema)
        elif types == {"array"}:
            return self._as_list(control, schema, value)
        elif len(control.path) <= _DEPTH and _is_group(schema, self._root):
            control.kind, control.children = "group", self.children(control.path, schema, value)
        else:
            return _as_json(control, schema, converted(self._root, schema, value))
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
        elif _types(item) in ({"string"}, {"integer"}, {"number"}) and are_lines:
            control.kind, control.hint = "lines", "One on each line."
            control.texts = ["\n".join(control.texts)]
        else:
            return _as_json(control, schema, converted(self._root, schema, value))
        return control


def _as_text(control: Control, schema: Schema) -> None:
    text, longest = "".join(control.texts), schema.get("maxLength")
    kind, shape = _INPUTS.get(schema.get("format", ""), ("text", ".*"))
    control.kind = kind if not text or re.fullmatch(shape, text) else "text"
    control.hint = f"Up to {count(int(longest), 'character')}." if longest else ""
    is_long = max(longest or 0, len(text)) > _LINE_CHARACTERS or "\n" in text
    if control.kind == "text" and (is_long or schema.get("format") in _LONG_FORMATS):
        control.kind = "textarea"
    elif control.kind == "datetime-local":
        try:
            control.texts = [_in_utc(each) for each in control.texts if each]
            control.hint = "In UTC."
        except (ValueError, OverflowError):
            control.kind = "text"


def _in_utc(text: str) -> str:
    return datetime.fromisoformat(text).astimezone(UTC).replace(tzinfo=None).isoformat()


def _as_json(control: Control, schema: Schema, value: Any) -> Control:
    types = _types(schema)
    what = "A list" if types == {"array"} else "An object" if types == {"object"} else "A value"
    control.kind, control.hint = "json", f"{what}, written as JSON: text goes in double quotes."
    control.texts = [] if value is None else [whole_json(value)]
    return control


def _is_group(schema: Schema, root: FormSchema) -> bool:
    """Whether its properties name every field that an answer may need."""
    is_closed = schema.get("additionalProperties") is False
    if not (schema.get("properties") or is_closed) or not _types(schema) <= {"object"}:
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
    """Empty unless it lists its values, and a field can tell them apart."""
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


def _bounds(schema: Schema) -> str:
    given = {words: schema.get(keyword) for keyword, words in _BOUNDS.items()}
    said = [f"{words} {bound:,}" for words, bound in given.items() if type(bound) in (int, float)]
    return f"{' and '.join(said).capitalize()}." if said else ""


def _required(schema: Schema) -> list[str]:
    names = schema.get("required")
    return names if isinstance(names, list) else []


def _types(schema: Schema) -> set[str]:
    declared = schema.get("type", [])
    return {declared} if isinstance(declared, str) else set(declared)

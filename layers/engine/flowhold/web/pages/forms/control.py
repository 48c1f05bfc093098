"""One control of a form, and how it holds a single value."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal

from flowhold.schemas.converting import field_text
from flowhold.schemas.flattening import Schema, types_of
from flowhold.web.pages.forms.file_control import FileRules
from flowhold.web.pages.values import Shown, whole_json
from flowhold.web.pages.wording import count
from flowhold.zones import zone

# The page's own fields start with this, and a control's name may not.
OWN_PREFIX = "flowhold:"
WHOLE_ANSWER, ADD_ROW, REMOVE_ROW = "flowhold:json", "flowhold:add", "flowhold:remove"

_LINE_CHARACTERS = 200
_LONG_FORMATS = ("textarea", "multiline", "markdown")
# An input's type by format, and the texts that it can hold.
_INPUTS = {
    "date": ("date", r"\d{4}-\d\d-\d\d"),
    "date-time": ("datetime-local", r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(Z|[+-]\d\d:\d\d)"),
    "time": ("time", r"\d\d:\d\d:\d\d"),
    "email": ("email", r"[!-~]+"),
    "uri": ("url", r"[!-~]+"),
}
_CLOCKS = ("time", "datetime-local")
# What each of a browser's own pickers can show.
_SHAPES = {
    "date": r"\d{4,6}-\d\d-\d\d",
    "time": r"\d\d:\d\d(:\d\d)?",
    "datetime-local": r"\d{4,6}-\d\d-\d\dT\d\d:\d\d(:\d\d)?",
}
_BOUNDS = {
    "minimum": "at least",
    "exclusiveMinimum": "more than",
    "maximum": "at most",
    "exclusiveMaximum": "less than",
}


@dataclass(slots=True, kw_only=True)
class Control:
    """One control of a form.

    `kind` is an input's type, or one of: group, rows, row, textarea, lines, json, select,
    radios, checkboxes, file, fixed. `texts` is what it holds, `first_texts` what it was drawn with,
    and `choices` maps texts to their labels. A fixed one holds nothing, and shows `fixed`.

    `next_row` is the number of the row that can be added, and `is_new` marks a row so made.
    `numbers` is the type of the numbers that it holds, and `keyboard` is the one for a phone.
    """

    path: tuple[str, ...]
    label: str
    kind: str = "json"
    id: str = ""
    description: str = ""
    hint: str = ""
    is_required: bool = False
    next_row: int | None = None
    is_new: bool = False
    is_removable: bool = False
    has_focus: bool = False
    least_rows: int = 0
    numbers: Literal["integer", "number"] | None = None
    keyboard: str | None = None
    pattern: str = ""
    example: str = ""
    fixed: Shown | None = None
    file_rules: FileRules | None = None
    choices: dict[str, str] = field(default_factory=dict)
    children: list["Control"] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    first_texts: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return ".".join(self.path) if self.path else WHOLE_ANSWER

    @property
    def is_ticked_at_first(self) -> bool:
        return self.kind == "checkbox" and self.first_texts == ["true"]

    @property
    def input_type(self) -> str:
        """Choose the input's type. It is text if a browser would change or withhold the value."""
        shape = _SHAPES.get(self.kind)
        fits = shape and all(re.fullmatch(shape, text) for text in self.texts if text)
        return self.kind if fits else "text"

    @property
    def has_seconds(self) -> bool:
        """Tell whether a time has seconds, and so needs a `step` of one second."""
        return self.kind in _CLOCKS and any(text.count(":") > 1 for text in self.texts)


def each_control(controls: list[Control]) -> Iterator[Control]:
    for control in controls:
        yield control
        yield from each_control(control.children)


def as_number(control: Control, variants: list[Schema], value: Any) -> Control:
    control.kind, control.hint = "number", "".join(map(_bounds, variants))
    control.numbers = "integer" if types_of(*variants) <= {"integer", "null"} else "number"
    least = (each.get(keyword) for each in variants for keyword in ("minimum", "exclusiveMinimum"))
    if any(type(each) in (int, float) and each >= 0 for each in least if each is not None):
        # These keypads have no minus sign on an iPhone.
        control.keyboard = "numeric" if control.numbers == "integer" else "decimal"
    control.texts = [] if value is None else [field_text(value)]
    return control


def as_text(control: Control, schema: Schema) -> None:
    text, longest = "".join(control.texts), schema.get("maxLength")
    kind, shape = _INPUTS.get(schema.get("format", ""), ("text", ".*"))
    control.kind = kind if not text or re.fullmatch(shape, text) else "text"
    control.hint = f"Up to {count(int(longest), 'character')}." if longest else ""
    control.keyboard = control.kind if control.kind in ("email", "url") else None
    is_long = max(longest or 0, len(text)) > _LINE_CHARACTERS or "\n" in text
    if control.kind == "text" and (is_long or schema.get("format") in _LONG_FORMATS):
        control.kind = "textarea"
    elif control.kind == "time":
        control.texts = [each.removesuffix(":00") for each in control.texts]
    elif control.kind == "datetime-local":
        try:
            control.texts = [_in_utc(each) for each in control.texts if each]
            control.hint = "In UTC."
        except (ValueError, OverflowError):
            control.kind = "text"


def move_to_zone(control: Control, zone_name: str) -> None:
    """Convert a date-and-time control from UTC to the given time zone."""
    times = [datetime.fromisoformat(text).replace(tzinfo=UTC) for text in control.texts]
    try:
        times = [time.astimezone(zone(zone_name)) for time in times]
    except OverflowError:
        control.kind, control.hint, control.texts = "text", "", [t.isoformat() for t in times]
        return
    # In the hour that a clock repeats, only an offset tells which time is meant.
    is_plain = all(t.utcoffset() == t.replace(fold=1 - t.fold).utcoffset() for t in times)
    control.texts = [_local_text(time) if is_plain else time.isoformat() for time in times]
    control.hint = f"In {zone_name} time."


def _in_utc(text: str) -> str:
    return _local_text(datetime.fromisoformat(text).astimezone(UTC))


def _local_text(time: datetime) -> str:
    """Format a time as a browser sends it back, without seconds if they are zero."""
    return time.replace(tzinfo=None).isoformat().removesuffix(":00")


def as_json(control: Control, schema: Schema, value: Any) -> Control:
    types = declared_types(schema)
    what = "A list" if types == {"array"} else "An object" if types == {"object"} else "A value"
    control.kind, control.hint = "json", f"{what}, written as JSON: text goes in double quotes."
    control.texts = [] if value is None else [whole_json(value)]
    return control


def _bounds(schema: Schema) -> str:
    given = {words: schema.get(keyword) for keyword, words in _BOUNDS.items()}
    said = [f"{words} {bound}" for words, bound in given.items() if type(bound) in (int, float)]
    return f"{' and '.join(said).capitalize()}." if said else ""


def declared_types(schema: Schema) -> set[str]:
    declared = schema.get("type", [])
    return {declared} if isinstance(declared, str) else set(declared)

"""A form's `readOnly` properties, which keep the value that the form starts with."""

import re
from collections.abc import Mapping
from typing import Any

from flowhold.codec import dump_plain, load_plain, to_plain
from flowhold.errors import Problem
from flowhold.schemas.flattening import FormSchema, Schema
from flowhold.wording import printable

_NUMBER = r"-?(0|[1-9][0-9]{0,99})(\.[0-9]+)?"


def fixed_value(schema: Schema, first_value: Any) -> Any:
    """What a property is fixed at, or None if the person may choose."""
    if schema.get("readOnly") is not True:
        return None
    # A prefilled Decimal is text by now, and nobody could correct it.
    is_numeric = schema.get("type") in ("number", "integer")
    if is_numeric and isinstance(first_value, str) and re.fullmatch(_NUMBER, first_value):
        return load_plain(first_value.encode())
    return first_value


def with_fixed_values(schema: Schema, prefill: Any, answer: Any) -> tuple[Any, list[Problem]]:
    """The answer with each of them in place, and a problem for each that it tried to change."""
    if b'"readOnly":true' not in dump_plain(schema):
        return answer, []
    root, problems = FormSchema(schema), []

    def completed(prefix: str, outer: Schema, first_values: Any, sent: Any) -> Any:
        if not isinstance(sent, dict):
            return sent
        given = first_values if isinstance(first_values, Mapping) else {}
        values = dict(sent)
        for name, declared in outer.get("properties", {}).items():
            inner = root.without_null(root.flattened(declared))
            first = given.get(name, inner.get("default"))
            path = prefix + printable(name)
            if (fixed := fixed_value(inner, first)) is not None:
                if to_plain(values.get(name, fixed)) not in (fixed, first):
                    problems.append(Problem("This cannot be changed. Leave it out.", path))
                values[name] = fixed
            elif name in values:
                values[name] = completed(f"{path}.", inner, first, values[name])
        return values

    return completed("", root.flattened(schema), prefill, answer), problems

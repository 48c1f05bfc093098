"""A definition given as Python data, made into the JSON that is stored."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from enum import Enum
from typing import Any

from flowhold import limits
from flowhold.codec import to_plain
from flowhold.reading.parsed import (
    NOT_FINITE,
    TOO_DEEP,
    TOO_MANY_DIGITS,
    Flaw,
    Parsed,
    Unreadable,
    repeated_key,
)
from flowhold.wording import Path, kind_of


def parse_python(source: object) -> Parsed:
    """A copy. What JSON would bring back as something else, such as a Decimal, is a flaw."""
    found = Parsed(None)
    return replace(found, data=_plain(source, (), found))


def class_name(cls: type) -> str:
    """Return the name that stands for an exception class in a definition."""
    return f"{cls.__module__}.{cls.__qualname__}"


def _plain(value: Any, path: Path, found: Parsed) -> Any:
    if isinstance(value, Enum):
        value = value.value
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int):
        if value.bit_length() > limits.NUMBER_DIGITS * 3.33:
            raise Unreadable(TOO_MANY_DIGITS)
        return value
    if isinstance(value, float):
        if not math.isfinite(value):
            found.flaws.append(Flaw(NOT_FINITE, path))
        return float(value)
    if isinstance(value, timedelta):
        found.timedeltas[path] = value
        return to_plain(value)
    if isinstance(value, type) and "retry" in path[-3:-1]:
        if not issubclass(value, Exception):
            found.flaws.append(Flaw(f"{value.__name__} is not a subclass of Exception.", path))
        return class_name(value)
    if not isinstance(value, Mapping | list | tuple):
        message = (
            f"A definition holds only JSON, and this is a {type(value).__name__}. Write it as "
            "text, or as an expression such as \"{{ '1.50' | decimal }}\"."
        )
        found.flaws.append(Flaw(message, path))
        return None
    if len(path) >= limits.NESTING:
        raise Unreadable(TOO_DEEP)
    if not isinstance(value, Mapping):
        return [_plain(item, (*path, index), found) for index, item in enumerate(value)]
    members = {}
    for key, item in value.items():
        if isinstance(key, int):
            key = str(key).lower()
        elif not isinstance(key, str):
            found.flaws.append(Flaw(f"A key must be text, not {kind_of(key)}.", path))
            continue
        if key in members:
            found.flaws.append(repeated_key((*path, key), None))
        members[str(key)] = _plain(item, (*path, key), found)
    return members

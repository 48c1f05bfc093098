"""Takes pydantic's ValidationError apart and rebuilds it, since its state is not in attributes."""

import sys
from contextlib import suppress
from typing import Any

from flowhold import limits


def is_validation_error(cls: type) -> bool:
    core = sys.modules.get("pydantic_core")
    return core is not None and issubclass(cls, core.ValidationError)


def essentials(error: Any) -> list[Any]:
    """Return the settings, and then three parts for each line, so that each can be dropped alone.

    Any other exception has none.
    """
    if not is_validation_error(type(error)):
        return []
    with suppress(Exception):  # Rendering a line calls `str` on a user's exception.
        lines = error.errors(include_url=False)[: limits.VALIDATION_ERROR_LINES]
        is_json = not all(_is_built_in(line, "python") for line in lines)
        hides_input = "input_value=" not in str(error)
        parts: list[Any] = [[error.title, "json" if is_json else "python", hides_input]]
        for line in lines:
            is_built_in = _is_built_in(line, parts[0][1])
            head = [line["type"], list(line["loc"]), line["msg"], is_built_in]
            parts += (head, line["input"], line.get("ctx"))
        return parts
    return []


def create(cls: Any, parts: list[Any]) -> BaseException | None:
    from pydantic_core import PydanticCustomError

    if not parts or type(parts[0]) is not list:
        return None
    lines = []
    for head, input, context in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        if type(head) is list:
            kind, location, message, is_built_in = head
            if context is not None and type(context) is not dict:  # It was dropped.
                context, is_built_in = None, False
            kind = kind if is_built_in else PydanticCustomError(kind, message, context)
            lines.append({"type": kind, "loc": tuple(location), "input": input, "ctx": context})
    title, input_type, hides_input = parts[0]
    with suppress(Exception):  # Another version of pydantic may not know a line's type.
        given = [{k: v for k, v in line.items() if v is not None or k != "ctx"} for line in lines]
        error: BaseException = cls.from_exception_data(title, given, input_type, hides_input)
        return error
    return None


def _is_built_in(line: Any, input_type: Any) -> bool:
    """Check whether pydantic makes a line's message from its type and context alone."""
    from pydantic_core import ValidationError

    with suppress(KeyError, TypeError):
        again = ValidationError.from_exception_data("", [line], input_type)
        return bool(again.errors()[0]["msg"] == line["msg"])
    return False

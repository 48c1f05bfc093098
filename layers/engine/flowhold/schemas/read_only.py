"""A form's `readOnly` properties, which keep the value that the form starts with."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from flowhold import limits
from flowhold.codec import dump_plain, to_plain
from flowhold.errors import Problem
from flowhold.schemas import check_against
from flowhold.schemas.converting import converted
from flowhold.schemas.flattening import FormSchema, Schema, TooIntricate
from flowhold.wording import printable

# A schema may refer to itself.
_DEPTH = 8


def is_fixed(schema: Schema, first_value: Any) -> bool:
    """With no value to keep, a `readOnly` property is a field like any other."""
    return schema.get("readOnly") is True and first_value is not None


def with_fixed_values(schema: Schema, prefill: Any, answer: Any) -> tuple[Any, list[Problem]]:
    """The answer with each of them in place, and a problem for each that it tried to change."""
    if not _has_any(schema):
        return answer, []
    root, problems = FormSchema(schema), []

    def completed(prefix: str, outer: Schema, first_values: Any, sent: Any) -> Any:
        if not isinstance(sent, dict):
            return sent
        values = dict(sent)
        for name, _, inner, first in _properties(root, outer, first_values):
            path = prefix + printable(name)
            if is_fixed(inner, first):
                fixed = converted(root, inner, first)
                if to_plain(values.get(name, fixed)) not in (fixed, first):
                    problems.append(Problem("This cannot be changed. Leave it out.", path))
                values[name] = fixed
            elif name in values:
                values[name] = completed(f"{path}.", inner, first, values[name])
        return values

    return completed("", root.flattened(schema), prefill, answer), problems


def unfit_fixed_values(schema: Schema, prefill: Any) -> list[Problem]:
    """Where one of them breaks its own schema, so that no answer could ever be accepted."""
    if not _has_any(schema):
        return []
    root, problems = FormSchema(schema), list[Problem]()
    checked = set[tuple[int, int]]()

    def visit(prefix: str, outer: Schema, first_values: Any, depth: int) -> None:
        for name, declared, inner, first in _properties(root, outer, first_values):
            path = prefix + printable(name)
            if not is_fixed(inner, first):
                if depth:
                    visit(f"{path}.", inner, first, depth - 1)
            elif (id(declared), id(first)) not in checked and len(problems) < limits.PROBLEMS:
                checked.add((id(declared), id(first)))
                for each in check_against(schema, converted(root, inner, first), declared):
                    problems.append(Problem(each.message, f"{path}.{each.path}".rstrip(".")))

    with suppress(TooIntricate):
        visit("", root.flattened(schema), prefill, _DEPTH)
    return problems


def _has_any(schema: Schema) -> bool:
    return b'"readOnly":true' in dump_plain(schema)


def _properties(
    root: FormSchema, outer: Schema, first_values: Any
) -> Iterator[tuple[str, Any, Schema, Any]]:
    """Each one's name, its schema as declared and as flattened, and its first value."""
    given = first_values if isinstance(first_values, Mapping) else {}
    for name, declared in outer.get("properties", {}).items():
        inner = root.without_null(root.flattened(declared))
        yield name, declared, inner, given.get(name, inner.get("default"))

"""jsonschema's validators, with the keywords replaced that could hang or that round wrongly."""

import functools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from fractions import Fraction
from time import thread_time
from typing import Any

from jsonschema import Draft202012Validator, ValidationError, validators
from referencing import Registry

from flowhold import limits
from flowhold.files import as_file
from flowhold.schemas import file_fields
from flowhold.schemas.decimals import as_number
from flowhold.schemas.formats import fits_format
from flowhold.schemas.patterns import TookTooLong, matches

Errors = Iterator[ValidationError]

# Its value is a number's schema, which then also applies to text that spells a number.
DECIMAL = "x-flowhold-decimal"

_deadline: ContextVar[float] = ContextVar("deadline")


def dialect_of(schema: Any) -> Any:
    """The draft that `$schema` names; 2020-12 if it names none."""
    if isinstance(schema, Mapping) and isinstance(schema.get("$schema"), str):
        return validators.validator_for(schema, default=Draft202012Validator)
    return Draft202012Validator


def errors_of(schema: Any, value: Any, part: Any = None) -> Errors:
    """Raises TookTooLong. The empty registry keeps any $ref from being fetched."""
    _deadline.set(thread_time() + limits.SCHEMA_SECONDS)
    validator = _guarded(dialect_of(schema))(schema, registry=Registry())
    errors: Errors = validator.descend(value, part) if part else validator.iter_errors(value)
    return errors


@functools.cache
def _guarded(dialect: Any) -> Any:
    own = {name: check for name, check in _KEYWORDS.items() if name in dialect.VALIDATORS}
    guarded: Any = validators.extend(dialect, own | _ADDED_KEYWORDS)  # type: ignore[no-untyped-call]
    evolve = guarded.evolve

    def step(self: Any, **changes: Any) -> Any:
        """Called for each subschema."""
        _check_time()
        schema = changes.get("schema", self.schema)
        # On seeing $schema, jsonschema would go back to its own, unguarded, class.
        if isinstance(schema, Mapping) and "$schema" in schema:
            changes["schema"] = {key: item for key, item in schema.items() if key != "$schema"}
        return evolve(self, **changes)

    guarded.evolve = step
    return guarded


def _check_time() -> None:
    if thread_time() > _deadline.get():
        raise TookTooLong


def _matches(pattern: str, text: str) -> bool:
    _check_time()
    return matches(pattern, text)


def _pattern(validator: Any, pattern: str, value: Any, schema: Any) -> Errors:
    if isinstance(value, str) and not _matches(pattern, value):
        yield ValidationError("")


def _format(validator: Any, name: str, value: Any, schema: Any) -> Errors:
    if isinstance(value, str) and not fits_format(name, value):
        yield ValidationError("")
    # A value of a wrong type is left to `type`, so that an optional file's error names the file.
    elif file_fields.is_file(schema) and (isinstance(value, dict) or "type" not in schema):
        yield from () if as_file(value) else [ValidationError("")]


def _max_bytes(validator: Any, most: Any, value: Any, schema: Any) -> Errors:
    for place, message in file_fields.size_problems(most, value):
        yield ValidationError(message, path=place)


def _accept(validator: Any, types: Any, value: Any, schema: Any) -> Errors:
    for place, message in file_fields.type_problems(types, value):
        yield ValidationError(message, path=place)


def _pattern_properties(validator: Any, patterns: Any, value: Any, schema: Any) -> Errors:
    for pattern, subschema in patterns.items() if isinstance(value, dict) else ():
        for key in value:
            if _matches(pattern, key):
                yield from validator.descend(value[key], subschema, path=key)


def _additional_properties(validator: Any, subschema: Any, value: Any, schema: Any) -> Errors:
    named, patterns = schema.get("properties", ()), schema.get("patternProperties", ())
    for key in value if isinstance(value, dict) else ():
        if key in named or any(_matches(pattern, key) for pattern in patterns):
            continue
        if subschema is False:
            yield ValidationError("", path=[key])
        else:
            yield from validator.descend(value[key], subschema, path=key)


def _required(validator: Any, names: Any, value: Any, schema: Any) -> Errors:
    if isinstance(value, dict):
        yield from (ValidationError("", path=[name]) for name in names if name not in value)


def _dependent_required(validator: Any, needs: Any, value: Any, schema: Any) -> Errors:
    for name, others in needs.items() if isinstance(value, dict) else ():
        if name in value:
            yield from _required(validator, others, value, schema)


def _multiple_of(validator: Any, step: Any, value: Any, schema: Any) -> Errors:
    # As written, not as floats: 19.99 is a multiple of 0.01.
    if validator.is_type(value, "number") and Fraction(str(value)) % Fraction(str(step)):
        yield ValidationError("")


def _decimal(validator: Any, subschema: Any, value: Any, schema: Any) -> Errors:
    with suppress(ArithmeticError):
        value = as_number(value) if isinstance(value, str) else value
    yield from validator.descend(value, subschema)


def _unique_items(validator: Any, wanted: bool, value: Any, schema: Any) -> Errors:
    if wanted and isinstance(value, list) and len(set(map(_hashable, value))) < len(value):
        yield ValidationError("")


def _hashable(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_hashable, value))
    if isinstance(value, dict):
        return frozenset((key, _hashable(item)) for key, item in value.items())
    # As text, since numbers can be picked to collide in a set.
    if isinstance(value, int | float):
        is_whole = isinstance(value, float) and value.is_integer()
        return repr(int(value) if is_whole else value).encode()
    return value


_ADDED_KEYWORDS = {DECIMAL: _decimal, "accept": _accept, "maxBytes": _max_bytes}
_KEYWORDS = {
    "additionalProperties": _additional_properties,
    "dependentRequired": _dependent_required,
    "format": _format,
    "multipleOf": _multiple_of,
    "pattern": _pattern,
    "patternProperties": _pattern_properties,
    "required": _required,
    "uniqueItems": _unique_items,
}

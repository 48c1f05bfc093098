"""Checks a value against a schema, and says what is wrong without quoting the value."""

from itertools import islice
from typing import Any

from jsonschema import ValidationError

from flowhold import limits
from flowhold.codec import dump_plain
from flowhold.errors import Problem
from flowhold.schemas.file_fields import NOT_A_FILE, is_file
from flowhold.schemas.formats import FORMATS
from flowhold.schemas.keywords import errors_of
from flowhold.schemas.patterns import TookTooLong
from flowhold.schemas.vetting import vet
from flowhold.wording import listed, printable

_TYPES = {
    "string": "text",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
    "array": "a list",
    "object": "an object",
    "null": "null",
}
_MESSAGES = {
    "required": "This is required.",
    "dependentRequired": "This is required, given the other fields.",
    "additionalProperties": "There is no such field. Remove it.",
    "unevaluatedProperties": "This has a field that is not allowed.",
    "const": "This must be {}.",
    "minimum": "This must be at least {}.",
    "maximum": "This must be at most {}.",
    "exclusiveMinimum": "This must be more than {}.",
    "exclusiveMaximum": "This must be less than {}.",
    "multipleOf": "This must be a multiple of {}.",
    "minLength": "This is too short: the least number of characters is {}.",
    "maxLength": "This is too long: the greatest number of characters is {}.",
    "minItems": "This has too few items: the least is {}.",
    "maxItems": "This has too many items: the most is {}.",
    "minProperties": "This has too few fields: the least is {}.",
    "maxProperties": "This has too many fields: the most is {}.",
    "uniqueItems": "Each item may appear only once.",
    "pattern": "This must match the pattern {}.",
    "anyOf": "This fits none of the allowed forms.",
    "oneOf": "This must fit exactly one of the allowed forms.",
    "not": "This value is not allowed.",
    "None": "This is not allowed. Remove it.",
}


def check(schema: Any, value: Any, part: Any = None) -> list[Problem]:
    if faults := vet(schema):
        return [Problem(f"The schema is not valid: {fault}.") for fault in faults]
    try:
        errors = islice(errors_of(schema, value, part), limits.PROBLEMS)
        problems = dict.fromkeys(each for error in errors for each in _problems(error))
        return list(problems)[: limits.PROBLEMS]
    except TookTooLong:
        cause = f"would take more than {limits.SCHEMA_SECONDS} seconds"
    except RecursionError:
        cause = "goes too deep"
    return [
        Problem(f"Checking this against its schema {cause}. Send less, or simplify the schema.")
    ]


def _problems(error: ValidationError) -> list[Problem]:
    # Of `anyOf: [{...}, {type: null}]` and the like, one branch was clearly meant.
    branches = {each.relative_schema_path[0] for each in error.context if each.relative_schema_path}
    branches -= {
        each.relative_schema_path[0]
        for each in error.context
        if each.validator == "type" and not each.relative_path
    }
    if len(branches) == 1:
        meant = (each for each in error.context if branches & set(islice(each.schema_path, 1)))
        return [problem for each in islice(meant, limits.PROBLEMS) for problem in _problems(each)]
    path = ".".join(printable(str(part)) for part in error.absolute_path)
    return [Problem(_message(error), path)]


def _message(error: ValidationError) -> str:
    keyword = str(error.validator)
    rule: Any = error.validator_value
    if keyword in ("accept", "maxBytes"):
        return error.message
    if keyword in ("type", "format") and isinstance(error.schema, dict) and is_file(error.schema):
        return NOT_A_FILE
    if keyword == "type":
        names = [rule] if isinstance(rule, str) else rule
        return f"This must be {' or '.join(_TYPES[name] for name in names)}."
    if keyword == "enum":
        return f"This must be one of: {listed([_spelt(each) for each in rule])}."
    if keyword == "format":
        return f"This must be a valid {rule}, such as {FORMATS[rule][1]}."
    return _MESSAGES.get(keyword, f"This breaks the schema's {keyword} rule.").format(_spelt(rule))


def _spelt(rule: Any) -> str:
    return printable(rule if isinstance(rule, str) else dump_plain(rule).decode())

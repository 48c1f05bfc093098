"""A form's first value as the type that its schema asks for, where that changes no meaning."""

import re
from decimal import Decimal
from typing import Any

from flowhold.codec import dump_plain, load_exact
from flowhold.schemas.flattening import FormSchema, Schema, TooIntricate, types_of

BOOLEANS = dict.fromkeys(("true", "on", "yes", "1"), True)
BOOLEANS |= dict.fromkeys(("false", "off", "no", "0"), False)

# No leading zero: "007" is a code, which a number would not keep.
_NUMBER = r"-?(0|[1-9][0-9]{0,99})(\.[0-9]{1,100})?"
_OWN_TYPES = {bool: {"boolean"}, int: {"integer", "number"}, float: {"number"}, str: {"string"}}


def field_text(value: Any) -> str:
    """How a value, such as one of an enum's, is written in a field."""
    return value if isinstance(value, str) else dump_plain(value).decode()


def is_decimal(variants: list[Schema]) -> bool:
    """`format: decimal`, or a number or else any text, which is how pydantic writes a Decimal."""
    if any(each.get("format") == "decimal" for each in variants):
        return True
    typed = [each for each in variants if each.get("type", "null") != "null"]
    if [each["type"] for each in typed] != ["number", "string"]:
        return False
    pattern = typed[1].get("pattern", r"\d\.")
    return typed[1].keys() <= {"type", "pattern"} and r"\d" in pattern and r"\." in pattern


def converted(root: FormSchema, declared: Any, value: Any, *, exact: bool = False) -> Any:
    """1234 is "1234" for a text, and a Decimal, which is text by now, is a number again.

    What cannot be converted stays as it is. With `exact`, a decimal field gets a Decimal.
    """
    schema = root.without_null(root.flattened(declared))
    if isinstance(value, dict):
        properties = schema.get("properties", {})
        return {
            name: converted(root, properties.get(name), each, exact=exact)
            for name, each in value.items()
        }
    if isinstance(value, list):
        item = None if "prefixItems" in schema else schema.get("items")
        return [converted(root, item, each, exact=exact) for each in value]
    if value is None:
        return None
    variants, text = root.variants(schema), field_text(value)
    if exact and "number" in types_of(*variants) and is_decimal(variants):
        return Decimal(text) if re.fullmatch(_NUMBER, text) else value
    return _scalar(variants, value)


def with_prefilled_decimals(schema: Schema, prefill: Any, answer: Any) -> Any:
    """Take a Decimal that was prefilled, and so shown as text, for a number if it is sent back."""

    def restored(shown: Any, meant: Any, sent: Any) -> Any:
        if isinstance(shown, dict) and isinstance(sent, dict):
            return {name: restored(shown.get(name), meant.get(name), sent[name]) for name in sent}
        if isinstance(shown, list) and isinstance(sent, list):
            return [*map(restored, shown, meant, sent), *sent[len(shown) :]]
        is_kept = isinstance(meant, Decimal) and isinstance(sent, str) and sent == shown
        return meant if is_kept else sent

    try:
        return restored(prefill, converted(FormSchema(schema), schema, prefill, exact=True), answer)
    except TooIntricate:
        return answer


def _scalar(variants: list[Schema], value: Any) -> Any:
    text, types = field_text(value), types_of(*variants)
    listed = (each.get("enum", [each["const"]] if "const" in each else []) for each in variants)
    alike = [choice for choices in listed for choice in choices if field_text(choice) == text]
    if alike:
        return value if value in alike else alike[0]
    if types & _OWN_TYPES.get(type(value), types):
        return value
    if types & {"integer", "number"} and re.fullmatch(_NUMBER, text):
        number = load_exact(text.encode())
        return int(number) if "number" not in types and number == int(number) else number
    if "boolean" in types and text.lower() in BOOLEANS:
        return BOOLEANS[text.lower()]
    return text if "string" in types else value

"""The view of a value as plain JSON data, for people and other systems. It is not reversible."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any

from flowhold import limits
from flowhold.codec.conversions import conversion_for_view
from flowhold.codec.exact_numbers import JsonNumber
from flowhold.codec.graphs import is_graph
from flowhold.codec.graphs.expanding import expanded
from flowhold.codec.packing import write
from flowhold.codec.refusals import explain
from flowhold.codec.strict_json import dump_plain
from flowhold.codec.tables.rows import joined, tags_of, without_tables
from flowhold.codec.tags import TAG, Refusal, Tag, kind_of, read_tagged
from flowhold.codec.values.scalars import DECIMAL_INT_BITS, READERS, UNPACKERS


def plain_json(json: bytes) -> Any:
    """The view of a stored value. It needs no registry. Raises RehydrationError if malformed."""
    if is_graph(json):
        return read_tagged(json, lambda graph: _named(expanded(graph)))
    return read_tagged(json, _view)


def typed_json(json: bytes) -> bytes:
    """Stored JSON as clients get it: with its tables in rows, unless it is too large to parse."""
    if len(json) > limits.PLAIN_VIEW_BYTES or b'{"$type":"table"' not in json:
        return json
    return dump_plain(read_tagged(json, without_tables))


def to_plain(value: Any, *, decimals: Callable[[str], Any] | None = None) -> Any:
    """The view of a live value, whose classes need not be registered. Raises SerializationError.

    A Decimal is its text, or what `decimals` makes of that.
    """
    try:
        json, _ = write(value, None)
    except Refusal as refusal:
        raise explain(refusal, "the value", "cannot be shown as JSON") from None
    if decimals is None:
        return plain_json(json)
    return read_tagged(json, lambda tree: _view(_with_decimals(tree, decimals)))


def _with_decimals(node: Any, read: Callable[[str], Any]) -> Any:
    if type(node) is list:
        return [_with_decimals(item, read) for item in node]
    if type(node) is not dict:
        return node
    if node.get(TAG) == "decimal":
        return read(node["value"])
    return {key: _with_decimals(item, read) for key, item in node.items()}


def stand_in(value: Any) -> Any:
    """The data that shows a library's value or one with encode=. Any other value is its own.

    Raises SerializationError.
    """
    conversion = conversion_for_view(type(value))
    try:
        return value if conversion is None else conversion.data_of(value)[0]
    except Refusal as refusal:
        raise explain(refusal, "the value", "cannot be read") from None


def _view(node: Any) -> Any:
    if type(node) is list:
        return [_view(item) for item in node]
    if type(node) is not dict:
        return node
    if TAG not in node:
        return _named(node)
    if node[TAG] == "number":  # written for this view, and never stored
        return JsonNumber(node["value"])
    match kind := kind_of(node):
        case "tuple" | "set" | "frozenset" | "deque":
            return _view(node["items"])
        case "dict" | "ordereddict" | "defaultdict" | "counter":
            return _with_text_keys(node["items"])
        case "enum" | "flag":
            return _view(node["value"]) if "value" in node else node["name"]
        case "model" | "dataclass" | "namedtuple":
            return _record(node)
        case "table":
            return _view(joined(node, tags_of))
        case "object":
            return _view(node["value"])
        case "str":
            return READERS[kind](node["value"])
        case "int":
            number = READERS[kind](node["value"])
            return number if number.bit_length() <= DECIMAL_INT_BITS else hex(number)
        case "float":
            return node["value"].replace("-NaN", "NaN")
        case "timedelta":
            return _iso_duration(UNPACKERS[kind](node))
        case _:
            return node["value"]


def _named(values: dict[str, Any]) -> dict[str, Any]:
    for name, item in values.items():
        if type(item) is dict or type(item) is list:
            values[name] = _view(item)
    return values


def _record(tag: Tag) -> Any:
    hidden = tag.get("hidden", ())
    fields = _named(tag["fields"])
    for name in hidden:
        fields.pop(name, None)
    if tag[TAG] == "namedtuple":
        return list(fields.values())
    if tag.get("root"):
        return fields.get("root")
    for name, item in _view(tag.get("extra", {})).items():
        if name not in hidden:
            fields[_unused(name, fields)] = item
    return fields


def _with_text_keys(pairs: list[Any]) -> dict[str, Any]:
    """A key that was text keeps its spelling. Another that reads the same gets a number."""
    taken = dict.fromkeys(key for key, _ in pairs if type(key) is str)
    repeats: dict[str, int] = {}
    shown = {}
    for key, item in pairs:
        if type(key) is not str:
            view = _view(key)
            text = view if type(view) is str else dump_plain(view).decode()
            repeats[text] = repeats.get(text, 0) + 1
            key = _unused(text, taken, repeats[text])
            taken[key] = None
        shown[key] = _view(item)
    return shown


def _unused(text: str, taken: dict[str, Any], number: int = 2) -> str:
    key, number = text, max(number, 2)
    while key in taken:
        key = f"{text} ({number})"
        number += 1
    return key


def _iso_duration(duration: timedelta) -> str:
    length = abs(duration)
    minutes, seconds = divmod(length.seconds, 60)
    hours, minutes = divmod(minutes, 60)
    fraction = f".{length.microseconds:06}".rstrip("0").rstrip(".")
    clock = (f"{hours}H" if hours else "") + (f"{minutes}M" if minutes else "")
    if seconds or fraction or not length:
        clock += f"{seconds}{fraction}S"
    sign = "-" if duration.days < 0 else ""
    return f"{sign}P" + (f"{length.days}D" if length.days else "") + (f"T{clock}" if clock else "")

"""The layout of a table, and the ordinary tags that it stands for. It needs no registry."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from itertools import accumulate, chain
from typing import Any

from flowhold.codec.tags import TAG, Tag

ZONE_KEYS = ("zone", "offsetClass", "offsetName")

_TEXTS = {"values": list}
_RECORDS = {"class": object, "fields": dict, "hidden": list}
# The keys that each kind of column may have, and the JSON type of each.
_KEYS: Mapping[str, Mapping[str, type]] = {
    **dict.fromkeys(("decimal", "uuid", "date"), _TEXTS),
    "datetime": {**_TEXTS, **dict.fromkeys(ZONE_KEYS, str)},
    "enum": {"members": list, "order": list},
    "mixed": {"parts": list, "order": list},
    "list": {"lengths": list, "items": object},
    "dict": {"fields": dict},
    "dataclass": _RECORDS,
    "model": {**_RECORDS, "private": dict, "sets": list, "order": list},
}

Read = Callable[[Any], list[Any]]


def kind_of_column(column: Tag) -> str:
    """Raises an ordinary exception if it is malformed, as do the other functions here."""
    kind: str = column["of"]
    allowed = _KEYS[kind]
    if not all(key == "of" or isinstance(each, allowed[key]) for key, each in column.items()):
        raise TypeError
    if "values" in column and not set(map(type, column["values"])) <= {str}:
        raise TypeError
    if any(min(column.get(key) or [0]) < 0 for key in ("order", "lengths")):
        raise ValueError
    if kind == "dict" and TAG in column["fields"]:
        raise ValueError
    if kind == "enum" and any(member[TAG] != "enum" for member in column["members"]):
        raise ValueError
    return kind


def joined(table: Tag, read: Read) -> Any:
    """The list or the mapping. `read` turns a column into a list."""
    rows = list(chain.from_iterable(map(read, table["batches"])))
    if "keys" not in table:
        return rows
    mapping = dict(zip(table["keys"], rows, strict=True))
    if len(mapping) != len(rows) or set(map(type, mapping)) != {str} or TAG in mapping:
        raise ValueError
    return mapping


def arranged(kind: str, column: Tag, read: Read) -> list[Any]:
    """The rows of a `mixed`, `list` or `dict` column."""
    if kind == "dict":
        return as_dicts({name: read(each) for name, each in column["fields"].items()})
    if kind == "list":
        items, ends = read(column["items"]), list(accumulate(column["lengths"], initial=0))
        if ends[-1] != len(items):
            raise ValueError
        return list(map(items.__getitem__, map(slice, ends, ends[1:])))
    parts = list(map(read, column["parts"]))
    remaining = list(map(iter, parts))
    rows: list[Any] = list(map(next, map(remaining.__getitem__, column["order"])))
    if not len(rows) == len(column["order"]) == sum(map(len, parts)):
        raise ValueError
    return rows


def as_dicts(cells: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    (count,) = set(map(len, cells.values()))
    rows = list(map(dict.copy, [dict.fromkeys(cells)] * count))
    for name, column in cells.items():
        for row, cell in zip(rows, column, strict=True):
            row[name] = cell
    return rows


def tags_of(column: Any) -> list[Any]:
    if type(column) is list:
        return column
    kind = kind_of_column(column)
    if "values" in column:
        zone = {key: each for key, each in column.items() if key in ZONE_KEYS}
        return [{TAG: kind, "value": text, **zone} for text in column["values"]]
    if kind == "enum":
        members = map(column["members"].__getitem__, column["order"])
        # Readers change a tag's containers in place.
        return [deepcopy(m) if type(m.get("value")) in (list, dict) else m for m in members]
    if "class" not in column:
        return arranged(kind, column, tags_of)
    rows = arranged("dict", column, tags_of)
    tags = [{TAG: kind, "class": column["class"], "fields": fields} for fields in rows]
    if "private" in column:
        private = as_dicts({name: tags_of(each) for name, each in column["private"].items()})
        for tag, attributes in zip(tags, private, strict=True):
            tag["private"] = attributes
    if "sets" in column:
        for tag, place in zip(tags, column["order"], strict=True):
            if len(given := column["sets"][place]) != len(column["fields"]):
                tag["set"] = list(given)
    return [{**tag, "hidden": column["hidden"]} for tag in tags] if "hidden" in column else tags


def without_tables(node: Any) -> Any:
    """Stored JSON data, with every table written out in rows."""
    if type(node) is dict and node.get(TAG) == "table":
        node = joined(node, tags_of)
    if type(node) is dict:
        return {key: without_tables(item) for key, item in node.items()}
    return list(map(without_tables, node)) if type(node) is list else node

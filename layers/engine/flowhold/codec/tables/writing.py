"""Writes values by column. Whatever is irregular is left to the packer, one value at a time."""

from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from itertools import chain
from operator import is_
from typing import Any, Protocol
from uuid import UUID

import orjson

from flowhold.codec.classes.instances import misfits_in, record_tag
from flowhold.codec.classes.stored_class import StoredClass
from flowhold.codec.size_estimate import ITEM_BYTES, TAG_BYTES
from flowhold.codec.strict_json import is_unicode, trimmed
from flowhold.codec.tables import LEAST_ROOM
from flowhold.codec.tables.rows import ZONE_KEYS
from flowhold.codec.tags import TAG, Tag
from flowhold.codec.values.scalars import PACKERS

_BATCH_ROWS = 512
_SHORTEST_COLUMN = 8
_LONGEST_COLUMN = 32 * _BATCH_ROWS
_MOST_CLASSES = 16
_KEYS_OF_A_REGULAR_RECORD = {TAG, "class", "fields", "private", "set", "hidden"}

# An array of stored values, or an object that says in "of" what it holds.
Column = list[Any] | Tag


class Packer(Protocol):
    class_of: Callable[[Any], type]

    def pack(self, value: Any, room: int) -> Any: ...
    def spend(self, size: int) -> None: ...
    def stored_class(self, cls: type) -> StoredClass | None: ...


def write_batches(rows: list[Any], room: int, packer: Packer) -> list[bytes]:
    """Write the rows in batches, and return each batch's JSON. A Refusal has no full path."""
    writer = _Writer(packer)
    batches = (rows[start : start + _BATCH_ROWS] for start in range(0, len(rows), _BATCH_ROWS))
    return [trimmed(orjson.dumps(writer.column(batch, room))) for batch in batches]


class _Writer:
    """Builds columns. A method returns `values` if none needs a tag, or None if they differ."""

    def __init__(self, packer: Packer) -> None:
        self._packer = packer
        self._spend = packer.spend
        self._class_of = packer.class_of

    def column(self, values: list[Any], room: int) -> Column:
        self._spend(ITEM_BYTES * len(values))
        column = None
        if len(values) >= _SHORTEST_COLUMN and room >= LEAST_ROOM:
            classes = set(map(self._class_of, values))
            if len(classes) == 1:
                column = self._of_class(classes.pop(), values, room)
            elif len(classes) <= _MOST_CLASSES:
                column = self._mixed(values, room)
        if column is not None:
            return column
        packed = [self._packer.pack(value, room) for value in values]
        return values if all(map(is_, packed, values)) else packed

    def _of_class(self, cls: type, values: list[Any], room: int) -> Column | None:
        if cls is list:
            return self._lists(values, room)
        if cls is dict:
            return self._dicts(values, room)
        if cls in (Decimal, UUID, date, datetime):
            return self._scalars(values, room)
        stored = None if cls in PACKERS else self._packer.stored_class(cls)
        if stored is None or stored.conversion:
            return None
        if stored.kind == "enum":
            return self._members(values, room)
        has_columns = stored.kind in ("model", "dataclass") and stored.fields
        return self._records(stored, values, room) if has_columns else None

    def _scalars(self, values: list[Any], room: int) -> Column:
        tags = [self._packer.pack(value, room) for value in values]
        first = tags[0]
        if "fold" in first or any(tag | {"value": first["value"]} != first for tag in tags):
            return tags
        zone = {key: each for key, each in first.items() if key in ZONE_KEYS}
        return {"of": first[TAG], "values": [tag["value"] for tag in tags], **zone}

    def _mixed(self, values: list[Any], room: int) -> Column:
        class_of = self._class_of
        classes, order = _numbered(list(map(class_of, values)))
        groups = [[value for value in values if class_of(value) is cls] for cls in classes]
        self._spend(-ITEM_BYTES * len(values))  # Each part counts its own.
        parts = [self.column(group, room) for group in groups]
        if all(map(is_, parts, groups)):
            return values
        return {"of": "mixed", "parts": parts, "order": order}

    def _lists(self, values: list[list[Any]], room: int) -> Column | None:
        lengths = list(map(len, values))
        if sum(lengths) > _LONGEST_COLUMN:
            return None
        items = list(chain.from_iterable(values))
        column = self.column(items, room - 1)
        return values if column is items else {"of": "list", "lengths": lengths, "items": column}

    def _dicts(self, values: list[dict[Any, Any]], room: int) -> Column | None:
        names = tuple(values[0])
        if not (
            all(map(names.__eq__, map(tuple, values)))
            and set(map(type, chain.from_iterable(values))) == {str}
            and TAG not in names
            and is_unicode("".join(names))
        ):
            return None
        self._spend(len("".join(names)) * len(values))
        cells = [[value[name] for value in values] for name in names]
        columns = [self.column(each, room - 1) for each in cells]
        if all(map(is_, columns, cells)):
            return values
        return {"of": "dict", "fields": dict(zip(names, columns, strict=True))}

    def _members(self, values: list[Any], room: int) -> Column:
        self._spend(TAG_BYTES * len(values))
        by_id = {id(member): member for member in values}  # an enum may define its own equality
        members = [self._packer.pack(member, room) for member in by_id.values()]
        return {"of": "enum", "members": members, "order": _numbered(list(map(id, values)))[1]}

    def _records(self, stored: StoredClass, values: list[Any], room: int) -> Column | None:
        tags = [record_tag(value, stored, whole=True) for value in values]
        names, hidden = set(stored.fields), tags[0].get("hidden")
        if not all(
            tag.keys() <= _KEYS_OF_A_REGULAR_RECORD
            and tag.get("hidden") == hidden
            and names.issuperset(tag.get("set", ()))
            and not misfits_in(tag, stored)
            for tag in tags
        ):
            return None
        self._spend((TAG_BYTES + stored.name_bytes) * len(values))
        column: Tag = {"of": stored.kind, "class": stored.reference}
        if any("set" in tag for tag in tags):
            sets, order = _numbered([frozenset(tag.get("set", names)) for tag in tags])
            column |= {"sets": list(map(sorted, sets)), "order": order}
        for key, part in (("fields", stored.fields), ("private", stored.private)):
            if part:
                column[key] = {
                    n: self.column([tag[key][n] for tag in tags], room - 1) for n in part
                }
        return column | {"hidden": hidden} if hidden else column


def _numbered(keys: list[Any]) -> tuple[list[Any], list[int]]:
    """Return the distinct keys, and for each key its position among them."""
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    return list(places), [places[key] for key in keys]

"""Writes a value as JSON, with a tag for whatever JSON lacks."""

from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from operator import is_
from typing import Any

import orjson

from flowhold import limits
from flowhold.codec.classes.instances import misfits_in, pack_flags, record_tag
from flowhold.codec.classes.stored_class import TABLE, StoredClass, kind_of_class
from flowhold.codec.conversions import Conversion, Details, conversion_for_view
from flowhold.codec.exact_numbers import JsonNumber
from flowhold.codec.refusals import key_step, unsupported
from flowhold.codec.registry import TypeRegistry
from flowhold.codec.size_estimate import ITEM_BYTES, LARGE_BYTES, TAG_BYTES, needs_no_tags
from flowhold.codec.strict_json import is_unicode, trimmed
from flowhold.codec.tables import FEWEST_ROWS, LEAST_ROOM
from flowhold.codec.tables.writing import write_batches
from flowhold.codec.tags import TAG, Refusal, Tag, TooBig, TooDeep
from flowhold.codec.values.containers import MAPPINGS, SEQUENCES, factory_name, in_order
from flowhold.codec.values.libraries import pack_as_text
from flowhold.codec.values.scalars import PACKERS

# A long list is written in batches, so that its tags never all exist at once.
_BATCH_ITEMS = 256
# orjson nests 254 levels, and one level of a value can take four. Deeper parts are written first.
_LEVELS_AT_ONCE = 40
_ENUM_VALUE_LEVELS = 8


def write(
    value: Any, registry: TypeRegistry | None, *, tables: bool = False
) -> tuple[bytes, Collection[StoredClass]]:
    """The value's JSON, and the classes in it. Raises Refusal.

    Without a registry it writes for the plain view: any class of a storable kind will do, and what
    the view leaves out is not looked at.
    """
    if needs_no_tags(value):
        try:
            return trimmed(orjson.dumps(value)), ()
        except orjson.JSONEncodeError:
            pass  # A big int, a surrogate or a key that is not text.
    packer = Packer(registry, tables=tables)
    return trimmed(orjson.dumps(packer.pack(value, limits.NESTING))), packer.used.values()


class Packer:
    """Turns one value into a tree for orjson. Parts that need no tag are used, not copied."""

    def __init__(self, registry: TypeRegistry | None, *, tables: bool = False) -> None:
        self._tables = tables
        self._registry = registry
        self.used: dict[type, StoredClass] = {}
        # The class by which a table sorts a row into a column.
        self.class_of: Callable[[Any], type] = type
        self._size = 0
        self._members: dict[int, Tag] = {}
        # By id and room: size, tree, and the part itself, so that no other object takes its id.
        self._large: dict[tuple[int, int], tuple[int, Any, Any]] = {}

    def pack(self, value: Any, room: int) -> Any:
        """`room` is the number of levels of containers that may still follow."""
        scalar = PACKERS.get(type(value))
        if scalar is not None:
            packed = text = scalar(value)
            if type(packed) is dict:
                self._size += TAG_BYTES
                text = packed.get("value")
            if type(text) is str:
                self._size += len(text)
        elif self._large and (known := self._large.get((id(value), room))):
            self._size += known[0]
            packed = known[1]
        else:
            before = self._size
            packed = self._dict(value, room) if type(value) is dict else self._other(value, room)
            self._check_size()
            if room % _LEVELS_AT_ONCE == 1:
                packed = orjson.Fragment(trimmed(orjson.dumps(packed)))
            if self._size - before > LARGE_BYTES:
                self._large[id(value), room] = (self._size - before, packed, value)
        self._check_size()
        return packed

    def spend(self, size: int) -> None:
        self._size += size
        self._check_size()

    def _check_size(self) -> None:
        if self._size > limits.VALUE_BYTES:
            raise TooBig

    def stored_class(self, cls: type) -> StoredClass | None:
        stored = self._registry.for_class(cls) if self._registry else None
        if stored is not None:
            self.used[cls] = stored
        return stored

    def _table(self, value: Any, room: int) -> Any:
        """A long list, or a dict whose keys are text. None where it is to be written as usual."""
        is_long = self._tables and len(value) >= FEWEST_ROWS
        if not is_long or room <= LEAST_ROOM or needs_no_tags(value):
            return None
        rows, before = value if type(value) is list else list(value.values()), self._size
        try:
            batches = write_batches(rows, room - 1, self)
        except Refusal:  # Packing item by item will fail too, and can name the path.
            self._size, self._tables = before, False
            return None
        if rows is value and all(each.startswith(b"[") for each in batches):
            return [orjson.Fragment(each[1:-1]) for each in batches]
        self.used[list] = TABLE  # No list is ever looked up here.
        keys = {} if rows is value else {"keys": list(value)}
        return {TAG: "table", **keys, "batches": list(map(orjson.Fragment, batches))}

    def _other(self, value: Any, room: int) -> Any:
        cls = type(value)
        if cls is list:
            return self._table(value, room) or self._sequence(value, room)
        self._size += TAG_BYTES
        stored = self.used.get(cls)
        if stored is None:
            if cls in SEQUENCES or cls in MAPPINGS:
                return self._container(value, room)
            if cls is JsonNumber:
                return self._json_number(value)
            if cls is bytearray:
                return {**self.pack(bytes(value), room), TAG: "bytearray"}
            if tag := pack_as_text(value):
                self._size += len(tag["value"])
                return tag
            stored = self._look_up(value)
        if stored.conversion:
            return self._converted(value, stored, stored.conversion, room)
        if stored.kind == "enum":
            return self._members.get(id(value)) or self._member(value, stored, room)
        if stored.kind == "flag":
            return pack_flags(value, stored)
        return self._record(value, stored, room)

    def _json_number(self, value: JsonNumber) -> Tag:
        if self._registry is not None:
            raise Refusal(
                "it comes from the jsonnumber filter, which is only for sending",
                "Keep the Decimal, and apply the filter in the body or payload that sends it.",
            )
        return {TAG: "number", "value": str(value)}

    def _look_up(self, value: Any) -> StoredClass:
        cls: Any = type(value)
        if self._registry is None:
            stored = _unregistered(cls, conversion_for_view(cls))
        else:
            stored = self._registry.for_class(cls)
        if stored is None:
            raise unsupported(value)
        self.used[cls] = stored
        return stored

    def _converted(self, value: Any, stored: StoredClass, conversion: Conversion, room: int) -> Tag:
        if room <= 0:
            raise TooDeep
        data, details = self._data_of(value, conversion)
        try:
            tag = {TAG: "object", "class": stored.reference, "value": self.pack(data, room - 1)}
            if details and self._registry:
                tag["details"] = self._named(details, details, room - 1)
        except Refusal as refusal:
            refusal.steps.append((value, ""))
            raise
        return tag

    def _data_of(self, value: Any, conversion: Conversion) -> tuple[Any, Details]:
        return conversion.data_of(value)

    def _container(self, value: Any, room: int) -> Tag:
        cls = type(value)
        if cls is set or cls is frozenset:
            members = self._items(value, list(value), 0, room)
            return {TAG: SEQUENCES[cls], "items": in_order(members)}
        if cls in SEQUENCES:
            tag = {TAG: SEQUENCES[cls], "items": self._sequence(value, room)}
        else:
            tag = {TAG: MAPPINGS[cls], "items": self._pairs(value, room)}
        if self._registry is None:
            return tag
        if cls is deque and value.maxlen is not None:
            tag["maxlen"] = value.maxlen
        elif cls is defaultdict and value.default_factory is not None:
            tag["factory"] = factory_name(value.default_factory)
        elif (cls is OrderedDict or cls is Counter) and vars(value):
            raise Refusal(f"this {cls.__name__} has attributes of its own", "Make them entries.")
        return tag

    def _sequence(self, value: Any, room: int) -> list[Any]:
        if len(value) <= _BATCH_ITEMS:
            return self._items(value, list(value), 0, room)
        batches = []
        remaining = iter(value)
        for start in range(0, len(value), _BATCH_ITEMS):
            items = self._items(value, list(islice(remaining, _BATCH_ITEMS)), start, room)
            self._check_size()
            batches.append(orjson.Fragment(orjson.dumps(items)[1:-1]))
        return batches

    def _items(self, owner: Any, items: list[Any], start: int, room: int) -> list[Any]:
        """Packs `items` in place. They are those of `owner` from position `start`."""
        if room <= 0:
            raise TooDeep
        self._size += ITEM_BYTES * len(items)
        try:
            for index, item in enumerate(items):
                items[index] = self.pack(item, room - 1)
        except Refusal as refusal:
            ordered = not isinstance(owner, set | frozenset)
            refusal.steps.append((owner, f"[{start + index}]" if ordered else "[<member>]"))
            raise
        return items

    def _dict(self, value: dict[Any, Any], room: int) -> Tag:
        if set(map(type, value)) - {str} or TAG in value or not is_unicode(keys := "".join(value)):
            return {TAG: "dict", "items": self._pairs(value, room)}
        self._size += len(keys)
        return self._table(value, room) or self._named(value, value, room)

    def _pairs(self, value: dict[Any, Any], room: int) -> list[list[Any]]:
        if room <= 0:
            raise TooDeep
        self._size += ITEM_BYTES * len(value)
        pairs: list[list[Any]] = []
        for position, (key, item) in enumerate(value.items()):
            pair = []
            try:
                pair.append(self.pack(key, room - 1))
                pair.append(self.pack(item, room - 1))
            except Refusal as refusal:
                step = key_step(key, position) if pair else f"[<key {position}>]"
                refusal.steps.append((value, step))
                raise
            pairs.append(pair)
        return pairs

    def _named(self, owner: object, values: dict[str, Any], room: int) -> dict[str, Any]:
        if room <= 0:
            raise TooDeep
        self._size += ITEM_BYTES * len(values)
        packed = {}
        try:
            for name, item in values.items():
                packed[name] = self.pack(item, room - 1)
        except Refusal as refusal:
            refusal.steps.append((owner, key_step(name, 0)))
            raise
        return values if all(map(is_, packed.values(), values.values())) else packed

    def _record(self, value: Any, stored: StoredClass, room: int) -> Tag:
        unpacked = record_tag(value, stored, whole=self._registry is not None)
        tag = dict(unpacked)
        for key, part in unpacked.items():
            if key in ("fields", "private", "attributes"):
                tag[key] = self._named(value, part, room)
            elif key == "extra":
                tag[key] = self._dict(part, room)
            elif key == "set":
                tag[key] = self._items(value, part, 0, room)
        self._size += stored.name_bytes
        # Nothing enforces a dataclass's annotations. A value that never fitted must still load.
        if self._registry and (loose := misfits_in(unpacked, stored)):
            tag["loose"] = loose
        return tag

    def _member(self, member: Any, stored: StoredClass, room: int) -> Tag:
        name = member._name_
        if stored.cls.__members__.get(name) is not member:
            raise Refusal(f"it is not a declared member of {stored.label}", "Store its .value.")
        tag = {TAG: "enum", "class": stored.reference, "name": name}
        # Only the plain view reads the value, and it shows the name where there is none.
        with suppress(Refusal):
            levels = _ENUM_VALUE_LEVELS if self._registry else min(room, _ENUM_VALUE_LEVELS)
            tag["value"] = Packer(None).pack(member._value_, levels)
        self._members[id(member)] = tag
        return tag


@lru_cache(maxsize=256)
def _unregistered(cls: type, conversion: Conversion | None) -> StoredClass | None:
    is_kept = conversion or kind_of_class(cls)
    return StoredClass(cls, cls.__name__, {}, {}, conversion) if is_kept else None

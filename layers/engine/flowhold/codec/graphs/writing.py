"""Writes a graph: each shared object once, and each exception with the parts that can be stored."""

from collections.abc import Collection, Mapping
from itertools import islice
from typing import Any

import orjson

from flowhold import limits
from flowhold.codec.classes.stored_class import StoredClass
from flowhold.codec.conversions import Conversion, Details
from flowhold.codec.graphs.exceptions import Dropped, ExceptionState, message_of
from flowhold.codec.graphs.reading import GraphUnpacker
from flowhold.codec.graphs.survey import Survey, is_mutable
from flowhold.codec.packing import Packer
from flowhold.codec.refusals import Cycle, NamedRefusal, key_step, path_of
from flowhold.codec.registry import TypeRegistry
from flowhold.codec.size_estimate import needs_no_tags
from flowhold.codec.strict_json import trimmed
from flowhold.codec.tags import TAG, Refusal, Tag, TooBig, read_tagged
from flowhold.codec.values.scalars import PACKERS
from flowhold.errors import FlowholdError, RehydrationError

# What each part may take once the exceptions of a graph have used up their allowance.
_SMALL_PART_BYTES = 2 * limits.KB
# The packer's estimate of a size is at most this many times the truth.
_OVERESTIMATE = 32


def write_graph(
    values: Mapping[str, Any], registry: TypeRegistry
) -> tuple[bytes, Collection[StoredClass]]:
    """Return the graph's JSON, and the classes in it. Raises NamedRefusal."""
    survey = Survey(registry, values)
    try:
        return _GraphPacker(registry, survey, plain_parts=False).write(values)
    except RehydrationError:
        pass  # It did not load again. If an exception's part is to blame, do without such parts.
    try:
        return _GraphPacker(registry, survey, plain_parts=True).write(values)
    except RehydrationError as error:
        problem = error.message
    names = list(values)
    if len(names) > 1:
        for name in names:
            write_graph({name: values[name]}, registry)
    raise NamedRefusal(names[0], Refusal("it would not load again", problem))


class _GraphPacker(Packer):
    def __init__(self, registry: TypeRegistry, survey: Survey, *, plain_parts: bool) -> None:
        super().__init__(registry, tables=True)
        self._unpacker = GraphUnpacker(registry)
        self._types = registry
        self.class_of = self._class_unless_shared
        self._survey = survey
        self._plain_parts = plain_parts
        self._shared: list[bytes] = []
        self._exceptions: list[ExceptionState] = []
        # By id: an object's position in one of those two lists.
        self._positions: dict[int, int] = {}
        self._open: set[int] = set()
        self._allowance = limits.EXCEPTIONS_BYTES

    def write(self, values: Mapping[str, Any]) -> tuple[bytes, Collection[StoredClass]]:
        packed = {name: self._value(name, value) for name, value in values.items()}
        # The list grows while it is read, since an exception leads to others.
        entries = [self._exception(state) for state in self._exceptions]
        shared = list(map(orjson.Fragment, self._shared))
        graph = {TAG: "graph", "values": packed, "shared": shared, "exceptions": entries}
        if entries or any(each.conversion for each in self.used.values()):
            # Code that is not ours takes part in loading, so see now what comes back.
            read_tagged(orjson.dumps(graph), self._unpacker.unpack_graph)
            self._check_overlaps()
            for position, entry in enumerate(entries):
                loaded = self._unpacker.exceptions[position]
                if message_of(loaded) != self._exceptions[position].message:
                    entry["fixedMessage"] = True
        return trimmed(orjson.dumps(graph)), self.used.values()

    def _value(self, name: str, value: Any) -> orjson.Fragment:
        try:
            return orjson.Fragment(trimmed(orjson.dumps(self.pack(value, limits.NESTING))))
        except Exception as error:
            raise NamedRefusal(name, _as_refusal(error)) from None

    def _class_unless_shared(self, value: Any) -> type:
        # A table has no column for `object`, so it leaves a shared row to `pack`.
        return object if id(value) in self._survey.shared else type(value)

    def _data_of(self, value: Any, conversion: Conversion) -> tuple[Any, Details]:
        return self._survey.converted.get(id(value)) or conversion.data_of(value)

    def pack(self, value: Any, room: int) -> Any:
        if issubclass(type(value), BaseException):
            if id(value) not in self._positions:
                self._positions[id(value)] = len(self._exceptions)
                self._exceptions.append(self._survey.state_of(value))
            return {TAG: "exception", "index": self._positions[id(value)]}
        if id(value) not in self._survey.shared:
            if type(value) is Dropped:
                raise Refusal("it is missing", repr(value)[1:-1])
            return super().pack(value, room)
        if id(value) not in self._positions:
            self._add_shared(value, room)
        return {TAG: "shared", "index": self._positions[id(value)]}

    def _add_shared(self, value: Any, room: int) -> None:
        if id(value) in self._open:
            raise Cycle
        self._open.add(id(value))
        try:
            json = trimmed(orjson.dumps(super().pack(value, room)))
        finally:
            self._open.remove(id(value))
        self._positions[id(value)] = len(self._shared)
        self._shared.append(json)

    def _exception(self, state: ExceptionState) -> Tag:
        label = state.lineage[0][1]
        links = {name: self.pack(link, 1) for name, link in state.links.items()}
        return {
            "classes": state.lineage,
            "message": PACKERS[str](state.message[: self._part_bytes()]),
            "essentials": [self._part(f"A part of {label}", each) for each in state.essentials],
            "args": [self._part(f"{label}.args[{n}]", each) for n, each in enumerate(state.args)],
            "attributes": [
                [PACKERS[str](name), self._part(label + key_step(name, 0), each)]
                for name, each in state.attributes.items()
            ],
            "links": {**links, "suppress_context": bool(state.error.__suppress_context__)},
            "frames": state.frames(),
        }

    def _part_bytes(self) -> int:
        return limits.EXCEPTION_PART_BYTES if self._allowance > 0 else _SMALL_PART_BYTES

    def _part(self, label: str, value: Any) -> Any:
        """Pack a part of an exception. If that fails, undo the attempt and give the reason."""
        if type(value) is Dropped:
            return {TAG: "dropped", "value": PACKERS[str](repr(value)[1:-1])}
        shared, exceptions = len(self._shared), len(self._exceptions)
        positions = len(self._positions)
        used, most = dict(self.used), self._part_bytes()
        self._size, self._tables = limits.VALUE_BYTES - _OVERESTIMATE * most, True
        try:
            json = trimmed(orjson.dumps(self._packed_part(value)))
            size = len(json) + sum(map(len, self._shared[shared:]))
            if size > most:
                raise TooBig
        except Exception as error:
            del self._shared[shared:], self._exceptions[exceptions:]
            for key in list(islice(reversed(self._positions), len(self._positions) - positions)):
                del self._positions[key]
            self.used, self._large = used, {}
            reason = f"{label} was not kept across a pause: {_why(_as_refusal(error), most)}."
            return {TAG: "dropped", "value": PACKERS[str](reason)}
        self._allowance -= size
        return orjson.Fragment(json)

    def _packed_part(self, value: Any) -> Any:
        if not self._plain_parts or issubclass(type(value), BaseException):
            return self.pack(value, limits.NESTING)
        if not needs_no_tags(value):
            raise Refusal("the exception would not load again with more than plain data", "")
        return value

    def _check_overlaps(self) -> None:
        """Refuse sharing that a class's `encode` and `decode` have turned into copies."""
        contents: dict[int, set[int]] = {}

        def loaded(value: Any) -> Any:
            position = self._positions.get(id(value))
            return None if position is None else self._unpacker.shared[position]

        def inside(wrapper: Any) -> set[int]:
            if id(wrapper) not in contents:
                seen = Survey(self._types, {"": loaded(wrapper)}).seen
                contents[id(wrapper)] = {key for key in seen if is_mutable(seen[key][0])}
            return contents[id(wrapper)]

        for each in self._survey.overlaps:
            other = each.other_wrapper
            outside = {id(loaded(each.part))} if other is None else inside(other)
            if outside.isdisjoint(inside(each.wrapper)):
                problem = (
                    f"a {type(each.part).__name__} is held both inside a "
                    f"{type(each.wrapper).__name__} and outside it, and that class's encode= and "
                    "decode= would make two of it"
                )
                remedy = "Have both functions pass it on without copying, or hold it in one place."
                raise NamedRefusal(each.name, Refusal(problem, remedy))


def _as_refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, FlowholdError):
        return Refusal("its class is not usable", error.message)
    # From a user's descriptor, say. The error's own text may quote the value.
    return Refusal(f"reading it raised {type(error).__name__}", "Store a plain copy of its data.")


def _why(refusal: Refusal, most: int) -> str:
    if isinstance(refusal, TooBig):
        return f"it is larger than {most // limits.KB} KB"
    path, _ = path_of(refusal)
    return f"at {path}, {refusal.problem}" if path else refusal.problem

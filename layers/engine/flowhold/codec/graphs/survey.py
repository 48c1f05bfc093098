"""Finds the objects that a graph holds more than once, and sharing that storing could lose."""

import gc
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from flowhold.codec.classes.instances import record_tag
from flowhold.codec.classes.stored_class import StoredClass
from flowhold.codec.conversions import Details
from flowhold.codec.graphs.exceptions import ExceptionState
from flowhold.codec.refusals import NamedRefusal
from flowhold.codec.registry import TypeRegistry
from flowhold.codec.tags import Refusal
from flowhold.codec.values.containers import MAPPINGS, SEQUENCES
from flowhold.codec.values.scalars import PACKERS


@dataclass(frozen=True, slots=True)
class Overlap:
    """A mutable `part` of a `wrapper`, an object with `encode=`, that is also held outside it."""

    name: str
    part: Any
    wrapper: Any
    other_wrapper: Any  # None if the other holder is stored by the codec itself.


class Survey:
    """Walks the values once. It passes over what cannot be stored, which the packer reports."""

    def __init__(self, registry: TypeRegistry, values: Mapping[str, Any]) -> None:
        self._registry = registry
        # By id: the object, the name of the value that holds it, and the wrapper that it is in.
        self.seen: dict[int, tuple[Any, str, Any]] = {}
        self.shared: set[int] = set()
        self.overlaps: list[Overlap] = []
        self.converted: dict[int, tuple[Any, Details]] = {}
        self.exceptions: dict[int, ExceptionState] = {}
        self._unvisited: list[ExceptionState] = []
        self._instance_state: list[Any] = []
        for name, value in values.items():
            self._walk(name, [value], is_strict=True)
        self._refuse_views()
        while self._unvisited:
            self._walk("", self._unvisited.pop().parts(), is_strict=False)

    def state_of(self, error: BaseException) -> ExceptionState:
        if id(error) not in self.exceptions:
            self.exceptions[id(error)] = state = ExceptionState.of(error)
            self._unvisited.append(state)
        return self.exceptions[id(error)]

    def _walk(self, name: str, values: Iterable[Any], *, is_strict: bool) -> None:
        stack: list[tuple[Iterable[Any], Any]] = [(values, None)]
        while stack:
            values, wrapper = stack.pop()
            for value in values:
                cls = type(value)
                if cls in PACKERS:
                    continue
                if id(value) in self.seen:
                    self.shared.add(id(value))
                    if is_strict:
                        self._note_overlap(name, value, wrapper)
                elif issubclass(cls, BaseException):
                    self.state_of(value)
                elif found := self._parts(value):
                    parts, is_wrapper = found
                    self.seen[id(value)] = (value, name, wrapper)
                    stack.append((parts, value if is_wrapper and wrapper is None else wrapper))

    def _parts(self, value: Any) -> tuple[Iterable[Any], bool] | None:
        """Return what an object holds, and whether it is a wrapper. None if identity is moot."""
        cls = type(value)
        if cls in MAPPINGS:
            return [*value, *value.values()], False
        if cls is list or cls in SEQUENCES:
            return (value, False) if value or cls not in (tuple, frozenset) else None
        if cls is bytearray:
            return (), False
        with suppress(Exception):  # The packer meets the same error, and knows the path.
            stored = self._registry.for_class(cls)
            if stored is None or (stored.kind in ("enum", "flag") and not stored.conversion):
                return None
            if not stored.conversion:
                return self._record_parts(value, stored), False
            if not stored.label.startswith("$"):
                # What it really holds, since `encode` may return copies.
                return gc.get_referents(value), True
            self.converted[id(value)] = data, details = stored.conversion.data_of(value)
            return (data, *details.values()), False
        return None

    def _record_parts(self, value: Any, stored: StoredClass) -> list[Any]:
        tag = record_tag(value, stored, whole=True)
        if stored.cls.__dictoffset__:
            self._instance_state.append(value.__dict__)
        if stored.kind == "model":
            self._instance_state += (value.model_extra, value.model_fields_set)
        keys = ("fields", "extra", "private", "attributes")
        return [part for key in keys if key in tag for part in tag[key].values()]

    def _note_overlap(self, name: str, value: Any, wrapper: Any) -> None:
        first = self.seen[id(value)][2]
        if first is not wrapper and is_mutable(value):
            one, other = (wrapper, None) if first is None else (first, wrapper)
            self.overlaps.append(Overlap(name, value, one, other))
            self.shared.update(id(each) for each in (one, other) if each is not None)

    def _refuse_views(self) -> None:
        for state in self._instance_state:
            if id(state) in self.seen:
                problem = "it holds the live attributes of another stored object, as vars() gives"
                raise NamedRefusal(self.seen[id(state)][1], Refusal(problem, "Make it a copy."))
        for view in self._overlapping_buffers():
            problem = "it holds an array that shares its memory with another stored value"
            remedy = "Use .copy(), or keep an index and take the view again when you need it."
            raise NamedRefusal(self.seen[id(view)][1], Refusal(problem, remedy))

    def _overlapping_buffers(self) -> Iterator[Any]:
        """Yield numpy's views of memory that another stored array or bytearray also covers."""
        numpy = sys.modules.get("numpy")
        if numpy is None or not self.converted:
            return
        spans = []
        for value, _, wrapper in self.seen.values():
            if wrapper is None and type(value) in (numpy.ndarray, bytearray):
                array = numpy.asarray(value)
                spans.append((*_byte_bounds(array), array, value))
        earlier: list[Any] = []
        for span in sorted(spans, key=lambda each: each[0]):
            start, _, array, value = span
            earlier = [each for each in earlier if each[1] > start]
            for _, _, other_array, other in earlier:
                is_writable = array.flags.writeable or other_array.flags.writeable
                if is_writable and numpy.shares_memory(array, other_array):
                    yield other if getattr(value, "base", None) is None else value
            earlier.append(span)


def is_mutable(value: Any) -> bool:
    """Check whether an object can change, taking one that hashes by its contents to be constant."""
    try:
        hash(value)
    except Exception:  # A user's `__hash__` can raise anything.
        return True
    cls: Any = type(value)
    return cls.__hash__ is object.__hash__


def _byte_bounds(array: Any) -> tuple[int, int]:
    first = array.__array_interface__["data"][0]
    reaches = [(count - 1) * step for count, step in zip(array.shape, array.strides, strict=True)]
    below = sum(reach for reach in reaches if reach < 0)
    return first + below, first + sum(reaches) - below + array.itemsize

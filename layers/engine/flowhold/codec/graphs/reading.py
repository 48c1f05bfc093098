"""Rebuilds a graph's values, with one object for each entry of `shared` and `exceptions`."""

from typing import Any

from flowhold.codec.graphs import exceptions
from flowhold.codec.graphs.exception_classes import FIXED_MESSAGE, classes_for, is_stand_in
from flowhold.codec.registry import TypeRegistry
from flowhold.codec.tags import TAG, Tag
from flowhold.codec.unpacking import Unpacker


class GraphUnpacker(Unpacker):
    def __init__(self, registry: TypeRegistry) -> None:
        super().__init__(registry)
        self.shared: dict[int, Any] = {}
        self.exceptions: dict[int, BaseException] = {}
        # The entries that have not been begun. One that needs itself is not found here.
        self._shared_entries: dict[int, Any] = {}
        self._exception_entries: dict[int, Tag] = {}
        self._exception_classes: dict[object, type] = {}

    def unpack_graph(self, graph: Tag) -> dict[str, Any]:
        self._shared_entries = dict(enumerate(graph["shared"]))
        self._exception_entries = dict(enumerate(graph["exceptions"]))
        for index in range(len(graph["shared"])):  # In order, so that a chain needs no recursion.
            self._shared_object(index)
        for index, entry in enumerate(graph["exceptions"]):
            exceptions.fill(
                self._exception(index),
                self._items(entry["args"]),
                dict(self._items(entry["attributes"])),
                self._named(entry["links"]),
                entry["frames"],
            )
        return self._named(graph["values"])

    def unpack(self, node: Any) -> Any:
        match node.get(TAG) if type(node) is dict else None:
            case "shared":
                return self._shared_object(node["index"])
            case "exception":
                return self._exception(node["index"])
            case "dropped":
                return exceptions.Dropped(super().unpack(node["value"]))
        return super().unpack(node)

    def _shared_object(self, index: int) -> Any:
        if index not in self.shared:
            self.shared[index] = self.unpack(self._shared_entries.pop(index))
        return self.shared[index]

    def _exception(self, index: int) -> BaseException:
        if index not in self.exceptions:
            entry = self._exception_entries.pop(index)
            self.exceptions[index] = error = self._create(entry)
            if is_stand_in(type(error)):
                vars(error)[FIXED_MESSAGE] = self.unpack(entry["message"])
        return self.exceptions[index]

    def _create(self, entry: Tag) -> BaseException:
        lineage = tuple((module, name) for module, name in entry["classes"])
        is_fixed = entry.get("fixedMessage", False)
        essentials = self._items(entry["essentials"])
        known = self._exception_classes.get((lineage, is_fixed))
        if known and (error := exceptions.create(known, essentials)) is not None:
            return error
        for cls in classes_for(lineage, has_fixed_message=is_fixed):
            if (error := exceptions.create(cls, essentials)) is not None:
                self._exception_classes.setdefault((lineage, is_fixed), cls)
                return error
        raise ValueError

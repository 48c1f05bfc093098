"""Values to strict JSON and back: exactly, or not at all."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flowhold.codec.graphs import is_graph
from flowhold.codec.packing import write
from flowhold.codec.refusals import NamedRefusal, explain, sentence_start
from flowhold.codec.registry import TypeRegistry
from flowhold.codec.tags import Refusal, read_tagged
from flowhold.codec.unpacking import Unpacker
from flowhold.errors import FlowholdError, SerializationError


@dataclass(frozen=True, slots=True, repr=False)
class Encoded:
    """One line of strict JSON, and the shape (also JSON) of each registered class that it uses."""

    json: bytes
    types: tuple[bytes, ...] = ()

    def __repr__(self) -> str:
        return f"<Encoded: {len(self.json)} bytes>"  # Memory's contents stay out of logs.


class Codec:
    def __init__(self, registry: TypeRegistry) -> None:
        self.registry = registry

    def encode(self, value: Any, *, where: str, tables: bool = True) -> Encoded:
        """`where`, such as "the output of node 'x'", opens the SerializationError.

        Without `tables`, a long list is written item by item, as a table must be listed in `types`.
        """
        try:
            json, classes = write(value, self.registry, tables=tables)
            if not classes:
                return Encoded(json)
            if any(each.conversion for each in classes):
                self.decode(json)  # Code that is not ours rebuilds it. If that fails, fail now.
            return Encoded(json, tuple([each.shape for each in classes]))
        except Refusal as refusal:
            raise explain(refusal, where, "cannot be stored") from None
        except FlowholdError as error:
            problem = error.message
        except Exception as error:  # From a user's descriptor, say, or another thread's change.
            problem = f"reading it raised {type(error).__name__}. Store a plain copy of its data."
        raise SerializationError(f"{sentence_start(where)} cannot be stored: {problem}")

    def encode_graph(self, values: Mapping[str, Any]) -> Encoded:
        """Encode named values together, keeping shared objects and exceptions.

        Raises NamedRefusal. `decode` gives the values back as a dict.
        """
        from flowhold.codec.graphs.writing import write_graph

        json, classes = write_graph(values, self.registry)
        return Encoded(json, tuple([each.shape for each in classes]))

    def encode_again(self, old: Encoded, value: Any) -> Encoded:
        """Encode what `old` was decoded to, in the same form. Return `old` if that is refused."""
        try:
            return self.encode_graph(value) if is_graph(old.json) else self.encode(value, where="")
        except (SerializationError, NamedRefusal):
            return old

    def decode(self, json: bytes) -> Any:
        """A fresh value. Whatever the bytes are, the only error is RehydrationError."""
        if is_graph(json):
            from flowhold.codec.graphs.reading import GraphUnpacker

            return read_tagged(json, GraphUnpacker(self.registry).unpack_graph)
        return self.decode_tree(json)

    def decode_tree(self, json: bytes) -> Any:
        """Decode a single value and refuse a graph, which only the engine may write."""
        return read_tagged(json, self._unpack)

    def _unpack(self, tree: Any) -> Any:
        return Unpacker(self.registry).unpack(tree)

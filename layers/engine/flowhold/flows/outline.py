"""What a flow's calls have said so far, each part with the line of the user's code that said it."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from flowhold.engine.node.node_type import NodeType
from flowhold.errors import Problem

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Origin(NamedTuple):
    file: str
    line: int

    @property
    def shown_file(self) -> str:
        return self.file.removeprefix(os.getcwd() + os.sep)

    def __str__(self) -> str:
        return f"{self.shown_file}:{self.line}"


def origin() -> Origin:
    """The call that came into Flowhold."""
    frame = sys._getframe(1)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
    return Origin(frame.f_code.co_filename, frame.f_lineno)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Node:
    id: str
    # A node type's name, or else the step's own function.
    action: str | Callable[..., Any]
    is_condition: bool
    ports: Sequence[str] | None
    # A value may be the Outline of another flow.
    config: dict[str, Any]
    inline: tuple["Outline", ...]
    options: dict[str, Any]
    # The keywords that the builder took for itself, with their values.
    taken: dict[str, Any]
    origin: Origin
    # By kind: "undo" or "finally".
    handlers: dict[str, "Node"] = field(default_factory=dict)

    def with_handlers(self) -> tuple["Node", ...]:
        return self, *self.handlers.values()


class CompiledFunction(Protocol):
    @property
    def warnings(self) -> Sequence[Problem]: ...

    def problems(self, kinds: Mapping[str, NodeType]) -> list[Problem]: ...

    def input_schema(self) -> dict[str, Any] | None: ...

    def node_type(self, name: str) -> NodeType: ...


class FunctionSource(Protocol):
    """A workflow function, which is registered as a flow of one node."""

    @property
    def is_subworkflow(self) -> bool: ...

    @property
    def compiled(self) -> CompiledFunction:
        """Raises InvalidDefinition."""

    def named_classes(self) -> list[Any]: ...


@dataclass(slots=True, eq=False)
class Outline:
    options: dict[str, Any]
    origin: Origin
    # The process and the thread. An inline flow has none.
    identity: tuple[str, str] | None = None
    function: FunctionSource | None = None
    nodes: list[Node] = field(default_factory=list)
    edges: list[tuple[dict[str, Any], Origin]] = field(default_factory=list)
    retired: set[Node] = field(default_factory=set)

    def with_inline(self) -> Iterator["Outline"]:
        yield self
        for node in self.nodes:
            for child in (child for each in node.with_handlers() for child in each.inline):
                yield from child.with_inline()

    def every_node(self, ids: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Node]]:
        """Each with the ids of the steps that it is inside. Retired ones come first."""
        steps = sorted(self.nodes, key=lambda node: node not in self.retired)
        for node in (each for step in steps for each in step.with_handlers()):
            yield ids, node
            for child in node.inline:
                yield from child.every_node((*ids, node.id))

    def revision(self) -> int:
        """A flow can only grow, so its size tells whether it has changed."""
        return sum(
            sum(1 + len(node.handlers) for node in each.nodes) + len(each.edges) + len(each.retired)
            for each in self.with_inline()
        )

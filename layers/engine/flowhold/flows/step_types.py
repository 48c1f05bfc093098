"""An app's node types, with those that stand for its flows' own functions.

Such a type is named FUNCTION@PROCESS/STEP, as in `write_draft@article/draft`. A waiting run has
that name in its stored definition, and either half is enough to find the function in later code.
"""

import hashlib
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from flowhold.definition.model.definition import FUNCTION_TYPE
from flowhold.engine.node.node_type import NodeType
from flowhold.errors import FlowholdError
from flowhold.names import DEFAULT_THREAD
from flowhold.nodes import BUILT_IN, built_in

if TYPE_CHECKING:
    from flowhold.flows.outline import Node, Outline

_Step = tuple[Callable[..., Any], "Node"]

_NAMELESS = "function"
# So that FUNCTION@PROCESS/STEP fits in a node type's name.
_LONGEST_PART = 41


def type_name(identity: tuple[str, str], parent_ids: tuple[str, ...], node: "Node") -> str:
    process, thread = (quote(each, safe="") for each in identity)
    step = "/".join(quote(each, safe="") for each in (*parent_ids, node.id))
    step = step if thread == DEFAULT_THREAD else f"{thread}:{step}"
    function = _short(_own_name(node.action)) + "?" * node.is_condition
    return f"{function}@{_short(process)}/{_short(step)}"


def function_type_name(identity: tuple[str, str]) -> str:
    return FUNCTION_TYPE + "/".join(_short(quote(each, safe="")) for each in identity)


def _own_name(function: Any) -> str:
    """What a factory or a lambda makes shares its name with functions that do something else."""
    plain = inspect.unwrap(function)
    if inspect.isfunction(plain) and not plain.__closure__ and plain.__name__.isidentifier():
        return plain.__name__
    return _NAMELESS


def _short(part: str) -> str:
    return part if len(part) <= _LONGEST_PART else hashlib.sha256(part.encode()).hexdigest()[:24]


class NodeTypes(Mapping[str, NodeType]):
    """It lists the built-in types and the app's `own`. It also finds those of steps."""

    def __init__(self, senders: Collection[str], flows: Mapping[Any, "Outline"]) -> None:
        self.own: dict[str, NodeType] = {}
        self._senders = senders
        self._flows = flows
        self._steps: dict[str, _Step] = {}
        self._made: dict[str, NodeType] = {}

    def __getitem__(self, name: str) -> NodeType:
        if name in self.own:
            return self.own[name]
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**BUILT_IN, **self.own})

    def __len__(self) -> int:
        return len(BUILT_IN.keys() | self.own.keys())

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self.get(name) is not None

    def get(self, name: str, default: Any = None, /) -> Any:
        try:
            return self[name]
        except (KeyError, FlowholdError):  # a function's fault is reported with its own flow
            return default

    def annotations(self) -> tuple[list[Any], list[Any]]:
        """Returns the annotations of the results, and of the parameters, of the app's functions."""
        from flowhold.flows.annotations import annotations_of

        own = [each.function for each in self.own.values()]
        return annotations_of([*own, *(step[0] for _, step in self._every_step())])

    def named_classes(self) -> list[Any]:
        """Return the classes that the app's workflow functions name. This reads their source."""
        sources = (flow.function for flow in self._flows.values() if flow.function)
        return [hint for source in sources for hint in source.named_classes()]

    def _make(self, name: str) -> NodeType:
        if name == "callback":
            from flowhold.nodes.callback import knowing_senders

            return knowing_senders(self._senders)
        if name in BUILT_IN:
            return built_in(name)
        for identity, flow in self._flows.items() if name.startswith(FUNCTION_TYPE) else ():
            if flow.function and function_type_name(identity) == name:
                return flow.function.compiled.node_type(name)
        found = self._step_for(name) if "@" in name else None
        if found is None:
            raise KeyError(name)
        from flowhold.flows.functions import node_type_of

        return node_type_of(name, *found)

    def _step_for(self, name: str) -> _Step | None:
        if name not in self._steps:
            self._steps = dict(self._every_step())
        return self._steps.get(name) or self._after_a_rename(name)

    def _every_step(self) -> Iterator[tuple[str, _Step]]:
        for identity, flow in self._flows.items():
            for ids, node in flow.every_node():
                if not isinstance(node.action, str):
                    yield type_name(identity, ids, node), (node.action, node)

    def _after_a_rename(self, name: str) -> _Step | None:
        """The process's one function of that name, or else what that step runs now."""
        function, _, place = name.partition("@")
        prefix = f"{function}@{place.partition('/')[0]}/"
        namesakes = {id(s[0]): s for known, s in self._steps.items() if known.startswith(prefix)}
        if len(namesakes) == 1 and function.rstrip("?") != _NAMELESS:
            return namesakes.popitem()[1]
        for known, step in reversed(self._steps.items()):
            if known.endswith(f"@{place}") and step[1].is_condition == function.endswith("?"):
                return step
        return None

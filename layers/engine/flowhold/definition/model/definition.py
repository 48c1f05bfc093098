"""A definition once it is loaded: checked, ordered and ready to run."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any, Literal, NamedTuple, Protocol

from pydantic import BaseModel

from flowhold.definition.model.calendar import Calendar
from flowhold.definition.model.channels import Channel
from flowhold.definition.model.concurrency import Concurrency
from flowhold.definition.model.retain import Retain
from flowhold.definition.model.retry import RetryPolicy
from flowhold.definition.model.startable import Staff
from flowhold.errors import InvalidRequest, Problem
from flowhold.expressions.template import Template
from flowhold.schemas import check_value
from flowhold.wording import Path

MAIN_PORT = "main"
ERROR_PORT = "error"
TIMEOUT_PORT = "timeout"
# The type of a workflow function's only node begins with this.
FUNCTION_TYPE = "async-def@"
# In the order in which they become owed. A node's `undo` therefore runs before its `finally`.
HANDLER_KINDS = ("finally", "undo")


def handler_id(node_id: str, kind: str) -> str:
    return f"{node_id}.{kind}"


class WorkflowFunction(Protocol):
    """A Python function that is the only node of its definition, and chooses what runs next."""

    @property
    def has_cleanup(self) -> bool:
        """Whether a cancel can run one of its `finally` or `except` blocks."""

    @property
    def is_subworkflow(self) -> bool:
        """Whether only workflows may call it."""

    @property
    def outline(self) -> list[dict[str, Any]]:
        """Its pauses, nested in the statements that hold them."""

    @property
    def walk_class(self) -> Any:
        """The subclass of the engine's Walk that runs it."""

    def read_input(self, value: Any) -> Any:
        """Return the input as its annotations make it. Raises InvalidRequest."""


class NodeKind(Protocol):
    """What loading needs to know of a node type. It sees configs with their expressions as text."""

    @property
    def config_model(self) -> type[BaseModel] | None:
        """The model of the type's config, or None if it takes no config."""

    @property
    def extra_names(self) -> Collection[str]:
        """Names that its expressions may read, beside the usual ones."""

    @property
    def takes_workflow(self) -> bool:
        """Whether its config's `workflow` is an inline workflow."""

    @property
    def workflow_function(self) -> WorkflowFunction | None:
        """The workflow function that the type stands for, if it does."""

    def ports(self, config: Mapping[str, Any], /) -> Sequence[str] | None:
        """Return the node's ports, or None to allow any port. `error` is always allowed."""

    def check(self, config: Mapping[str, Any], /) -> Iterable[tuple[Path, str]]:
        """Return the problems that the model cannot see, each with its path in the config."""


class Edge(NamedTuple):
    source: str
    port: str
    target: str


class BackEdge(NamedTuple):
    """An edge that begins a loop's next pass at `target`, which is `source` or upstream of it."""

    source: str
    port: str
    target: str
    max_repeats: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Step:
    """One node of a definition."""

    id: str
    type: str
    config: Template
    join: Literal["any", "all", "first"] | None = None
    losers: str | None = None
    checkpoint: bool = False
    retry: RetryPolicy | None = None
    # Forward edges only.
    incoming: tuple[Edge, ...] = ()
    # The ports that an edge leaves by, including back edges.
    connected_ports: frozenset[str] = frozenset()
    # The back edges that leave the node, by port.
    back_edges: Mapping[str, BackEdge] = field(default_factory=dict)
    # The target of the smallest loop that the node lies on.
    loop: str | None = None
    workflow: "Definition | None" = None
    # The node's `finally` and `undo`, each of which is a node without edges.
    handlers: tuple["Step", ...] = ()
    # For a handler, the id of its node, and "undo" or "finally".
    handler_of: str | None = None
    handler_kind: str | None = None
    # A cancel does not interrupt the node.
    is_cleanup: bool = False
    # A deadline that would fail the run takes the node's error port instead.
    catches_timeouts: bool = False


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Definition:
    """A validated workflow. `json` is its stored form, which loads again to an equal definition."""

    process_id: str
    thread_id: str
    json: bytes = field(repr=False)
    order: tuple[Step, ...] = field(repr=False)
    # The nodes and their handlers, by id.
    steps: Mapping[str, Step] = field(repr=False)
    # Forward edges only, so these have no cycle.
    edges: tuple[Edge, ...] = field(repr=False)
    back_edges: tuple[BackEdge, ...] = field(repr=False)
    description: str | None
    output: Template | None
    timeout: timedelta | None
    keep_on_change: bool
    keep_memory_on_failure: bool
    # Whether the document has `keepMemoryOnFailure`. If not, the app decides.
    says_keep_memory: bool = False
    # The definition or one of its inline workflows has a handler.
    has_cleanup: bool = False
    function: WorkflowFunction | None = field(default=None, repr=False)
    concurrency: Concurrency | None = None
    input_schema: Mapping[str, Any] | None = field(repr=False)
    notify: tuple[Channel, ...] = field(repr=False)
    # An inline workflow has its parent's.
    calendar: Calendar | None = field(default=None, repr=False)
    retain: Retain | None = None
    labels: Template | None = None
    # Who may start a run: the word `everyone`, the listed staff, or None for nobody.
    startable_by: Staff | str | None = None
    is_withdrawable: bool = False
    notifies_requester: bool = False
    # Empty unless loaded `with_warnings`. The outermost definition has its inline workflows' too.
    warnings: tuple[Problem, ...] = field(default=(), repr=False)
    _downstream: dict[str, frozenset[str]] = field(default_factory=dict, init=False, repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Definition) and other.json == self.json

    def __hash__(self) -> int:
        return hash(self.json)

    @property
    def timezone(self) -> str | None:
        return self.calendar.timezone if self.calendar else None

    @property
    def has_races(self) -> bool:
        """Whether one wait's end can withdraw another."""
        has_first = any(step.join == "first" for step in self.order)
        return has_first or bool(self.back_edges) or self.function is not None

    def keeping_memory_by_default(self) -> "Definition":
        """Return the definition as it runs in an app that has `keep_memory_on_failure`."""
        return self if self.says_keep_memory else replace(self, keep_memory_on_failure=True)

    def downstream(self, node_id: str) -> frozenset[str]:
        """Return the node's id and the ids of all nodes that forward edges lead to from it."""
        if node_id not in self._downstream:
            found = {node_id}
            for step in self.order:
                if any(edge.source in found for edge in step.incoming):
                    found.add(step.id)
            self._downstream[node_id] = frozenset(found)
        return self._downstream[node_id]

    def require_startable(self) -> None:
        if self.function is not None and self.function.is_subworkflow:
            raise InvalidRequest(
                f"{self.process_id!r} is a subworkflow, which only a workflow can call. To start "
                "it by itself, register it with @app.workflow.",
                code="NotStartable",
            )

    def check_input(self, value: Any, *, is_json: bool = False) -> Any:
        """Return the input as labels read it. Raise InvalidRequest unless it fits `inputSchema`.

        A Decimal is a number. Unless the value was read from JSON, it passes for text too.
        """
        if self.function is not None:
            return self.function.read_input(value)
        schema = self.input_schema
        if schema is not None and (problems := check_value(schema, value, is_json=is_json)):
            raise InvalidRequest(
                f"The input does not fit the inputSchema of process {self.process_id!r}.",
                problems,
                code="InvalidInput",
            )
        return value


# Gives the definition of a process and a thread. It may also raise NotFound or InvalidDefinition.
FindProcess = Callable[[str, str], Definition | None]

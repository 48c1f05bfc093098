"""A definition once it is loaded: checked, ordered and ready to run."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Literal, NamedTuple, Protocol

from pydantic import BaseModel, Field

from flowhold import limits
from flowhold.definition.channels import Channel
from flowhold.definition.config import ConfigModel, Duration
from flowhold.errors import InvalidRequest, Problem
from flowhold.expressions.template import Template
from flowhold.schemas.decimals import check_value
from flowhold.wording import Path

MAIN_PORT = "main"
ERROR_PORT = "error"
TIMEOUT_PORT = "timeout"


class NodeKind(Protocol):
    """What loading needs to know of a node type. It sees configs with their expressions as text."""

    @property
    def config_model(self) -> type[BaseModel] | None:
        """None for a type that takes no config."""

    @property
    def extra_names(self) -> Collection[str]:
        """Names that its expressions may read, beside the usual ones."""

    def ports(self, config: Mapping[str, Any], /) -> Sequence[str] | None:
        """None allows any port. `error` is always allowed."""

    def check(self, config: Mapping[str, Any], /) -> Iterable[tuple[Path, str]]:
        """Problems that the model cannot see, each with its path within the config."""


class RetryPolicy(ConfigModel):
    """`attempts` counts the first one. Each wait is `multiplier` times the one before."""

    attempts: int = Field(default=3, ge=1, le=limits.RETRY_ATTEMPTS, strict=True)
    backoff: Duration = timedelta(seconds=1)
    multiplier: float = Field(default=2.0, ge=1, le=100)
    max_backoff: Duration = timedelta(hours=1)
    jitter: bool = True


class Edge(NamedTuple):
    source: str
    port: str
    target: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Step:
    """One node of a definition."""

    id: str
    type: str
    config: Template
    join: Literal["any", "all"] | None = None
    checkpoint: bool = False
    retry: RetryPolicy | None = None
    incoming: tuple[Edge, ...] = ()
    connected_ports: frozenset[str] = frozenset()


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Definition:
    """`json` is the stored form: one line that loads again to an equal definition."""

    process_id: str
    thread_id: str
    json: bytes = field(repr=False)
    order: tuple[Step, ...] = field(repr=False)
    steps: Mapping[str, Step] = field(repr=False)
    edges: tuple[Edge, ...] = field(repr=False)
    description: str | None
    output: Template | None
    timeout: timedelta | None
    keep_on_change: bool
    keep_memory_on_failure: bool
    input_schema: Mapping[str, Any] | None = field(repr=False)
    notify: tuple[Channel, ...] = field(repr=False)
    # Empty unless it was loaded `with_warnings`.
    warnings: tuple[Problem, ...] = field(default=(), repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Definition) and other.json == self.json

    def __hash__(self) -> int:
        return hash(self.json)

    def check_input(self, value: Any, *, is_json: bool = False) -> None:
        """Raises InvalidRequest if the value, seen as plain JSON, does not fit `inputSchema`.

        A Decimal is a number. Unless the value was read from JSON, it passes for text too.
        """
        if self.input_schema is None:
            return
        if problems := check_value(self.input_schema, value, is_json=is_json):
            raise InvalidRequest(
                f"The input does not fit the inputSchema of process {self.process_id!r}.",
                problems,
                code="InvalidInput",
            )

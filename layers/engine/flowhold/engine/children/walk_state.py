"""Holds the state of a walk, which includes the walks of the children that are not stored yet."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, Protocol

from flowhold import limits
from flowhold.codec import Encoded
from flowhold.definition import Definition, Step
from flowhold.definition.model.retain import Retain
from flowhold.engine.children.model import ChildGroup, ChildResult, Lineage, Plan
from flowhold.engine.node.attempt import Attempts
from flowhold.engine.outcomes import Ending, Failed, WalkOutcome
from flowhold.engine.progress import NodeState, Progress
from flowhold.engine.waits.wait import Wait
from flowhold.memory import ExecutionMemory, PinnedStore


@dataclass(frozen=True, slots=True)
class NewWait:
    """A wait that the next commit has to open."""

    node_id: str
    wait: Wait
    # For a retry's backoff, the failure of the attempt before it.
    failure: Failed | None = None
    # The wait's name, if the node opened it with `NodeResult.ask`.
    name: str | None = None


@dataclass(frozen=True, slots=True)
class Note:
    """An entry that the next commit has to add to the run's history."""

    type: str
    node_id: str
    code: str | None = None
    pass_number: int = 1
    message: str | None = None
    related_id: str | None = None


@dataclass(frozen=True)
class NewChild:
    """A child that the next commit has to store. `walk` is set if the child has begun to run."""

    node_id: str
    key: str
    index: int
    plan: Plan
    lineage: Lineage
    definition: Definition
    input: Encoded
    walk: "WalkState | None" = None
    outcome: WalkOutcome | None = None
    # For an async child of an item that is never stored, the item's `retain`.
    retain: Retain | None = None
    # The headers of the child's root span, if the run is traced.
    trace: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def size(self) -> int:
        """The bytes of the child's memory and of its own unstored children."""
        if self.walk is None:
            return len(self.input.json)
        return self.walk.memory.size + sum(child.size for child in self.walk.new_children)


class Supervisor(Protocol):
    """Tells a walk how much time its invocation has left, and hears of each node that ends."""

    def may_start_node(self) -> bool:
        """Return False near the invocation's timeout. Raise if the worker has lost its lease."""

    def seconds_left(self) -> float: ...

    def ending(self) -> Ending | None:
        """Return why the run is ending, if it is, and has clean-up to run first."""

    def has_stopping_children(self) -> bool:
        """Return whether a stopped child, which clean-up must wait for, has yet to end."""

    def sleep(self, seconds: float) -> bool:
        """Sleep and return True, or return False at once if the invocation has too little time."""

    def node_ended(self, execution_id: str, node_id: str, state: NodeState) -> None: ...


class Host(Protocol):
    """What children need from outside the engine. Several threads may call it at once."""

    def now(self) -> datetime: ...

    def definition(self, process_id: str, thread_id: str) -> Definition:
        """Return a deployed definition. Raises NotFound or InvalidDefinition."""

    def pinned(self, process_id: str) -> PinnedStore: ...

    def child_began(self, parent_id: str, child: NewChild) -> None: ...

    def draw_descendants(self, count: int) -> bool:
        """Take `count` descendants from the family's reserve. Return False if too few are left."""

    def results(self, key: str) -> Iterator[ChildResult]:
        """Yield the results of stored children. A child's latest failure comes last."""


@dataclass(slots=True)
class WalkState(ABC):
    """What `Walk` shares with the code that runs its children and the code that commits it."""

    definition: Definition
    progress: Progress
    attempts: Attempts
    supervisor: Supervisor
    max_memory_bytes: int
    host: Host
    lineage: Lineage
    # The walk's share of the invocation's threads, on which its children run.
    threads: int = field(default_factory=lambda: limits.ITEM_THREADS)
    # By node id, the children that the node waits for.
    child_groups: dict[str, ChildGroup] = field(default_factory=dict)
    # What the next commit has to record. `withdrawn` names nodes whose stored waits are all over.
    new_waits: list[NewWait] = field(default_factory=list)
    new_children: list[NewChild] = field(default_factory=list)
    withdrawn: set[str] = field(default_factory=set)
    notes: list[Note] = field(default_factory=list)

    @property
    def memory(self) -> ExecutionMemory:
        return self.attempts.memory

    @property
    def keeps_memory(self) -> bool:
        return self.definition.keep_memory_on_failure or self.lineage.keeps_memory

    @property
    def owes_cleanup(self) -> bool:
        """Whether the run must clean up if it is cancelled now."""
        return bool(self.progress.owed)

    @property
    def awaits_children(self) -> bool:
        """Whether the clean-up of this run or of an ancestor must wait for this run's children."""
        return self.definition.has_cleanup or self.lineage.awaits_cleanup

    @property
    def channels(self) -> tuple[dict[str, Any], ...]:
        own = (
            channel.model_dump(mode="json", by_alias=True, exclude_none=True)
            for channel in self.definition.notify
        )
        return tuple(own) or self.lineage.channels

    def step(self, node_id: str) -> Step:
        return self.definition.steps[node_id]

    @staticmethod
    @abstractmethod
    def class_for(definition: Definition) -> "type[WalkState]":
        """Return the class that runs a definition: a graph's walk, or a function's."""

    @abstractmethod
    def run(self) -> WalkOutcome:
        """Run nodes until the run ends or has to pause."""

    @abstractmethod
    def advance_node(self, step: Step) -> WalkOutcome | None:
        """Run a node that no edge leads to, or its children. Return None if the walk may go on."""

    @abstractmethod
    def withdraw(self, node_id: str, *, is_announced: bool = False) -> None:
        """Withdraw a node's waits and sync children.

        If people were already asked, a checkpoint tells them before another node runs, unless
        the withdrawal `is_announced` already.
        """

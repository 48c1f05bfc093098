"""Describes the children that a node starts, and what each child inherits from its parent."""

import hashlib
import uuid
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field

from flowhold import limits
from flowhold.codec import Encoded, dump_plain
from flowhold.definition import ConfigModel, Definition
from flowhold.engine.children.tally import Item, Policy, Tally, Verdict
from flowhold.engine.node.result import NodeResult
from flowhold.engine.node.tracebacks import Frame
from flowhold.engine.outcomes import Failed
from flowhold.engine.waits.wait import Wait
from flowhold.errors import PermanentError
from flowhold.names import DEFAULT_THREAD

# The most children that one commit stores. This bounds the commit's size and their delay.
CHILDREN_PER_COMMIT = 100

_CHILD_IDS = uuid.UUID("b0a5d3c4-7e21-4f6a-8c19-52d7e9f4a6b3")


class Plan(ConfigModel):
    """Says how a node's children run. Without a `process_id`, they run its inline workflow.

    With `is_single`, the only child's output or failure becomes the node's. With `is_distributed`,
    each child is stored before it begins, and runs in an invocation of its own.
    """

    process_id: str | None = None
    thread_id: str | None = None
    is_single: bool = False
    is_distributed: bool = False
    is_async: bool = False
    # How many descendants each child may have before it draws on the reserve.
    allowance: int = 0
    # For a function's calls: each distinct process and thread, and which of them each child runs.
    targets: list[tuple[str, str]] = Field(default_factory=list)
    choices: list[int] = Field(default_factory=list)

    def target_of(self, index: int) -> tuple[str, str] | None:
        if self.targets:
            return self.targets[self.choices[index] if self.choices else 0]
        return (
            None if self.process_id is None else (self.process_id, self.thread_id or DEFAULT_THREAD)
        )


@dataclass(slots=True)
class Spawn(NodeResult):
    """Asks for a child for each of `inputs`. `wait` opens only if a child has to be stored."""

    plan: Plan
    inputs: list[Any]
    policy: Policy
    wait: Wait


class Lineage(ConfigModel):
    """The settings and limits that a run inherits from its ancestors.

    `path` has the node ids that lead to an inline workflow in its process's definition. The path is
    valid while the enclosing definitions have the same `outline`. `hand_offs` counts async
    ancestors, and `depth` counts the sync levels since the last of those. `root_id` is the run that
    began the family. With `awaits_cleanup`, an ancestor's clean-up waits until this run has ended.
    """

    depth: int = 0
    hand_offs: int = 0
    root_id: str | None = None
    allowance: int = limits.DESCENDANTS
    keeps_memory: bool = False
    channels: tuple[dict[str, Any], ...] = ()
    path: tuple[str, ...] = ()
    outline: str = ""
    awaits_cleanup: bool = False
    # The parent is a workflow function, which raises what this run raises.
    is_called: bool = False


@dataclass(slots=True)
class ChildGroup:
    """The children of one node. Their ids derive from `key`."""

    key: str
    tally: Tally
    is_stored: bool = False
    # The group is stored, and its wait is still open in the parent's record.
    is_awaited: bool = False
    # The children's definition has keepMemoryOnFailure, so their memory must be released later.
    keeps_memory: bool = False
    # The children's definition has clean-up.
    has_cleanup: bool = False
    # By index, the state of each child that has begun since the last commit.
    begun: dict[int, Item] = field(default_factory=dict)
    # By index, the traceback of each child that failed in this invocation.
    frames: dict[int, list[Frame]] = field(default_factory=dict)

    @property
    def has_succeeded(self) -> bool:
        return self.tally.verdict is Verdict.SUCCEEDED


@dataclass(frozen=True, slots=True)
class ChildResult:
    index: int
    result: Encoded | Failed
    descendants: int


class ItemsFailed(PermanentError):
    """Too many items failed. `partial` has the results and failures, for the error port."""

    code = "ItemsFailed"

    def __init__(self, message: str, partial: dict[str, Any]) -> None:
        super().__init__(message)
        self.partial = partial


def input_name(index: int) -> str:
    """Return the name under which a parent's memory keeps the input of a child until it begins."""
    return f"input {index}"


def child_id(key: str, index: int) -> str:
    """Derive a child's id from the parent node's idempotency key and the child's index."""
    return str(uuid.uuid5(_CHILD_IDS, f"{key}/{index}"))


def outline_within(outer: str, definition: Definition) -> str:
    """Hash the graphs around an inline workflow, or their whole text under `onChange: keep`."""
    graph = [
        (step.id, step.type, step.join, sorted(map(list, step.incoming)))
        for step in definition.order
    ]
    text = definition.json if definition.keep_on_change else dump_plain([list(g) for g in graph])
    return hashlib.sha256(outer.encode() + text).hexdigest()[:16]

"""Defines how a record refers to other runs: its parent, its children and its concurrency queue."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal

from pydantic import Field

from flowhold.definition.model.concurrency import Overflow
from flowhold.engine.children.model import Lineage
from flowhold.engine.children.tally import OPEN, Item, Policy, Tally
from flowhold.runs.model.base import Payload, Stored


class Job(Stored):
    """Work on a related run, retried until done. `key` names the children of one node."""

    kind: Literal["launch", "report", "stop", "revive", "erase", "announce"]
    key: str = ""
    round: int = 0
    # The running and waiting children are to be stopped or revived. A stop job also sends a new
    # `Stop` to the cancelled children.
    states: str = ""
    # Only format 2 stores this here. Later formats store it in `Children`.
    keeps_memory: bool = False
    # The records that a launch job saves, as JSON Lines.
    child_records: Payload | None = Field(default=None, alias="births")


class ItemPages(Stored):
    """Says that the inputs of a node's unbegun children are in pages. See item_pages.py."""

    # The size of the parent's whole memory.
    memory_bytes: int
    # A digest of the progress and the definition with which only the children were left to run.
    idle_at: str | None = None


class Children(Stored):
    """A parent's count of one node's children. `states` has one character for each child."""

    key: str
    policy: Policy
    states: str
    # How many times the parent has been retried with these children.
    round: int = 0
    keeps_memory: bool = False
    # The children's definition has clean-up, or a child has announced some.
    has_cleanup: bool = False
    # Once the children are stopped, the parent's clean-up and its end wait until they have ended.
    is_awaited: bool = False
    pages: ItemPages | None = None

    @property
    def holds_up_cleanup(self) -> bool:
        return self.is_awaited and Item.STOPPING in self.states

    @property
    def may_hold_up_cleanup(self) -> bool:
        return self.is_awaited and any(item in self.states for item in (*OPEN, Item.STOPPING))

    def tally(self) -> Tally:
        return Tally(self.policy, self.states)

    def update(self, items: Mapping[int, Item]) -> Tally:
        tally = self.tally()
        for index, item in items.items():
            tally[index] = item
        self.policy, self.states = tally.policy, str(tally)
        return tally


class Stop(Stored):
    """A parent's order to stop a child. The order with the higher `serial` wins."""

    serial: int
    # Keep the memory for a retry until the parent's `ttl`, which is None while the parent lives.
    keeps_memory: bool = False
    ttl: int | None = None


class Parent(Stored):
    """A child's link to its parent run."""

    execution_id: str
    node_id: str
    key: str
    index: int = 0
    is_item: bool = False
    is_async: bool = False
    round: int = 0
    lineage: Lineage
    counts_it_as_running: bool = False
    stop: Stop | None = None
    # The parent knows that this child or a descendant has clean-up, or a job is to tell it.
    has_announced_cleanup: bool = False
    # The child's own definition has keepMemoryOnFailure.
    keeps_own_memory: bool = False
    # The ancestors that wait for this child while they hold a place under a concurrency limit.
    placed_ancestors: list[str] = Field(default_factory=list)
    # When the root of this tree of runs started.
    top_started_at: datetime | None = None
    # When a lost invocation of the parent may first have begun this child. Events count from then.
    first_began_at: datetime | None = None
    # The number of the child's descendants, once it has ended.
    descendants: int = 0
    # The exception with which a called function ended, for its caller to raise.
    raised: str | None = None
    # Inherited from the waiting ancestors: labels, process ids (root first) and earliest deadline.
    labels: dict[str, str] = Field(default_factory=dict)
    processes: list[str] = Field(default_factory=list)
    expires_at: datetime | None = None


class Place(Stored):
    """A run's place under a concurrency limit. `key` is a digest that names the run's queue."""

    key: str
    # The start of the key as the definition gave it, for people to read.
    name: str | None = None
    limit: int
    overflow: Overflow
    retries: int = 0
    has_joined: bool = False
    has_left: bool = False

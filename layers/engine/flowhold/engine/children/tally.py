"""Counts the states of one node's children, and decides whether the node succeeds or fails."""

from collections import Counter
from enum import Enum, StrEnum, auto

from flowhold.definition import ConfigModel


class Item(StrEnum):
    """The state of one child. A tally is stored as one of these characters for each child."""

    UNBEGUN = "."
    RUNNING = "r"
    WAITING = "w"
    SUCCEEDED = "s"
    FAILED = "f"
    # A stored child that was told to stop, and whose worker may still be inside a node.
    STOPPING = "x"
    # A stored child that has stopped: its worker has returned or is dead.
    CANCELLED = "c"
    # A failed child of a retried run. It continues as soon as concurrency allows.
    AGAIN = "a"


OPEN = (Item.RUNNING, Item.WAITING)


class Verdict(Enum):
    SUCCEEDED = auto()
    FAILED = auto()


class Policy(ConfigModel):
    concurrency: int = 1
    max_open: int | None = None
    tolerated_failures: int = 0
    min_successful: int | None = None
    # The node's error port is connected, so its failure needs every result too.
    catches_failure: bool = False
    # Have the tally note, as `decider`, the child whose end brought the verdict.
    notes_decider: bool = False
    decider: int | None = None


class Tally:
    def __init__(self, policy: Policy, states: str) -> None:
        self.policy = policy
        self._states = bytearray(states.encode())
        self.counts = Counter({item: states.count(item) for item in Item})

    def __str__(self) -> str:
        return self._states.decode()

    def __len__(self) -> int:
        return len(self._states)

    def __getitem__(self, index: int) -> Item:
        return Item(chr(self._states[index]))

    def __setitem__(self, index: int, item: Item) -> None:
        if item is Item.FAILED and self.verdict is Verdict.SUCCEEDED:  # success is final
            self.policy = self.policy.model_copy(update={"tolerated_failures": len(self)})
        is_undecided = self.policy.notes_decider and self.verdict is None
        self.counts[self[index]] -= 1
        self.counts[item] += 1
        self._states[index] = ord(item)
        if is_undecided and self.verdict is not None:
            self.policy = self.policy.model_copy(update={"decider": index})

    @property
    def open_count(self) -> int:
        return self.counts[Item.RUNNING] + self.counts[Item.WAITING]

    @property
    def summary(self) -> list[int]:
        """How many children there are, how many succeeded and how many failed."""
        return [len(self), self.counts[Item.SUCCEEDED], self.counts[Item.FAILED]]

    @property
    def is_over(self) -> bool:
        """Whether there is a verdict, and no child could add to the output that the node gives."""
        if self.verdict is Verdict.FAILED and not self.policy.catches_failure:
            return True
        return self.verdict is not None and not (self.open_count or self.counts[Item.STOPPING])

    @property
    def is_revived_by_retry(self) -> bool:
        """Whether a retry of the parent goes on with the children that failed or were stopped.

        `ctx.all` may tolerate failures, but not that of a child whose code has changed.
        """
        is_all = self.policy.notes_decider and self.policy.min_successful is None
        return self.verdict is not Verdict.SUCCEEDED or (is_all and self.counts[Item.FAILED] > 0)

    def first(self, item: Item) -> int:
        return self._states.index(ord(item))

    @property
    def has_room(self) -> bool:
        """Whether another child can begin now."""
        return self.counts[Item.UNBEGUN] > 0 and self.has_free_place

    @property
    def is_held_by_concurrency(self) -> bool:
        """Whether only the running children keep another child from beginning."""
        most = self.policy.max_open
        return self.counts[Item.UNBEGUN] > 0 and (most is None or self.counts[Item.WAITING] < most)

    @property
    def has_free_place(self) -> bool:
        """Whether `concurrency` and `max_open` allow one more child to run."""
        policy = self.policy
        return (
            self.counts[Item.RUNNING] < policy.concurrency
            and (policy.max_open is None or self.open_count < policy.max_open)
            and self.verdict is None
        )

    @property
    def verdict(self) -> Verdict | None:
        succeeded, failed = self.counts[Item.SUCCEEDED], self.counts[Item.FAILED]
        needed = self.policy.min_successful
        # Failure goes first: successes are still counted after it, and must not undo it.
        if failed > self.policy.tolerated_failures or len(self) - failed < (needed or 0):
            return Verdict.FAILED
        if needed is not None and succeeded >= needed:
            return Verdict.SUCCEEDED
        return Verdict.SUCCEEDED if succeeded + failed == len(self) else None

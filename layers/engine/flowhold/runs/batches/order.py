"""Defines what a batch stores: its input, its progress and the history entry of a refusal."""

from flowhold.runs.batches.selection import Selection
from flowhold.runs.model.base import Stored

REFUSAL = "BatchRefused"


class Order(Stored):
    """A batch's input. `matched` was counted as it started."""

    selection: Selection
    per_minute: int
    matched: int
    is_count_complete: bool

    def progress(self, done: int, refused: int) -> dict[str, int]:
        return {"matched": self.matched, "done": done, "refused": refused}

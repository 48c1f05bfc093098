"""Keeps the frame from before a clean-up failed, so that a retry can run that clean-up again.

The function goes on after such a failure, since its outer `finally` blocks still have to run.
"""

from dataclasses import dataclass
from typing import Self

from flowhold.engine.walk import Walk
from flowhold.workflows.pauses.frame import OWNER, Frame, replace_kept

_OWNER = "the function's failed clean-up"
_VISITS, _WAS_ENDING = "visits", "was ending"


@dataclass(frozen=True, slots=True)
class RetryPoint:
    """`visits` has the counts of pauses at that point. `was_ending` says that a cancel had come."""

    visits: dict[str, int]
    was_ending: bool

    @classmethod
    def load(cls, walk: Walk) -> Self | None:
        kept = walk.memory.kept_values(_OWNER)
        return cls(kept[_VISITS], kept[_WAS_ENDING]) if kept else None

    def save(self, walk: Walk) -> None:
        """Keep a copy of the frame that is in the walk's memory."""
        memory = walk.memory
        own = {
            _VISITS: memory.encode(self.visits, "the counts of pauses"),
            _WAS_ENDING: memory.encode(self.was_ending, "a flag"),
        }
        replace_kept(memory, _OWNER, {**memory.kept(OWNER), **own})

    def rewind(self, walk: Walk) -> Frame | None:
        """Put the copy back and return its frame, with that pause's failures forgotten."""
        memory, progress = walk.memory, walk.progress
        kept = {k: v for k, v in memory.kept(_OWNER).items() if k not in (_VISITS, _WAS_ENDING)}
        memory.forget(_OWNER)
        replace_kept(memory, OWNER, kept)
        # A step that runs again keeps its idempotency key. A child needs a new id, as it has ended.
        others = {name for name, state in progress.nodes.items() if state.type != "step"}
        progress.visits = self.visits | {k: v for k, v in progress.visits.items() if k in others}
        frame = Frame.load(memory)
        if frame is not None and frame.is_cleanup:
            for node_id in frame.reopen_failed_branches(memory):
                progress.nodes.pop(node_id, None)
        return frame

"""Defines the outcomes of a walk: it pauses, completes, fails or has cleaned up."""

from dataclasses import dataclass
from enum import Enum, auto

from flowhold.codec import Encoded

CLEANUP_FAILED = "CleanupFailed"
TIMED_OUT = "TaskTimedOut"


class Pause(Enum):
    # Every node that could go on is waiting.
    WAITING = auto()
    # The walk can go on as soon as its state has been committed.
    CHECKPOINT = auto()
    # The walk has to go on in another invocation.
    OUT_OF_TIME = auto()
    # The walk can go on once the children that it stopped have cleaned up.
    STOPPING = auto()


@dataclass(frozen=True, slots=True)
class Completed:
    output: Encoded
    # The `undo` handlers run although the run completes.
    undoes: bool = False
    # A rejection left the function, so that is the run's verdict.
    is_rejected: bool = False


@dataclass(frozen=True, slots=True)
class Failed:
    code: str
    message: str
    node_id: str | None = None
    # For a function that another function called: its exception, stored for the caller to raise.
    raised: str | None = None
    # The exception is a rejection, so the caller raises it although the run completes.
    completes: bool = False


@dataclass(frozen=True, slots=True)
class CleanedUp:
    """The clean-up is over, so the run ends in the way that was pending."""


@dataclass(frozen=True, slots=True)
class Ending:
    """Tells a walk that its run is ending, and must clean up. `node_id` is a node that failed."""

    reason: str
    undoes: bool
    # If this worker dies too, the clean-up fails.
    is_last_try: bool
    node_id: str | None = None


WalkOutcome = Pause | Completed | Failed | CleanedUp

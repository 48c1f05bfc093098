"""What a pause raises in a workflow function."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from flowhold.workflows.answers import Vote


class Cancelled(BaseException):
    """Raised at a pause when the run is cancelled, times out or is withdrawn.

    It is no Exception, so `except Exception` lets it pass. A handler that catches it must raise it
    again. `reason` is `Cancelled`, or an error code such as `RunTimedOut` or `Withdrawn`.
    """

    def __init__(self, reason: str = "Cancelled") -> None:
        super().__init__(reason)
        self.reason = reason


class Rejected(Exception):
    """Raised by an approval that was rejected. It has the fields of an Approval.

    `name` is the approval's. If nothing catches it, the run completes with no output.
    """

    def __init__(
        self,
        name: str = "",
        *,
        actor_id: str | None = None,
        comment: str | None = None,
        value: Any = None,
        votes: Sequence[Vote] = (),
        decided_at: datetime | None = None,
    ) -> None:
        super().__init__(f"The approval {name!r} was rejected.")
        self.name = name
        self.actor_id = actor_id
        self.comment = comment
        self.value = value
        self.votes = tuple(votes)
        self.decided_at = decided_at


class TimedOut(Exception):
    """Raised by a pause that reached its deadline. `name` is the pause's."""

    def __init__(self, message: str = "", *, name: str = "") -> None:
        super().__init__(message)
        self.name = name

"""Where a run, or one of its tasks, stands."""

from enum import StrEnum
from typing import Literal


class Status(StrEnum):
    """Where a run stands. Each member equals its text, so `status == "Completed"` works."""

    RUNNING = "Running"
    SUSPENDED = "Suspended"
    RESUMING = "Resuming"
    COMPLETED = "Completed"
    FAILED = "Failed"
    CANCELLED = "Cancelled"
    QUEUED = "Queued"

    @property
    def is_final(self) -> bool:
        """Whether the run has ended: it completed, failed or was cancelled."""
        return self in (Status.COMPLETED, Status.FAILED, Status.CANCELLED)


class TaskStatus(StrEnum):
    PENDING = "Pending"
    ANSWERED = "Answered"
    EXPIRED = "Expired"
    WITHDRAWN = "Withdrawn"
    REASSIGNED = "Reassigned"


# Why a notification is sent. "ended" goes to a requester, and the others come with a task's link.
Reason = Literal["opened", "reminder", "escalated", "reassigned", "ended"]

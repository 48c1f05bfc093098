"""Where a run, or one of its tasks, stands."""

from enum import StrEnum


class Status(StrEnum):
    RUNNING = "Running"
    SUSPENDED = "Suspended"
    RESUMING = "Resuming"
    COMPLETED = "Completed"
    FAILED = "Failed"
    CANCELLED = "Cancelled"
    QUEUED = "Queued"

    @property
    def is_final(self) -> bool:
        return self in (Status.COMPLETED, Status.FAILED, Status.CANCELLED)


class TaskStatus(StrEnum):
    PENDING = "Pending"
    ANSWERED = "Answered"
    EXPIRED = "Expired"
    WITHDRAWN = "Withdrawn"
    REASSIGNED = "Reassigned"

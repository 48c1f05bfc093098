"""Defines a run's stored record. Default values are not stored, so no default may ever change."""

from flowhold.runs.model.base import Decision, Payload, PendingEnd, RunError, Stored
from flowhold.runs.model.delivery import Delivery
from flowhold.runs.model.history import Entry
from flowhold.runs.model.relations import Children, Job, Parent, Place, Stop
from flowhold.runs.model.run import (
    EndedSpan,
    Lease,
    Outbox,
    Record,
    Retention,
    Segment,
    layers_of,
    results_of,
)
from flowhold.runs.model.waits import (
    BusinessTime,
    Deputy,
    Ending,
    HeldWait,
    Outcome,
    Receipt,
    Seat,
    Subscription,
    Task,
    Verdict,
    Vote,
)

__all__ = [
    "BusinessTime",
    "Children",
    "Decision",
    "Delivery",
    "Deputy",
    "EndedSpan",
    "Ending",
    "Entry",
    "HeldWait",
    "Job",
    "Lease",
    "Outbox",
    "Outcome",
    "Parent",
    "Payload",
    "PendingEnd",
    "Place",
    "Receipt",
    "Record",
    "Retention",
    "RunError",
    "Seat",
    "Segment",
    "Stop",
    "Stored",
    "Subscription",
    "Task",
    "Verdict",
    "Vote",
    "layers_of",
    "results_of",
]

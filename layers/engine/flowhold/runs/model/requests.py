"""Works out what became of a request, for the person who made it."""

from enum import StrEnum

from flowhold.engine.waits.wait import WaitKind
from flowhold.runs.model import Record, Verdict
from flowhold.status import Status

WITHDRAWN = "Withdrawn"


class RequestOutcome(StrEnum):
    PENDING = "Pending"
    APPROVED = "Approved"
    REJECTED = "Rejected"
    WITHDRAWN = "Withdrawn"
    FAILED = "Failed"
    FINISHED = "Finished"


def outcome_of(record: Record) -> RequestOutcome:
    """Return the request's outcome. A withdrawal counts at once, before any clean-up has run."""
    end = record.pending_end or record
    if end.status is Status.CANCELLED and end.error and end.error.code == WITHDRAWN:
        return RequestOutcome.WITHDRAWN
    if record.status is not Status.COMPLETED:
        return RequestOutcome.FAILED if record.status.is_final else RequestOutcome.PENDING
    verdict = _verdict_of(record)
    return RequestOutcome((verdict and verdict.decision) or RequestOutcome.FINISHED)


def take_verdict(parent: Record, child: Record) -> None:
    """Give the parent its child's verdict, unless the parent has a later one."""
    verdict, key = _verdict_of(child), child.parent and child.parent.key
    is_cleanup = any(w.is_cleanup for w in parent.waits if w.children and w.children.key == key)
    if verdict is None or is_cleanup or not parent.keeps_verdict or parent.status.is_final:
        return
    if parent.verdict is None or verdict.order >= parent.verdict.order:
        parent.verdict = verdict


def _verdict_of(record: Record) -> Verdict | None:
    """Return the run's verdict. Formats 1 and 2 stored none, so there the waits give it."""
    approvals = (w for w in record.waits if w.kind is WaitKind.APPROVAL and not w.is_cleanup)
    ends = (Verdict(at=w.outcome.at, decision=w.outcome.decision) for w in approvals if w.outcome)
    return record.verdict or max(ends, key=lambda each: each.order, default=None)

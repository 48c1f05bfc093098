"""Queues a tracing span for each wait that a commit ends, and for the run if it ends.

They go through the outbox because the timeout and sweep functions, which end waits and runs too,
have no app and so no tracer.
"""

from datetime import datetime

from flowhold.runs.model.run import EndedSpan, Record
from flowhold.runs.model.waits import Ending, HeldWait

_FAILURES = (Ending.TIMED_OUT, Ending.UNDELIVERABLE, Ending.FAILED)


def plan(before: Record, record: Record, now: datetime) -> None:
    if not _is_sampled(record):
        return
    # A wait may open and end in one commit, or end and leave the record in one.
    latest = {_identity(wait): wait for wait in record.waits}
    earlier, still_open = map(_identity, before.waits), map(_identity, record.open_waits)
    added, remaining = latest.keys() - earlier, set(still_open)
    for wait in (*before.open_waits, *(latest[key] for key in latest if key in added)):
        if _identity(wait) not in remaining:
            record.outbox.spans.append(_of_wait(latest.get(_identity(wait), wait), now))
    if record.status.is_final and not before.status.is_final:
        run = EndedSpan(
            name=f"run {record.process_id}",
            started_at=record.started_at,
            ended_at=record.ended_at or now,
            attributes={"status": record.status.value},
            error=record.error.code if record.error else None,
        )
        record.outbox.spans.append(run)


def _is_sampled(record: Record) -> bool:
    """Read the lowest bit of the flags that end a `traceparent`."""
    return bool(record.trace) and int(record.trace["traceparent"][-2:], 16) % 2 == 1


def _identity(wait: HeldWait) -> tuple[str, str | None, datetime]:
    return wait.node_id, wait.name, wait.opened_at


def _of_wait(wait: HeldWait, now: datetime) -> EndedSpan:
    ending = wait.outcome.ending if wait.outcome else None
    attributes = {
        "node_id": wait.node_id,
        "wait_name": wait.name,
        "wait_kind": "backoff" if wait.is_backoff else wait.kind.value,
        "wait_ending": ending.value if ending else "Withdrawn",
        "pass": wait.pass_number,
    }
    return EndedSpan(
        name=f"wait {wait.node_id}",
        started_at=wait.opened_at,
        ended_at=max(wait.outcome.at if wait.outcome else now, wait.opened_at),
        attributes={name: value for name, value in attributes.items() if value is not None},
        error=ending.value if ending and ending in _FAILURES else None,
    )

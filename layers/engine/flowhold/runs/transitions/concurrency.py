"""Records a run's progress through its concurrency queue. See coordination/concurrency.py."""

import hashlib
from typing import Any

from flowhold.aws.database import joined
from flowhold.definition import Definition
from flowhold.runs.model import Place, Record, RunError
from flowhold.runs.transitions import cleanup, lifecycle
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status
from flowhold.wording import printable

QUEUE = "line"
SKIPPED = "Skipped"


def place_for(definition: Definition, trigger: Any) -> Place | None:
    concurrency = definition.concurrency
    if concurrency is None:
        return None
    key = concurrency.key_for(trigger)
    digest = hashlib.sha256(key.encode(errors="surrogatepass")).hexdigest()[:32]
    name = printable(key) or None
    return Place(key=digest, name=name, limit=concurrency.limit, overflow=concurrency.overflow)


def partition(tenant_id: str, process_id: str, thread_id: str) -> str:
    return joined(QUEUE, tenant_id, process_id, thread_id)


def ticket_of(record: Record) -> str:
    return f"{record.execution_id} {record.place.retries if record.place else 0:06d}"


def run_of(ticket: str) -> str:
    return ticket.partition(" ")[0]


def is_current(record: Record, ticket: str) -> bool:
    return not record.status.is_final and ticket_of(record) == ticket


def is_unsettled(record: Record) -> bool:
    """Return whether the run has yet to join its queue, or has ended and has yet to leave it."""
    place = record.place
    return place is not None and not (
        place.has_left if record.status.is_final else place.has_joined
    )


def join(
    retries: int, is_active: bool, refusal: RunError | None, record: Record, context: RuleContext
) -> None:
    """Record the result of joining the queue: the run is active, refused or waiting."""
    place = record.place
    if place is None or place.retries != retries:
        return
    if record.status.is_final:
        place.has_left &= refusal is not None  # It ended while joining, so it must leave again.
    elif is_active:
        admit(ticket_of(record), record, context)
    elif refusal is not None and not place.has_joined:
        status = Status.CANCELLED if refusal.code == SKIPPED else Status.FAILED
        lifecycle.end(record, status, context, error=refusal, keep=status is Status.FAILED)
        place.has_left = True
    elif not place.has_joined:
        place.has_joined = True
        record.note(context.now, "RunQueued")


def admit(ticket: str, record: Record, context: RuleContext) -> None:
    if record.place and record.status is Status.QUEUED and ticket_of(record) == ticket:
        if record.place.has_joined:
            record.note(context.now, "RunAdmitted")
        record.status, record.place.has_joined = Status.RUNNING, True
        lifecycle.reopen_waits(record, context)  # Only a retried run has waits.


def replace(ticket: str, record: Record, context: RuleContext) -> None:
    if is_current(record, ticket):
        error = RunError(code="Replaced", message="A newer run with its concurrency key began.")
        cleanup.cancel(record, None, context, error=error)


def leave(retries: int, record: Record, context: RuleContext) -> None:
    if record.is_erased and record.outbox.erase_again_at is None:
        record.place = None  # The key is a digest of the run's input.
    elif record.place and record.place.retries == retries:
        record.place.has_left = True

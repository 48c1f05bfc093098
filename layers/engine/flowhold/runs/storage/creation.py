"""Builds a new run's record and stages its first commit, for top-level runs and children alike."""

from datetime import datetime
from typing import Any, NamedTuple

from flowhold.aws.blobs.staging import Staging
from flowhold.definition import Definition
from flowhold.definition.model.labels import labels_for
from flowhold.errors import InvalidRequest
from flowhold.runs.model import Record, Retention
from flowhold.runs.storage.store import RunStore
from flowhold.runs.transitions import lifecycle, waits
from flowhold.runs.transitions.apply import Rule
from flowhold.runs.transitions.concurrency import place_for
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status


class NewRun(NamedTuple):
    """A record that is not stored yet, the rule for its first commit, and its staged blobs."""

    record: Record
    begin: Rule
    staging: Staging


def build_record(
    definition: Definition, trigger: Any, started_at: datetime, **fields: Any
) -> Record:
    """Build a record from its definition and `fields`. Labels and concurrency read `trigger`.

    Raises InvalidRequest if the labels cannot be computed. A child is never refused, since its
    nodes may have run already.
    """
    timeout = definition.timeout
    record = Record(
        process_id=definition.process_id,
        thread_id=definition.thread_id,
        started_at=started_at,
        timezone=definition.timezone,
        timeout=timeout.total_seconds() if timeout else None,
        expires_at=started_at + timeout if timeout else None,
        retention=Retention.of(definition.retain),
        # A function may enter a `try` before its first commit.
        owes_cleanup=definition.function is not None and definition.has_cleanup,
        place=place_for(definition, trigger),
        **fields,
    )
    try:
        record.labels = labels_for(definition.labels, trigger)
    except InvalidRequest:
        if record.parent is None:
            raise
    record.outbox.is_unindexed = bool(record.labels) or record.is_request
    return record


def stage_new_run(runs: RunStore, record: Record, ttl: int | None = None) -> NewRun:
    """Prepare a record for its first commit, moving its large payloads to blobs with that TTL.

    A child that ran inside its parent's invocation arrives with a status, a history and perhaps an
    error. The first commit applies those as transitions, so that their side effects are planned.
    """
    status, error, history = record.status, record.error, record.history
    record.status = Status.QUEUED if record.place else Status.RUNNING
    record.error, record.history = None, []
    staging = runs.staging(record.execution_id)
    for payload in record.payloads():  # What a requester sent lasts as long as the record.
        stored = runs.payload(
            staging, runs.json_of(payload), None if payload is record.sent else ttl
        )
        payload.text, payload.blob = stored.text, stored.blob

    def begin(draft: Record, context: RuleContext) -> None:
        person = draft.on_behalf_of
        draft.note(draft.started_at, "RunStarted", on_behalf_of=person, by=draft.triggered_by)
        draft.history += history
        if error is not None:
            lifecycle.end(draft, Status.FAILED, context, error=error, keep=True)
        elif not draft.is_stopping:
            for wait in draft.waits:
                waits.open_wait(draft, wait, context)
            if status is Status.SUSPENDED:
                draft.status = status
                draft.note(context.now, "RunSuspended")

    return NewRun(record, begin, staging)

"""Searches a stream for the oldest event that a waiting run has not yet taken.

Receipts for the events taken are stored beside the record, so the record does not grow with them.
"""

import hashlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from flowhold import limits
from flowhold.aws import due
from flowhold.aws.database import TTL, Item, Key, joined
from flowhold.aws.streams import Event, Stream
from flowhold.codec import dump_plain
from flowhold.runs.model import HeldWait, Receipt, Record, Subscription
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.indexes import of_outlying_item
from flowhold.runs.storage.store import Run
from flowhold.runs.transitions import subscriptions
from flowhold.runs.transitions.lifecycle import ttl_after
from flowhold.runs.transitions.subscriptions import Finding
from flowhold.schemas import check_value
from flowhold.schemas.models import model_problems, with_decimals

_REFUSALS_PER_COMMIT = 20
_RECEIPTS_PER_PAGE = 20
_TOO_EARLY = (
    ", came before this run or item started. To take such an event, set lookBack to a duration, "
    "or to `run` in a child."
)


def look(runtime: Runtime, run: Run, subscription_id: str) -> Run:
    """Search for the wait's event and commit the result. Finding nothing early writes nothing."""
    while wait := subscriptions.wait_with(run.record, subscription_id):
        if (latest := _look_once(runtime, run, wait)) is None:
            break
        run = latest
    return run


def look_for_racing_events(runtime: Runtime, run: Run) -> Run:
    """Have each open wait take its event, which may predate the end of a wait that it races."""
    while run.record.settled_waits:
        receipts = run.record.receipts
        for subscription_id in run.record.subscriptions():
            run = look(runtime, run, subscription_id)
        if run.record.receipts == receipts:  # Otherwise an event may have come in between.
            break
    return run


def receipt_item(runtime: Runtime, record: Record, receipt: Receipt) -> tuple[Key, Item]:
    key = runtime.runs.table.key(
        _receipts_of(record, receipt.stream), f"{receipt.number:012d}#{receipt.terms}"
    )
    item = {"At": due.microseconds(receipt.at), "Taken": int(receipt.is_taken)}
    return key, item | {TTL: receipt.ttl} | of_outlying_item(record.execution_id)


def _look_once(runtime: Runtime, run: Run, wait: HeldWait) -> Run | None:
    record, awaited = run.record, subscriptions.of(wait)
    deadline, stream = wait.expires_at, Stream(runtime.documents, awaited.stream(record.tenant_id))
    is_last = awaited.is_overdue or (deadline is not None and deadline <= runtime.clock.now())
    finding = Finding(str(awaited.id), record.receipts, is_last)
    schema = runtime.runs.content_of(wait).get("schema")
    look_back = awaited.look_back if awaited.look_back == "run" else float(awaited.look_back)
    terms = hashlib.sha256(dump_plain([schema, look_back])).hexdigest()[:12]
    since = _counts_from(record, awaited)
    staging = runtime.runs.staging(record.execution_id)
    for event in _candidates(runtime, record, stream, terms, since):
        if deadline is not None and event.at >= deadline:
            break
        if event.at < since:
            kind, flaw = "EventPassedOver", _TOO_EARLY
        else:
            flaw = _flaw(runtime, schema, event)
            kind = "EventRefused" if flaw else "EventTaken"
        finding.receipt = Receipt(
            stream=stream.id,
            number=event.number,
            at=event.at,
            terms=terms,
            is_taken=not flaw,
            ttl=event.ttl,
        )
        about = f"{awaited.name} for {awaited.key}, with the id {event.id}"
        finding.seen.append((kind, event.item["By"], f"{about}{flaw}"[: limits.ERROR_CHARACTERS]))
        if not flaw:
            finding.data = runtime.runs.payload(staging, event.json, ttl_after(runtime.clock.now()))
            break
        if len(finding.seen) == _REFUSALS_PER_COMMIT:
            finding.is_last = False
            break
    if not finding.seen and not finding.is_last:
        return None
    return runtime.runs.change(run, finding.commit, staging=staging)


def _counts_from(record: Record, awaited: Subscription) -> datetime:
    """Return the time of the earliest event that the wait may take."""
    parent = record.parent
    if awaited.look_back == "run":
        return record.top_started_at
    start = (parent and parent.first_began_at) or record.started_at
    return start - timedelta(seconds=awaited.look_back)


def _candidates(
    runtime: Runtime, record: Record, stream: Stream, terms: str, since: datetime
) -> Iterator[Event]:
    """Yield untaken events, skipping those already judged with the same schema and look-back."""
    taken, last = set(), 0
    held = [wait.event.receipt for wait in record.waits if wait.event and wait.event.receipt]
    held += record.outbox.receipts
    unwritten = [each for each in held if each.stream == stream.id]
    unwritten.sort(key=lambda each: each.number, reverse=True)
    written = _written_receipts(runtime, record, stream.id) if record.receipts > len(held) else ()
    for receipts in (unwritten, written):
        for receipt in receipts:
            if receipt.number <= last:
                break
            if not stream.is_live(receipt.ttl):
                continue
            if receipt.terms == terms:
                last = receipt.number
            elif receipt.is_taken:
                taken.add(receipt.number)
    events = stream.after(last) if last else stream.since(since)
    return (event for event in events if event.number not in taken)


def _written_receipts(runtime: Runtime, record: Record, stream: str) -> Iterator[Receipt]:
    """Yield the run's stored receipts for the stream, newest first."""
    for item in runtime.database.query_all(
        runtime.runs.table,
        ("pk", _receipts_of(record, stream)),
        limit=_RECEIPTS_PER_PAGE,
        descending=True,
        needs_all=True,
    ):
        number, terms = item["sk"].split("#")
        at, is_taken = due.moment_of(item["At"]), bool(item["Taken"])
        yield Receipt(
            stream=stream,
            number=int(number),
            at=at,
            terms=terms,
            is_taken=is_taken,
            ttl=int(item[TTL]),
        )


def _flaw(runtime: Runtime, schema: Any, event: Event) -> str:
    if schema is None:
        return ""
    codec = runtime.app.codec
    data = with_decimals(schema, codec.decode(event.json))
    problems = check_value(schema, data, is_json=True) or model_problems(schema, data, codec)
    return " ".join([", does not fit the schema.", *map(str, problems)]) if problems else ""


def _receipts_of(record: Record, stream: str) -> str:
    return joined("receipts", record.execution_id, stream)

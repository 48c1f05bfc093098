"""Builds the JSON of a batch and of its count, and lists its refusals."""

from datetime import UTC
from itertools import islice

from flowhold.errors import NotFound
from flowhold.runs.batches.order import REFUSAL, Order
from flowhold.runs.batches.selection import Count, Selection
from flowhold.runs.model import Record
from flowhold.runs.queries import listing, views
from flowhold.runs.queries.views import View
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.history import Archive

# The most entries of a history that one request searches for refusals.
_ENTRIES_PER_PAGE = 5_000


def get(runtime: Runtime, tenant_id: str, execution_id: str) -> Record:
    record = runtime.runs.get(execution_id, tenant_id=tenant_id).record
    if not record.is_batch:
        raise NotFound("That is the id of an ordinary run, not of a batch.", code="BatchNotFound")
    return record


def preview(selection: Selection, total: Count) -> View:
    return {
        "matched": total.matched,
        "ineligible": total.ineligible,
        "isCountComplete": total.is_complete,
        "asOf": _as_of(selection),
        "sample": [views.summary(record) for record in total.sample],
    }


def batch(runtime: Runtime, record: Record) -> View:
    assert record.sent is not None
    order = Order.load(runtime.runs.json_of(record.sent))
    wanted = order.selection.filter
    filter = {
        "processId": wanted.process_id,
        "thread": wanted.thread_id,
        "status": wanted.status and wanted.status.value,
        "errorCode": wanted.error_code,
        "label": [":".join(label) for label in wanted.labels],
        "from": views.timestamp(wanted.start),
        "to": views.timestamp(wanted.end),
    }
    return {
        **views.summary(record),
        **record.shown_status,
        "action": order.selection.action.value,
        "filter": {name: value for name, value in filter.items() if value},
        "asOf": _as_of(order.selection),
        "perMinute": order.per_minute,
        "isCountComplete": order.is_count_complete,
    }


def _as_of(selection: Selection) -> str:
    """Keep the microseconds, so that the time selects the same runs when it is sent back."""
    return selection.as_of.astimezone(UTC).isoformat().replace("+00:00", "Z")


def refusals(
    runtime: Runtime, record: Record, *, cursor: str | None, limit: int
) -> listing.Listing[View]:
    """List the refusals in a batch's history, oldest first."""
    found: list[View] = []
    position = listing.entry_at(cursor)
    for entry in islice(Archive(runtime.runs, record).history(position), _ENTRIES_PER_PAGE):
        if entry.type == REFUSAL:
            if len(found) == limit:
                break
            found.append(
                {"executionId": entry.related_id, "code": entry.code, "detail": entry.message}
            )
        position += 1
    following = listing.cursor_at(str(position)) if position < record.entry_count else None
    return listing.Listing(found, following)

"""Says which runs a batch acts on, finds them a page at a time, and counts them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum

from pydantic import Field

from flowhold import limits
from flowhold.aws.database import joined
from flowhold.aws.shards import unsharded
from flowhold.errors import InvalidRequest
from flowhold.runs.model import Record
from flowhold.runs.model.base import Stored
from flowhold.runs.queries.lookup import look_up
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage import indexes
from flowhold.runs.transitions import lifecycle
from flowhold.status import Status

_SAMPLE = 10
# A status's index has every process's runs, so a search for one process reads further.
_ENTRIES_PER_RUN = 10
# A count leaves its invocation this many seconds.
_RESERVE_SECONDS = 10


class Action(StrEnum):
    RETRY = "retry"
    RESTART = "restart"
    CANCEL = "cancel"


_OPEN = [each for each in Status if not each.is_final]
_POSSIBLE = {
    Action.RETRY: [Status.FAILED],
    Action.RESTART: [Status.FAILED, Status.CANCELLED, Status.COMPLETED],
    Action.CANCEL: _OPEN,
}


class Filter(Stored):
    """The period has a run's end, or its start if the run has not ended. `end` is exclusive."""

    process_id: str | None = None
    thread_id: str | None = None
    status: Status | None = None
    error_code: str | None = None
    labels: list[tuple[str, str]] = Field(default_factory=list)
    start: datetime | None = None
    end: datetime | None = None


class Selection(Stored):
    """The runs that matched at `as_of`, and still do.

    That time keeps out the runs that a batch starts, and those that fail again after its retry.
    """

    action: Action
    filter: Filter
    as_of: datetime

    @property
    def statuses(self) -> list[Status]:
        if self.filter.status is not None:
            return [self.filter.status]
        return _OPEN if self.action is Action.CANCEL else [Status.FAILED]

    def require_sense(self) -> None:
        """Refuse a filter that names nothing, or that no run could match."""
        wanted, possible = self.filter, _POSSIBLE[self.action]
        if not wanted.stored():
            raise InvalidRequest(
                "The filter is empty. Name a process, a status, an error code, a label or a period."
            )
        if wanted.status not in (None, *possible):
            raise InvalidRequest(
                f"A batch cannot {self.action} a run that is {wanted.status}. Leave the status "
                f"out, or give one of: {', '.join(possible)}."
            )
        if wanted.error_code is not None and self.action is Action.CANCEL:
            raise InvalidRequest("A run that can be cancelled has no error code yet. Leave it out.")

    def has(self, record: Record) -> bool:
        wanted, at = self.filter, record.ended_at or record.started_at
        is_taken_care_of = record.followed_by is not None or record.is_cleaning_up
        return (
            not (record.is_batch or record.belongs_to_parent or is_taken_care_of)
            and record.status in self.statuses
            and wanted.process_id in (None, record.process_id)
            and wanted.thread_id in (None, record.thread_id)
            and wanted.error_code in (None, record.error and record.error.code)
            and all(record.labels.get(name) == value for name, value in wanted.labels)
            and (wanted.start is None or wanted.start <= at)
            and at < self.before
        )

    @property
    def before(self) -> datetime:
        return min(self.filter.end or self.as_of, self.as_of)

    def is_eligible(self, record: Record) -> bool:
        """Return whether the action would be accepted, as far as the record alone tells."""
        if self.action is Action.RESTART:
            return lifecycle.restart_obstacle(record) is None
        return self.action is Action.CANCEL or record.can_be_retried


def find(
    runtime: Runtime,
    tenant_id: str,
    selection: Selection,
    after: str,
    limit: int,
    *,
    newest_first: bool,
) -> tuple[list[Record], str | None]:
    """Read up to `limit` runs past a position. Return the matches, and the next position."""
    wanted = selection.filter
    # A run that ended in the period may have started at any time before it.
    start = wanted.start if selection.action is Action.CANCEL else None
    low, high = indexes.position_at(start) if start else "0", indexes.position_at(selection.before)
    if after:  # both bounds are inclusive
        low, high = (low, _just_before(after)) if newest_first else (f"{after}!", high)
    if low >= high:
        return [], None
    process_key = None
    if wanted.labels:
        index, partitions = indexes.INDEX, {indexes.runs_labelled(tenant_id, *wanted.labels[0])}
    else:
        index = "byStatus"
        partitions = {indexes.status_key(tenant_id, each) for each in selection.statuses}
        process_key = wanted.process_id and joined(tenant_id, wanted.process_id)
    page = look_up(
        runtime,
        index,
        partitions,
        ("BETWEEN", low, high),
        limit,
        descending=newest_first,
        is_wanted=lambda item: process_key in (None, unsharded(item[indexes.PARTITION])),
        scan_limit=limit * _ENTRIES_PER_RUN if process_key else 0,
    )
    records = runtime.runs.get_many(page.execution_ids, tenant_id, page.known)
    return [record for record in records.values() if selection.has(record)], page.stop


def _just_before(position: str) -> str:
    return position[:-1] + chr(ord(position[-1]) - 1)


@dataclass(slots=True)
class Count:
    """How many runs match. Unless `is_complete`, older runs were not read, and may match too."""

    matched: int = 0
    ineligible: int = 0
    is_complete: bool = False
    sample: list[Record] = field(default_factory=list)


def count(
    runtime: Runtime, tenant_id: str, selection: Selection, seconds_left: Callable[[], float]
) -> Count:
    """Count the matches among the newest runs. Raises InvalidRequest."""
    selection.require_sense()
    total, after = Count(), ""
    page = min(limits.PAGE_ITEMS, limits.BATCH_COUNTED_RUNS)
    for _ in range(limits.BATCH_COUNTED_RUNS // page):
        records, stop = find(runtime, tenant_id, selection, after, page, newest_first=True)
        total.matched += len(records)
        total.ineligible += sum(not selection.is_eligible(record) for record in records)
        total.sample += records[: _SAMPLE - len(total.sample)]
        total.is_complete = stop is None
        if stop is None or seconds_left() < _RESERVE_SECONDS:
            break
        after = stop
    return total

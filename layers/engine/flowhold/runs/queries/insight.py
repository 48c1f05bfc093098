"""Sums up a process's runs of a period: their outcomes, their waits, and what is overdue.

It reads only what runs store anyway, and only so much. `cutShort` names each bound that it met.
Steps come from the history, which has every pass of a loop and does not depend on the definition.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from statistics import median
from typing import NamedTuple

from flowhold import limits
from flowhold.aws.database import in_parallel, joined
from flowhold.engine.waits.wait import ActorType, WaitKind
from flowhold.errors import RehydrationError
from flowhold.names import DEFAULT_THREAD, actor_key
from flowhold.runs.model import Entry, HeldWait, Record, Task, evidence
from flowhold.runs.model.requests import WITHDRAWN
from flowhold.runs.queries import views
from flowhold.runs.queries.lookup import look_up
from flowhold.runs.queries.views import View
from flowhold.runs.queries.waiting import longest_waiting
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage import indexes
from flowhold.runs.storage.history import Archive
from flowhold.runs.transitions import voting
from flowhold.runs.transitions.children import processes_of
from flowhold.status import Status, TaskStatus

_PARENTS_AT_ONCE = 32
_MILLISECOND = timedelta(milliseconds=1)


class _Past(NamedTuple):
    record: Record
    history: list[Entry]
    tasks: list[tuple[HeldWait, Task]]


@dataclass(slots=True)
class _Waits:
    """The waits at one step, or for one approver."""

    lengths: list[timedelta] = field(default_factory=list)
    open: int = 0
    overdue: int = 0

    def view(self, name: str) -> View:
        ordered = sorted(max(length // _MILLISECOND, 0) for length in self.lengths)
        return {
            "name": name,
            "count": len(ordered),
            "medianMs": round(median(ordered)) if ordered else None,
            # By nearest rank, so it is a wait that really happened.
            "p90Ms": ordered[math.ceil(len(ordered) * 9 / 10) - 1] if ordered else None,
            "open": self.open,
            "overdue": self.overdue,
        }


def insight(
    runtime: Runtime, tenant_id: str, process_id: str, start: datetime, end: datetime
) -> View:
    """Describe the runs that started from `start` to just before `end`, with their children."""
    reader, now = _Reader(runtime, tenant_id), runtime.clock.now()
    runs = reader.runs(process_id, start, end)
    records = [*runs, *reader.children(runs)]
    pasts = reader.pasts(records)
    overdue = reader.overdue(process_id, records, now)
    steps, approvers = defaultdict[str, _Waits](_Waits), defaultdict[str, _Waits](_Waits)
    for past in pasts:
        for node_id, length in _step_waits(past.history):
            steps[_step_name(past.record, node_id)].lengths.append(length)
        for node_id in {wait.node_id for wait in past.record.open_waits if not wait.is_backoff}:
            steps[_step_name(past.record, node_id)].open += 1
        for person, waited in _task_waits(past, now):
            if waited is None:
                approvers[actor_key(person)].open += 1
            else:
                approvers[actor_key(person)].lengths.append(waited)
    for record, wait, task in overdue:
        steps[_step_name(record, wait.node_id)].overdue += 1
        approvers[actor_key(task.actor_id)].overdue += 1
    if max(len(steps), len(approvers), len(overdue)) > limits.INSIGHT_ROWS:
        reader.cut_short.add("rows")
    return {
        "processId": process_id,
        "from": views.timestamp(start),
        "to": views.timestamp(end),
        "runs": len(runs),
        "outcomes": dict(Counter(_outcomes(pasts)).most_common()),
        "steps": _slowest_first(steps),
        "approvers": _slowest_first(approvers),
        "overdueCount": len(overdue),
        "overdue": [views.task(*each, now) for each in overdue[: limits.INSIGHT_ROWS]],
        "cutShort": sorted(reader.cut_short),
    }


class _Reader:
    """Reads within the limits, and notes in `cut_short` what it had to leave out."""

    def __init__(self, runtime: Runtime, tenant_id: str) -> None:
        self._runtime, self._tenant_id = runtime, tenant_id
        self.cut_short: set[str] = set()

    def runs(self, process_id: str, start: datetime, end: datetime) -> list[Record]:
        page = look_up(
            self._runtime,
            indexes.INDEX,
            [joined(self._tenant_id, process_id)],
            ("BETWEEN", indexes.position_at(start), indexes.position_at(end)),
            limits.INSIGHT_RUNS,
            descending=True,
        )
        if page.stop is not None:
            self.cut_short.add("runs")
        return [
            *self._runtime.runs.get_many(page.execution_ids, self._tenant_id, page.known).values()
        ]

    def children(self, runs: list[Record]) -> list[Record]:
        """Read the stored items and sync sub-workflows, at any depth."""
        found: list[Record] = []
        parents, room = _parents(runs), limits.INSIGHT_RUNS
        while parents and room:
            batch, parents = parents[:_PARENTS_AT_ONCE], parents[_PARENTS_AT_ONCE:]
            keys = [indexes.children_key(self._tenant_id, each.execution_id) for each in batch]
            page = look_up(self._runtime, indexes.INDEX, keys, None, room, is_sharded=False)
            read = self._runtime.runs.get_many(page.execution_ids, self._tenant_id, page.known)
            found += read.values()
            parents += _parents(read.values())
            room -= len(page.entries)
            if page.stop is not None or (parents and not room):
                self.cut_short.add("children")
        return found

    def pasts(self, records: list[Record]) -> list[_Past]:
        """Read each run's history and tasks. Once the budget is spent, only those in its record."""
        room, work = limits.INSIGHT_ARCHIVE_BYTES, []
        for record in records:
            fits = record.archived_bytes <= room
            room -= record.archived_bytes if fits else 0
            work.append((record, fits))
        return [past for batch in in_parallel(self._read_pasts, work, 50) for past in batch]

    def overdue(
        self, process_id: str, records: list[Record], now: datetime
    ) -> list[tuple[Record, HeldWait, Task]]:
        """List the overdue tasks, the most overdue first, whenever their runs started."""
        oldest = longest_waiting(self._runtime, self._tenant_id, limit=limits.INSIGHT_RUNS)
        if oldest.cursor is not None:
            self.cut_short.add("overdue")
        known = ((record, wait, task) for record in records for wait, task in record.tasks())
        found = {
            record.task_id(task.key): (record, wait, task)
            for record, wait, task in (*known, *oldest.items)
            if task.is_overdue(now) and process_id in processes_of(record)
            if voting.status_at(record, task, now) is TaskStatus.PENDING
        }
        return sorted(found.values(), key=lambda each: each[2].overdue_at or now)

    def _read_pasts(self, work: Sequence[tuple[Record, bool]]) -> list[_Past]:
        return [self._read_past(*each) for each in work]

    def _read_past(self, record: Record, with_archive: bool) -> _Past:
        archive = Archive(self._runtime.runs, record)
        if with_archive:
            with suppress(RehydrationError):  # the run may have been erased meanwhile
                return _Past(record, list(archive.history()), archive.tasks())
        self.cut_short.add("history")
        return _Past(record, record.history, list(record.tasks()))


def _parents(records: Iterable[Record]) -> list[Record]:
    # Unlike `may_have_children`, this spares a query for each child that has none of its own.
    return [each for each in records if each.has_children or each.memory_format > 1]


def _outcomes(pasts: list[_Past]) -> Iterator[str]:
    """Yield each run's outcome. A completed run's is its last approval's, or its children's."""
    ends = defaultdict[str, list[tuple[datetime, str]]](list)
    for record, _, tasks in reversed(pasts):  # children before their parents
        own = ends.pop(record.execution_id, [])
        own += (
            (wait.outcome.at, wait.outcome.decision or "Finished")
            for wait, _ in tasks
            if wait.outcome and wait.kind is WaitKind.APPROVAL and not wait.is_cleanup
        )
        if record.parent is not None and record.belongs_to_parent:
            ends[record.parent.execution_id] += own
        elif record.status is Status.COMPLETED:
            yield max(own)[1] if own else "Finished"
        elif record.error and record.error.code == WITHDRAWN:
            yield "Withdrawn"
        else:
            yield record.status.value if record.status.is_final else "Pending"


def _step_name(record: Record, node_id: str) -> str:
    if record.parent is not None and record.belongs_to_parent:
        return f"{record.parent.node_id}/{node_id}"
    return node_id if record.thread_id == DEFAULT_THREAD else f"{node_id} ({record.thread_id})"


def _step_waits(history: list[Entry]) -> Iterator[tuple[str, timedelta]]:
    """Yield each wait that ran its course. Waits that a node opened together count as one."""
    began: dict[str, datetime] = {}
    still_open = Counter[str]()
    retried_at = None
    for entry in history:
        node_id = entry.node_id or ""
        if entry.type == "RunRetried":
            retried_at = entry.at
        elif entry.type == "WaitOpened":
            began.setdefault(node_id, entry.at)
            still_open[node_id] += 1
        elif entry.type == "WaitEnded" and still_open[node_id] > 1:
            still_open[node_id] -= 1
        elif entry.type == "WaitEnded":
            # A retry opens a wait that had timed out again, with no entry of its own.
            since, still_open[node_id] = began.pop(node_id, retried_at), 0
            if since is not None and entry.code != "Withdrawn":
                yield node_id, entry.at - since


def _task_waits(past: _Past, now: datetime) -> Iterator[tuple[str, timedelta | None]]:
    """Yield who answered each task or let it expire, and after how long. None says it is open."""
    for wait, task in past.tasks:
        status = voting.status_at(past.record, task, now)
        if task.actor_type is ActorType.SYSTEM:
            continue
        if vote := evidence.vote_of(wait, task):
            yield evidence.answerer(wait, vote).person or task.actor_id, vote.at - task.opened_at
        elif status is TaskStatus.EXPIRED and task.expires_at is not None:
            yield task.actor_id, task.expires_at - task.opened_at
        elif status is TaskStatus.PENDING:
            yield task.actor_id, None


def _slowest_first(waits: dict[str, _Waits]) -> list[View]:
    rows = (each.view(name) for name, each in sorted(waits.items()))
    return sorted(rows, key=lambda row: -(row["p90Ms"] or 0))[: limits.INSIGHT_ROWS]

"""Lists, searches and counts the tasks that a person can answer.

An inbox entry is only a hint, and holds no title or label. So every task that is listed, searched
or counted is read from its run's record, and a request reads only so many.
"""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from flowhold import limits
from flowhold.engine.waits.wait import ActorType
from flowhold.errors import FlowholdError
from flowhold.names import actor_key
from flowhold.runs.model import HeldWait, Record, Task
from flowhold.runs.model.caller import Caller
from flowhold.runs.queries.inbox_migration import refile_inboxes
from flowhold.runs.queries.listing import Listing, cursor_at, position_of
from flowhold.runs.queries.lookup import look_up
from flowhold.runs.queries.views import View
from flowhold.runs.runtime import Runtime
from flowhold.runs.transitions import voting
from flowhold.runs.transitions.children import labels_of, processes_of

# The most index pages that one request reads to fill its own page.
_MAX_READS = 5
# Enough to get past the entries of tasks that were answered a moment ago.
_ENTRIES_FOR_NEXT = 10
# Accents, and quotation marks, which a phone's keyboard curls.
_IGNORED = re.compile("[\u0300-\u036f\"'\u2018-\u201f\u00ab\u00bb]")


class InboxTask(NamedTuple):
    """An open task. `cursor` leads to the tasks after it."""

    record: Record
    wait: HeldWait
    task: Task
    cursor: str | None


@dataclass(frozen=True, kw_only=True)
class TaskFilter:
    """Selects tasks. Each word of `search` must be in the title, or in a label as `name:value`."""

    process_id: str | None = None
    search: str = ""
    only_bulk: bool = False

    @property
    def is_set(self) -> bool:
        return bool(self.process_id or self._words or self.only_bulk)

    def matches(self, record: Record, wait: HeldWait) -> bool:
        if self.process_id not in (None, *processes_of(record)):
            return False
        if self.only_bulk and not wait.allow_bulk:
            return False
        labels = (f"{name}:{value}" for name, value in labels_of(record).items())
        text = _folded(" ".join([wait.title.strip() or wait.node_id, *labels]))
        return all(word in text for word in self._words)

    @cached_property
    def _words(self) -> list[str]:
        return _folded(self.search).split()


class Inbox:
    """The caller's own and their groups' answerable tasks, the soonest due first."""

    def __init__(self, runtime: Runtime, caller: Caller) -> None:
        self._runtime, self._caller = runtime, caller
        seats = []
        if caller.actor_id is not None:
            seats = [(ActorType.USER, caller.actor_id)]
            seats += ((ActorType.GROUP, group) for group in caller.groups)
        if any("@" in actor_id for _, actor_id in seats):
            refile_inboxes(runtime, caller.tenant_id)
        self._partitions = {
            runtime.runs.inbox_partition(caller.tenant_id, actor_type, spelling)
            for actor_type, actor_id in seats
            for spelling in (actor_key(actor_id), actor_id)  # format 1 filed it as it was written
        }

    def page(
        self, wanted: TaskFilter, *, cursor: str | None = None, limit: int = 50
    ) -> Listing[InboxTask]:
        """List matching tasks. A short page with a cursor means that the search was cut short."""
        found: list[InboxTask] = []
        for _ in range(_MAX_READS):
            entries = limits.INBOX_TASKS // _MAX_READS if wanted.is_set else limit - len(found)
            read = self._read(cursor, entries)
            found += (each for each in read.items if wanted.matches(each.record, each.wait))
            cursor = read.cursor
            if cursor is None or len(found) >= limit:
                break
        return Listing(found[:limit], found[limit - 1].cursor if len(found) > limit else cursor)

    def head(self) -> Listing[InboxTask]:
        """List as many of the first tasks as a count covers."""
        return self._read(None, limits.INBOX_TASKS)

    def next_after(self, record: Record, task: Task, wanted: TaskFilter) -> InboxTask | None:
        """Find the task that follows this one, or after the last one the first."""
        position = self._runtime.runs.inbox_keys(record, task)[0].sort
        for cursor in (cursor_at(position), None):
            if found := self.page(wanted, cursor=cursor, limit=_ENTRIES_FOR_NEXT).items:
                return found[0]
        return None

    def _read(self, cursor: str | None, entries: int) -> Listing[InboxTask]:
        runtime = self._runtime
        # From the start, not from now: a task can stay open past its entry's time.
        position = position_of(cursor) or "0"
        if not self._partitions:
            return Listing([], None)
        page = look_up(runtime, None, self._partitions, (">", position), entries)
        records = runtime.runs.get_many(page.execution_ids, self._caller.tenant_id, page.known)
        found = [
            InboxTask(records[run_id], wait, task, cursor_at(position))
            for position, run_id, key in page.entries
            if run_id in records
            for wait, task in records[run_id].tasks()
            if task.key == key and self._can_answer(records[run_id], wait, task)
        ]
        return Listing(found, cursor_at(page.stop))

    def _can_answer(self, record: Record, wait: HeldWait, task: Task) -> bool:
        try:
            voting.require_open(record, task, self._runtime.clock.now())
            voting.person_answering(record, wait, task, self._caller)
        except FlowholdError:
            return False
        return True


def count(head: Listing[InboxTask], wanted: TaskFilter) -> View:
    """Count the matching tasks. A child's task counts for each process that waits for it too."""
    records = [each.record for each in head.items if wanted.matches(each.record, each.wait)]
    processes = Counter(name for record in records for name in set(processes_of(record)))
    return {
        "count": len(records),
        "isComplete": head.cursor is None,
        "processes": dict(sorted(processes.items())),
    }


def _folded(text: str) -> str:
    return _IGNORED.sub("", unicodedata.normalize("NFKD", text)).casefold()

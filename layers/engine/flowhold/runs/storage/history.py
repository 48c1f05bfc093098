"""Reads a run's whole history and waits, from its record and from its archived segments."""

from collections.abc import Iterator
from heapq import merge
from itertools import chain, groupby
from operator import attrgetter, itemgetter

from flowhold.aws.compression import damaged
from flowhold.runs.model import Entry, HeldWait, Record, Segment, Task, tokens
from flowhold.runs.storage.store import RunStore
from flowhold.runs.transitions.archiving import history_name, prefix_of

_PAGE = 50  # segments per call, since a reader may stop early


class Archive:
    """A run's past as of `record`. Segments that were archived later are skipped."""

    def __init__(self, runs: RunStore, record: Record) -> None:
        self._record = record
        self._run_items = runs.run_items(record.execution_id)

    def history(self, first: int = 0) -> Iterator[Entry]:
        """Yield the entries from index `first` on. `pending_failures` are not among them."""
        record, index = self._record, first
        if index < record.archived_entries:
            for segment in self._segments("history#", history_name(index)):
                if segment.first_entry > index:
                    break
                yield from segment.history[index - segment.first_entry :]
                index = segment.first_entry + len(segment.history)
                if index == record.archived_entries:
                    break
            if index < record.archived_entries:
                raise damaged(
                    f"entry {index} of the history of run {record.execution_id} is missing"
                )
        yield from record.entries(index)

    def generations(self, first: int = 0) -> Iterator[list[HeldWait]]:
        """Yield the waits of each generation from `first` on, in the order that they opened."""
        by_generation = attrgetter("generation")
        held = sorted((w for w in self._record.waits if w.generation >= first), key=by_generation)
        segments = self._segments("waits#", prefix_of("waits", first))
        archived = (wait for segment in segments for wait in segment.waits)
        for _, waits in groupby(merge(archived, held, key=by_generation), key=by_generation):
            yield sorted(map(self._with_all_tasks, waits), key=lambda wait: wait.opened_at)

    def tasks(self) -> list[tuple[HeldWait, Task]]:
        waits = chain.from_iterable(self.generations())
        return [(wait, task) for wait in waits for task in wait.tasks]

    def task(self, key: str) -> tuple[HeldWait, Task] | None:
        tasks = self._tasks_of(tokens.generation_of_key(key))
        return next(((wait, task) for wait, task in tasks if task.key == key), None)

    def task_with(self, token: str) -> tuple[HeldWait, Task] | None:
        """Find a token's task, reading only the segments of the generation that the token names."""
        digest, generation = tokens.digest(token), tokens.generation_of(token)
        has_older_tokens = False
        for wait, task in self._tasks_of(generation):
            if digest in task.token_hashes:
                return wait, task
            has_older_tokens |= task.archived_tokens > 0
        for segment in self._segments(prefix_of("tokens", generation)) if has_older_tokens else ():
            for key, hashes in segment.tokens.items():
                if digest in hashes:
                    return self.task(key)
        return None

    def _tasks_of(self, generation: int) -> Iterator[tuple[HeldWait, Task]]:
        yield from self._record.tasks()
        if generation < self._record.generation:
            held = (
                w for w in self._record.waits if w.generation == generation and w.archived_tasks
            )
            archived = (w for s in self._segments(prefix_of("waits", generation)) for w in s.waits)
            for wait in map(self._with_all_tasks, chain(held, archived)):
                yield from ((wait, task) for task in wait.tasks)

    def _with_all_tasks(self, wait: HeldWait) -> HeldWait:
        if not wait.archived_tasks:
            return wait
        first, *others = wait.tasks
        for segment in self._segments(prefix_of("tokens", wait.generation)):
            others += segment.tasks.get(first.key, ())
        others.sort(key=lambda task: (task.opened_at, task.seat))
        return wait.model_copy(update={"tasks": [first, *others]})

    def _segments(self, prefix: str, start: str = "") -> Iterator[Segment]:
        record = self._record
        if not record.generation:
            return
        unwritten = {
            name: segment
            for name, segment in record.outbox.segments.items()
            if name.startswith(prefix) and name >= start
        }
        written = (
            (prefix + rest, Segment.load(json))
            for rest, json in self._run_items.read(prefix, start.removeprefix(prefix), page=_PAGE)
            if prefix + rest not in unwritten
        )
        for name, segment in merge(written, sorted(unwritten.items()), key=itemgetter(0)):
            if segment.history or int(name.rpartition("#")[2]) < record.generation:
                yield segment


def pending_failures(record: Record) -> list[Entry]:
    """Return the failures of deliveries that are still being tried, to show after the history."""
    return [each.failure for each in record.outbox.deliveries if each.failure]

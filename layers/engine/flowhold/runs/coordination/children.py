"""Performs the jobs that pass between a parent and its stored children. Each is safe to repeat.

A parent launches, stops, revives and erases its children, and a child reports to its parent. Stop
and revive jobs carry the parent's round, so they may arrive in any order.
See docs/maintainers/storage.md.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import TypeVar

from flowhold.aws.blobs.staging import Staging
from flowhold.aws.database import in_parallel
from flowhold.codec import Encoded, dump_plain, load_plain
from flowhold.engine.children.model import ChildResult, child_id
from flowhold.engine.children.tally import OPEN, Item
from flowhold.engine.outcomes import Failed
from flowhold.errors import Conflict, NotFound, Unavailable
from flowhold.runs.files import RunFiles
from flowhold.runs.model import Delivery, HeldWait, Job, Parent, Record, RunError, results_of
from flowhold.runs.model.requests import take_verdict
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.creation import NewRun, stage_new_run
from flowhold.runs.storage.erasure import delete_outlying_items, leave_stub
from flowhold.runs.storage.history import Archive
from flowhold.runs.storage.indexes import children_key
from flowhold.runs.storage.store import AlreadyStarted, Run
from flowhold.runs.transitions import children, lifecycle, stopping
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status

T = TypeVar("T")


def perform_job(runtime: Runtime, record: Record, delivery: Delivery, job: Job) -> None:
    if job.kind == "report":
        _report(runtime, record)
    elif job.kind == "announce":
        with suppress(NotFound):
            parent = runtime.runs.get(_link_of(record).execution_id)
            runtime.commit_and_wake(parent, partial(children.apply_announcement, job.key))
    elif job.kind == "erase":
        delete_outlying_items(runtime.runs, runtime.files, record)
        partition = ("ProcessKey", children_key(record.tenant_id, record.execution_id))
        items = runtime.database.query_all(runtime.runs.table, partition, index="byProcess")
        ids = [item["StartedKey"].partition("#")[2] for item in items]
        _each(ids, lambda each: _erase(runtime, each, str(record.history[0].by)))
    elif job.kind == "launch":
        _launch(runtime, record, _records_in(runtime, job))
    else:
        _stop_or_revive(runtime, record, job, delivery.serial)


def results(runtime: Runtime, execution_id: str, key: str) -> Iterator[ChildResult]:
    # The names of results start with a digit. The pages of the children's inputs sort before.
    for name, stored in runtime.runs.run_items(execution_id).read(results_of(key), "0"):
        head, _, output = stored.partition(b"\n")
        descendants, *failure = load_plain(head)
        result = Failed(*failure) if failure else Encoded(output)
        yield ChildResult(int(name.partition("#")[0]), result, descendants)


def open_descendants(runtime: Runtime, record: Record) -> Iterator[Record]:
    """Yield the run's unfinished stored descendants, depth first, with async children last."""
    ids = [
        child_id(wait.children.key, index)
        for wait in record.waits
        if wait.children
        for index, item in enumerate(wait.children.states)
        if item in OPEN or (item == Item.STOPPING and wait.children.is_awaited)
    ]
    if record.may_have_children:
        ids += (each.child_id for each in Archive(runtime.runs, record).history() if each.child_id)
    for child in runtime.runs.get_many(ids, record.tenant_id).values():
        if not child.status.is_final:
            yield child
        yield from open_descendants(runtime, child)


def _records_in(runtime: Runtime, job: Job) -> list[Record]:
    lines = runtime.runs.json_of(job.child_records).split(b"\n") if job.child_records else []
    return [Record.load(line) for line in lines]


def _launch(runtime: Runtime, parent: Record, records: list[Record]) -> None:
    runs, new_runs = runtime.runs, [_stage_child(runtime, parent, each) for each in records]

    waiting: dict[str, Record] = {}

    def store(new: NewRun, context: RuleContext | None = None) -> None:
        with suppress(AlreadyStarted):
            child = runs.change(Run(new.record), new.begin, staging=new.staging, rehearsed=context)
            if len(new_runs) > 1 and child.record.status is Status.SUSPENDED:
                waiting[child.record.execution_id] = child.record
            else:
                runtime.wake(child.record)

    if len(new_runs) == 1:
        store(new_runs[0])
        return
    known = runs.prefetch(parent.execution_id, parent.tenant_id)  # for the tenant's deputies
    rehearsed = [(new, runs.rehearse(*new, known)) for new in new_runs]
    with Staging.together(runtime.database, [new.staging for new in new_runs]):
        try:
            _each(rehearsed, lambda each: store(*each))
        finally:
            ids = (each.execution_id for each in records)
            runtime.wake_together([waiting[each] for each in ids if each in waiting])


def _stage_child(runtime: Runtime, parent: Record, child: Record) -> NewRun:
    """Stage a child's first commit. If its parent has stopped waiting, the child starts stopped."""
    if child.parent is None:  # It is a restart, which owes its predecessor nothing.
        return stage_new_run(runtime.runs, child)
    link = _link_of(child)
    if link.is_async and child.input is not None:
        input_json = runtime.runs.json_of(child.input)
        RunFiles(runtime, child).inherit(RunFiles(runtime, parent), input_json)
    children.inherit(link, parent)
    if not link.is_async and not children.group_if_open(parent, link):
        link.stop = stopping.order_for(parent, link.key)
    return stage_new_run(runtime.runs, child)


def _report(runtime: Runtime, child: Record) -> None:
    link, runs = _link_of(child), runtime.runs
    if link.counts_it_as_running:  # The child was revived since, and will report again.
        return
    run_items, prefix = runs.run_items(link.execution_id), results_of(link.key)
    item = children.state_of(child)
    try:
        run = runs.get(link.execution_id)
    except NotFound:
        run_items.delete(prefix)
        return
    is_open = children.group_if_open(run.record, link) is not None
    if is_open and item is Item.CANCELLED:  # A retry found that the child kept no memory.
        item = Item.FAILED
    wait = children.wait_expecting(run.record, link, item)
    if wait and not wait.is_applied:
        # The result is stored with the parent, which may outlive this child's record.
        if item is Item.SUCCEEDED and child.output is not None:
            result = dump_plain([link.descendants]) + b"\n" + runs.json_of(child.output)
            run_items.add(f"{prefix}{link.index:06d}#output", result)
        elif item is Item.FAILED:
            error = child.error or RunError(
                code="Cancelled", message=f"The child run {child.execution_id} was cancelled."
            )
            raised = [None, link.raised] if link.raised else []
            failure = dump_plain([link.descendants, error.code, error.message, *raised])
            run_items.add(f"{prefix}{link.index:06d}#failure#{link.round:06d}", failure)

    def apply(parent: Record, context: RuleContext) -> None:
        take_verdict(parent, child)
        children.apply_report(link, item, parent, context)

    if wait or is_open:
        run = runtime.commit_and_wake(run, apply)
    runs.tidy_run_items(run.record, prefix)


def _stop_or_revive(runtime: Runtime, parent: Record, job: Job, serial: int) -> None:
    """Stop or revive the job's children, then count those that will send no report."""
    earlier = [each.job for each in parent.outbox.deliveries if each.job and each.serial < serial]
    launching = cache(lambda: {c.execution_id for j in earlier for c in _records_in(runtime, j)})
    rule = _stop if job.kind == "stop" else _revive
    silent: list[int] = []
    stopped: list[Record] = []

    def send(index: int) -> None:
        execution_id = child_id(job.key, index)
        try:
            run = runtime.runs.get(execution_id)
        except NotFound:  # The child failed before it was saved, or its record has expired.
            if execution_id in launching():
                raise Unavailable("A child has yet to be stored.") from None
            silent.append(index)
            return
        child = runtime.commit_and_wake(run, partial(rule, parent, job)).record
        if job.kind == "stop" and children.state_of(child) is Item.CANCELLED:
            silent.append(index)
            stopped.append(child)

    def count(record: Record, context: RuleContext) -> None:
        if (wait := children.wait_for(record, job.key)) and (items := uncounted(wait)):
            for child in stopped:
                take_verdict(record, child)
            children.count(record, wait, items, context)

    def uncounted(wait: HeldWait | None) -> dict[int, Item]:
        if wait is None or wait.children is None or wait.children.round != job.round:
            return {}
        states = wait.children.states
        if job.kind == "stop":
            return {index: Item.CANCELLED for index in silent if states[index] == Item.STOPPING}
        return {index: Item.FAILED for index in silent if states[index] in OPEN}

    _each([n for n, item in enumerate(job.states) if item in (*OPEN, Item.CANCELLED)], send)
    if uncounted(children.wait_for(parent, job.key)):
        runtime.commit_and_wake(runtime.runs.get(parent.execution_id), count)


def _stop(parent: Record, job: Job, child: Record, context: RuleContext) -> None:
    link, is_final = _link_of(child), child.status.is_final
    is_open = job.states[link.index] in OPEN
    if link.round > job.round or not (is_open or is_final):  # The child was revived since.
        return
    if is_open and link.round < job.round:
        link.round = job.round  # A late revival from this round then does nothing.
        if is_final and children.state_of(child) is not Item.CANCELLED:
            children.report(child, context)
    order = stopping.order_for(parent, job.key, job.keeps_memory)
    is_newer = link.stop is None or link.stop.serial < order.serial
    if is_newer and (child.is_retryable or not is_final):
        link.stop = order


def _revive(parent: Record, job: Job, child: Record, context: RuleContext) -> None:
    """Revive a child. One that is still stopping reports later, and is then revived again."""
    link = _link_of(child)
    if link.round < job.round and not child.is_stopping:
        link.round, link.counts_it_as_running = job.round, True
        children.inherit(link, parent)  # a retry starts its deadlines again
        if child.is_retryable:
            lifecycle.reopen(child, "its parent", context)
        elif child.status.is_final or child.status is Status.SUSPENDED:
            children.report(child, context)


def _erase(runtime: Runtime, execution_id: str, by: str) -> None:
    try:
        with suppress(NotFound):
            runtime.wake(leave_stub(runtime.runs, runtime.runs.get(execution_id), by).record)
    except Conflict:
        raise Unavailable("A child has yet to finish, and is erased once it has.") from None


def _link_of(child: Record) -> Parent:
    if child.parent is None:
        raise AssertionError(f"Run {child.execution_id} has no parent.")
    return child.parent


def _each(work: Sequence[T], do: Callable[[T], None]) -> None:
    """Do the work in parallel. Raise the first failure only after trying every piece."""

    def attempt(batch: Sequence[T]) -> Unavailable | None:
        try:
            do(batch[0])
        except Unavailable as error:
            return error
        return None

    for failure in filter(None, in_parallel(attempt, work, 1)):
        raise failure

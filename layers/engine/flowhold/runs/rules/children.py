"""A parent's wait for its children. Whatever touches another run goes through the outbox."""

from collections.abc import Mapping

from flowhold.engine.tally import Item, Verdict
from flowhold.runs.record import Ending, HeldWait, Job, Outcome, Record
from flowhold.runs.rules import waits
from flowhold.runs.rules.moment import Moment
from flowhold.status import Status

STOPPED = "ParentStopped"


def wait_for(record: Record, key: str) -> HeldWait | None:
    return next((each for each in record.waits if each.children and each.children.key == key), None)


def open_wait_for(record: Record, key: str) -> HeldWait | None:
    wait = wait_for(record, key)
    return wait if wait and wait.outcome is None and not record.status.is_final else None


def has_room(record: Record) -> bool:
    return any(wait.children and wait.children.tally().has_room for wait in record.open_waits)


def count(record: Record, wait: HeldWait, items: Mapping[int, Item], moment: Moment) -> None:
    """Notes where these children now stand, and settles the wait if that decides it."""
    if wait.children is None or (wait.outcome and wait.outcome.ending is Ending.SUCCEEDED):
        return
    tally = wait.children.tally()
    for index, item in items.items():
        tally[index] = item
    wait.children.states = str(tally)
    if wait.outcome is not None:
        waits.stop_children(record, wait, moment)
    elif tally.verdict is not None:
        ending = Ending.SUCCEEDED if tally.verdict is Verdict.SUCCEEDED else Ending.FAILED
        waits.settle(record, wait, Outcome(ending=ending, at=moment.now), moment)
    elif tally.has_room and record.status is Status.SUSPENDED:
        record.status = Status.RESUMING


def awaiting(record: Record, key: str, index: int, round_number: int) -> HeldWait | None:
    """The wait, if it still counts on that child. So each child is counted once."""
    wait = open_wait_for(record, key)
    if wait is None or wait.children is None or wait.children.round != round_number:
        return None
    return wait if wait.children.states[index] in (Item.RUNNING, Item.WAITING) else None


def go_on(record: Record, wait: HeldWait, moment: Moment) -> None:
    """For a retry: the children that failed or were stopped go on, and no other."""
    children = wait.children
    if children is None:
        return
    children.round += 1
    for ended in (Item.FAILED, Item.CANCELLED):
        children.states = children.states.replace(ended, Item.RUNNING)
    job = Job(kind="revive", key=children.key, round=children.round, states=children.states)
    waits.post(record, moment, job=job)


def plan_report(before: Record, record: Record, moment: Moment) -> None:
    """A child tells its parent when it first waits, and when it ends."""
    parent = record.parent
    if parent is None or parent.is_async or record.status is before.status:
        return
    is_stopped = record.error is not None and record.error.code == STOPPED
    has_paused = record.status is Status.SUSPENDED and parent.counts_it_as_running
    if has_paused or (record.status.is_final and not is_stopped):
        report(record, moment)


def report(record: Record, moment: Moment) -> None:
    if record.parent is not None:
        record.parent.counts_it_as_running = False
        waits.post(record, moment, job=Job(kind="report", key=record.parent.key))

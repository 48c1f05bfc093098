"""Tracks a parent's wait for its children. Changes to another run go through the outbox."""

from collections.abc import Mapping

from flowhold.engine.children.tally import OPEN, Item, Tally, Verdict
from flowhold.runs.model import Children, Ending, HeldWait, Job, Outcome, Parent, Record, timing
from flowhold.runs.transitions import waits
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status

STOPPED = "ParentStopped"


def wait_for(record: Record, key: str) -> HeldWait | None:
    return next((each for each in record.waits if each.children and each.children.key == key), None)


def inherit(link: Parent, parent: Record) -> None:
    """Give a child the labels, the process and the deadline of the parent that waits for it."""
    if not link.is_async and (wait := wait_for(parent, link.key)):
        link.labels, link.processes = labels_of(parent), processes_of(parent)
        link.expires_at = timing.deadline_of(parent, wait)
        link.has_announced_cleanup |= wait.children is not None and wait.children.has_cleanup


def labels_of(record: Record) -> dict[str, str]:
    """Return the run's labels, with those of the ancestors that wait for it."""
    return (record.parent.labels if record.parent else {}) | record.labels


def processes_of(record: Record) -> list[str]:
    """Return the process ids of the ancestors that wait for the run, and then its own."""
    return [*(record.parent.processes if record.parent else ()), record.process_id]


def has_room(record: Record) -> bool:
    return any(wait.children and wait.children.tally().has_room for wait in record.open_waits)


def paged_wait_with_room(record: Record) -> HeldWait | None:
    """Return a wait whose next children are in pages, if beginning them is the run's only work."""
    if record.settled_waits or record.pending_end is not None:
        return None
    for wait in record.open_waits:
        group = wait.children
        if group and group.pages and group.pages.idle_at and group.tally().has_room:
            return wait
    return None


def count(record: Record, wait: HeldWait, items: Mapping[int, Item], context: RuleContext) -> None:
    """Record the states of these children, and settle the wait if they decide it."""
    if wait.children is None:
        return
    was_held_up = record.has_stopping_children
    tally = wait.children.update(items)
    if wait.outcome is not None or tally.verdict is not None:
        waits.stop_children(wait)
    if was_held_up and not record.has_stopping_children and record.status is Status.SUSPENDED:
        record.status = Status.RESUMING
    if wait.is_applied:  # it was kept only to count its stopping children
        waits.mark_applied(record, lambda each: each is wait)
    if not any(each is wait for each in record.open_waits):
        return
    if tally.is_over:
        ending = Ending.SUCCEEDED if tally.verdict is Verdict.SUCCEEDED else Ending.FAILED
        waits.settle(record, wait, Outcome(ending=ending, at=context.now), context)
    elif tally.verdict is None:
        if tally.counts[Item.AGAIN] or tally.counts[Item.CANCELLED] or tally.counts[Item.STOPPING]:
            _revive(record, wait.children, context)
        if record.status is Status.SUSPENDED and wait.children.tally().has_room:
            record.status = Status.RESUMING


def wait_expecting(record: Record, link: Parent, item: Item) -> HeldWait | None:
    """Return the wait that still expects this report, so that each child is counted once."""
    wait = wait_for(record, link.key)
    if wait is None or wait.children is None or wait.children.round != link.round:
        return None
    state = wait.children.states[link.index]
    if state == Item.STOPPING:
        return None if item is Item.WAITING else wait
    return wait if state in OPEN else None


def apply_report(link: Parent, item: Item, record: Record, context: RuleContext) -> None:
    """Apply a child's report to its parent's record."""
    if wait := wait_expecting(record, link, item):
        count(record, wait, {link.index: item}, context)
    elif (children := group_if_open(record, link)) and children.round > link.round:
        # The child was still stopping when the parent was retried, so it is revived late.
        _post_revival(record, children, Item.UNBEGUN * link.index + Item.RUNNING, context)


def group_if_open(record: Record, link: Parent) -> Children | None:
    """Return the node's children, if the parent counts this child as running or waiting."""
    wait = wait_for(record, link.key)
    children = wait.children if wait else None
    return children if children and children.states[link.index] in OPEN else None


def retry(record: Record, wait: HeldWait, context: RuleContext) -> None:
    """Revive the children that failed or were stopped, when their parent is retried."""
    children = wait.children
    if children is None:
        return
    if children.tally().is_revived_by_retry:
        children.states = children.states.replace(Item.FAILED, Item.AGAIN)
    if children.tally().verdict is None:
        children.round += 1
    count(record, wait, {}, context)


def _revive(record: Record, children: Children, context: RuleContext) -> None:
    """Revive every stopped child, and then as many failed children as the concurrency allows."""
    before = children.states
    states = before.replace(Item.CANCELLED, Item.RUNNING).replace(Item.STOPPING, Item.RUNNING)
    tally = Tally(children.policy, states)
    while tally.counts[Item.AGAIN] and tally.has_free_place:
        tally[tally.first(Item.AGAIN)] = Item.RUNNING
    children.states = str(tally)
    if children.states != before:
        pairs = zip(before, children.states, strict=True)
        revived = "".join(Item.UNBEGUN if old == new else new for old, new in pairs)
        _post_revival(record, children, revived, context)


def _post_revival(record: Record, children: Children, states: str, context: RuleContext) -> None:
    job = Job(kind="revive", key=children.key, round=children.round, states=states)
    waits.post(record, context, job=job)


def state_of(child: Record) -> Item:
    """Return the state under which the parent counts a child that waits or has ended."""
    if child.status is Status.COMPLETED and not (child.parent and child.parent.raised):
        return Item.SUCCEEDED
    if child.status is Status.CANCELLED and child.error and child.error.code == STOPPED:
        return Item.CANCELLED
    return Item.FAILED if child.status.is_final else Item.WAITING


def plan_report(before: Record, record: Record, context: RuleContext) -> None:
    """Have a child report to its parent when the child first waits, and when it ends."""
    parent = record.parent
    if parent is None or parent.is_async or record.status is before.status:
        return
    # A stop job counts the child itself, unless the child had to wait for its worker. A child
    # that finishes its clean-up after a retry has no such job.
    is_stopped_at_once = parent.stop is not None and not before.is_stopping
    is_counted = state_of(record) is Item.CANCELLED and is_stopped_at_once
    has_paused = record.status is Status.SUSPENDED and parent.counts_it_as_running
    if has_paused or (record.status.is_final and not is_counted):
        report(record, context)


def plan_announcement(record: Record, context: RuleContext) -> None:
    """Tell the parent of clean-up that it could not see, such as that of a grandchild's process."""
    link = record.parent
    if link is None or link.is_async or link.has_announced_cleanup or record.status.is_final:
        return
    if record.owes_cleanup or any(w.children and w.children.has_cleanup for w in record.waits):
        link.has_announced_cleanup = True
        waits.post(record, context, job=Job(kind="announce", key=link.key))


def apply_announcement(key: str, record: Record, context: RuleContext) -> None:
    """Have the parent's end wait for these children, which will undo their work if stopped."""
    if not record.status.is_final and (wait := wait_for(record, key)) and wait.children:
        wait.children.has_cleanup = wait.children.is_awaited = True


def report(record: Record, context: RuleContext) -> None:
    if record.parent is not None:
        record.parent.counts_it_as_running = False
        waits.post(record, context, job=Job(kind="report", key=record.parent.key))

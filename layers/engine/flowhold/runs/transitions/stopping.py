"""Stops a child, keeps its memory for the parent's retry, and finally releases that memory.

A stopped child ends only when it has cleaned up and has no lease, which means that its worker has
returned or is dead. Until then, the parent counts the child as STOPPING.
"""

from flowhold.engine.children.tally import OPEN, Item
from flowhold.runs.model import Children, HeldWait, Job, PendingEnd, Record, RunError, Stop
from flowhold.runs.transitions import children, cleanup, lifecycle, waits
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status

# A kept child outlasts its failed parent by this much, so that a last-minute retry finds it.
_MARGIN_SECONDS = 3600
_ENDED = (Item.CANCELLED, Item.FAILED, Item.AGAIN)


def order_for(parent: Record, key: str, keeps: bool = False) -> Stop:
    """Return the parent's current order for its stopped and failed children."""
    keeps, ttl = _retention(parent, children.wait_for(parent, key), keeps)
    return Stop(serial=parent.outbox.serial, keeps_memory=keeps, ttl=ttl)


def plan_stops(before: Record, record: Record, context: RuleContext) -> None:
    """Post a stop job for the children that are newly stopped, or whose retention changed."""
    if record.is_erased:  # its children are erased too
        return
    # Format 2 left a kept child its own TTL, so such a parent's first change renews every order.
    is_format_2 = before.memory_format > 1 and not before.has_children
    for key in dict.fromkeys(w.children.key for w in (*before.waits, *record.waits) if w.children):
        old, new = children.wait_for(before, key), children.wait_for(record, key)
        retention = _retention(record, new, False)
        is_changed = old is not None and retention != _retention(before, old, False)
        if is_format_2 and retention[0]:
            is_changed = record.has_children = True
        if new is None and old is not None:  # The node has no further use for these children.
            new = old.model_copy(deep=True)
            waits.stop_children(new)
        if new is None or new.children is None:
            continue
        earlier = old.children if old else None
        if states := _targets(earlier, new.children, retention[0], is_changed):
            job = Job(kind="stop", key=key, round=new.children.round, states=states)
            waits.post(record, context, job=job)


def apply_order(record: Record, context: RuleContext) -> None:
    """Carry out as much of the parent's order to stop as the child's lease allows."""
    if record.parent is None or (stop := record.parent.stop) is None or record.pending_end:
        return
    if record.lease is None or record.owes_cleanup or cleanup.children_undo(record):
        error = RunError(code=children.STOPPED, message="Its parent no longer waits for it.")
        end = PendingEnd(status=Status.CANCELLED, error=error, keep=stop.keeps_memory)
        cleanup.request_end(record, end, context)
    else:
        lifecycle.close_waits(record, context, keep=stop.keeps_memory)


def keep_or_release(record: Record, context: RuleContext) -> None:
    """Keep an ended child's memory for as long as its parent's order says."""
    if record.parent is None or (stop := record.parent.stop) is None:
        return
    if not record.is_retryable or record.owes_cleanup:  # a failed clean-up is retried by itself
        return
    if stop.keeps_memory:
        own = lifecycle.ttl_if_ended(record, record.ended_at or context.now)
        record.ttl = stop.ttl and max(stop.ttl + _MARGIN_SECONDS, own or 0)
    else:
        lifecycle.close_waits(record, context, keep=False)
        record.is_retryable, record.ttl = False, lifecycle.ttl_if_ended(record, context.now)
        if not (record.status is Status.FAILED and record.parent.keeps_own_memory):
            lifecycle.apply_retention(record, context)
        waits.mark_applied(record, lambda wait: True)
    lifecycle.set_blob_ttls(record, record.ttl)


def _retention(parent: Record, wait: HeldWait | None, keeps: bool) -> tuple[bool, int | None]:
    """Return whether a retry could go on with the wait's children, and until which TTL."""
    if wait is None or wait.children is None or wait.is_applied:
        return False, None
    keeps |= wait.children.keeps_memory
    if keeps and wait.children.tally().is_revived_by_retry:
        return True, parent.ttl
    return False, None


def _targets(old: Children | None, new: Children, keeps: bool, is_changed: bool) -> str:
    """Return a stop job's `states`. A child that is not yet saved gets its order at launch."""
    if not any(item in new.states for item in (Item.STOPPING, *_ENDED)):
        return ""

    def target(was: str, now: str) -> Item:
        if now == Item.STOPPING and (is_changed or was != now):
            return Item.RUNNING
        has_just_failed = keeps and now == Item.FAILED and was in OPEN
        is_told = has_just_failed or (is_changed and now in _ENDED)
        return Item.CANCELLED if is_told else Item.UNBEGUN

    before = old.states if old else Item.UNBEGUN * len(new.states)
    return "".join(map(target, before, new.states)).rstrip(Item.UNBEGUN)

"""Applies a rule to a record, then works out the record's side effects and its next due time."""

import math
from collections.abc import Callable
from datetime import datetime, timedelta

from flowhold.names import actor_key
from flowhold.runs.model import Record, evidence, spans
from flowhold.runs.transitions import (
    archiving,
    children,
    cleanup,
    concurrency,
    deadlines,
    deliveries,
    stopping,
    subscriptions,
    waits,
)
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status

Rule = Callable[[Record, RuleContext], object]

# How long an asynchronous invocation gets to take up work before the sweep does.
SWEEP_DELAY = timedelta(seconds=45)
# Any other field of the outbox calls for a worker whenever it is not empty.
_NOT_IMMEDIATE_WORK = {"deliveries", "serial", "timer", "timer_is_set"}
_NOT_IMMEDIATE_WORK |= {"dead_prefixes", "purge_at", "revoked_lease", "erase_again_at"}
_ENDED = {Status.COMPLETED, Status.FAILED, Status.CANCELLED}
_NEXT = {
    Status.RUNNING: {Status.SUSPENDED, *_ENDED},
    Status.SUSPENDED: {Status.RESUMING, Status.RUNNING, *_ENDED},
    Status.RESUMING: {Status.RUNNING, Status.SUSPENDED, *_ENDED},
    Status.QUEUED: {Status.RUNNING, Status.SUSPENDED, *_ENDED},
    # A retried clean-up is suspended at once if it has children that are still stopping.
    Status.FAILED: {Status.RESUMING, Status.QUEUED, Status.SUSPENDED},
    Status.COMPLETED: set(),
    Status.CANCELLED: {Status.RESUMING, Status.QUEUED},  # a child, when its parent is retried
}


def evolve(record: Record, rule: Rule, context: RuleContext, claim: Rule | None = None) -> Record:
    """Return a copy of the record with the rule applied. `claim` then claims new deliveries."""
    # History entries are immutable, so they need no copy.
    draft = Record.model_validate(record.model_dump(exclude={"history"}))
    draft.history = list(record.history)
    rule(draft, context)
    stopping.apply_order(draft, context)
    cleanup.advance(draft, context)
    stopping.keep_or_release(draft, context)
    if draft.status is not record.status and draft.status not in _NEXT[record.status]:
        raise AssertionError(f"A {record.status} run cannot become {draft.status}.")
    children.plan_announcement(draft, context)
    children.plan_report(record, draft, context)
    stopping.plan_stops(record, draft, context)
    spans.plan(record, draft, context.now)
    archiving.archive_evidence(draft)
    _collect_blobs(record, draft)
    _update_run_items(record, draft, context.now)
    _choose_inboxes(draft)
    subscriptions.plan(record, draft, context)
    deliveries.plan_deliveries(record, draft, context)
    _plan_timer(draft, context)
    if claim is not None:
        claim(draft, context)
    # After the claim, so that one commit acknowledges both the deliveries and the segments.
    archiving.archive(draft, record.entry_count, is_attended=claim is not None)
    draft.due_at = _due_at(draft, context.now)
    return draft


def has_pending_effects(record: Record, now: datetime) -> bool:
    """Return whether the record has side effects to perform, other than deliveries."""
    outbox = record.outbox
    return bool(
        any(work for name, work in outbox if name not in _NOT_IMMEDIATE_WORK)
        or (outbox.timer is not None and not outbox.timer_is_set)
        or prefixes_to_purge(record, now)
        or concurrency.is_unsettled(record)
        or subscriptions.due_to_look(record)
        or any(task.must_leave_inbox for _, task in record.tasks())
    )


def prefixes_to_purge(record: Record, now: datetime) -> list[str]:
    outbox = record.outbox
    return [] if outbox.purge_at and outbox.purge_at > now else outbox.dead_prefixes


def deletion_times(record: Record) -> list[datetime]:
    """Return the times of the deletions that are left to the sweep, and have no timer."""
    revoked = record.outbox.revoked_lease
    times = (record.memory_until, record.outbox.erase_again_at, revoked.until if revoked else None)
    return list(filter(None, times))


def needs_worker(record: Record, now: datetime) -> bool:
    return (
        record.is_runnable
        or has_pending_effects(record, now)
        or any(delivery.due_at <= now for delivery in record.outbox.deliveries)
    )


def _collect_blobs(before: Record, record: Record) -> None:
    outbox, held = record.outbox, record.blobs()
    outbox.dead_blobs |= {blob.id: blob.chunks for blob in before.blobs().values()}
    outbox.dead_blobs = {name: n for name, n in outbox.dead_blobs.items() if name not in held}
    outbox.blobs_with_new_ttl = [name for name in outbox.blobs_with_new_ttl if name in held]


def _update_run_items(before: Record, record: Record, now: datetime) -> None:
    outbox, held = record.outbox, record.prefixes()
    outbox.dead_prefixes += sorted(before.prefixes() - held)
    if not outbox.dead_prefixes and not (held and outbox.purge_at and outbox.purge_at > now):
        outbox.purge_at = None
    if record.ttl != before.ttl and _has_run_items(record):
        outbox.run_items_have_new_ttl = True
    # A worker that lost its lease may have written the run's index entries late, without a TTL.
    has_worker_gone = before.outbox.revoked_lease is not None and outbox.revoked_lease is None
    if has_worker_gone and (record.labels or record.is_request):
        outbox.run_items_have_new_ttl = True


def has_documents(record: Record) -> bool:
    """Return whether the run's items may include documents, and not only index entries."""
    is_archived = any(p.archived_as for wait in record.waits for p in wait.payloads().values())
    return bool(is_archived or record.generation or record.prefixes())


def _has_run_items(record: Record) -> bool:
    """Return whether any run item may exist. A decision is indexed as its task leaves the inbox."""
    return bool(
        has_documents(record)
        or ((record.labels or record.is_request) and not record.outbox.is_unindexed)
        or any(evidence.decided_at(*each) for each in record.tasks() if not each[1].is_listed)
    )


def _choose_inboxes(record: Record) -> None:
    for task in record.open_tasks:
        if task.is_listed and (key := actor_key(task.actor_id)) != task.actor_id:
            task.inbox_id = key


def _plan_timer(record: Record, context: RuleContext) -> None:
    """Plan the run's one timer, for its earliest deadline. Distant dates are left to the sweep."""
    outbox = record.outbox
    steps = (deadlines.next_timed_step(record), deliveries.next_postponed_at(record, context.now))
    step = min(filter(None, steps), default=None)
    is_too_far = step is not None and step > context.now + waits.LONGEST
    wanted = None if step is None or is_too_far else math.ceil(step.timestamp())
    if wanted != outbox.timer:
        if outbox.timer is not None:
            outbox.dead_timers.append(outbox.timer)
        outbox.timer, outbox.timer_is_set = wanted, False
    outbox.dead_timers = [second for second in outbox.dead_timers if second != wanted]


def _due_at(record: Record, now: datetime) -> datetime | None:
    times = [each.due_at for each in record.outbox.deliveries if each.due_at > now]
    if record.lease is not None:
        times.append(record.lease.until)
    if record.outbox.dead_prefixes and record.outbox.purge_at and record.outbox.purge_at > now:
        times.append(record.outbox.purge_at)
    # A run that starts with a lease is due equally soon, so its first pause keeps the due time.
    if needs_worker(record, now) or (record.lease is not None and record.due_at is None):
        times.append(now + SWEEP_DELAY)
    # An earlier due time does a busy run no harm, and keeping that time saves two index writes.
    is_claimed = any(each.claimed_by for each in record.outbox.deliveries)
    is_busy = record.lease is not None or is_claimed or needs_worker(record, now)
    if is_busy and record.due_at is not None and record.due_at > now:
        times.append(record.due_at)
    timed = deadlines.next_timed_step(record)
    return min(filter(None, [*times, timed, *deletion_times(record)]), default=None)

"""Carries out a run's side effects, after the commit that called for them."""

import secrets
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from flowhold import limits
from flowhold.errors import FlowholdError, NodeError, PermanentError, Unavailable
from flowhold.runs import deliveries, tokens
from flowhold.runs.record import Delivery, Ending, Outcome, Record
from flowhold.runs.rules import waits
from flowhold.runs.rules.moment import Moment
from flowhold.runs.runtime import Invocation, Runtime, ids_of, logger
from flowhold.runs.store import Run
from flowhold.status import TaskStatus

_SECONDS_FOR_A_DELIVERY = 15.0
_FIRST_RETRY = timedelta(minutes=1)
# Reporting can settle a wait, which calls for further effects; the resume function does the rest.
_ROUNDS = 3


@dataclass(slots=True)
class _Done:
    """What this invocation has done. Applying it to a record twice changes nothing more."""

    # By a delivery's serial and attempt: None if it was sent, or else why not.
    deliveries: dict[tuple[int, int], FlowholdError | None] = field(default_factory=dict)
    unwanted: set[int] = field(default_factory=set)
    timers_set: set[int] = field(default_factory=set)
    timers_deleted: set[int] = field(default_factory=set)
    blobs_deleted: set[str] = field(default_factory=set)
    tasks_unlisted: set[str] = field(default_factory=set)
    blob_ttls: dict[str, int | None] = field(default_factory=dict)


class Courier:
    """`links_for_all` mints a token for each new task, even one that no channel delivers."""

    def __init__(self, runtime: Runtime, invocation: Invocation, *, links_for_all: bool) -> None:
        self._runtime = runtime
        self._invocation = invocation
        self._links_for_all = links_for_all
        self._id = secrets.token_hex(4)
        self._done = _Done()
        self._has_failed_a_chore = False
        # By task key. The only place where a usable token is, until it is delivered.
        self.tokens: dict[str, str] = {}

    def claim(self, record: Record, moment: Moment) -> None:
        """A rule: takes the due deliveries, and stores the hashes of the tokens they will carry.

        If a courier died with links in hand, one of them may hang. From then on they are left to
        `finish`, which sends one for each commit, so that it cannot take the others down again.
        """
        outbox = record.outbox
        if not self._runtime.settings.event_bus:
            outbox.deliveries = [each for each in outbox.deliveries if each.entries is None]
        due = self._due(record, moment.now)
        links = [each for each in due if each.task_key]
        were_dropped = any(each.courier for each in links)
        if were_dropped or any(each.is_suspect for each in outbox.deliveries):
            for delivery in links:
                delivery.is_suspect, delivery.courier = True, None
        self._take(record, [each for each in due if not each.is_suspect], moment)

    def set_out(self, run: Run, *, spare_seconds: float = _SECONDS_FOR_A_DELIVERY) -> None:
        """Sends what was claimed, until the invocation has only `spare_seconds` left."""
        record, done = run.record, self._done
        for delivery in record.outbox.deliveries:
            attempt = (delivery.serial, delivery.attempts)
            if delivery.courier != self._id or attempt in done.deliveries:
                continue
            if not self._has_time(spare_seconds):
                return
            if not deliveries.is_wanted(record, delivery):
                done.unwanted.add(delivery.serial)
                done.deliveries[attempt] = None
            elif delivery.attempts > limits.DELIVERY_ATTEMPTS:
                done.deliveries[attempt] = PermanentError(
                    "The last attempt's invocation died. Look for a notifier that never returns."
                )
            else:
                token = self.tokens.get(delivery.task_key or "", "")
                done.deliveries[attempt] = deliveries.send(self._runtime, record, delivery, token)

    def do_chores(self, record: Record) -> None:
        """Each is harmless to repeat, so none needs a claim, and one that fails stays listed."""
        for chore in (self._tend_timers, self._delete_leftovers, self._apply_ttls):
            try:
                chore(record)
            except Unavailable as error:
                self._has_failed_a_chore = True
                logger.warning("%s The sweep will try again.", error.message, extra=ids_of(record))

    def report(self, record: Record, moment: Moment) -> None:
        """A rule: strikes what is done off the outbox."""
        outbox, done = record.outbox, self._done
        outbox.dead_timers = [at for at in outbox.dead_timers if at not in done.timers_deleted]
        if outbox.timer in done.timers_set:
            outbox.timer_is_set = True
        # A rival may have deleted one before we made it.
        outbox.dead_timers += sorted(done.timers_set - {outbox.timer, *outbox.dead_timers})
        for blob_id in done.blobs_deleted:
            outbox.dead_blobs.pop(blob_id, None)
        for blob in record.blobs().values():
            if blob.id in done.blob_ttls:
                pending = [name for name in outbox.blobs_with_new_ttl if name != blob.id]
                is_current = done.blob_ttls[blob.id] == blob.ttl
                outbox.blobs_with_new_ttl = pending if is_current else [*pending, blob.id]
        for _, task in record.tasks():
            task.is_listed &= task.key not in done.tasks_unlisted
        for delivery in list(outbox.deliveries):
            attempt = (delivery.serial, delivery.attempts)
            if delivery.courier == self._id and attempt in done.deliveries:
                self._report_delivery(record, delivery, done.deliveries[attempt], moment)

    def finish(self, run: Run) -> Run:
        """Does and reports all that the run calls for, then prompts a worker if it needs one."""
        runs, clock = self._runtime.runs, self._runtime.clock
        was_runnable = run.record.is_runnable
        if was_runnable:
            self._runtime.wake(run.record)
        try:
            for _ in range(_ROUNDS):
                self.do_chores(run.record)
                self.set_out(run)
                while self._suspects(run.record, clock.now()) and self._has_time():
                    run = runs.change(run, self.report, claim=self._claim_a_suspect)
                    self.set_out(run)
                run = runs.change(run, self._report_and_release)
                if self._has_failed_a_chore or not run.record.outbox.dead_timers:
                    break
        except Unavailable as error:
            logger.warning("%s The sweep will try again.", error.message, extra=ids_of(run.record))
            return run
        if self._due(run.record, clock.now()) or (run.record.is_runnable and not was_runnable):
            self._runtime.wake(run.record)
        return run

    def _has_time(self, spare_seconds: float = _SECONDS_FOR_A_DELIVERY) -> bool:
        """Always for the first, so that even the shortest invocation gets somewhere."""
        return not self._done.deliveries or self._invocation.seconds_left() >= spare_seconds

    def _due(self, record: Record, now: datetime) -> list[Delivery]:
        unclaimed = (each for each in record.outbox.deliveries if each.courier != self._id)
        return [each for each in unclaimed if each.due_at <= now]

    def _suspects(self, record: Record, now: datetime) -> list[Delivery]:
        return [each for each in self._due(record, now) if each.is_suspect]

    def _claim_a_suspect(self, record: Record, moment: Moment) -> None:
        """The likeliest to get through: on the channel, and then itself, the least often tried."""
        tries: Counter[str] = Counter()
        channels = {}
        for delivery in record.outbox.deliveries:
            channel = channels[delivery.serial] = deliveries.about(record, delivery)["channel"]
            tries[channel] = max(tries[channel], delivery.attempts)
        suspects = self._suspects(record, moment.now)
        suspects.sort(key=lambda each: (tries[channels[each.serial]], each.attempts))
        self._take(record, suspects[:1], moment)

    def _take(self, record: Record, taken: list[Delivery], moment: Moment) -> None:
        for delivery in taken:
            delivery.courier, delivery.attempts = self._id, delivery.attempts + 1
            delivery.due_at = self._invocation.is_surely_over_at(moment.now)
        needing_links = {delivery.task_key for delivery in taken}
        for task in record.open_tasks:
            if task.key in needing_links or (self._links_for_all and not task.token_hashes):
                token = self.tokens.setdefault(task.key, tokens.mint(record.execution_id))
                waits.add_token(task, tokens.digest(token))

    def _report_and_release(self, record: Record, moment: Moment) -> None:
        self.report(record, moment)
        for delivery in record.outbox.deliveries:
            if delivery.courier == self._id:  # there was no time for it
                delivery.courier, delivery.due_at = None, moment.now
                delivery.attempts -= 1

    def _report_delivery(
        self, record: Record, delivery: Delivery, failure: FlowholdError | None, moment: Moment
    ) -> None:
        is_last = isinstance(failure, PermanentError) or (
            delivery.attempts >= limits.DELIVERY_ATTEMPTS
        )
        if failure is None or is_last:
            record.outbox.deliveries.remove(delivery)
        else:
            asked = failure.retry_after if isinstance(failure, NodeError) else None
            pause = timedelta(seconds=min(asked or 0, limits.RETRY_AFTER_SECONDS))
            delivery.courier = None
            delivery.due_at = moment.now + max(pause, _FIRST_RETRY * 2 ** (delivery.attempts - 1))
        if delivery.serial in self._done.unwanted or (delivery.entries and failure is None):
            return
        message = failure and failure.message[: limits.ERROR_CHARACTERS]
        record.note(
            moment.now,
            "NotificationSent" if failure is None else "NotificationFailed",
            **deliveries.about(record, delivery),
            code=None if failure is None else "GaveUp" if is_last else "WillRetry",
            message=message,
        )
        if failure is not None and is_last and delivery.task_key and delivery.channel is None:
            # Nobody has this callback's token, so nothing would ever answer it.
            outcome = Outcome(ending=Ending.UNDELIVERABLE, at=moment.now, message=message)
            waits.settle(record, record.task(delivery.task_key)[0], outcome, moment)

    def _tend_timers(self, record: Record) -> None:
        outbox, done, dispatcher = record.outbox, self._done, self._runtime.dispatcher
        timer = outbox.timer
        if timer is not None and not outbox.timer_is_set and timer not in done.timers_set:
            dispatcher.set_timer(record.execution_id, timer)
            done.timers_set.add(timer)
            done.timers_deleted.discard(timer)
        for second in set(outbox.dead_timers) - done.timers_deleted:
            dispatcher.delete_timer(record.execution_id, second)
            done.timers_deleted.add(second)
            done.timers_set.discard(second)

    def _delete_leftovers(self, record: Record) -> None:
        runtime, done = self._runtime, self._done
        blobs = {
            blob_id: runtime.blobs.keys(blob_id, chunks)
            for blob_id, chunks in record.outbox.dead_blobs.items()
            if blob_id not in done.blobs_deleted
        }
        entries = {
            task.key: runtime.runs.inbox_key(record, task)
            for _, task in record.tasks()
            if task.is_listed and task.status is not TaskStatus.PENDING
            if task.key not in done.tasks_unlisted
        }
        chunks = [key for keys in blobs.values() for key in keys]
        runtime.database.write_many(dict.fromkeys([*chunks, *entries.values()]))
        done.blobs_deleted.update(blobs)
        done.tasks_unlisted.update(entries)

    def _apply_ttls(self, record: Record) -> None:
        held, applied = record.blobs(), self._done.blob_ttls
        for blob in (held[blob_id] for blob_id in record.outbox.blobs_with_new_ttl):
            if blob.id not in applied or applied[blob.id] != blob.ttl:
                self._runtime.blobs.apply_ttl(blob)
                applied[blob.id] = blob.ttl

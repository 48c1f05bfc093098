"""Claims, sends and acknowledges a run's outbox, after the commit that filled it."""

from collections import Counter
from datetime import datetime, timedelta

from flowhold import limits
from flowhold.errors import FlowholdError, NodeError, PermanentError, Unavailable
from flowhold.runs.model import Delivery, Ending, Entry, Outcome, Record, tokens
from flowhold.runs.outbox import deliveries
from flowhold.runs.outbox.effects import Effects
from flowhold.runs.runtime import Invocation, Runtime, ids_of, logger
from flowhold.runs.storage.store import Run
from flowhold.runs.transitions import waits
from flowhold.runs.transitions.context import RuleContext
from flowhold.runs.transitions.deliveries import is_rate_limited, postpone

_SECONDS_FOR_A_DELIVERY = 15.0
# A failure that took this long counts as a timeout, whatever it was.
_SLOW = timedelta(seconds=4)
_FIRST_RETRY = timedelta(minutes=1)
# A report can settle a wait, which adds effects. After these rounds, a new invocation goes on.
_ROUNDS = 3
# A job, such as stopping a child, is retried for ever. Its pause stops growing at 16 minutes.
_JOB_DOUBLINGS = 4


class OutboxDispatcher:
    """Works through one run's outbox for one invocation, which `worker_id` names."""

    def __init__(
        self, runtime: Runtime, invocation: Invocation, worker_id: str, *, links_for_all: bool
    ) -> None:
        self._runtime = runtime
        self._invocation = invocation
        self._links_for_all = links_for_all  # Mint a token even for a task with no channel.
        self._id = worker_id
        self.effects = Effects(runtime)
        # By a delivery's serial and attempt: its error, or None if it was sent.
        self._results: dict[tuple[int, int], FlowholdError | None] = {}
        self._unwanted: set[int] = set()
        # For each destination that timed out, the serial of the first delivery that did.
        self._timed_out: dict[str, int] = {}
        # The error from each destination that is rate-limiting this round of deliveries.
        self._rate_limited: dict[str, FlowholdError] = {}
        # Tokens by task key. The record holds only their hashes.
        self.tokens: dict[str, str] = {}

    def claim(self, record: Record, context: RuleContext) -> None:
        """Claim the due deliveries in a draft, and store the hashes of their tokens.

        If an invocation died while sending notifications, `finish` retries them one at a time, so
        that a hanging notifier cannot block the rest.
        """
        outbox = record.outbox
        if not self._runtime.settings.event_bus:  # History entries have nowhere to be published.
            outbox.deliveries = [each for each in outbox.deliveries if each.entries is None]
        due = self._due(record, context.now)
        notifications = [each for each in due if each.is_notification]
        were_dropped = any(each.claimed_by for each in notifications)
        if were_dropped or any(each.is_isolated for each in outbox.deliveries):
            for delivery in notifications:
                delivery.is_isolated, delivery.claimed_by = True, None
        self._claim(record, [each for each in due if not each.is_isolated], context)

    def send_claimed(self, run: Run, *, spare_seconds: float | None = None) -> None:
        """Send the claimed deliveries, leaving `spare_seconds` for nodes that have yet to run.

        After a destination times out, its other deliveries fail untried, so it wastes one timeout
        only. A delivery on its last attempt is not failed untried: it is sent after all the others,
        once no node is waiting for the time.
        """
        record, results = run.record, self._results
        claimed = [each for each in record.outbox.deliveries if each.claimed_by == self._id]
        last_attempts = []
        self._rate_limited.clear()
        for delivery in sorted(claimed, key=lambda each: each.attempts):
            attempt = (delivery.serial, delivery.attempts)
            if attempt in results:
                continue
            if not self._has_time(spare_seconds):
                return
            if not deliveries.is_wanted(record, delivery):
                self._unwanted.add(delivery.serial)
                results[attempt] = None
            elif delivery.job is not None:
                self._send(record, delivery)
            elif delivery.attempts > limits.DELIVERY_ATTEMPTS:
                results[attempt] = PermanentError(
                    "The last attempt's invocation died. Look for a notifier that never returns."
                )
            elif not self._has_timed_out(record, delivery):
                self._send(record, delivery)
            elif delivery.attempts < limits.DELIVERY_ATTEMPTS:
                results[attempt] = NodeError("Not tried, since the channel has just timed out.")
            elif spare_seconds is None:  # Otherwise it stays claimed, and `finish` sends it.
                last_attempts.append(delivery)
        for delivery in last_attempts:
            if self._has_time():
                self._send(record, delivery)

    def report(self, record: Record, context: RuleContext) -> None:
        """Record in a draft which effects and deliveries are done, and which failed."""
        self.effects.acknowledge(record)
        for delivery in list(record.outbox.deliveries):
            attempt = (delivery.serial, delivery.attempts)
            if delivery.claimed_by == self._id and attempt in self._results:
                self._report_delivery(record, delivery, context)

    def finish(self, run: Run) -> Run:
        """Perform and commit the rest of the outbox, then wake the run if it has more work."""
        runs, clock = self._runtime.runs, self._runtime.clock
        was_runnable = run.record.is_runnable
        if was_runnable:
            self._runtime.wake(run.record)
        run = self.effects.look_for_events(run)
        try:
            for _ in range(_ROUNDS):
                self.effects.perform(run.record)
                self.send_claimed(run)
                while self._due_isolated(run.record, clock.now()) and self._has_time():
                    run = runs.change(run, self.report, claim=self._claim_one_for_isolated_retry)
                    self.send_claimed(run)
                run = runs.change(run, self._report_and_release)
                outbox = run.record.outbox
                needs_timer = outbox.timer is not None and not outbox.timer_is_set
                leftovers = outbox.dead_timers, outbox.segments, outbox.dead_blobs, outbox.evidence
                if self.effects.has_failed or not (needs_timer or any(leftovers)):
                    break
        except Unavailable as error:
            logger.warning("%s The sweep will try again.", error.message, extra=ids_of(run.record))
            return run
        if self._due(run.record, clock.now()) or (run.record.is_runnable and not was_runnable):
            self._runtime.wake(run.record)
        return run

    def _has_time(self, spare_seconds: float | None = None) -> bool:
        """Return whether to start a delivery. The first always starts, to ensure progress."""
        needed = spare_seconds or _SECONDS_FOR_A_DELIVERY
        return not self._results or self._invocation.seconds_left() >= needed

    def _has_timed_out(self, record: Record, delivery: Delivery) -> bool:
        return bool(self._timed_out) and self._destination(record, delivery) in self._timed_out

    def _destination(self, record: Record, delivery: Delivery) -> str:
        return deliveries.destination(self._runtime, record, delivery)

    def _send(self, record: Record, delivery: Delivery) -> None:
        runtime, began = self._runtime, self._runtime.clock.now()
        token = self.tokens.get(delivery.task_key or "", "")
        refusal = None
        if self._rate_limited:
            refusal = self._rate_limited.get(self._destination(record, delivery))
        failure = refusal or deliveries.send(runtime, record, delivery, token)
        self._results[delivery.serial, delivery.attempts] = failure
        if failure is None:
            return
        if is_rate_limited(delivery, failure, runtime.clock.now()):
            self._rate_limited[self._destination(record, delivery)] = failure
            logger.info("NotificationPostponed", extra=ids_of(record))
            return
        runtime.report_failed_delivery(record, deliveries.about(record, delivery), failure)
        if failure.code == deliveries.TIMED_OUT or runtime.clock.now() - began >= _SLOW:
            self._timed_out.setdefault(self._destination(record, delivery), delivery.serial)

    def _due(self, record: Record, now: datetime) -> list[Delivery]:
        """Return the deliveries to claim. Another worker's claim ends at the `due_at` it set."""
        others = (each for each in record.outbox.deliveries if each.claimed_by != self._id)
        return [each for each in others if each.due_at <= now]

    def _due_isolated(self, record: Record, now: datetime) -> list[Delivery]:
        return [each for each in self._due(record, now) if each.is_isolated]

    def _claim_one_for_isolated_retry(self, record: Record, context: RuleContext) -> None:
        """Claim one isolated delivery: the least tried, on the least tried channel."""
        tries: Counter[str] = Counter()
        channels = {}
        for delivery in record.outbox.deliveries:
            channel = channels[delivery.serial] = deliveries.about(record, delivery)["channel"]
            tries[channel] = max(tries[channel], delivery.attempts)
        isolated = self._due_isolated(record, context.now)
        isolated.sort(key=lambda each: (tries[channels[each.serial]], each.attempts))
        self._claim(record, isolated[:1], context)

    def _claim(self, record: Record, taken: list[Delivery], context: RuleContext) -> None:
        for delivery in taken:
            delivery.claimed_by, delivery.attempts = self._id, delivery.attempts + 1
            # A postponed delivery repeats its attempt's number, so forget that earlier result.
            self._results.pop((delivery.serial, delivery.attempts), None)
            delivery.due_at = self._invocation.lease_expiry(context.now)
        needing_links = {delivery.task_key for delivery in taken}
        for task in record.open_tasks:
            if task.key in needing_links or (self._links_for_all and not task.token_hashes):
                token = self.tokens.setdefault(task.key, tokens.mint(record.execution_id, task.key))
                waits.add_token(task, tokens.digest(token))

    def _report_and_release(self, record: Record, context: RuleContext) -> None:
        self.report(record, context)
        for delivery in record.outbox.deliveries:
            if delivery.claimed_by == self._id:  # Time ran out before it was sent.
                delivery.claimed_by, delivery.due_at = None, context.now
                delivery.attempts -= 1

    def _report_delivery(self, record: Record, delivery: Delivery, context: RuleContext) -> None:
        failure = self._results[delivery.serial, delivery.attempts]
        about = deliveries.about(record, delivery)
        if failure is None:
            waits.end_delivery(record, delivery)
            if delivery.is_notification and delivery.serial not in self._unwanted:
                record.note(context.now, "NotificationSent", **about)
            return
        if is_rate_limited(delivery, failure, context.now):
            postpone(delivery, failure, context.now)
            return
        is_last = delivery.job is None and (
            isinstance(failure, PermanentError) or delivery.attempts >= limits.DELIVERY_ATTEMPTS
        )
        message = failure.message[: limits.ERROR_CHARACTERS]
        delivery.failure = Entry(
            at=context.now,
            type="NotificationFailed",
            code="GaveUp" if is_last else "WillRetry",
            message=message,
            # The first failure has no count.
            count=(delivery.failure.count or 1) + 1 if delivery.failure else None,
            **about,
        )
        if is_last:
            waits.end_delivery(record, delivery)
            if delivery.task_key and delivery.channel is None:
                # Nobody has this callback's token, so nothing would ever answer it.
                outcome = Outcome(ending=Ending.UNDELIVERABLE, at=context.now, message=message)
                waits.settle(record, record.task(delivery.task_key)[0], outcome, context)
            return
        asked = failure.retry_after if isinstance(failure, NodeError) else None
        pause = timedelta(seconds=min(asked or 0, limits.RETRY_AFTER_SECONDS))
        delivery.claimed_by = None
        doublings = delivery.attempts - 1
        if delivery.job is not None:
            doublings = min(doublings, _JOB_DOUBLINGS)
        delivery.due_at = context.now + max(pause, _FIRST_RETRY * 2**doublings)
        if delivery.serial in self._timed_out.values():  # Move it to the end, so others go first.
            record.outbox.deliveries.sort(key=lambda each: each is delivery)

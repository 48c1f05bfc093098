"""Resume a run: a worker takes its lease, rehydrates its memory and runs nodes to a commit."""

from contextlib import nullcontext, suppress
from datetime import datetime, timedelta

from flowhold.aws.blobs import Blob
from flowhold.aws.pinned import PinnedData
from flowhold.codec import Encoded
from flowhold.definition import Definition
from flowhold.engine.children.fan_out import FanOut
from flowhold.engine.children.model import Lineage
from flowhold.engine.cleanup import drop_unopened_waits
from flowhold.engine.node.attempt import Attempts
from flowhold.engine.outcomes import CleanedUp, Completed, Failed, Pause, WalkOutcome
from flowhold.engine.progress import Progress
from flowhold.engine.reporting.spans import NO_SPANS
from flowhold.engine.walk import Walk
from flowhold.errors import (
    FlowholdError,
    InvalidDefinition,
    NotFound,
    PermanentError,
    RehydrationError,
    Unavailable,
)
from flowhold.memory import ExecutionMemory
from flowhold.runs import suspend
from flowhold.runs.checkpoints import ending, item_pages, rehydrate
from flowhold.runs.checkpoints.checkpoint import Checkpoint, store_node_log
from flowhold.runs.checkpoints.outcomes import apply_outcome, in_batches, load_child_group
from flowhold.runs.coordination import subscribers
from flowhold.runs.coordination.concurrency import join_or_leave_queue
from flowhold.runs.coordination.host import RunHost
from flowhold.runs.files import node_services
from flowhold.runs.lease_holder import LeaseHolder
from flowhold.runs.model import HeldWait, Lease, Record, layers_of
from flowhold.runs.outbox.dispatcher import OutboxDispatcher
from flowhold.runs.reporting.custom_status import StatusWriter
from flowhold.runs.runtime import Invocation, Runtime, ids_of, logger
from flowhold.runs.storage.snapshots import Baseline, StagedSnapshot
from flowhold.runs.storage.store import Known, Run
from flowhold.runs.transitions import children, cleanup, deadlines, lifecycle
from flowhold.runs.transitions.apply import Rule
from flowhold.runs.transitions.context import RuleContext
from flowhold.runs.transitions.lifecycle import LeaseLost
from flowhold.status import Status

_SHARED_INVOCATION = timedelta(seconds=2)


def resume(
    runtime: Runtime, execution_id: str, invocation: Invocation, known: Known | None = None
) -> Record:
    """Do whatever the run needs, which may be only its side effects, or nothing.

    `known` has the DynamoDB items that the caller has read already, so they are not read again.
    """
    worker = Worker(runtime, invocation)
    run = worker.acquire(runtime.runs.get(execution_id, known=known), known)
    return worker.work(run, known=known).record


def resume_each(runtime: Runtime, execution_ids: list[str], invocation: Invocation) -> None:
    """Perform several runs' side effects in turn. If that is slow, wake the rest one by one."""
    runs, until = runtime.runs, runtime.clock.now() + _SHARED_INVOCATION
    known = runtime.database.read_many(map(runs.key, execution_ids))
    for execution_id in execution_ids:
        with suppress(NotFound):
            record = runs.get(execution_id, known=known).record
            if record.is_runnable or runtime.clock.now() > until:
                runtime.wake(record)
            else:
                resume(runtime, execution_id, invocation, known)


class Worker(LeaseHolder):
    """Runs one run's nodes in one invocation, for as long as it holds the run's lease."""

    def __init__(
        self, runtime: Runtime, invocation: Invocation, *, links_for_all: bool = False
    ) -> None:
        super().__init__(runtime, invocation)
        self.outbox = OutboxDispatcher(
            runtime, invocation, self._token, links_for_all=links_for_all
        )
        # What the next commit has to record.
        self._applied: set[tuple[str, str | None]] = set()
        self._definition_note: tuple[str, str] | None = None
        self._status: StatusWriter
        self._trace: dict[str, str] = {}
        self._walk: Walk | None = None
        self._baseline: Baseline | None = None
        # A large memory is stored as a full snapshot and layers of changes. If the lease is lost,
        # the layers that this worker wrote on this snapshot are deleted.
        self._layered_on: Blob | None = None
        self.last_snapshot: StagedSnapshot | None = None

    def acquire(self, run: Run, known: Known | None = None) -> Run:
        """Commit `take_lease`, and claim the run's due deliveries in the same write."""
        run = join_or_leave_queue(self._runtime, run)
        return self._runtime.runs.change(run, self.take_lease, claim=self.outbox.claim, known=known)

    def take_lease(self, record: Record, context: RuleContext) -> None:
        """Apply any passed deadlines to the record, and take its lease if it is runnable."""
        deadlines.catch_up(record, context)
        if record.is_runnable and record.status is Status.RESUMING:
            record.note(context.now, "RunResumed")
        expiry = self._invocation.lease_expiry(context.now)
        lifecycle.take_lease(record, self._token, context.now, expiry)

    def work(
        self,
        run: Run,
        *,
        fresh: tuple[Definition, Encoded] | None = None,
        known: Known | None = None,
    ) -> Run:
        """Run the nodes, then the side effects. `fresh` is a new run's definition and input."""
        self._run = run
        if lifecycle.holds_lease(run.record, self._token):
            self._status = StatusWriter(run.record, self._runtime.clock, self._amend)
            if tracing := self._runtime.tracing:  # the run may have started before it was on
                self._trace = run.record.trace or tracing.begin(run.record, {})
            try:
                with tracing.within(self._trace) if tracing else nullcontext():
                    self._run_nodes(fresh, known)
            except Unavailable as error:
                self._abandon(error)
            self._store_progress_if_cancelled()
        return self.outbox.finish(join_or_leave_queue(self._runtime, self._run))

    def _abandon(self, error: Unavailable) -> None:
        """Leave the run to another worker, which will continue from whichever commit landed."""
        runs, record = self._runtime.runs, self._run.record
        with suppress(Unavailable):  # the lease then runs its full time
            if isinstance(error, LeaseLost):
                logger.info(error.message, extra=ids_of(record))
                self._run = runs.get(record.execution_id)
                if self._layered_on is not None:
                    runs.tidy_run_items(self._run.record, layers_of(self._layered_on))
                runs.purge_if_erased(self._run.record)
            else:
                logger.error("%s The sweep will take it up.", error.message, extra=ids_of(record))
                token, why = self._token, error.message
                self._run = runs.change(
                    self._run, lambda draft, at: lifecycle.shorten_lease(draft, token, why, at)
                )

    def _store_progress_if_cancelled(self) -> None:
        """Record the for-each items that finished here, if a cancel took the lease."""
        walk, revoked = self._walk, self._run.record.outbox.revoked_lease
        if walk is None or revoked is None or revoked.token != self._token:
            return

        def rule(draft: Record, _: RuleContext) -> None:
            if draft.status is Status.CANCELLED and not draft.is_erased:
                store_node_log(draft, walk)

        if any(node.children for node in walk.progress.nodes.values()):
            with suppress(Unavailable):
                self._run = self._runtime.runs.change(self._run, rule)

    def _run_nodes(self, fresh: tuple[Definition, Encoded] | None, known: Known | None) -> None:
        runtime, record = self._runtime, self._run.record
        self.outbox.send_claimed(self._run, spare_seconds=self._reserve)
        pinned_data = runtime.pinned(record.tenant_id, record.process_id, self.confirm_lease)
        while self._begin_next_items(pinned_data, known):
            record = self._run.record
            if not lifecycle.holds_lease(record, self._token):
                return
        try:
            if fresh is None:
                state = rehydrate.rehydrate(runtime, record, pinned_data, known)
            else:
                definition, trigger = fresh
                memory = ExecutionMemory(record.metadata, runtime.app.codec, pinned_data, trigger)
                state = rehydrate.Rehydrated(memory, Progress(), definition)
        except (RehydrationError, InvalidDefinition, NotFound) as error:
            self._fail_unloadable(error)
            return
        walk = self._begin_walk(state)
        while lifecycle.holds_lease(self._run.record, self._token):
            try:
                with self._status.writing():
                    outcome = self._advance(walk)
            except RehydrationError as error:
                self._fail_unloadable(error)
                return
            if isinstance(outcome, Pause):
                self._pause(walk, outcome, known)
            elif not isinstance(outcome, CleanedUp) and walk.must_clean_up(outcome):
                self._begin_cleanup(walk, outcome, known)
            else:
                self._end(walk, outcome)

    def _begin_next_items(self, pinned_data: PinnedData, known: Known | None) -> bool:
        """Begin a for-each's next items and commit, if that needs only a page of the memory."""
        record = self._run.record
        if (wait := children.paged_wait_with_room(record)) is None:
            return False
        state = item_pages.load_next_items(self._runtime, record, wait, pinned_data, known)
        if state is None:
            return False
        walk = self._begin_walk(state)
        load_child_group(walk, wait)
        group = walk.child_groups[wait.node_id]
        try:
            with self._status.writing():
                why = FanOut(walk, walk.step(wait.node_id), group).begin_children()
        except (PermanentError, RehydrationError):  # The whole walk meets it again, and fails.
            return False
        walk.progress.nodes[wait.node_id].children = group.tally.summary
        self._pause(walk, why, known)
        return True

    def _begin_walk(self, state: rehydrate.Rehydrated) -> Walk:
        runtime, record = self._runtime, self._run.record
        self._definition_note, self._baseline = state.definition_note, state.baseline
        services = node_services(runtime, record)
        attempts = Attempts(
            state.memory,
            runtime.app_of(record).node_types,
            services,
            record.starter,
            self._status.status,
            runtime.tracing or NO_SPANS,
        )
        limit = runtime.settings.max_memory_bytes
        host = RunHost(runtime, record, self.confirm_lease)
        lineage = record.parent.lineage if record.parent else Lineage()
        self._walk = Walk.class_for(state.definition)(
            state.definition, state.progress, attempts, self, limit, host, lineage
        )
        return self._walk

    def _advance(self, walk: Walk) -> WalkOutcome:
        """Apply the waits that have ended, and run the nodes that they unblock."""
        if walk.definition.function and self.has_stopping_children():
            return Pause.STOPPING  # a function's next line may rely on their clean-up
        if self._run.record.subscriptions() and walk.definition.has_races:
            self._run = subscribers.look_for_racing_events(self._runtime, self._run)
        record = self._run.record
        # A run that is ending also takes the result of a child that finished as it was stopped.
        for wait in record.waits if self.ending() else record.open_waits:
            if wait.outcome is None and not wait.is_applied:
                load_child_group(walk, wait)
        for settled in in_batches(walk.definition, record.settled_waits):  # at least one batch
            outcome = self._apply(walk, settled) or walk.run()
            if outcome is not Pause.WAITING:
                return outcome
        return Pause.WAITING

    def _apply(self, walk: Walk, settled: list[HeldWait]) -> Failed | None:
        failures = []
        for wait in settled:
            is_applied = (wait.node_id, wait.name) in self._applied
            if wait.outcome is None or wait.node_id in walk.withdrawn or is_applied:
                continue
            if wait.children and not wait.has_timed_out:
                load_child_group(walk, wait)  # the node gathers the results itself
            elif failed := apply_outcome(self._runtime, walk, wait, wait.outcome):
                failures.append(failed)  # the wait stays unapplied, so a retry reopens it
            else:
                self._applied.add((wait.node_id, wait.name))
        return failures[0] if failures and not self.ending() else None

    def _new_checkpoint(self, now: datetime) -> Checkpoint:
        return Checkpoint(
            self._runtime, self._run.record, RuleContext(now, self._require_lease().token)
        )

    def _pause(
        self, walk: Walk, why: Pause, known: Known | None, outcome: Completed | Failed | None = None
    ) -> None:
        """Commit a checkpoint. With an `outcome`, the same write makes that the pending end."""
        checkpoint = self._new_checkpoint(self._runtime.clock.now())
        self._layered_on = self._run.record.base
        snapshot = checkpoint.add_walk(walk, self._applied, self._baseline)
        note_pages = item_pages.stage_pages(
            self._runtime, self._run.record, walk, snapshot, self._baseline, why is Pause.WAITING
        )
        end = None if outcome is None else ending.pending_end(checkpoint, outcome, None)

        def rule(draft: Record, context: RuleContext) -> None:
            lease = self._begin_commit(draft, context)
            note_pages(draft, context)
            suspend.pause(draft, lease, checkpoint, why, context, saw_end=walk.is_ending)
            if end is not None:
                cleanup.request_end(draft, end.model_copy(deep=True), context)

        self._commit(rule, checkpoint, known)
        self._commits += 1
        self._baseline, self.last_snapshot = snapshot.baseline, snapshot
        self._applied = set()
        walk.mark_committed()
        if lifecycle.holds_lease(self._run.record, self._token):
            self.outbox.effects.perform(self._run.record)
            self.outbox.send_claimed(self._run, spare_seconds=self._reserve)

    def _begin_cleanup(self, walk: Walk, outcome: Completed | Failed, known: Known | None) -> None:
        """Commit the run's pending end before any handler runs, so that no crash can reverse it."""
        if walk.is_storable:
            drop_unopened_waits(walk, outcome.node_id if isinstance(outcome, Failed) else None)
            self._pause(walk, Pause.CHECKPOINT, known, outcome)
            return
        checkpoint = self._new_checkpoint(self._runtime.clock.now())
        checkpoint.add_ended_walk(walk, None, is_retryable=True)
        end = ending.pending_end(checkpoint, outcome, None)

        def rule(draft: Record, context: RuleContext) -> None:
            self._begin_commit(draft, context)
            checkpoint.store_in(draft, context)
            draft.lease = None  # the next worker cleans up from the last stored memory
            cleanup.request_end(draft, end.model_copy(deep=True), context)

        self._commit(rule, checkpoint)

    def _end(self, walk: Walk, outcome: Completed | Failed | CleanedUp) -> None:
        """Commit the run's end. The worker keeps the lease if a cancel calls for clean-up first."""
        record, now = self._run.record, self._runtime.clock.now()
        checkpoint, self._layered_on = self._new_checkpoint(now), record.base
        end = ending.stage_end(checkpoint, record, walk, outcome, self._applied, self._baseline)

        def rule(draft: Record, context: RuleContext) -> None:
            self._begin_commit(draft, context)
            end(draft, context)

        self._commit(rule, checkpoint)

    def _fail_unloadable(self, error: FlowholdError) -> None:
        def rule(draft: Record, context: RuleContext) -> None:
            self._begin_commit(draft, context)
            ending.fail_unloadable(draft, error, context)

        self._commit(rule, self._new_checkpoint(self._runtime.clock.now()))

    def _commit(self, rule: Rule, checkpoint: Checkpoint, known: Known | None = None) -> None:
        self._run = self._runtime.runs.change(
            self._run, rule, claim=self.outbox.claim, staging=checkpoint.staging, known=known
        )
        self._definition_note = None

    def _begin_commit(self, draft: Record, context: RuleContext) -> Lease:
        """Check the lease, and record the side effects and any change of definition so far."""
        lease = lifecycle.require_lease(draft, self._token, self._commits)
        self.outbox.report(draft, context)
        self._status.store_in(draft)
        draft.trace = self._trace
        if self._definition_note is not None:
            kind, message = self._definition_note
            earlier = [entry for entry in draft.history if entry.type.startswith("Definition")]
            # Every reload is recorded. A reason for keeping the old definition is recorded once.
            if kind == "DefinitionReloaded" or not earlier or earlier[-1].message != message:
                draft.note(context.now, kind, message=message)
        return lease

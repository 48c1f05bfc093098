"""Stages what a walk has done since its last commit: its memory, its waits and its children."""

from collections.abc import Collection
from contextlib import suppress
from functools import partial

from flowhold import limits
from flowhold.codec import dump_plain
from flowhold.engine.children.model import child_id
from flowhold.engine.children.tally import OPEN
from flowhold.engine.children.walk_state import NewChild, NewWait, Note, WalkState
from flowhold.engine.endings import largest_parts
from flowhold.engine.outcomes import Failed, Pause
from flowhold.errors import InvalidRequest
from flowhold.memory.snapshot import Snapshot
from flowhold.runs.model import (
    Children,
    HeldWait,
    Job,
    Parent,
    Payload,
    Record,
    Retention,
    RunError,
)
from flowhold.runs.runtime import Runtime, ids_of, logger
from flowhold.runs.storage.creation import build_record
from flowhold.runs.storage.snapshots import Baseline, StagedSnapshot, stage_snapshot
from flowhold.runs.transitions import children, deadlines, lifecycle, waits
from flowhold.runs.transitions.apply import Rule
from flowhold.runs.transitions.context import RuleContext
from flowhold.status import Status

# Beside a layered memory, a longer node log is not stored again: views read it from the memory.
_NODE_LOG_BYTES = 4 * limits.KB


class Checkpoint:
    """A walk's state, staged for one commit.

    Call `add_walk` or `add_ended_walk`. Then commit a rule that calls `store_in`, with `staging`.
    A record without a lease is a child that is not stored yet, and holds every payload inline.
    """

    def __init__(self, runtime: Runtime, record: Record, context: RuleContext) -> None:
        self._runtime, self._record, self._context = runtime, record, context
        self.now = context.now
        self._rules: list[Rule] = []
        self._new_waits: list[HeldWait] = []
        self.staging = runtime.runs.staging(record.execution_id, record.lease)

    def add_payload(self, json: bytes, ttl: int | None) -> Payload:
        if self._record.lease is None:
            return Payload(text=json.decode())
        return self._runtime.runs.payload(self.staging, json, ttl)

    def add_walk(
        self,
        walk: WalkState,
        applied: Collection[tuple[str, str | None]] = (),
        baseline: Baseline | None = None,
        ttl: int | None = None,
    ) -> StagedSnapshot:
        """Stage all that the run needs in order to continue later, and return its memory.

        `applied` has the node and name of each wait whose outcome is in this memory. Without a
        `ttl`, the blobs last for as long as the run's waits need them.
        """
        runtime, record = self._runtime, self._record
        withdrawn = frozenset(walk.withdrawn)
        begun = {g.key: dict(g.begun) for g in walk.child_groups.values() if g.is_stored}
        launch_children = self._stage_children(walk.new_children)
        self._new_waits = [self._stage_wait(walk, new, ttl) for new in walk.new_waits]
        ttl = ttl or self._ttl_for([*record.open_waits, *self._new_waits])
        snapshot = _snapshot_of(walk)
        if record.lease is not None and (baseline is None or baseline.head is None):
            self._report_size(walk, snapshot.size)
        memory = stage_snapshot(runtime.runs, record, self.staging, snapshot, baseline, ttl)
        owes_cleanup, node_log = walk.owes_cleanup, None
        if memory.base is None or len(snapshot.extra["progress"]) <= _NODE_LOG_BYTES:
            node_log = self.add_payload(snapshot.extra["progress"], ttl)

        def store(draft: Record, context: RuleContext) -> None:
            draft.input = draft.definition = None  # the memory holds both
            memory.store_in(draft)
            draft.nodes = node_log and node_log.model_copy(deep=True)
            draft.timezone = walk.definition.timezone
            # A run that is ending owes its clean-up until a worker says that it is over.
            draft.owes_cleanup = owes_cleanup or (draft.owes_cleanup and bool(draft.pending_end))
            waits.mark_applied(draft, lambda wait: (wait.node_id, wait.name) in applied)
            for wait in draft.waits:
                if wait.node_id in withdrawn and not wait.is_applied:
                    waits.withdraw(draft, wait, context)
                elif wait.children and (items := begun.get(wait.children.key)):
                    children.count(draft, wait, items, context)
            waits.mark_applied(draft, lambda wait: wait.node_id in withdrawn)

        self._rules += partial(_add_notes, list(walk.notes)), store, launch_children
        return memory

    def add_ended_walk(self, walk: WalkState, ttl: int | None, *, is_retryable: bool) -> None:
        """Stage what outlasts a walk: its node log, its async children and any retained memory.

        A run that `is_retryable` keeps the counts of children that match its earlier memory.
        """
        runs, record = self._runtime.runs, self._record
        launch_children = self._stage_children([c for c in walk.new_children if c.plan.is_async])
        retained = None
        if (
            record.retention.memory
            and not is_retryable
            and walk.memory.size <= walk.max_memory_bytes
        ):
            retained = stage_snapshot(runs, record, self.staging, _snapshot_of(walk), None, ttl)

        def store(draft: Record, context: RuleContext) -> None:
            store_node_log(draft, walk, with_counts=not is_retryable)
            if retained is not None:
                retained.store_in(draft)

        self._rules += partial(_add_notes, list(walk.notes)), store, launch_children

    def store_in(self, draft: Record, context: RuleContext) -> list[HeldWait]:
        """Point the record to all that is staged. Return the new waits, which are not open yet."""
        for rule in self._rules:
            rule(draft, context)
        generation = {"generation": draft.generation}
        added = [wait.model_copy(update=generation, deep=True) for wait in self._new_waits]
        draft.waits += added
        return added

    def _stage_wait(self, walk: WalkState, new: NewWait, ttl: int | None) -> HeldWait:
        notifiers = ({"type": "app", "name": name} for name in self._runtime.notifiers)
        channels = [*walk.channels, *notifiers]
        wait = waits.freeze(new, channels, walk.definition.calendar, self._context)
        wait.is_cleanup = walk.step(new.node_id).is_cleanup
        wait.pass_number = walk.progress.nodes[new.node_id].pass_number
        if group := walk.child_groups.get(new.node_id):
            wait.children = Children(
                key=group.key,
                policy=group.tally.policy,
                states=str(group.tally),
                keeps_memory=walk.keeps_memory or group.keeps_memory,
                has_cleanup=group.has_cleanup,
                is_awaited=group.has_cleanup or walk.awaits_children,
            )
        if content := new.wait.content:
            wait.content = self.add_payload(dump_plain(content), ttl or self._ttl_for([wait]))
        return wait

    def _stage_children(self, new: list[NewChild]) -> Rule:
        """Stage the children's records. Return the rule that has the outbox store them."""
        singles = [(each.node_id, child_id(each.key, 0)) for each in new if each.plan.is_single]
        records = [dump_plain(self._build_child_record(each).stored()) for each in new]
        payload = self.add_payload(b"\n".join(records), None) if records else None

        def launch(draft: Record, context: RuleContext) -> None:
            if payload is not None:
                job = Job(kind="launch", child_records=payload.model_copy(deep=True))
                waits.post(draft, context, job=job)
                draft.has_children = True
            for node_id, started in singles:
                draft.note(context.now, "ChildStarted", node_id=node_id, child_id=started)

        return launch

    def _build_child_record(self, child: NewChild) -> Record:
        """Build a child's record, with its own checkpoint if it has run in this invocation."""
        runtime, parent, context = self._runtime, self._record, self._context
        definition, walk, is_waiting = child.definition, child.walk, child.outcome is Pause.WAITING
        awaited = children.wait_for(parent, child.key)
        trigger = None
        if definition.labels is not None or definition.concurrency is not None:
            trigger = walk.memory.trigger if walk else runtime.app.codec.decode(child.input.json)
            with suppress(InvalidRequest):  # the child fails by itself
                trigger = (
                    definition.function.read_input(trigger) if definition.function else trigger
                )
        record = build_record(
            definition,
            trigger,
            walk.memory.metadata.started_at if walk else context.now,
            execution_id=child_id(child.key, child.index),
            tenant_id=parent.tenant_id,
            triggered_by=parent.triggered_by,
            starter=parent.starter,
            submitter=parent.submitter,
            custom_status=walk.attempts.status.json if walk else None,
            trace=child.trace,
            shard=runtime.shards.pick("run"),
            status=Status.SUSPENDED if is_waiting else Status.RUNNING,
            parent=Parent(
                execution_id=parent.execution_id,
                node_id=child.node_id,
                key=child.key,
                index=child.index,
                is_item=not child.plan.is_single,
                is_async=child.plan.is_async,
                round=awaited.children.round if awaited and awaited.children else 0,
                lineage=child.lineage,
                placed_ancestors=[] if child.plan.is_async else _runs_with_a_place(parent),
                keeps_own_memory=definition.keep_memory_on_failure,
                top_started_at=parent.top_started_at,
                first_began_at=parent.lost_since,
                counts_it_as_running=not is_waiting,
            ),
        )
        if definition.retain is None:
            record.retention = Retention.of(child.retain) if child.retain else parent.retention
        if walk is None:
            record.input = Payload(text=child.input.json.decode())
            if child.lineage.path or definition.keep_on_change:
                record.definition = Payload(text=definition.json.decode())
            return record
        record.lost_since = parent.lost_since  # the child's own children inherit it
        checkpoint = Checkpoint(runtime, record, context)
        checkpoint.add_walk(walk)
        checkpoint.store_in(record, context)
        if is_waiting:
            lifecycle.clear_lost_since(record)
        record.error = RunError.of(child.outcome) if isinstance(child.outcome, Failed) else None
        return record

    def _ttl_for(self, open_waits: list[HeldWait]) -> int | None:
        return lifecycle.ttl_after(deadlines.horizon(open_waits, self._context.now))

    def _report_size(self, walk: WalkState, size: int) -> None:
        self._runtime.observers.metric("MemoryBytes", size, "Bytes")
        if size > limits.MEMORY_WARNING_BYTES:
            logger.warning(
                "The run's memory is %s bytes, which makes each pause slower and dearer. "
                "Largest: %s.",
                f"{size:,}",
                largest_parts(walk.memory),
                extra=ids_of(self._record),
            )


def store_node_log(ended: Record, walk: WalkState, *, with_counts: bool = True) -> None:
    """Store the walk's last node log, and its counts of children, in a record that has ended."""
    ended.nodes = Payload(text=walk.progress.dump().decode())  # inline whatever its size
    for wait in ended.waits if with_counts else ():
        if wait.node_id in walk.withdrawn:
            wait.children = None  # the node log counts them
        elif wait.children and (group := walk.child_groups.get(wait.node_id)):
            wait.children.update({n: s for n, s in group.begun.items() if s not in OPEN})


def _add_notes(notes: list[Note], draft: Record, context: RuleContext) -> None:
    reason = draft.pending_end and draft.pending_end.reason
    for note in notes:
        draft.note(
            context.now,
            note.type,
            node_id=note.node_id,
            code=note.code,
            pass_number=note.pass_number if note.pass_number > 1 else None,
            reason=reason,
            message=note.message,
            related_id=note.related_id,
        )


def _snapshot_of(walk: WalkState) -> Snapshot:
    sections = {"progress": walk.progress.dump(), "definition": walk.definition.json}
    return walk.memory.snapshot(sections)


def _runs_with_a_place(record: Record) -> list[str]:
    """Return the ids of those of this run and its ancestors that have a concurrency limit."""
    above = record.parent.placed_ancestors if record.parent else []
    return [*above, record.execution_id] if record.place else above

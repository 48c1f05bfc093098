"""Runs one node's children, each with a memory of its own.

A child runs in its parent's invocation, on a thread. If the child must wait, or the invocation
runs out of time, the parent's next commit stores the child as a run of its own.
"""

import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime

from flowhold import limits
from flowhold.codec import Encoded
from flowhold.definition import Step
from flowhold.engine.children.gathering import gather_output
from flowhold.engine.children.model import (
    CHILDREN_PER_COMMIT,
    ChildGroup,
    Lineage,
    Plan,
    child_id,
    input_name,
    outline_within,
)
from flowhold.engine.children.spawning import definition_of, refusal_of
from flowhold.engine.children.tally import Item
from flowhold.engine.children.walk_state import NewChild, Supervisor, WalkState
from flowhold.engine.node.turns import owner_of
from flowhold.engine.outcomes import Completed, Ending, Failed, Pause
from flowhold.engine.progress import NodeState, Progress
from flowhold.memory import Metadata

_BYTES_PER_COMMIT = 10 * limits.MB
_TIMED_OUT = Failed(
    "RunTimedOut", "It was cancelled at the end of its definition's timeoutDuration."
)


class FanOut:
    """Runs as many of one node's children as the current invocation can."""

    def __init__(self, walk: WalkState, step: Step, group: ChildGroup) -> None:
        self._walk, self._step, self._group = walk, step, group
        self._memory, self._tally = walk.memory, group.tally
        self._owner = owner_of(step.id)
        self._plan = Plan.model_validate(walk.memory.kept_values(self._owner)["plan"])
        self._threads = max(min(group.tally.policy.concurrency, len(group.tally), walk.threads), 1)
        self._pause: Pause | None = None
        self.is_over = False

    def advance(self) -> Encoded | Pause:
        """Run children, and return the node's output or the reason why it has none yet.

        Raises PermanentError if the node has failed.
        """
        self.begin_children()
        if self._plan.is_async:
            return self._memory.encode({"executionId": child_id(self._group.key, 0)}, "an id")
        if self._tally.verdict is None or (self._group.is_awaited and not self._tally.is_over):
            return self._pause or Pause.WAITING
        return gather_output(self._walk, self._step, self._group, self._plan)

    def begin_children(self) -> Pause:
        """Run the children that have room and whose inputs are loaded. Say why no more began."""
        if self._tally.has_room:
            node_id, spans = self._step.id, self._walk.attempts.spans
            with spans.span(f"children {node_id}", self._memory.metadata, node_id=node_id):
                self._run_children()
        return self._pause or Pause.WAITING

    def _run_children(self) -> None:
        lineage = self._lineage()
        ended: queue.Queue[Future[NewChild]] = queue.Queue()
        run_on_thread = self._walk.attempts.spans.in_current_span(self._run)
        running = 0
        with ExitStack() as cleanup:
            pool = None
            if self._threads > 1 and not self._plan.is_distributed:
                pool = cleanup.enter_context(ThreadPoolExecutor(self._threads))
            # If an exception ends this loop, the other threads must start no further node.
            cleanup.callback(setattr, self, "is_over", True)
            while True:
                while running < self._threads and self._may_start_child():
                    child = self._next_child(lineage)
                    self._walk.host.child_began(self._memory.metadata.execution_id, child)
                    if pool is None:
                        self._take(self._run(child))
                    else:
                        pool.submit(run_on_thread, child).add_done_callback(ended.put)
                        running += 1
                if not running:
                    return
                self._take(ended.get().result())
                running -= 1

    def _may_start_child(self) -> bool:
        walk = self._walk
        if self._pause or not self._tally.has_room:
            return False
        if input_name(self._tally.first(Item.UNBEGUN)) not in self._memory.kept(self._owner):
            return False  # The memory is partial, and this input is in a later page.
        if self._plan.is_async:
            return True
        if walk.memory.size > walk.max_memory_bytes:
            return False
        unstored_bytes = sum(child.size for child in walk.new_children)
        if len(walk.new_children) >= CHILDREN_PER_COMMIT or unstored_bytes > _BYTES_PER_COMMIT:
            self._pause = Pause.CHECKPOINT
        elif not walk.supervisor.may_start_node():
            self._pause = Pause.OUT_OF_TIME
        elif self.is_interrupted:
            self._pause = Pause.CHECKPOINT
        return self._pause is None

    @property
    def is_interrupted(self) -> bool:
        """Whether the run is ending. Its worker keeps the lease, so nothing else stops a child."""
        return not self._step.is_cleanup and self._walk.supervisor.ending() is not None

    def _next_child(self, lineage: Lineage) -> NewChild:
        index = self._tally.first(Item.UNBEGUN)
        definition = definition_of(self._walk, self._step, self._plan, index)
        self._tally[index] = Item.RUNNING
        input = self._memory.take_kept(self._owner, input_name(index))
        return NewChild(
            self._step.id, self._group.key, index, self._plan, lineage, definition, input
        )

    def _lineage(self) -> Lineage:
        walk, plan = self._walk, self._plan
        inherited = Lineage(
            depth=0 if plan.is_async else walk.lineage.depth + 1,
            hand_offs=walk.lineage.hand_offs + plan.is_async,
            root_id=walk.lineage.root_id or self._memory.metadata.execution_id,
            allowance=plan.allowance,
            keeps_memory=walk.keeps_memory and not plan.is_async,
            channels=walk.channels,
            awaits_cleanup=walk.awaits_children and not plan.is_async,
            is_called=bool(plan.targets),
        )
        if plan.target_of(0) is not None:
            return inherited
        outline = outline_within(walk.lineage.outline, walk.definition)
        path = (*walk.lineage.path, self._step.id)
        return inherited.model_copy(update={"path": path, "outline": outline})

    def _run(self, child: NewChild) -> NewChild:
        """Run a child until it ends or pauses.

        This runs on any thread, so it only reads the parent.
        """
        definition, spans = child.definition, self._walk.attempts.spans
        metadata = replace(
            self._memory.metadata,
            execution_id=child_id(child.key, child.index),
            process_id=definition.process_id,
            thread_id=definition.thread_id,
            started_at=self._walk.host.now(),
        )
        with spans.span(f"child {definition.process_id}", metadata, index=child.index) as mark:
            child = self._walk_unless_stored(replace(child, trace=spans.headers()), metadata)
            if isinstance(child.outcome, Failed):
                mark(child.outcome.code)
        return child

    def _walk_unless_stored(self, child: NewChild, metadata: Metadata) -> NewChild:
        parent, definition = self._walk, child.definition
        if (definition.input_schema is not None or definition.concurrency) and (
            refusal := refusal_of(definition, self._memory.decode(child.input))
        ):
            return replace(child, outcome=refusal)
        # Only a stored run can queue, or clean up after its parent's worker has died.
        if self._plan.is_distributed or definition.concurrency or definition.has_cleanup:
            return child
        pinned = parent.host.pinned(definition.process_id)
        memory = self._memory.for_child(metadata, pinned, child.input)
        expires_at = metadata.started_at + definition.timeout if definition.timeout else None
        supervisor = _ChildSupervisor(parent.supervisor, self, parent.host.now, expires_at)
        walk = parent.class_for(definition)(
            definition,
            Progress(),
            parent.attempts.for_child(memory),
            supervisor,
            parent.max_memory_bytes,
            parent.host,
            child.lineage,
            parent.threads // self._threads,
        )
        outcome = walk.run()
        if supervisor.is_out_of_time:
            return replace(child, outcome=_TIMED_OUT)
        return replace(child, walk=walk, outcome=outcome)

    def _take(self, child: NewChild) -> None:
        """Record a child's outcome in the parent's memory and tally."""
        walk, outcome, index = self._walk, child.outcome, child.index
        if child.walk is not None:
            # Async grandchildren outlive the child, which may never be stored.
            grandchildren = child.walk.new_children
            walk.new_children += (
                replace(each, retain=each.retain or child.definition.retain)
                for each in grandchildren
                if each.plan.is_async
            )
            grandchildren[:] = (each for each in grandchildren if not each.plan.is_async)
        if isinstance(outcome, Completed | Failed):
            walk.progress.descendants += child.walk.progress.descendants if child.walk else 0
        if isinstance(outcome, Completed):
            self._memory.keep(self._owner, f"result {index}", outcome.output)
            item = Item.SUCCEEDED
        elif isinstance(outcome, Failed):
            failure: list[str | None] = [outcome.code, outcome.message[: limits.ERROR_CHARACTERS]]
            failure += [None, outcome.raised] if outcome.raised else []
            self._memory.keep(self._owner, f"failure {index}", self._memory.encode(failure, "it"))
            item = Item.FAILED
            self._group.frames[index] = child.walk.progress.frames if child.walk else []
            if child.walk is not None and child.lineage.keeps_memory and not outcome.completes:
                walk.new_children.append(child)  # so that a retry can continue the child
        else:
            item = Item.WAITING if outcome is Pause.WAITING else Item.RUNNING
            walk.new_children.append(child)
        self._tally[index] = self._group.begun[index] = item
        self.is_over = self._tally.verdict is not None


@dataclass(slots=True)
class _ChildSupervisor:
    """Stops a child when its parent is out of time, its siblings have decided, or it times out."""

    parent: Supervisor
    fan_out: FanOut
    now: Callable[[], datetime]
    expires_at: datetime | None
    has_begun: bool = False

    @property
    def is_out_of_time(self) -> bool:
        return self.expires_at is not None and self.expires_at <= self.now()

    def may_start_node(self) -> bool:
        """Ask the parent, except for the child's first node, which the parent has just allowed."""
        is_first, self.has_begun = not self.has_begun, True
        if self.fan_out.is_over or self.is_out_of_time:
            return False
        return is_first or (self.parent.may_start_node() and not self.fan_out.is_interrupted)

    def seconds_left(self) -> float:
        return self.parent.seconds_left()

    def ending(self) -> Ending | None:
        return None

    def has_stopping_children(self) -> bool:
        return False

    def sleep(self, seconds: float) -> bool:
        fan_out = self.fan_out
        return not fan_out.is_over and self.parent.sleep(seconds) and not fan_out.is_interrupted

    def node_ended(self, execution_id: str, node_id: str, state: NodeState) -> None:
        self.parent.node_ended(execution_id, node_id, state)

"""A system outside the stack that makes and releases reservations, and notes each broken promise.

A run's trigger is a path that names its place in its family.
"""

from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from unittest import mock

from flowhold import Status
from flowhold.engine.walk import Walk

RELEASE = {"type": "release"}
# Lambda would have ended an invocation that a fault has stalled for so long.
_LONGEST_INVOCATION = timedelta(minutes=15)


@dataclass
class Ledger:
    # By run id and handler id, the run's path. Both are in the order of first occurrence.
    made: dict = field(default_factory=dict)
    released: dict = field(default_factory=dict)
    # The path of each node that is executing, and when the node began.
    executing: list = field(default_factory=list)
    # The ids of the nodes whose children are async, which no parent waits for.
    hand_offs: set = field(default_factory=set)
    breaches: list = field(default_factory=list)

    @contextmanager
    def inside_node(self, ctx, now):
        if any(self._is_within(ctx.trigger, path) for path in self.released.values()):
            self.breaches.append(f"{ctx.trigger}/{ctx.node_id} began after a handler had run")
        self.executing.append(entry := (ctx.trigger, now))
        try:
            yield
        finally:
            self.executing.remove(entry)

    def reserve(self, ctx, kind):
        self.made[ctx.memory.metadata.execution_id, f"{ctx.node_id}.{kind}"] = ctx.trigger

    def release(self, ctx, now):
        alive = (path for path, since in self.executing if now - since < _LONGEST_INVOCATION)
        if any(self._is_within(path, ctx.trigger) for path in alive):
            self.breaches.append(f"{ctx.trigger}/{ctx.node_id} overtook a node")
        self.released.setdefault((ctx.memory.metadata.execution_id, ctx.node_id), ctx.trigger)

    def check(self, ended):
        """Each reservation of a run in `ended`, a status by id, is either kept or released."""
        assert self.breaches == [], self.breaches
        for (run_id, handler), path in (self.made | self.released).items():
            if run_id in ended:
                is_kept = ended[run_id] is Status.COMPLETED and handler.endswith(".undo")
                is_released = (run_id, handler) in self.released
                assert is_kept or is_released, f"{path}/{handler} has leaked"
                assert not (is_kept and is_released), f"{path}/{handler} is kept and released"

    def check_children_went_first(self):
        paths = list(self.released.values())
        for index, path in enumerate(paths):
            late = [each for each in paths[index:] if each != path and self._is_within(each, path)]
            assert late == [], f"{path} cleaned up before its children"

    def _is_within(self, path, ancestor):
        below = path.removeprefix(ancestor)
        is_async = any(f"/{node_id}." in below for node_id in self.hand_offs)
        return path == ancestor or (path.startswith(f"{ancestor}/") and not is_async)


def without_the_write_before_a_node():
    """The defect that the ledger must catch: a node begins before its handlers are stored."""

    def owe_in_memory_only(walk, step):
        owed = walk.progress.owed
        owed += [each.id for each in step.handlers if each.id not in owed]

    return mock.patch.object(Walk, "_owe_handlers", owe_in_memory_only)

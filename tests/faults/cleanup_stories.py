"""Stories whose nodes make reservations. A step gives up if its run is already ending."""

from dataclasses import dataclass, field
from datetime import timedelta

from tests.faults.families import FamilyWorld
from tests.faults.ledger import RELEASE, Ledger
from tests.faults.stories import NODES, Story
from tests.faults.world import Seen
from tests.support.children import each, inline
from tests.support.faults import noise
from tests.support.graphs import APPROVE, approval, chain, flow, node, stored_items

# The output is a blob, so the commits that stage it and then lose a race have something to leave.
_OUTPUT = {"output": noise(3000)}


@dataclass
class Booked(Seen):
    ledger: Ledger = field(default_factory=Ledger)


class LedgerWorld(FamilyWorld):
    def __init__(self, nodes=NODES, copies=1):
        own = {"reserve": self._reserve, "work": self._work, "release": self._release}
        super().__init__(nodes | own, copies)
        self.seen = Booked()

    def __enter__(self):
        super().__enter__().stack.publish({"processId": "leaf", **_LEAF})
        return self

    def top_runs(self):
        return [each for each in self.records() if each.parent is None]

    def is_ending(self):
        record = self.local.runtime.runs.get(self.seen.execution_id).record
        return record.status.is_final or record.pending_end is not None

    def assert_nothing_has_leaked(self):
        self.assert_at_rest()
        self.seen.ledger.check({each.execution_id: each.status for each in self.records()})
        self.seen.ledger.check_children_went_first()
        assert stored_items(self.stack, "line") == [], "a place is left"

    def _reserve(self, ctx, seen):
        seen.ledger.reserve(ctx, "finally" if ctx.node_id == "grant" else "undo")
        self._work(ctx, seen)

    def _work(self, ctx, seen):
        with seen.ledger.inside_node(ctx, self.stack.now):
            ctx.memory.get_pinned_data(ctx.node_id)  # a call, at which a fault can strike

    def _release(self, ctx, seen):
        seen.ledger.release(ctx, self.stack.now)


def _undone(id, handler=RELEASE):
    return node(id, "reserve", undo=handler)


def _start(world):
    world.call_directly({"processId": "p", "input": "top", "idempotencyKey": "top"})


def _hear_from(world, actor):
    world.wait_until(
        lambda: actor in world.seen.tokens or world.is_ending(), f"{actor} never got a link"
    )


def _approves(actor, *, after=()):
    def step(world):
        for asked in (*after, actor):
            _hear_from(world, asked)
        if token := world.seen.tokens.get(actor):
            reply, _ = world.post(f"/api/executions/{token}/resume", APPROVE)
            assert reply.status in (202, 409, 410), reply.text

    return step


def _cancels(*, after):
    def step(world):
        for actor in after:
            _hear_from(world, actor)
        reply, _ = world.post(f"/api/executions/{world.seen.execution_id}/cancel")
        assert reply.status == 200, reply.text

    return step


def _deadline_passes(world):
    _hear_from(world, "top/slow")
    world.wait(timedelta(days=2))


def _ends(status, *released):
    def check(world):
        world.assert_nothing_has_leaked()
        handlers = world.seen.ledger.released.items()
        assert world.run.status == status
        assert sorted(f"{path}/{handler}" for (_, handler), path in handlers) == sorted(released)

    return check


def _child(id, workflow, **config):
    path = f"{{{{ trigger }}}}/{id}"
    return node(id, "sub-workflow", {"workflow": workflow, "input": path, **config})


def _items(workflow, **config):
    return each(workflow, items=["a", "b"], input="{{ trigger }}/{{ item }}", **config)


_GATE = approval(approvers=["{{ trigger }}"])
_LEAF = inline(_undone("seat"), _GATE)
_GRANT = node("grant", "reserve") | {"finally": RELEASE}
_PAUSE = {"type": "delay", "config": {"duration": "PT5M"}}

# A run that completes: it keeps what it reserved, and gives up what it was granted.
BOOKING = Story(
    chain(_undone("budget"), _GRANT, _GATE, _undone("order"), **_OUTPUT),
    {"start": _start, "decision": _approves("top")},
    _ends("Completed", "top/grant.finally"),
    LedgerWorld,
)

# Items that are never stored, then a failure, and a handler that waits between two others.
REFUND = Story(
    chain(
        _undone("budget"),
        _items(inline(node("work", "work")), concurrency=1) | {"undo": _PAUSE},
        _undone("order"),
        node("flaky", "flaky"),
    ),
    {"start": _start, "pause": lambda world: world.wait(timedelta(minutes=6))},
    _ends("Failed", "top/order.undo", "top/budget.undo"),
    LedgerWorld,
)

# A for-each that ends early: one item keeps its seat, and the other releases it.
TENDER = Story(
    chain(_undone("budget"), _items(_LEAF, minSuccessful=1, toleratedFailures=0), **_OUTPUT),
    {"start": _start, "verdict": _approves("top/a", after=["top/b"])},
    _ends("Completed", "top/b/seat.undo"),
    LedgerWorld,
)

_CALL = node("leaf", "sub-workflow", {"processId": "leaf", "input": "{{ trigger }}/leaf"})

# A cancel goes down to a grandchild, through a child that has no handler of its own.
RECALL = Story(
    chain(_undone("budget"), _child("middle", inline(_CALL))),
    {"start": _start, "cancel": _cancels(after=["top/middle/leaf"])},
    _ends("Cancelled", "top/middle/leaf/seat.undo", "top/budget.undo"),
    LedgerWorld,
)

# One child passes its deadline, and so the other loses a race. Then the run completes.
RACE = Story(
    flow(
        [
            _GRANT,
            _child("loser", _LEAF),
            _child("slow", _LEAF, timeoutDuration="P1D", timeoutBehavior="Continue"),
            node("first", join="first"),
        ],
        "grant>loser grant>slow loser>first slow.timeout>first",
    ),
    {"start": _start, "deadline": _deadline_passes},
    _ends("Completed", "top/slow/seat.undo", "top/loser/seat.undo", "top/grant.finally"),
    LedgerWorld,
)

CLEANUPS = {"booking": BOOKING, "refund": REFUND, "tender": TENDER, "recall": RECALL, "race": RACE}

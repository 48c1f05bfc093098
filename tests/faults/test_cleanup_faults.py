"""Whatever happens at each AWS call, a reservation is kept by a completed run or is released."""

from contextlib import suppress
from datetime import timedelta
from itertools import cycle, islice
from unittest import mock

import pytest

from flowhold import FlowholdError
from flowhold.local.invoker import InvocationKilled
from flowhold.runs.transitions import cleanup
from tests.faults.cleanup_stories import BOOKING, CLEANUPS, LedgerWorld
from tests.faults.ledger import without_the_write_before_a_node
from tests.faults.stories import tell, with_faults
from tests.faults.test_crash_matrix import COPIES, dealt
from tests.faults.world import RECOVERY
from tests.support import internals
from tests.support.faults import dies_after, reply_lost_while, stalls_while
from tests.support.graphs import approval, chain, stored_items
from tests.support.sampling import sample, scaled

pytestmark = [pytest.mark.faults, pytest.mark.usefixtures("small_chunks")]
STEPS = [(name, step) for name, story in CLEANUPS.items() for step in story.steps]
# Shorter than a lease, so the timeout can meet a worker that is alive.
_TIMEOUT = timedelta(seconds=20)


@pytest.fixture(autouse=True)
def _one_job_at_a_time(monkeypatch):
    """So that a call has the same number each time."""
    monkeypatch.setattr(internals.DATABASE_THREADS, 1)


def cancel(world):
    for record in world.top_runs():
        world.send(f"/api/executions/{record.execution_id}/cancel")
    world.local.invoker.drain()


def timeout(world):
    world.local.clock.sleep(_TIMEOUT.total_seconds() + 1)
    world.fire_timers()


def replace(world):
    with suppress(InvocationKilled):
        world.local.invoke("run", {"processId": "p", "input": "newer"})
    world.local.invoker.drain()


RIVALS = {
    cancel: {},
    timeout: {"timeoutDuration": f"PT{_TIMEOUT.seconds}S"},
    replace: {"concurrency": {"limit": 1, "overflow": "replace"}},
}


def dies_while(meanwhile):
    """A fault: the call lands, something else happens, and its sender dies."""

    def fault(saboteur, call, send):
        reply = send()
        meanwhile()
        dies_after(saboteur, call, lambda: reply)

    return fault


def _can_race(call):
    """Choose the calls to a run's record and inside a node. A rival sees no other call's effect."""
    return "run#" in str(call.body) or "PinnedData" in str(call.body)


def race(story, step, rival, manners, *, choose=sample):
    """Tell the story once for each such call of the step, with the rival acting at that call."""
    worlds = []

    class Raced(LedgerWorld):
        def __enter__(self):
            worlds.append(self)
            return super().__enter__()

    def plan(count):
        faults = [manner(lambda: rival(worlds[0])) for manner in manners]
        return list(enumerate(islice(cycle(faults), count)))

    def check(world):
        world.wait(RECOVERY)
        cancel(world)  # nobody answers the newer run
        world.assert_nothing_has_leaked()

    raced = story._replace(definition=story.definition | RIVALS[rival], check=check, world=Raced)
    with_faults(raced, step, plan, only=_can_race, choose=choose)


@pytest.mark.parametrize("delivery", scaled(["dropped"], ["dropped", "doubled"]))
@pytest.mark.parametrize("story", CLEANUPS)
def test_nothing_leaks_however_often_invocations_arrive(story, delivery):
    with LedgerWorld(copies=COPIES[delivery]) as world:
        world.stack.publish(CLEANUPS[story].definition)

        tell(world, CLEANUPS[story])


@pytest.mark.parametrize(("story", "step"), STEPS)
def test_nothing_leaks_after_a_fault_at_a_call(story, step):
    with_faults(CLEANUPS[story], step, dealt(step, every=scaled(8, 1)))


_RACES = [(*step, rival) for step in STEPS for rival in RIVALS]
# In these steps time passes, so the run's timeout would have ended it before.
_RACES = [each for each in _RACES if each[1:] not in [("pause", timeout), ("deadline", timeout)]]


@pytest.mark.parametrize(("story", "step", "rival"), scaled(_RACES[::5], _RACES))
def test_nothing_leaks_when_a_run_is_ended_at_a_call(story, step, rival):
    manners = [stalls_while, dies_while, reply_lost_while]

    race(CLEANUPS[story], step, rival, manners)


def test_ledger_goes_red_without_the_write_before_a_node():
    with without_the_write_before_a_node(), pytest.raises(AssertionError, match="leaked"):
        race(BOOKING, "start", cancel, [dies_while], choose=list)


def _cancel_revokes_the_lease(cancel=cleanup.cancel):
    def revoke(record, *arguments, **options):
        cancel(record, *arguments, **options)
        record.lease = None

    return mock.patch.object(cleanup, "cancel", revoke)


def test_ledger_goes_red_if_a_cancel_takes_the_lease_of_a_worker():
    with _cancel_revokes_the_lease(), pytest.raises(AssertionError, match="overtook"):
        race(BOOKING, "start", cancel, [stalls_while], choose=list)


@pytest.mark.parametrize("has_worker", [True, False])
def test_label_that_a_cancelled_start_writes_late_gets_an_expiry(stack, saboteur, has_worker):
    def cancelled_first(*fault):
        (run,) = stack.client().executions()
        stack.cancel(run.execution_id)
        dies_after(*fault)

    stack.publish(chain(approval(), labels={"shop": "Lyon"}))
    saboteur.at(lambda call: "label#" in str(call.body), cancelled_first)
    with suppress(InvocationKilled, FlowholdError):
        (stack if has_worker else stack.client()).start("p")
    stack.advance(RECOVERY)

    assert ["ttl" in item for item in stored_items(stack, "annex")] == [True]

"""Features where they meet: loops, items, children, events and limits, under random treatment.

FLOWHOLD_TEST_SEEDS chooses the seeds: `7` is one, and `0-99` a hundred.
"""

import os
from collections import Counter
from datetime import timedelta
from unittest import mock

import pytest

from flowhold import Status
from flowhold.engine.children.tally import OPEN, Tally
from flowhold.runs.coordination import children as family
from flowhold.runs.model import Payload
from flowhold.runs.storage.snapshots import read_memory
from flowhold.runs.transitions import apply, deadlines, lifecycle
from tests.faults.random_world import RandomWorld, is_stuck
from tests.support import internals
from tests.support.erasure import assert_only_stubs_are_left

ROUNDS = 12
_FIRST, _, _LAST = os.environ.get("FLOWHOLD_TEST_SEEDS", "0-3").partition("-")
SEEDS = range(int(_FIRST), int(_LAST or _FIRST) + 1)
# What the world itself causes. Any other failure is the engine's.
_CAUSES = ("out of order", "was cancelled", "Nobody answered", "No event came", "invocation died")


def nodes_run_once_and_only_when_allowed(world, records):
    assert world.seen.repeated == [], "a node that had finished ran again"
    assert world.seen.breaches == []


def work_has_a_due_time(world, records):
    for record in records:
        has_wait = record.open_waits or record.has_stopping_children
        is_waiting = record.status is Status.SUSPENDED and has_wait
        is_at_rest = record.status.is_final or record.status is Status.QUEUED or is_waiting
        assert is_at_rest or record.due_at, f"a {record.status} run is stuck"


def limits_hold(world, records):
    placed = (each for each in records if each.place and each.status is not Status.QUEUED)
    for process, count in Counter(e.process_id for e in placed if not e.status.is_final).items():
        assert count <= world.workflows.limits[process], "too many runs hold a place"
    for children in (wait.children for each in records for wait in each.open_waits):
        if children and children.policy.max_open:
            count = sum(state in OPEN for state in children.states)
            assert count <= children.policy.max_open, "too many items are open"


def results_are_true(world, records):
    runtime = world.local.runtime
    for record in records:
        if record.output is not None:
            output = runtime.app.codec.decode(runtime.runs.json_of(record.output))
            path = world.seen.paths[record.execution_id]
            world.workflows.graphs[output[0]].check(path, output, world.seen)
        if record.status is Status.FAILED and record.error:
            assert any(each in record.error.message for each in _CAUSES), record.error


def nothing_that_is_needed_has_expired(world, records):
    runs, stored = world.local.runtime.runs, {each.execution_id for each in records}
    for run_id, status in world.seen.statuses.items():
        assert run_id in stored or status.is_final, f"a {status} run has expired"
    for record in records:
        for blob in record.blobs().values():
            runs.json_of(Payload(blob=blob))
        if record.layer is not None:
            read_memory(runs, record)


def reservations_are_kept_or_released(world, records):
    seen = world.seen
    # After its alarm, a run that has not cleaned up may be erased, or may expire.
    mended = {each.execution_id for each in records if not (is_stuck(each) or each.is_erased)}
    excused = seen.alarmed - mended
    seen.ledger.check(
        {id: s for id, s in seen.statuses.items() if s.is_final and id not in excused}
    )


# Each is checked after every round.
PROMISES = [
    nodes_run_once_and_only_when_allowed,
    work_has_a_due_time,
    limits_hold,
    results_are_true,
    nothing_that_is_needed_has_expired,
    reservations_are_kept_or_released,
]


def check_promises(world):
    records = world.records()
    for promise in PROMISES:
        promise(world, records)
    return records


def let_everything_end(world):
    """With no more faults, everyone answers, and each failed run is retried."""
    seen, cancelled_and_retried = world.seen, set()
    world.end_mishaps()
    seen.is_repaired = True
    world.recover()
    for _ in range(80):
        records = check_promises(world)
        failed = [
            each.execution_id
            for each in world.retryable_runs()
            if each.execution_id not in cancelled_and_retried
        ]
        for run_id in failed:
            world.post(f"/api/executions/{run_id}/retry")
        cancelled_and_retried.update(seen.cancelled.intersection(failed))
        if not failed and all(each.status.is_final for each in records):
            return
        if not world.answer_some(share=1) and not failed:
            soonest = min(filter(None, (each.due_at for each in records)), default=world.stack.now)
            world.wait(soonest - world.stack.now + timedelta(minutes=1))
            world.sweep()
        world.local.invoker.drain()
        if any(each.outbox.deliveries for each in records):
            world.recover()
    raise AssertionError(f"runs are stuck: {Counter(each.status.value for each in records)}")


def play(seed):
    with mock.patch(internals.DATABASE_THREADS, 1), RandomWorld(seed) as world:
        try:
            for number in range(ROUNDS):
                world.play_round(None if number else world.start)
                check_promises(world)
            let_everything_end(world)
            world.recover()
            seen, records = world.seen, check_promises(world)
            assert seen.handed_off <= seen.statuses.keys(), "an async child never began"
            for record in world.top_runs():
                assert (
                    record.status is not Status.CANCELLED or record.execution_id in seen.cancelled
                )
            expired = seen.statuses.keys() - {each.execution_id for each in records}
            for record in records:  # a child whose parent has expired is erased by its own id
                if not record.belongs_to_parent or record.parent.execution_id in expired:
                    world.post(f"/api/executions/{record.execution_id}", None, "DELETE")
            world.wait(timedelta(minutes=65))
            world.local.purge_expired()
            assert_only_stubs_are_left(world.local, expired - seen.erased)
        except Exception as failure:
            failure.add_note("\n".join([f"FLOWHOLD_TEST_SEEDS={seed}", *world.log]))
            raise


@pytest.mark.faults
@pytest.mark.parametrize("seed", SEEDS)
def test_random_runs_keep_every_promise(seed):
    play(seed)


def _take_over_at_once(record, moment, recover=lifecycle.recover_lease):
    if record.lease is not None:
        record.lease.until = moment.now
    return recover(record, moment)


def _due_unless_leased(record, now, due_at=apply._due_at):  # noqa: SLF001
    return None if record.lease else due_at(record, now)


_HAS_FREE_PLACE = property(lambda tally: tally.verdict is None)
# What to replace, with what, and the complaint.
DEFECTS = {
    "maxOpen": (Tally, "has_free_place", _HAS_FREE_PLACE, "too many items"),
    "leases": (lifecycle, "recover_lease", _take_over_at_once, "ran again|two copies"),
    "memory's TTL": (deadlines, "horizon", lambda waits, now: now, "is missing"),
    "due times": (apply, "_due_at", _due_unless_leased, "stuck"),
    "erasure": (family, "delete_outlying_items", lambda runtime, stub: None, "is left"),
}


@pytest.mark.faults
@pytest.mark.parametrize("name", DEFECTS)
def test_random_runs_go_red_when_a_safeguard_is_taken_out(name):
    *defect, complaint = DEFECTS[name]

    with mock.patch.object(*defect), pytest.raises(Exception, match=complaint):
        list(map(play, range(20)))

"""Separate processes at one item, on Amazon's DynamoDB Local."""

import json
import math
import multiprocessing
from collections import Counter
from datetime import timedelta

import pytest

from flowhold import NodeResult, Status
from flowhold.aws import blobs
from flowhold.aws.compression import compress
from flowhold.codec import dump_plain
from flowhold.testing import Harness
from tests.support.faults import Saboteur, call_to, noise, stalls_while, without_conditions
from tests.support.graphs import (
    APPROVE,
    REJECT,
    approval,
    begin,
    chain,
    flow,
    history_of,
    node,
    only_task,
    stored_items,
)
from tests.support.internals import local_of
from tests.support.run_items import run_items_of, small_segments

pytestmark = [pytest.mark.races, pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")]
PATIENCE = 40
GATE = chain(approval(timeoutDuration="PT1H"), "pay")


class Ran:
    """A list of node ids that all processes add to."""

    def __init__(self, path):
        self._path = path
        path.touch()

    def append(self, node_id):
        with self._path.open("a") as file:
            file.write(f"{node_id}\n")

    def take(self):
        node_ids = self._path.read_text().split()
        self._path.write_text("")
        return node_ids


@pytest.fixture
def ran(tmp_path):
    return Ran(tmp_path / "ran")


@pytest.fixture
def stack(app, dynamodb_url):
    with Harness(app, dynamodb_url=dynamodb_url) as harness:
        # Once in this process, so that no child has anything left to import.
        run = begin(harness, chain(approval(timeoutDuration="PT1H"), process="warm"))
        harness.resume(only_task(harness, run).token, APPROVE)
        yield harness


def race(stack, racers, line=None):
    """Runs each in a process of its own, with all the work it causes, and gives their results.

    They wait for each other at the call that `line` chooses: by default their first write. So all
    have read the same state, and the race is certain.
    """
    forking = multiprocessing.get_context("fork")
    barrier, results = forking.Barrier(len(racers)), forking.Queue()

    def run(number, racer):
        Saboteur(stack).at(line or call_to("PutItem"), stalls_while(lambda: barrier.wait(PATIENCE)))
        try:
            result = racer()
            local_of(stack).invoker.drain()
            results.put((number, result))
        except BaseException as error:
            barrier.abort()
            results.put((number, f"raised {error!r}"))

    local_of(stack).transport.hang_up()  # or the children would share its connections
    processes = [forking.Process(target=run, args=each) for each in enumerate(racers)]
    for process in processes:
        process.start()
    try:
        return [result for _, result in sorted(results.get(timeout=PATIENCE) for _ in racers)]
    finally:
        for process in processes:
            process.kill()
            process.join()


def answering(stack, token, answer=APPROVE):
    return lambda: stack.request("POST", f"/api/executions/{token}/resume", json=answer).status


def twenty_answers_on_one_token(stack, ran):
    run = begin(stack, GATE)

    statuses = race(stack, [answering(stack, only_task(stack, run).token)] * 20)

    assert Counter(statuses) == {202: 1, 409: 19}
    assert (stack.execution(run.execution_id).status, ran.take()) == (Status.COMPLETED, ["pay"])


def twenty_voters(stack, ran):
    voters = [f"voter-{number}" for number in range(20)]
    run = begin(stack, chain(approval(approvers=voters, strategy="All"), "pay"))

    statuses = race(stack, [answering(stack, task.token) for task in stack.tasks(run.execution_id)])

    run = stack.execution(run.execution_id)
    assert (statuses, run.status, ran.take()) == ([202] * 20, Status.COMPLETED, ["pay"])
    assert sorted(each["actorId"] for each in history_of(run, "TaskAnswered")) == sorted(voters)
    assert stored_items(stack, "blob") == stored_items(stack, "inbox") == []


def twenty_resumes(stack, ran):
    run = begin(stack, GATE)
    path = f"/api/executions/{only_task(stack, run).token}/resume"
    headers = [("content-type", "application/json")]
    local_of(stack).request("POST", path, headers, json.dumps(APPROVE).encode())
    (prompt,) = local_of(stack).invoker.take_all()

    assert race(stack, [lambda: local_of(stack).invoker.deliver(prompt)] * 20) == [None] * 20

    assert (stack.execution(run.execution_id).status, ran.take()) == (Status.COMPLETED, ["pay"])


def twenty_starts_with_one_key(stack, ran):
    stack.publish(chain("pay"))

    ids = race(stack, [lambda: stack.start("p", idempotency_key="k").execution_id] * 20)

    assert (len(set(ids)), ran.take()) == (1, ["pay"])


def twenty_appends(stack, ran):
    stack.publish(chain(node("log", "append")))
    starts = [lambda number=number: stack.start("p", number).status for number in range(20)]

    statuses = race(stack, starts, call_to("PutItem", nodeId="log"))

    assert (statuses, sorted(stack.pinned("p", "log"))) == (["Completed"] * 20, list(range(20)))


@pytest.fixture
def app(app):
    @app.node("append")
    def append(ctx):
        ctx.memory.update_pinned_data("log", lambda log: [*(log or []), ctx.trigger])

    app.node("keep")(lambda ctx: NodeResult.success(pinned_data=noise(20_000, ctx.trigger)))
    return app


CROWDS = [
    twenty_answers_on_one_token,
    twenty_voters,
    twenty_resumes,
    twenty_starts_with_one_key,
    twenty_appends,
]


@pytest.mark.parametrize("crowd", CROWDS, ids=lambda crowd: crowd.__name__)
def test_twenty_at_once_lose_nothing_and_repeat_nothing(stack, ran, crowd):
    crowd(stack, ran)


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_voters_and_workers_at_once_lose_no_segment_and_leave_no_layer(stack, is_cancelled):
    gates = [approval(f"gate-{number}", [f"voter-{number}"]) for number in range(12)]
    with small_segments():
        run = begin(stack, flow(gates))
        tasks, key = stack.tasks(run.execution_id), stack.api_key()
        voters = [answering(stack, task.token) for task in tasks]
        path = f"/api/executions/{run.execution_id}"
        for voter in voters[:3]:
            voter()
        assert "memory" in run_items_of(stack)
        cancel = [lambda: stack.request("POST", f"{path}/cancel", key=key).status] * is_cancelled

        statuses = [202] * 3 + race(stack, voters[3:] + cancel)[:9]
        stack.advance(timedelta(minutes=20))

    run = stack.execution(run.execution_id)
    assert run.status.is_final
    assert set(statuses) <= ({202, 410} if is_cancelled else {202})
    assert len(history_of(run, "TaskAnswered")) == statuses.count(202)
    assert [voter() for voter in voters] == [409 if each == 202 else 410 for each in statuses]
    assert len(stack.request("GET", path, key=key).json()["tasks"]) == len(tasks)
    assert "memory" not in run_items_of(stack)
    assert all("ttl" in item for item in stored_items(stack, "annex"))
    assert stored_items(stack, "blob") == stored_items(stack, "inbox") == []


@pytest.mark.parametrize(
    "crowd", [twenty_answers_on_one_token, twenty_appends], ids=lambda crowd: crowd.__name__
)
def test_races_go_red_without_conditions(stack, ran, crowd):
    with without_conditions(), pytest.raises(AssertionError, match=r"202: 20|\[0, 1, 2"):
        crowd(stack, ran)


@pytest.mark.parametrize("answer_is_first", [True, False])
def test_answer_against_timeout_has_one_winner(stack, ran, answer_is_first):
    gate = approval(timeoutDuration="PT1H", timeoutBehavior="AutoApprove")
    definition = flow([gate, "pay", "refuse"], "gate.approved>pay gate.rejected>refuse")

    def time_out():
        local_of(stack).clock.sleep(2)  # each process has a clock of its own
        return local_of(stack).invoke("timeout", {"executionId": run.execution_id})["executionId"]

    for _ in range(3):
        run = begin(stack, definition)
        racers = [answering(stack, only_task(stack, run).token, REJECT), time_out]
        local_of(stack).clock.sleep(3599)

        results = race(stack, racers if answer_is_first else racers[::-1])

        status = results[0 if answer_is_first else 1]
        assert run.execution_id in results
        assert (status, ran.take()) in [(202, ["refuse"]), (410, ["pay"])]
        assert len(history_of(stack.execution(run.execution_id), "WaitEnded")) == 1


@pytest.mark.parametrize("answer_is_first", [True, False])
def test_answer_against_cancel_leaves_one_ending(stack, ran, answer_is_first):
    key = stack.api_key()

    def cancel():
        path = f"/api/executions/{run.execution_id}/cancel"
        return stack.request("POST", path, key=key).json()["status"]

    for _ in range(3):
        run = begin(stack, GATE)
        racers = [answering(stack, only_task(stack, run).token), cancel]

        results = race(stack, racers if answer_is_first else racers[::-1])

        status, told = results if answer_is_first else results[::-1]
        stack.advance(timedelta(minutes=2))
        run, paid = stack.execution(run.execution_id), ran.take()
        assert told == run.status
        assert (status, run.status, paid) in [
            (410, Status.CANCELLED, []),
            (202, Status.CANCELLED, []),
            (202, Status.CANCELLED, ["pay"]),  # a node that has begun is not stopped
            (202, Status.COMPLETED, ["pay"]),
        ]
        assert len(history_of(run, "TaskAnswered")) == (status == 202)
        assert stored_items(stack, "blob") == stored_items(stack, "inbox") == []


@pytest.mark.usefixtures("small_chunks")
def test_large_pinned_value_is_read_whole_while_it_is_replaced(stack):
    values = {noise(20_000, seed): seed for seed in range(9)}
    begin(stack, chain(node("kept", "keep")), 0)
    finished = multiprocessing.get_context("fork").Value("i", 0)

    def write(seeds):
        try:
            return {stack.start("p", seed).status for seed in seeds}
        finally:
            with finished.get_lock():
                finished.value += 1

    def read():
        seen, key = set(), stack.api_key()
        while finished.value < 2:
            reply = stack.request("GET", "/api/processes/p/nodes/kept/pinned-data", key=key)
            seen.add(values[reply.json()["data"]])
        return seen

    writers = [lambda: write([1, 2, 3, 4]), lambda: write([5, 6, 7, 8])]
    results = race(stack, [*writers, read, read], line=lambda call: True)

    assert results[:2] == [{"Completed"}] * 2
    assert all(isinstance(seen, set) for seen in results[2:]), results
    assert len(results[2] | results[3]) > 1
    assert values[stack.pinned("p", "kept")] in (4, 8)
    chunks = math.ceil(len(compress(dump_plain(stack.pinned("p", "kept")))) / blobs.CHUNK_BYTES)
    assert (len(stored_items(stack, "blob")), stored_items(stack, "note")) == (chunks, [])

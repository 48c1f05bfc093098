"""Items in a loop, each with a sub-workflow: answers, cancels, retries and crashes in any order."""

from contextlib import suppress
from datetime import timedelta
from unittest import mock

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from flowhold import FlowholdError, Status
from flowhold.aws import database
from flowhold.engine.tally import Tally
from flowhold.local.invoker import InvocationKilled
from flowhold.runs.tokens import execution_of
from tests.faults.families import FamilyWorld
from tests.support.children import KEEP, each, inline
from tests.support.faults import FAULTS, reply_lost_while, same_examples, stalls_while
from tests.support.graphs import approval, flow, node

BUYERS = ["ann", "bob", "cyd"]
MAX_OPEN = 2
actors = st.sampled_from([*BUYERS, "boss"])
decisions = st.sampled_from(["Approved", "Rejected"])

LINE = {
    "nodes": [
        approval(approvers=["{{ trigger }}"]),
        node("call", "sub-workflow", {"workflow": inline("ship")}),
        node("flaky", "flaky"),
    ],
    "edges": flow([], "gate.approved>call gate.rejected>flaky")["edges"],
}


def definition(**policy):
    lines = each(LINE, items=BUYERS, maxOpen=MAX_OPEN, **policy)
    return flow(
        [lines, approval("boss", ["boss"]), "pay"],
        "each>boss boss.rejected>each*9 boss.approved>pay",
        output="{{ outputs.each.results }}",
        **KEEP,
    )


class Order(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.world = FamilyWorld().__enter__()
        self.local = self.world.local
        self.held, self.accepted = [], set()
        self.status = None

    @property
    def record(self):
        return self.local.runtime.runs.get(self.world.seen.execution_id).record

    @initialize(
        policy=st.sampled_from(
            [{}, {"toleratedFailures": 1}, {"minSuccessful": 1}, {"distributed": True}]
        )
    )
    def start(self, policy):
        self.world.stack.publish(definition(**policy))
        self.world.call_directly({"processId": "p"})

    @rule(actor=actors, decision=decisions, goes_on=st.booleans())
    def answer(self, actor, decision, goes_on):
        token = self.world.seen.tokens.get(actor)
        if token and self._post(f"/api/executions/{token}/resume", {"decision": decision}) == 202:
            assert token not in self.accepted, "one token was accepted twice"
            self.accepted.add(token)
        if goes_on:
            self.local.invoker.drain()

    @rule(decision=decisions)
    def everyone_answers(self, decision):
        for actor in BUYERS:
            self.answer(actor, "Approved", goes_on=True)
        self.answer("boss", decision, goes_on=True)

    @precondition(lambda self: len(self.accepted) > 1)
    @rule(actor=actors)
    def cancel(self, actor):
        """The run in which that actor was last asked."""
        if token := self.world.seen.tokens.get(actor):
            self._post(f"/api/executions/{execution_of(token)}/cancel")

    @precondition(lambda self: self.status is Status.FAILED)
    @rule(is_repaired=st.booleans())
    def retry(self, is_repaired):
        self.world.seen.is_repaired = is_repaired
        self._post(f"/api/executions/{self.world.seen.execution_id}/retry")

    @rule(copies=st.integers(0, 2), backwards=st.booleans())
    def deliver(self, copies, backwards):
        for queued in self.local.invoker.take_all()[:: -1 if backwards else 1] * copies:
            self.local.invoker.deliver(queued)

    @rule(seconds=st.sampled_from([61, 1000]))
    def sweep(self, seconds):
        self.local.clock.sleep(seconds)
        with suppress(InvocationKilled):
            self.local.invoke("sweep", {})

    @rule(number=st.integers(0, 30), fault=st.sampled_from(FAULTS))
    def crash(self, number, fault):
        self.world.saboteur.at_call(number, fault)

    @rule(
        number=st.integers(0, 30),
        fault=st.sampled_from([stalls_while, reply_lost_while]),
        actor=actors,
        decision=decisions,
    )
    def interleave(self, number, fault, actor, decision):
        def meanwhile():
            self.answer(actor, decision, goes_on=True)
            self.retry(is_repaired=True)

        self.world.saboteur.at_call(number, fault(meanwhile))

    @invariant()
    def gates_and_limits_hold(self):
        records = {record.execution_id: record for record in self.world.records()}
        root = records[self.world.seen.execution_id]
        for execution_id, node_id, _ in self.world.seen.ran:
            if node_id == "ship":
                item = records[records[execution_id].parent.execution_id]
                assert _votes(item) == ["Approved"], "an item's gate opened by accident"
            elif node_id == "pay":
                assert _votes(root)[-1] == "Approved", "the boss's gate opened by accident"
        for wait in root.open_waits:
            assert not wait.children or wait.children.tally().open_count <= MAX_OPEN, "too many"
        for record in records.values():
            is_waiting = record.status is Status.SUSPENDED and record.open_waits
            assert record.status.is_final or is_waiting or record.due_at, "work has no due time"
        assert self.status not in (Status.COMPLETED, Status.CANCELLED) or self.status is root.status
        assert self.world.seen.repeated == []
        self.status = root.status

    def teardown(self):
        try:
            if self.world.seen.execution_id:
                self._let_it_end()
        finally:
            self.world.__exit__()

    def _let_it_end(self):
        world = self.world
        world.saboteur.disarm()
        self.local.invoker.take_all()
        self.local.invoker.dead_letters.clear()
        world.wait(timedelta(hours=1))
        if self.record.status is Status.FAILED:
            self.retry(is_repaired=True)
            self.local.invoker.drain()
        for _ in range(2):
            self.everyone_answers("Approved")
        self.gates_and_limits_hold()
        world.assert_at_rest()
        if self.status is Status.COMPLETED:
            assert (len(world.run.output), world.seen.ran[-1][1]) == (len(BUYERS), "pay")
        elif self.status is Status.FAILED:
            assert "failed with Cancelled" in self.record.error.message, "a retry did not mend it"

    def _post(self, path, body=None):
        with suppress(InvocationKilled, FlowholdError):
            return self.world.send(path, body).status
        return None


def _votes(record):
    return [entry.decision for entry in record.history if entry.type == "TaskAnswered"]


def explore(examples, **options):
    chosen = settings(max_examples=examples, stateful_step_count=15, **options)
    with mock.patch.object(database, "_THREADS", 1), same_examples():
        run_state_machine_as_test(Order, settings=chosen)


@pytest.mark.stack
def test_no_order_of_events_loses_a_child_or_opens_its_gate():
    explore(15, phases=[Phase.generate], report_multiple_bugs=False)


@pytest.mark.stack
def test_state_machine_goes_red_if_max_open_is_ignored(monkeypatch):
    monkeypatch.setattr(Tally, "has_free_place", property(lambda tally: tally.verdict is None))

    with pytest.raises(AssertionError, match="too many"):
        explore(60, phases=[Phase.generate], report_multiple_bugs=False)

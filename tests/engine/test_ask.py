"""A node that is called again with its answers."""

from datetime import timedelta
from decimal import Decimal

import pytest

from flowhold import App, FlowholdError, NodeResult, Resumed, Wait, limits
from flowhold.testing import FakeContext
from tests.support.flows import Flows
from tests.support.graphs import APPROVE, REJECT, flow, node

STATE = {"price": Decimal("1.10"), "seen": {(1, 2)}}
FORM = {"kind": "form", "actors": ["clerk"], "answer_schema": {"required": ["days"]}}
BOSS = {"actors": ["boss"]}
app, calls, failures = App(), [], []


@app.node("interview")
def interview(ctx):
    """Asks for each of the input's turns, which are waits by name, and outputs all answers."""
    calls.append((ctx.idempotency_key, ctx.attempt, repr(ctx.resumed)))
    state, turn = (ctx.resumed.state, ctx.resumed.turn) if ctx.resumed else ([STATE], 0)
    if ctx.resumed:
        state.append(ctx.resumed.answers)
        if failures:
            raise failures.pop()
    if turn == len(ctx.trigger["turns"]):
        return state
    waits = {name: Wait(**each) for name, each in ctx.trigger["turns"][turn].items()}
    return NodeResult.ask(waits, state=state)


@app.node("timed-out")
def timed_out(ctx):
    if ctx.resumed:
        return ctx.resumed.answers, ctx.resumed.timed_out, ctx.resumed.submitters
    return NodeResult.ask({name: Wait(**each) for name, each in ctx.trigger.items()})


@app.node("unstorable")
def unstorable(ctx):
    return NodeResult.ask({"boss": Wait(**BOSS)}, state=object())


@app.node("who")
def who(ctx):
    return dict(ctx.submitters)


@pytest.fixture(scope="module")
def flows():
    with Flows(app) as flows:
        yield flows


@pytest.fixture(autouse=True)
def _no_calls():
    calls.clear()


def test_the_node_is_called_again_once_all_are_settled_with_its_state_exact(flows):
    run = flows.run("interview", None, {"turns": [{"boss": BOSS, "trip": FORM}]})
    boss, trip = flows.tasks(run.execution_id)

    assert (flows.resume(trip.token, {"days": 3}).status, len(calls)) == ("Suspended", 1)
    state, answers = flows.resume(boss.token, REJECT).output

    assert repr(state) == repr(STATE)
    assert list(answers) == ["boss", "trip"]
    assert (answers["boss"]["decision"], answers["trip"]) == ("Rejected", {"days": 3})


def test_each_turn_has_its_own_key_and_an_earlier_token_does_nothing(flows):
    first = {"boss": {"actors": ["a", "b"], "strategy": "Any"}}
    run = flows.run("interview", None, {"turns": [first, first]})
    spent, withdrawn = flows.tasks(run.execution_id)
    flows.resume(spent.token, APPROVE)

    for task, code in ((spent, "AlreadyAnswered"), (withdrawn, "TaskWithdrawn")):
        with pytest.raises(FlowholdError) as refusal:
            flows.resume(task.token, APPROVE)
        assert refusal.value.code == code
    assert len(calls) == 2

    assert flows.resume(flows.tasks(run.execution_id)[1].token, APPROVE).status == "Completed"
    assert len({key for key, _, _ in calls}) == 3


@pytest.mark.parametrize("by", ["policy", "admin"])
def test_a_retry_repeats_only_its_turn_with_the_same_key_state_and_answers(flows, by):
    retry = {"retry": {"attempts": 2, "backoff": "PT1M"}} if by == "policy" else {}
    turns = {"turns": [{"boss": BOSS}]}
    run = flows.run("interview", None, turns, node=retry, keepMemoryOnFailure=True)
    failures.append(RuntimeError("out of order"))

    flows.resume(flows.task(run).token, APPROVE)
    flows.advance(timedelta(minutes=2)) if retry else flows.retry(run.execution_id)

    assert len(flows.execution(run.execution_id).output) == 2
    _, (key, attempt, given), (key_again, _, given_again) = calls
    assert (attempt, key, given) == (1, key_again, given_again)


def timeouts():
    late = {"timeout_duration": "PT1H", "timeout_behavior": "Continue"}
    escalated = {"timeout_behavior": "Escalate", "escalation_actor_id": "director"}
    return {
        "approval": BOSS | late,
        "automatic": BOSS | late | {"timeout_behavior": "AutoReject"},
        "escalated": BOSS | late | escalated,
        "form": FORM | late,
        "pause": {"kind": "delay", "timeout_duration": "PT1H"},
    }


@pytest.mark.parametrize("where", ["stack", "fake"])
def test_what_a_deadline_gives_the_node(flows, where):
    waits = timeouts() | {"trip": FORM}
    if where == "stack":
        run = flows.run("timed-out", None, waits)
        flows.resume(flows.tasks(run.execution_id)[-1].token, {"days": 1})
        flows.advance(timedelta(hours=3))
        answers, late, submitters = flows.execution(run.execution_id).output
    else:
        ctx = FakeContext(app, trigger=waits)
        ctx.run("timed-out")
        answers, late, submitters = ctx.resume({"trip": {"days": 1}}, timed_out=timeouts()).output

    assert (late, submitters) == ({"approval", "escalated", "form"}, {"trip": "clerk"})
    assert [answers[name]["decision"] for name in list(waits)[:3]] == [None, "Rejected", None]
    assert (answers["form"], answers["pause"]) == (None, None)


def test_by_default_a_deadline_fails_the_run(flows):
    run = flows.run("timed-out", None, {"a": BOSS | {"timeout_duration": "PT1H"}, "b": BOSS})

    flows.advance(timedelta(hours=1))

    assert flows.execution(run.execution_id).error.code == "TaskTimedOut"
    assert flows.tasks(run.execution_id) == []


def test_a_state_that_cannot_be_stored_asks_nobody(flows):
    run = flows.run("unstorable", None)
    assert "The state of node 'it'" in run.error.message
    assert flows.noted(run, "TaskOpened") == []


def test_a_node_cannot_ask_for_ever(flows, monkeypatch):
    monkeypatch.setattr(limits, "TURNS", 1)
    run = flows.run("interview", None, {"turns": [{"boss": BOSS}] * 2})
    assert flows.resume(flows.task(run).token, APPROVE).error.code == "TooManyTurns"


def test_a_fake_context_plays_each_turn_with_a_stacks_checks():
    editable = BOSS | {"editable": {"schema": {"type": "integer"}, "value": 5}}
    ctx = FakeContext(app, trigger={"turns": [{"boss": editable}, {"trip": FORM}]})
    assert ctx.run("interview").waits["boss"].actors[0].actor_id == "boss"

    with pytest.raises(FlowholdError, match="does not fit"):
        ctx.resume({"boss": APPROVE | {"value": "four"}})
    with pytest.raises(FlowholdError, match="waits for boss"):
        ctx.resume({"bos": APPROVE})
    assert list(ctx.resume({"boss": APPROVE | {"value": 4}}).waits) == ["trip"]
    failures.append(RuntimeError("out of order"))
    with pytest.raises(FlowholdError, match="out of order"):
        ctx.resume({"trip": {"days": 2}})
    state, first, second = ctx.run("interview").output

    assert (repr(state), second) == (repr(STATE), {"trip": {"days": 2}})
    assert (first["boss"]["value"], first["boss"]["isEdited"]) == (4, True)
    assert len({key for key, _, _ in calls}) == 3


def test_a_fake_context_may_begin_at_a_later_turn():
    resumed = Resumed(state=["earlier"], answers={"boss": APPROVE}, turn=2)
    ctx = FakeContext(app, trigger={"turns": [{}, {}]}, resumed=resumed)

    assert interview(ctx) == ctx.run("interview").output == ["earlier", {"boss": APPROVE}]


def test_later_nodes_know_who_submitted_a_form(flows):
    form = node("quote", "form", {"actor": ["ann", "bo"], "schema": {}})
    check = node("check", "approval", {"approvers": "{{ submitters.quote }}"})
    output = ["{{ outputs.quote }}", "{{ outputs.who }}"]
    definition = flow([form, check, node("who", "who")], "quote.submitted>check check.approved>who")
    back = {"source": "check", "port": "rejected", "target": "quote", "maxRepeats": 1}
    flows.publish(definition | {"output": output, "edges": [*definition["edges"], back]})
    run = flows.start("p")

    for place, actor, decision in ((1, "bo", REJECT), (0, "ann", APPROVE)):
        flows.resume(flows.tasks(run.execution_id)[place].token, {"price": 1})
        assert flows.task(run).actor_id == actor
        run = flows.resume(flows.task(run).token, decision)

    assert run.output == [{"price": 1}, {"quote": "ann"}]
    (problem,) = flows.problems("transform", {"value": "{{ submitters.qoute }}"})
    assert "unknown node 'qoute'" in problem

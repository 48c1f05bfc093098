"""A requester learns the outcome, withdraws and amends. A trusted backend starts runs for them."""

import re
from datetime import timedelta

import pytest

from flowhold import FlowholdError, Status
from tests.support.browser import Visitor
from tests.support.faults import noise
from tests.support.graphs import (
    APPROVE,
    REJECT,
    approval,
    chain,
    flow,
    group,
    history_of,
    node,
    only_task,
    stored_items,
)

DAY = timedelta(days=1)
OPEN = {"startableBy": "everyone", "withdrawable": True}
SCHEMA = {
    "type": "object",
    "required": ["item"],
    "properties": {"item": {"type": "string"}, "count": {"type": "integer", "default": 1}},
}
LAPSES = {"timeoutDuration": "P1D", "timeoutBehavior": "Continue"}


@pytest.fixture
def ann(stack):
    return stack.client("approver", actor_id="ann")


def made_by(stack, person, definition, *input):
    stack.publish(definition)
    return person.submit(definition["processId"], *input)


def child(*nodes, **config):
    workflow = {key: value for key, value in chain(*nodes).items() if key != "processId"}
    return node("child", "sub-workflow", {"workflow": workflow, **config})


def code_of(call, *arguments, **options):
    with pytest.raises(FlowholdError) as raised:
        call(*arguments, **options)
    return raised.value.code


@pytest.mark.parametrize(
    ("nodes", "answers", "outcome"),
    [
        (["only"], "", "Finished"),
        ([approval()], "", "Pending"),
        ([approval(), "pay"], "y", "Approved"),
        ([approval(), "pay"], "n", "Rejected"),
        ([approval(), node("pay", "fail")], "y", "Failed"),
        ([approval("a"), approval("b")], "yn", "Rejected"),
        ([approval("a"), approval("b", **LAPSES)], "y-", "Finished"),
        ([approval(timeoutDuration="P1D", timeoutBehavior="AutoReject")], "-", "Rejected"),
        ([approval("a"), child(child(approval()))], "yn", "Rejected"),
        ([child(approval()), approval("b")], "ny", "Approved"),
        ([approval("a"), child(approval(), **LAPSES)], "y-", "Finished"),
    ],
)
def test_the_outcome_is_that_of_the_last_approval(stack, ann, nodes, answers, outcome):
    made = made_by(stack, ann, chain(*nodes, **OPEN))
    for said in answers:
        if said == "-":
            stack.advance(DAY)
        else:
            stack.resume(only_task(stack, made).token, APPROVE if said == "y" else REJECT)
    stack.execution(made.execution_id)

    assert ann.request(made.execution_id).outcome == outcome
    assert [each.outcome for each in ann.requests()] == [outcome]


def test_the_loser_of_a_race_does_not_change_the_outcome(stack, ann):
    nodes = [approval("a", "a"), approval("b", "b"), node("pay", join="first")]
    made = made_by(stack, ann, flow(nodes, "a.approved>pay b.approved>pay", **OPEN))
    stack.resume(stack.tasks(made.execution_id)[0].token, APPROVE)
    assert ann.request(made.execution_id).outcome == "Approved"


@pytest.mark.parametrize("evidence", [True, False])
def test_a_requester_sees_what_they_sent_and_who_has_it(stack, ann, evidence):
    stack.client("approver", actor_id="a").set_deputy("dep", ends_at=stack.now + DAY)
    gate, sent = approval(approvers="abc", strategy="InOrder"), {"text": noise(5_000)}
    made = made_by(stack, ann, chain(gate, retain={"evidence": evidence}, **OPEN), sent)
    stack.resume(only_task(stack, made).token, APPROVE)
    assert not any("ttl" in item for item in stored_items(stack, "blob")), "it waits without end"

    request = ann.request(made.execution_id)
    assert (request.input, request.waiting_for, request.later_approvers) == (sent, ["b"], ["c"])
    assert (request.tasks[0].answered_by, request.tasks[0].answered_for) == ("dep", "a")
    stack.resume(only_task(stack, made).token, REJECT)
    assert ann.request(made.execution_id).input == (sent if evidence else None)
    assert all("ttl" in item for item in stored_items(stack, "blob"))


@pytest.mark.parametrize("asking", [approval(), child(child(approval()))])
def test_a_withdrawal_cancels_the_run_after_its_clean_up(stack, ann, ran, asking):
    reserve = node("reserve", undo={"type": "mark"})
    made = made_by(stack, ann, chain(reserve, asking, "pay", **OPEN))
    task, bob = only_task(stack, made), stack.client("approver", actor_id="bob")
    assert code_of(bob.withdraw, made.execution_id) == "RequestNotFound"
    assert ann.request(made.execution_id).is_withdrawable

    assert [ann.withdraw(made.execution_id).outcome for _ in "12"] == ["Withdrawn"] * 2

    run = stack.execution(made.execution_id)
    assert (run.status, run.error.code, len(ran)) == (Status.CANCELLED, "Withdrawn", 2)
    assert [each["by"] for each in history_of(run, "RunCancelled")] == ["ann"]
    assert code_of(stack.resume, task.token, APPROVE) == "TaskWithdrawn"


def test_a_request_is_withdrawn_only_where_allowed_and_while_a_person_has_it(stack, ann):
    fixed = made_by(stack, ann, chain(approval(), process="fixed", startableBy="everyone"))
    made = made_by(stack, ann, chain(approval(), node("pay", "delay", {"duration": "P1D"}), **OPEN))
    stack.resume(only_task(stack, made).token, APPROVE)
    for _ in ("while it is carried out", "once it has ended"):
        for each in (fixed, made):
            assert not ann.request(each.execution_id).is_withdrawable
            assert code_of(ann.withdraw, each.execution_id) == "NotWithdrawable"
            assert code_of(ann.amend, each.execution_id, {}) == "NotWithdrawable"
        stack.advance(DAY)
    assert sorted(each.outcome for each in ann.requests()) == ["Approved", "Pending"]


def test_an_amendment_is_a_linked_request_that_everyone_approves_afresh(stack, ann):
    gate = approval(approvers="ab", strategy="InOrder")
    options = {"inputSchema": SCHEMA, "concurrency": {"limit": 1, "overflow": "skip"}}
    old = made_by(stack, ann, chain(gate, **OPEN, **options), {"item": "Desk"}).execution_id
    stack.resume(stack.tasks(old)[0].token, APPROVE)
    assert code_of(ann.amend, old, {"count": 2}) == "InvalidInput"
    assert ann.request(old).outcome == "Pending"

    new, again = (ann.amend(old, {"item": "Chair"}) for _ in "12")

    assert new.execution_id == again.execution_id
    assert code_of(ann.amend, old, {"item": "Lamp"}) == "AlreadyAmended"
    assert only_task(stack, new).actor_id == "a"
    was, now = ann.request(old), ann.request(new.execution_id)
    assert (was.outcome, was.followed_by, now.follows) == ("Withdrawn", new.execution_id, old)


def test_the_console_amends_from_the_earlier_values_and_withdraws(stack, ann):
    sent = {"item": "<b>Desk</b>", "count": 7}
    made = made_by(stack, ann, chain(approval(), inputSchema=SCHEMA, **OPEN), sent)
    task = only_task(stack, made)
    visitor = Visitor(stack, stack.api_key("approver", actor_id="ann"))
    assert "waiting for manager" in visitor.get("/console/requests").text
    page = visitor.get(f"/console/requests/{made.execution_id}")
    assert "<b>Desk</b>" in page.text

    form = visitor.get(*page.links("/amend"))
    assert all(form.all("input", name=name, value=str(value)) for name, value in sent.items())
    action = form.all("form")[-1]["action"]
    assert visitor.post(action, {"item": "Desk", "count": "many"}).status == 400
    page = visitor.follow(visitor.post(action, {"item": "Desk", "count": "8"}))
    assert re.search("Waiting.*replaces an earlier request.*count ?8", page.text, re.I), page.text
    assert "The requester withdrew it" in stack.request("GET", f"/tasks/{task.token}").text
    late = visitor.post(action, {"item": "Lamp", "count": "9"})
    assert (late.status, bool(late.all("input", value="Lamp"))) == (409, True)

    page = visitor.follow(visitor.post(page.all("form")[-1]["action"]))
    assert "Withdrawn" in page.text
    assert [each.outcome for each in ann.requests()] == ["Withdrawn"] * 2


def test_only_a_trusted_runner_starts_a_run_on_someones_behalf(stack, ann):
    gate = approval(approvers=["ann", group("finance")], strategy="Any", excludeStarter=True)
    stack.publish(chain(child(gate), withdrawable=True))
    portal = stack.client("trusted-runner", actor_id="portal")
    assert code_of(stack.client("runner").start, "p", on_behalf_of="ann") == "Forbidden"
    for typed in ("", " ", "a@example.com, b@example.com"):
        assert code_of(portal.start, "p", on_behalf_of=typed) == "InvalidRequest"

    hers, again, his = (
        portal.start("p", on_behalf_of=each, idempotency_key="k") for each in ("ann", "ann", "bob")
    )

    assert hers.execution_id == again.execution_id != his.execution_id
    task = only_task(stack, hers)
    for barred in ("ann", "portal"):
        member = stack.client("approver", actor_id=barred, groups=["finance"])
        assert code_of(member.approve, task.task_id) == "StarterExcluded"
    run = portal.execution(hers.execution_id)
    assert (run.history[0].by, run.history[0].on_behalf_of) == ("portal", "ann")
    assert (run.triggered_by, run.on_behalf_of) == ("portal", "ann")
    assert [each.execution_id for each in ann.requests()] == [hers.execution_id]
    assert ann.request(hers.execution_id).submitted_by == "portal"
    assert code_of(ann.amend, hers.execution_id, {}) == "NotStartable"
    assert ann.withdraw(hers.execution_id).outcome == "Withdrawn"


def test_a_notifier_hears_each_end_of_a_request_whose_definition_asks_for_it(app, stack, ann):
    told = []
    app.notifier(name="post")(lambda sent: sent.outcome and told.append(sent))
    stack.redeploy(app)
    gate = approval(timeoutDuration="P1D")
    made_by(stack, ann, chain("only", process="quiet", **OPEN))
    made = made_by(stack, ann, chain(gate, notifyRequester=True, keepMemoryOnFailure=True, **OPEN))
    stack.start("p")
    stack.advance(DAY)
    stack.retry(made.execution_id)
    run = stack.resume(only_task(stack, made).token, REJECT)

    assert [(e.actor_id, e.outcome) for e in told] == [("ann", "Failed"), ("ann", "Rejected")]
    assert told[0].url.endswith(f"/console/requests/{made.execution_id}")
    assert history_of(run, "NotificationSent")[-1]["actorId"] == "ann"

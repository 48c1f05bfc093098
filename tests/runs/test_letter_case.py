"""An e-mail address is one person in any letter case. For other ids, case bars and never grants."""

from datetime import timedelta

import pytest

from flowhold import App, Status
from flowhold.names import actor_key
from flowhold.testing import Harness
from tests.support.api import refusal
from tests.support.graphs import (
    APPROVE,
    approval,
    begin,
    chain,
    group,
    history_of,
    node,
    only_task,
    stored_items,
    tasks_by_actor,
)

ASKED, SIGNED_IN = "Ann@Example.com", "ann@example.COM"
either_kind_of_id = pytest.mark.parametrize(
    ("spelling", "other"), [(ASKED, SIGNED_IN), ("Ann", "ann")], ids=["address", "name"]
)


@pytest.fixture(scope="module")
def stack():
    with Harness(App()) as stack:
        yield stack


def asking(stack, *approvers, starter="harness", **config):
    return begin(stack, chain(approval(approvers=approvers, **config)), triggered_by=starter)


def key_of(stack, actor, *groups):
    return stack.api_key("approver", actor_id=actor, groups=groups)


def vote(stack, task, key):
    return stack.request("POST", f"/api/tasks/{task.task_id}/answer", key=key, json=APPROVE)


def by_link(stack, task, key=None):
    return stack.request("POST", f"/api/executions/{task.token}/resume", key=key, json=APPROVE)


def reassign(stack, task, actor):
    path = f"/api/tasks/{task.task_id}/reassign"
    return stack.request("POST", path, key=stack.api_key(), json={"actorId": actor})


def inbox(stack, key):
    return [each["taskId"] for each in stack.request("GET", "/api/tasks", key=key).json()["items"]]


@either_kind_of_id
def test_starter_is_not_asked_in_another_case(stack, spelling, other):
    run = asking(stack, spelling, "bob", strategy="Any", excludeStarter=True, starter=other)
    alone = asking(stack, spelling, excludeStarter=True, starter=other)

    assert only_task(stack, run).actor_id == "bob"
    assert alone.status is Status.FAILED


def test_all_means_the_others_only_if_the_approver_is_surely_the_starter(stack):
    sure = asking(stack, ASKED, "bob", strategy="All", excludeStarter=True, starter=SIGNED_IN)
    unsure = asking(stack, "Ann", "bob", strategy="All", excludeStarter=True, starter="ann")

    assert only_task(stack, sure).actor_id == "bob"
    assert "only in letter case" in unsure.error.message


@either_kind_of_id
def test_starter_cannot_come_in_by_a_group_or_a_reassignment(stack, spelling, other):
    task = only_task(stack, asking(stack, group("finance"), excludeStarter=True, starter=other))
    key = key_of(stack, spelling, "finance")

    assert task.task_id not in inbox(stack, key)
    for reply in (
        vote(stack, task, key),
        by_link(stack, task, key),
        reassign(stack, task, spelling),
    ):
        assert refusal(reply) == (403, "StarterExcluded")


@either_kind_of_id
def test_starter_cannot_answer_an_escalation(stack, spelling, other):
    escalates = {"timeoutBehavior": "Escalate", "escalationActorId": spelling}
    config = {"timeoutDuration": "PT1M", "escalationDuration": "P1D", **escalates}
    run = asking(stack, "bob", excludeStarter=True, starter=other, **config)
    stack.advance(timedelta(minutes=3))

    assert refusal(by_link(stack, only_task(stack, run))) == (403, "StarterExcluded")


@either_kind_of_id
def test_person_has_one_vote_in_any_case(stack, spelling, other):
    tasks = tasks_by_actor(stack, asking(stack, group("a"), group("b"), "bob", strategy="All"))

    assert vote(stack, tasks["a"], key_of(stack, spelling, "a")).status == 202
    assert refusal(vote(stack, tasks["b"], key_of(stack, other, "b"))) == (409, "AlreadyVoted")
    assert refusal(reassign(stack, tasks["bob"], other)) == (409, "AlreadyAsked")


@either_kind_of_id
def test_approver_cannot_use_a_second_link_or_be_given_a_second_seat(stack, spelling, other):
    tasks = tasks_by_actor(stack, asking(stack, spelling, "bob", strategy="All"))

    assert refusal(by_link(stack, tasks["bob"], key_of(stack, other))) == (403, "NotYourTask")
    assert refusal(reassign(stack, tasks["bob"], other)) == (409, "AlreadyAsked")


def test_address_that_is_listed_twice_is_asked_once(stack):
    gate = node("gate", "approval", {"approvers": "{{ trigger }}", "strategy": "All"})

    run = begin(stack, chain(gate), [ASKED, SIGNED_IN, "bob"])

    assert list(tasks_by_actor(stack, run)) == [ASKED, "bob"]


@pytest.mark.parametrize("is_group", [False, True], ids=["person", "group"])
def test_address_finds_and_answers_its_task_in_any_case(is_group):
    with Harness(App()) as stack:
        run = asking(stack, group(ASKED) if is_group else ASKED, requireSignIn=True)
        task = only_task(stack, run)
        key = key_of(stack, "bob", SIGNED_IN) if is_group else key_of(stack, SIGNED_IN)

        assert inbox(stack, key) == [task.task_id]
        assert vote(stack, task, key).status == 202
        assert stored_items(stack, "inbox") == []


@pytest.mark.parametrize(
    ("asked", "other"),
    [("Ann", "ann"), ("kim@example.com", "\u212aim@example.com"), ("ss@x.de", "ß@x.de")],
    ids=["name", "Kelvin sign", "sharp s"],
)
def test_likeness_grants_nothing(stack, asked, other):
    task = only_task(stack, asking(stack, asked, requireSignIn=True))
    key = key_of(stack, other)

    assert task.task_id not in inbox(stack, key)
    assert refusal(vote(stack, task, key)) == (403, "NotYourTask")
    assert refusal(by_link(stack, task, key)) == (403, "NotYourTask")


@pytest.mark.parametrize(
    ("actor", "key"),
    [
        ("ÉVA.O'Neil+Tag@Example.CO.UK", "éva.o'neil+tag@example.co.uk"),
        *((each, each) for each in ("@Ann", "Ann@Host", "A@B@c.d", "Ann Lee@x.y", "CN=Ann,O=x.y")),
    ],
)
def test_only_an_address_is_folded(actor, key):
    assert actor_key(actor) == key


def test_vote_names_the_key_that_cast_it_even_after_that_is_revoked(stack):
    run = asking(stack, "cfo", "bob", "eve", strategy="All")
    tasks, admin = tasks_by_actor(stack, run), stack.api_key()
    holder = {"label": "cfo", "role": "approver", "actorId": "cfo"}
    issued = stack.request("POST", "/api/keys", key=admin, json=holder).json()
    credential = f"key:{issued['keyId']}"

    vote(stack, tasks["cfo"], issued["apiKey"])
    assert stack.request("DELETE", f"/api/keys/{issued['keyId']}", key=admin).status == 204
    by_link(stack, tasks["bob"])
    by_link(stack, tasks["eve"], admin)

    shown = stack.request("GET", f"/api/tasks/{tasks['cfo'].task_id}", key=admin).json()
    first, unsigned, signed = (each["credential"] for each in shown["votes"])
    assert (first, unsigned) == (credential, None)
    assert signed.startswith("key:")
    assert signed != credential
    answered = history_of(stack.execution(run.execution_id), "TaskAnswered")
    assert [each.get("credential") for each in answered] == [credential, None, signed]

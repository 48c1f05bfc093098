"""A restart begins one new run with an ended run's input, and links the two."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal

import pytest

from flowhold import FlowholdError
from flowhold.testing import Harness
from tests.support.api import Tenant, intercepting, refusal
from tests.support.browser import Visitor
from tests.support.faults import noise
from tests.support.graphs import (
    APPROVE,
    approval,
    begin,
    chain,
    history_of,
    marking_app,
    node,
    only_task,
    stored_items,
)

KEEP = {"keepMemoryOnFailure": True}
RETAIN = {"retain": {"memory": "P1D"}}
FAILS = chain(node("a", "fail"), **KEEP)
ECHO = chain("a", output="{{ trigger }}")


@dataclass
class Order:
    total: Decimal
    notes: tuple[str, ...]


def refused(stack, execution_id, words):
    with pytest.raises(FlowholdError, match=words) as raised:
        stack.restart(execution_id)
    assert raised.value.code == "NotRestartable"


@pytest.mark.parametrize(
    "definition",
    [
        FAILS,
        chain(node("a", "fail", undo={"type": "mark"})),
        chain("a", **RETAIN),
        chain(approval(), **RETAIN),
    ],
    ids=["failed", "cleaned-up", "completed", "cancelled"],
)
def test_new_run_gets_the_exact_input_and_the_current_definition(definition):
    app, order = marking_app([]), {7: Order(Decimal("1.10"), (noise(5000),))}
    app.stored_type(Order)
    with Harness(app) as stack:
        old = stack.cancel(begin(stack, definition, order).execution_id)
        stack.publish(ECHO)

        assert repr(stack.restart(old.execution_id).output) == repr(order)


def test_runs_are_linked_both_ways(stack):
    api = Tenant(stack, "default")
    old = begin(stack, FAILS).execution_id
    assert api.run(old)["isRestartable"]

    reply = api("POST", f"/api/executions/{old}/restart", key=api.key("admin", label="ops"))

    new = reply.json()["executionId"]
    assert (reply.status, reply.headers["location"].endswith(new)) == (202, True)
    assert (api.run(old)["followedBy"], api.run(new)["follows"]) == (new, old)
    for run, type, other in ((old, "RunRestarted", new), (new, "RestartedFrom", old)):
        (entry,) = history_of(stack.execution(run), type)
        assert (entry["relatedId"], entry["by"]) == (other, "ops")


def test_repeat_starts_nothing_and_a_new_key_starts_one_more(stack, ran):
    old, client = begin(stack, FAILS).execution_id, stack.client()

    first, repeat = (client.restart(old).execution_id for _ in range(2))
    second, again = (client.restart(old, idempotency_key="k").execution_id for _ in range(2))

    assert first == repeat != second == again == client.restart(old).execution_id
    assert ran == ["a"] * 3


@pytest.mark.parametrize(
    ("rival", "run_count", "status"),
    [("restart", 2, 202), ("restart with a key", 2, 202), ("retry", 1, 409), ("erase", 1, 409)],
)
def test_call_that_lands_first_decides(stack, rival, run_count, status):
    api = Tenant(stack, "default")
    old = begin(stack, FAILS).execution_id
    path = f"/api/executions/{old}"
    rivals = [
        {
            "restart": lambda: api.ok("POST", f"{path}/restart"),
            "restart with a key": lambda: api.ok(
                "POST", f"{path}/restart", headers={"idempotency-key": "k"}
            ),
            "retry": lambda: api.ok("POST", f"{path}/retry"),
            "erase": lambda: api.ok("DELETE", path),
        }[rival]
    ]

    def overtake(call, send):
        if call.service == "lambda":  # so that a retried run has not failed again
            return call.reply({}, 202)
        if call.operation == "PutItem" and rivals:
            rivals.pop()()
        return send()

    with intercepting(stack, overtake):
        reply = api("POST", f"{path}/restart")

    assert (len(stored_items(stack, "run")), reply.status) == (run_count, status)


def test_restarted_run_cannot_be_retried(stack):
    old = begin(stack, FAILS).execution_id
    new = stack.restart(old).execution_id

    with pytest.raises(FlowholdError, match=f"restarted as {new}"):
        stack.retry(old)
    assert not stack.client().execution(old).is_retryable


def test_requester_stays_barred_and_sees_the_new_request(stack):
    api = Tenant(stack, "default")
    staff = {"actorId": "staff", "actorType": "Group"}
    gate = approval(approvers=[staff], excludeStarter=True)
    stack.publish(chain(gate, startableBy="everyone", **RETAIN))
    key = api.key("approver", actor_id="ann", groups=["staff"])
    old = stack.cancel(api.ok("POST", "/api/processes/p/requests", {}, key=key)["executionId"])

    new = stack.restart(old.execution_id)

    answer = api("POST", f"/api/tasks/{only_task(stack, new).task_id}/answer", APPROVE, key=key)
    assert refusal(answer) == (403, "StarterExcluded")
    assert new.triggered_by == old.triggered_by
    listed = api.ok("GET", "/api/requests", key=key)["items"]
    assert {each["executionId"] for each in listed} == {old.execution_id, new.execution_id}


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        (chain(approval()), "cancel it first"),
        (ECHO, "set retain.memory"),
        (chain(node("a", "fail", undo={"type": "fail"})), "clean-up failed"),
    ],
)
def test_run_that_cannot_be_restarted_says_why(stack, definition, words):
    old = begin(stack, definition).execution_id

    refused(stack, old, words)
    assert not stack.client().execution(old).is_restartable


def test_withdrawn_request_is_not_restarted(stack):
    api = Tenant(stack, "default")
    stack.publish(chain(approval(), startableBy="everyone", withdrawable=True, **RETAIN))
    key = api.key("approver", actor_id="ann")
    old = api.ok("POST", "/api/processes/p/requests", {}, key=key)["executionId"]
    api.ok("POST", f"/api/requests/{old}/withdraw", key=key)

    refused(stack, old, "Only its requester")


def test_retained_input_goes_with_the_memory(stack):
    old = begin(stack, chain("a", **RETAIN)).execution_id
    stack.advance(timedelta(days=2))

    refused(stack, old, "input was discarded")


def test_input_that_the_schema_now_refuses_leaves_the_run_as_it_was(stack):
    old = begin(stack, FAILS, {"n": "one"}).execution_id
    stack.publish(FAILS | {"inputSchema": {"properties": {"n": {"type": "integer"}}}})

    refused(stack, old, "does not fit the inputSchema")
    assert stack.client().execution(old).is_retryable


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_only_a_child_that_stands_alone_is_restarted(stack, mode):
    stack.publish(chain(approval(), node("a", "fail"), process="child", **KEEP))
    call = node("call", "sub-workflow", {"processId": "child", "mode": mode})
    parent = begin(stack, chain(call, **KEEP)).execution_id
    (task,) = stack.tasks(parent)
    stack.resume(task.token, APPROVE)

    if mode == "sync":
        refused(stack, task.execution_id, f"Restart its parent, {parent}")
    new = stack.restart(parent if mode == "sync" else task.execution_id)

    assert new.status == "Suspended"
    assert only_task(stack, new).execution_id != task.execution_id


def test_erased_runs_are_not_brought_back(stack):
    api = Tenant(stack, "default")
    old = begin(stack, FAILS).execution_id
    first = stack.restart(old).execution_id
    api.ok("DELETE", f"/api/executions/{first}")
    refused(stack, old, "has been erased")
    second = stack.restart(old, idempotency_key="k").execution_id

    api.ok("DELETE", f"/api/executions/{old}")

    assert refusal(api("POST", f"/api/executions/{old}/restart")) == (404, "ExecutionErased")
    assert api.run(second)["follows"] == old


def test_console_restarts_once_for_each_page_however_often_it_is_clicked(stack, ran):
    old, admin = begin(stack, FAILS).execution_id, Visitor(stack, stack.api_key())

    for count in (2, 3):
        (field,) = admin.get(f"/console/runs/{old}").all("input", name="after")
        fields = {"after": field["value"]}
        first, second = (admin.post(f"/console/runs/{old}/restart", fields) for _ in range(2))

        assert first.headers["location"] == second.headers["location"]
        assert admin.follow(first).links(old)
        assert admin.get(f"/console/runs/{old}").links(first.headers["location"][-36:])
        assert len(ran) == count

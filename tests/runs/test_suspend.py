import base64
import json
from datetime import timedelta

import pytest

from flowhold import FlowholdError, Status
from flowhold.aws.compression import DICTIONARY, zstd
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
    tasks_by_actor,
    timers,
)
from tests.support.internals import local_of

THREE_BRANCHES = flow(
    [*(approval(each, each) for each in "abc"), "free", node("join", join="all")],
    "a.approved>join b.approved>join c.approved>join",
)


def test_other_branches_run_on_and_the_run_suspends_once(stack, ran):
    run = begin(stack, THREE_BRANCHES)

    assert (run.status, ran) == (Status.SUSPENDED, ["free"])
    assert list(tasks_by_actor(stack, run)) == ["a", "b", "c"]
    assert len(history_of(run, "RunSuspended")) == 1


def test_join_runs_once_when_branches_are_answered_in_reverse(stack, ran):
    run = begin(stack, THREE_BRANCHES)

    for task in reversed(stack.tasks(run.execution_id)):
        assert run.status is Status.SUSPENDED
        run = stack.resume(task.token, APPROVE)

    assert (run.status, ran) == (Status.COMPLETED, ["free", "join"])


def test_join_runs_once_when_branches_are_answered_all_at_once(stack, ran):
    run = begin(stack, THREE_BRANCHES)
    body, headers = json.dumps(APPROVE).encode(), [("content-type", "application/json")]

    for task in stack.tasks(run.execution_id):
        path = f"/api/executions/{task.token}/resume"
        assert local_of(stack).request("POST", path, headers, body).status == 202
    assert stack.execution(run.execution_id).status is Status.RESUMING
    local_of(stack).invoker.drain()

    assert (stack.execution(run.execution_id).status, ran) == ("Completed", ["free", "join"])


def test_answer_that_arrives_while_another_branch_runs_is_kept(app, stack, ran):
    @app.node("answer-the-other")
    def answer_the_other(ctx):
        stack.resume(tasks["b"].token, APPROVE)

    nodes = [approval("a", "a"), approval("b", "b"), node("busy", "answer-the-other"), "after-b"]
    run = begin(stack, flow(nodes, "a.approved>busy b.approved>after-b"))
    tasks = tasks_by_actor(stack, run)

    run = stack.resume(tasks["a"].token, APPROVE)

    assert (run.status, ran) == (Status.COMPLETED, ["after-b"])


def test_approval_that_is_last_in_the_graph_still_waits(stack):
    assert begin(stack, chain("first", approval())).status is Status.SUSPENDED


def test_approval_on_an_untaken_branch_makes_no_task(stack):
    run = begin(stack, flow([node("if", "if", {"condition": False}), approval()], "if.true>gate"))

    assert run.status is Status.COMPLETED
    assert history_of(run, "TaskOpened") == stored_items(stack, "inbox") == []


def test_three_approvals_in_a_row_take_three_outcomes(stack, ran):
    third = approval("c", timeoutDuration="PT1H", timeoutBehavior="Continue")
    nodes = [approval("a"), approval("b"), third, "end"]
    run = begin(stack, flow(nodes, "a.approved>b b.rejected>c c.timeout>end"))

    first = only_task(stack, run).token
    stack.resume(first, APPROVE)
    with pytest.raises(FlowholdError, match="already been answered"):
        stack.resume(first, REJECT)
    second = only_task(stack, run)
    assert second.node_id == "b"
    stack.resume(second.token, REJECT)
    stack.advance(timedelta(hours=1))

    run = stack.execution(run.execution_id)
    assert [each["port"] for each in run.nodes] == ["approved", "rejected", "timeout", "main"]


@pytest.mark.parametrize("ending", ["Completed", "Failed", "Cancelled"])
def test_memory_links_timers_and_inbox_entries_go_when_the_run_ends(stack, ending):
    last = node("last", "fail") if ending == "Failed" else node("last", "stop")
    waits = [approval(each, each, timeoutDuration="P1D") for each in "ab"]
    run = begin(stack, flow([*waits, last], "a.approved>last"))
    tasks = tasks_by_actor(stack, run)
    assert (len(timers(stack)), len(stored_items(stack, "inbox"))) == (1, 2)

    if ending == "Cancelled":
        run = stack.cancel(run.execution_id)
    else:
        run = stack.resume(tasks["a"].token, APPROVE)

    assert run.status == ending
    assert [*timers(stack), *stored_items(stack, "inbox"), *stored_items(stack, "blob")] == []
    assert local_of(stack).next_due() is None
    with pytest.raises(FlowholdError, match="withdrawn"):
        stack.resume(tasks["b"].token, APPROVE)


def test_stored_memory_is_zstd_over_strict_json(stack):
    variable = node("set", "set-variable", {"name": "n", "value": 1})
    run = begin(stack, chain("first", variable, approval()))

    (blob,) = stored_items(stack, "blob")
    stored = json.loads(zstd.decompress(blob["Data"]["B"]), parse_constant=pytest.fail)

    assert stored["metadata"]["executionId"] == run.execution_id
    assert (stored["nodeOutputs"]["first"], stored["globalVariables"]) == ("first", {"n": 1})


def test_no_table_holds_a_usable_token(stack):
    token = only_task(stack, begin(stack, chain(approval()))).token
    secret = base64.urlsafe_b64decode(token[4:] + "==")[16:]

    values = [
        zstd.decompress(value, DICTIONARY) if name == "Data" else str(value).encode()
        for table in local_of(stack).tables
        for item in local_of(stack).items(table)
        for name, typed in item.items()
        for value in typed.values()
    ]

    assert any(b"tokenHashes" in value for value in values)
    assert not any(token[-30:].encode() in value or secret in value for value in values)


def test_history_tells_who_was_asked_and_who_answered_by_which_route(stack):
    run = begin(stack, chain(approval()), triggered_by="clerk")
    run = stack.resume(only_task(stack, run).token, APPROVE)

    assert [entry["type"] for entry in run.history] == [
        "RunStarted",
        "WaitOpened",
        "TaskOpened",
        "RunSuspended",
        "TaskAnswered",
        "WaitEnded",
        "RunResumed",
        "RunCompleted",
    ]
    (answered,) = history_of(run, "TaskAnswered")
    assert (answered["actorId"], answered["route"]) == ("manager", "webhook")

"""A long run's past leaves its record, and all of it can still be read."""

from contextlib import contextmanager
from datetime import timedelta
from pkgutil import resolve_name

import pytest

from flowhold import App, FlowholdError, NodeError, Status, limits
from flowhold.testing import Harness
from tests.support import internals
from tests.support.api import Tenant, intercepting, refusal
from tests.support.browser import Visitor
from tests.support.graphs import (
    APPROVE,
    approval,
    begin,
    chain,
    history_of,
    only_task,
    stored_items,
)
from tests.support.internals import local_of
from tests.support.run_items import run_items_of, small_segments
from tests.support.sampling import scaled

GATES = 12


@contextmanager
def run_item_reads(stack):
    """Gives a list of the run items that the functions read."""
    items = []

    def watch(call, send):
        reply = send()
        if call.operation == "Query" and "annex#" in str(call.body):
            items.extend([None] * (reply.content.count(b'"sk"') or 1))
        return reply

    with intercepting(stack, watch):
        yield items


class LongRun:
    """It waits at its last gate. At each other, `b` was reminded and then outvoted by `a`."""

    def __init__(self, stack, sent):
        self.stack, self.sent, self.api = stack, sent, Tenant(stack, "default")
        config = {"strategy": "Any", "reminders": ["PT1H"]}
        gates = [approval(f"gate{number}", "ab", **config) for number in range(GATES)]
        self.id = begin(stack, chain(*gates)).execution_id
        self.path = f"/api/executions/{self.id}"
        for _ in range(GATES - 1):
            stack.advance(timedelta(minutes=61))
            stack.resume(sent[-2].token, APPROVE)


@pytest.fixture(scope="module")
def long():
    app, sent = App(), []
    app.notifier(name="post")(sent.append)
    with Harness(app) as stack:
        with small_segments():
            run = LongRun(stack, sent)
        yield run


def test_record_holds_only_what_is_open(long):
    record = local_of(long.stack).runtime.runs.get(long.id).record

    assert [wait.node_id for wait in record.waits] == [f"gate{GATES - 1}"]
    assert len(record.history) < 10
    assert (
        min(run_items_of(long.stack)[kind] for kind in ("history", "waits", "tokens")) >= GATES - 1
    )


def test_reading_a_run_gives_its_whole_past(long):
    run = long.api.run(long.id)

    assert "more" not in run
    assert [each["at"] for each in run["history"]] == sorted(each["at"] for each in run["history"])
    opened = [each["taskId"] for each in run["history"] if each["type"] == "TaskOpened"]
    assert [task["taskId"] for task in run["tasks"]] == opened
    statuses = ["Answered", "Withdrawn"] * (GATES - 1) + ["Pending"] * 2
    assert [task["status"] for task in run["tasks"]] == statuses


@pytest.mark.parametrize(("part", "limit"), [("history", 13), ("history", 500), ("tasks", 3)])
def test_pages_add_up_to_the_whole(long, part, limit):
    assert long.api.every_page(f"{long.path}/{part}", limit) == long.api.run(long.id)[part]


@pytest.mark.parametrize("part", ["history", "tasks"])
def test_pages_are_refused_to_another_tenant_and_for_a_wrong_cursor(long, part):
    path = f"{long.path}/{part}"

    assert refusal(Tenant(long.stack, "south")("GET", path)) == (404, "ExecutionNotFound")
    for cursor in ("!", "YWJj", "LTE", "OTk5OTk5OTk5OTk5"):
        assert refusal(long.api("GET", f"{path}?cursor={cursor}")) == (400, "InvalidCursor")


def test_every_old_link_is_refused_as_before_by_reading_few_segments(long):
    for sent in long.sent[:-2]:
        with run_item_reads(long.stack) as read:
            reply = long.api("POST", sent.resume_url, APPROVE, key=None)

        expected = (409, "AlreadyAnswered") if sent.actor_id == "a" else (410, "TaskWithdrawn")
        assert refusal(reply) == expected
        assert 1 <= len(read) <= 3


def test_old_task_is_shown_with_its_votes(long):
    first = long.sent[0]

    task = long.api.ok("GET", f"/api/tasks/{first.task_id}")

    assert (task["status"], task["votes"][0]["actorId"]) == ("Answered", "a")
    assert "approved" in long.api("GET", first.url, key=None).text.lower()
    assert refusal(long.api("POST", f"/api/tasks/{first.task_id}/link"))[0] == 409
    assert Visitor(long.stack, long.api.admin).get(f"/console/runs/{long.id}").status == 200


def test_link_with_another_ending_is_unknown(long):
    token = long.sent[20].token

    for ending in ("", "1", "ffffffff"):
        reply = long.api("POST", f"/api/executions/{token[:58]}{ending}/resume", APPROVE)
        assert refusal(reply) == (404, "UnknownToken")


def test_lists_and_an_open_task_read_no_segment(long):
    visitor = Visitor(long.stack, long.api.key("admin", actor_id="a"))

    with run_item_reads(long.stack) as read:
        for path in ("executions", "processes/p/executions?status=Suspended", "tasks?actorId=a"):
            assert long.api.ok("GET", f"/api/{path}")["items"]
        for page in ("/console/runs", "/console/inbox", long.sent[-1].url):
            assert visitor.get(page).status == 200

    assert read == []


def test_run_too_long_for_a_reply_says_where_the_rest_is(long, monkeypatch):
    whole = long.api.run(long.id)
    monkeypatch.setattr(internals.REPLY_ROOM, 1000)
    monkeypatch.setattr(internals.LEAST_PAST_BYTES, 1000)

    run = long.api.run(long.id)

    assert (run["history"], run["tasks"]) == (whole["history"][-100:], whole["tasks"][-2:])
    for part in ("history", "tasks"):
        assert long.api.every_page(run["more"][part], 100) == whole[part]
    client = long.stack.client()
    assert client.execution(long.id).more == run["more"]
    assert len(list(client.history(long.id))) == len(whole["history"])
    assert len(list(client.tasks(long.id))) == len(whole["tasks"])


def test_direct_call_for_a_long_run_still_has_its_links(stack, monkeypatch):
    monkeypatch.setattr(internals.REPLY_ROOM, 0)
    monkeypatch.setattr(internals.LEAST_PAST_BYTES, 0)
    stack.publish(chain(approval(approvers=[f"p{n}" for n in range(100)], strategy="Any")))

    reply = local_of(stack).invoke("run", {"processId": "p"})

    assert (reply["more"].keys(), len(reply["tasks"])) == ({"history", "tasks"}, 100)
    assert stack.resume(reply["tasks"][0]["executionResId"], APPROVE).status is Status.COMPLETED


def test_past_that_outgrows_a_reply_only_once_it_is_escaped_is_still_read(stack, monkeypatch):
    reply_bytes = scaled(900 * limits.KB, limits.REPLY_BYTES)
    for room in (internals.REPLY_ROOM, internals.RESPONSE_ROOM):
        monkeypatch.setattr(room, resolve_name(room) - limits.REPLY_BYTES + reply_bytes)
    comment = {**APPROVE, "comment": '"' * limits.COMMENT_CHARACTERS}
    votes = reply_bytes // (4 * limits.COMMENT_CHARACTERS) + 1
    people = [f"p{number}" for number in range(20)]
    gates = [approval(f"g{n}", people, strategy="All") for n in range(votes // len(people) + 1)]
    run, api = begin(stack, chain(*gates, output="done")), Tenant(stack, "default")
    while tasks := stack.tasks(run.execution_id):
        for task in tasks:
            api.ok("POST", f"/api/executions/{task.token}/resume", comment, key=None)

    shown = api.run(run.execution_id)

    history = api.every_page(shown["more"]["history"], limits.PAGE_ITEMS)
    assert history == stack.execution(run.execution_id).history


def test_short_run_has_no_segment_and_looks_for_none(stack):
    with run_item_reads(stack) as read:
        run = begin(stack, chain(approval("one"), approval("two"), approval("three")))
        for _ in range(3):
            stack.resume(only_task(stack, run).token, APPROVE)
        Tenant(stack, "default").run(run.execution_id)

    assert (read, run_items_of(stack)) == ([], {"decision": 3})


def test_failures_of_one_delivery_are_one_entry_with_a_count(app, stack):
    def broken(notification):
        raise NodeError("The channel is down.")

    app.notifier(broken)
    run, api = begin(stack, chain(approval())), Tenant(stack, "default")

    for wait, code, count in [(5, "WillRetry", 3), (1440, "GaveUp", limits.DELIVERY_ATTEMPTS)]:
        stack.advance(timedelta(minutes=wait))

        (entry,) = history_of(stack.execution(run.execution_id), "NotificationFailed")
        assert (entry["code"], entry["count"]) == (code, count)
        assert api.every_page(f"/api/executions/{run.execution_id}/history", 50)[-1] == entry


def two_gates(stack, name):
    with small_segments():
        run = begin(stack, chain(approval("one", [name]), approval("two")), idempotency_key="k")
        for _ in range(2):
            run = stack.resume(only_task(stack, run).token, APPROVE)
    return run.execution_id


def test_segments_expire_with_their_record(stack):
    two_gates(stack, "ann")

    (record,) = stored_items(stack, "run")
    assert {item["ttl"]["N"] for item in stored_items(stack, "annex")} == {record["ttl"]["N"]}


def test_run_that_takes_an_expired_runs_id_has_a_past_of_its_own(stack):
    """DynamoDB may keep expired items for days."""
    execution_id, api = two_gates(stack, "ann"), Tenant(stack, "default")
    stack.advance(timedelta(days=91))
    internals.forget_history(stack)

    assert two_gates(stack, "bob") == execution_id

    shown = api.run(execution_id)
    local_of(stack).purge_expired()
    assert [task["actorId"] for task in shown["tasks"]] == ["bob", "manager"]
    assert api.run(execution_id) == shown


def test_missing_segment_is_an_error_and_not_a_shorter_history(stack):
    execution_id, local = two_gates(stack, "ann"), local_of(stack)
    segments = [each for each in stored_items(stack, "annex") if "history#" in each["sk"]["S"]]
    first = min(segments, key=lambda item: item["sk"]["S"])
    key = {name: first[name] for name in ("pk", "sk")}
    local.clients.dynamodb.delete_item(TableName=local.settings.executions_table, Key=key)

    assert Tenant(stack, "default")("GET", f"/api/executions/{execution_id}").status == 500


def test_reassigned_tasks_leave_the_record_and_are_still_listed_and_refused(stack):
    key, people = stack.api_key(), ["manager", *(f"person-{n}" for n in range(8))]
    with small_segments():
        run = begin(stack, chain(approval(), approval("next", ["last"]), approval("end", ["end"])))
        tasks = [only_task(stack, run)]
        for person in people[1:]:
            path = f"/api/tasks/{tasks[-1].task_id}/reassign"
            stack.request("POST", path, key=key, json={"actorId": person})
            tasks.append(only_task(stack, run))
        assert len(list(local_of(stack).runtime.runs.get(run.execution_id).record.tasks())) <= 4

        for _ in range(3):  # while the wait is open, closed and archived
            path = f"/api/executions/{run.execution_id}/tasks"
            listed = stack.request("GET", path, key=key).json()["items"]
            assert [task["actorId"] for task in listed][:9] == people
            shown = stack.request("GET", f"/api/tasks/{tasks[2].task_id}", key=key).json()
            assert shown["status"] == "Reassigned"
            with pytest.raises(FlowholdError, match="was reassigned"):
                stack.resume(tasks[2].token, APPROVE)
            stack.resume(only_task(stack, run).token, APPROVE)

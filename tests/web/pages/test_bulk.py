"""Several approvals decided together, in the console and in the API."""

from datetime import timedelta

import pytest

from flowhold.errors import InvalidDefinition, InvalidRequest
from flowhold.local.invoker import InvocationKilled
from tests.support import internals
from tests.support.api import Tenant, intercepting
from tests.support.browser import CSRF, Visitor
from tests.support.graphs import APPROVE, REJECT, group

URL = "/console/inbox/bulk"


def ask(api, title, **config):
    config = {"details": {"Item": f"{title} details"}, "allowBulk": True} | config
    return api.ask(title=title, **config)[1].task_id


def ticked(page):
    return [box["value"] for box in page.all("input", name="task") if "checked" in box]


def send(visitor, page, body=APPROVE, **changes):
    """Send the page's form, as a browser does."""
    shown = [each["value"] for each in page.all("input", name="shown")]
    fields = {"shown": shown, "task": ticked(page), **body, **changes}
    return visitor.post(page.all("form")[-1]["action"], fields)


def statuses(api, *task_ids):
    return [api.ok("GET", f"/api/tasks/{each}")["status"] for each in task_ids]


@pytest.fixture
def client(api):
    return api.stack.client("approver", tenant=api.name, actor_id="manager")


def test_page_shows_each_task_whole_and_each_decision_keeps_its_own_evidence(api, manager):
    ask(api, "Desk", instruction="Check the size."), ask(api, "Lamp")
    alone = ask(api, "Car", allowBulk=False)
    assert "Decide 2 together" in manager.get("/console/inbox").text

    page = manager.get(URL)
    late = ask(api, "Sofa")
    done = send(manager, page, comment="Budgeted")

    assert all(text in page.text for text in ("Check the size.", "Desk details", "Lamp details"))
    assert "2 approved" in done.text
    assert statuses(api, alone, late) == ["Pending"] * 2
    rows = api.ok("GET", "/api/decisions?evidence=true")["items"]
    assert [row["shown"]["details"]["Item"] for row in rows] == ["Desk details", "Lamp details"]
    assert {(row["actorId"], row["comment"], row["route"]) for row in rows} == {
        ("manager", "Budgeted", "console-bulk")
    }


def test_unticked_task_stays_open_and_is_not_offered_on_the_next_page(api, manager, monkeypatch):
    monkeypatch.setattr(internals.page_size_of("bulk"), 2)
    first, second, third = (ask(api, title) for title in ("Desk", "Lamp", "Sofa"))

    done = send(manager, manager.get(URL), REJECT, task=[second])

    assert statuses(api, first, second, third) == ["Pending", "Answered", "Pending"]
    assert ticked(manager.get(done.all("a", rel="next")[0]["href"])) == [third]


def test_large_tasks_go_on_to_the_next_page_and_none_is_cut(api, manager):
    large, small = ask(api, "Desk", details="word " * 30_000 + "END"), ask(api, "Lamp")

    page = manager.get(URL)
    following = manager.get(send(manager, page).all("a", rel="next")[0]["href"])

    assert (ticked(page), "word END" in page.text, ticked(following)) == ([large], True, [small])


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({CSRF: "stale"}, 403, "changed nothing"),
        ({"comment": "x" * 4001}, 400, "Shorten it"),
        ({"decision": "Maybe"}, 400, "Nothing was decided"),
    ],
)
def test_refused_form_comes_back_with_the_same_tasks_and_ticks(
    api, manager, changes, status, message
):
    first, second = ask(api, "Desk"), ask(api, "Lamp")
    page = manager.get(URL)
    ask(api, "Sofa")

    again = send(manager, page, task=[second], **{"comment": "xx"} | changes)

    assert (again.status, ticked(again)) == (status, [second])
    assert (message in again.text, "xx" in again.text, "Sofa" in again.text) == (True, True, False)
    assert statuses(api, first, second) == ["Pending"] * 2


def test_form_decides_nothing_that_it_did_not_show_and_shows_nothing_of_others(api, manager):
    shown = ask(api, "Desk")
    page = manager.get(URL)
    unseen, foreign = ask(api, "Lamp"), ask(api, "classified", approvers="legal")

    assert send(manager, page, task=[shown, unseen]).status == 400
    assert "Tick at least one" in send(manager, page, task=[]).text
    assert "classified" not in send(manager, page, task=[], shown=[foreign]).html
    assert "classified" not in send(manager, page, task=[foreign], shown=[foreign]).html
    assert statuses(api, shown, unseen, foreign) == ["Pending"] * 3


def test_double_click_reports_the_same_and_another_answer_is_refused(api, manager):
    ask(api, "Desk"), ask(api, "Lamp", approvers=["manager", "legal"], strategy="All")
    page = manager.get(URL)

    first, second, third = send(manager, page), send(manager, page), send(manager, page, REJECT)

    assert first.text == second.text
    assert "0 rejected, 2 to check" in third.text
    assert "Desk: This task has already been answered" in third.text


def test_each_refusal_is_reported_and_stops_no_other_task(api, client):
    other = Tenant(api.stack, f"{api.name}2")
    expected = {
        ask(api, "Late", timeoutDuration="PT1M"): "TaskExpired",
        ask(api, "Alone", allowBulk=False): "BulkNotAllowed",
        api.ask("form", actor="manager", schema={})[1].task_id: "BulkNotAllowed",
        ask(api, "Why", requireComment=True): "InvalidAnswer",
        ask(api, "Theirs", approvers=[group("legal")]): "NotYourTask",
        ask(other, "Foreign"): "TaskNotFound",
        ask(api, "Fine"): None,
    }
    api.stack.advance(timedelta(minutes=1))

    results = client.decide_together([*expected, *expected], "Rejected")

    assert [(each.task_id, each.code) for each in results] == list(expected.items())
    assert [each.is_recorded for each in results] == [False] * 6 + [True]
    assert results[3].detail.endswith("Say why you reject this.")
    assert [each.title for each in api.stack.client(tenant=api.name).decisions()] == ["Fine"]


def test_request_that_died_midway_is_finished_by_sending_it_again(api):
    ids, writes = [ask(api, title) for title in ("Desk", "Lamp", "Sofa")], []
    key, headers = api.key("approver", actor_id="manager"), {"Idempotency-Key": "once"}
    request = ("POST", "/api/decisions", APPROVE | {"taskIds": ids})

    def die_after_second_write(call, send):
        reply = send()
        writes.extend([call] * ((call.function, call.operation) == ("api", "PutItem")))
        if len(writes) == 2 and call is writes[-1]:
            raise InvocationKilled
        return reply

    with intercepting(api.stack, die_after_second_write), pytest.raises(InvocationKilled):
        api(*request, key=key, headers=headers)
    assert statuses(api, *ids) == ["Answered", "Answered", "Pending"]
    results = api.ok(*request, key=key, headers=headers)["items"]

    assert [each["isRecorded"] for each in results] == [True] * 3
    assert [len(api.ok("GET", f"/api/tasks/{each}")["votes"]) for each in ids] == [1] * 3


def test_slow_request_says_which_tasks_it_did_not_reach(api, client):
    ids = [ask(api, title) for title in ("Desk", "Lamp")]

    def slow_write(call, send):
        if (call.function, call.operation) == ("api", "PutItem"):
            internals.local_of(api.stack).clock.sleep(23)
        return send()

    with intercepting(api.stack, slow_write):
        results = client.decide_together(ids, "Approved")

    assert [each.code for each in results] == [None, "NotAttempted"]


def test_bad_request_decides_nothing(api, client):
    task_id = ask(api, "Desk")

    for ids, decision in (([task_id], "Yes"), ([task_id] * 51, "Approved")):
        with pytest.raises(InvalidRequest):
            client.decide_together(ids, decision)
    assert [(task.status, task.allows_bulk) for task in client.inbox()] == [("Pending", True)]


def test_editable_approval_cannot_allow_bulk(api):
    with pytest.raises(InvalidDefinition, match="remove allowBulk"):
        ask(api, "Desk", editable={"schema": {}, "value": 1})


def test_person_with_two_seats_votes_once(api):
    ask(api, "Desk", approvers=["manager", group("finance")], strategy="All")
    manager = Visitor(api.stack, api.key("approver", actor_id="manager", groups=["finance"]))

    send(manager, manager.get(URL))

    (task,) = api.ok("GET", "/api/waiting-tasks")["items"]
    assert len(api.ok("GET", f"/api/tasks/{task['taskId']}")["votes"]) == 1

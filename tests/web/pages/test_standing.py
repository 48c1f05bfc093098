"""What the console and the API say of a run: when it is due, why it waits, what can be done."""

from datetime import datetime, timedelta

import pytest

from tests.support.browser import Visitor
from tests.support.children import GATED, KEEP, call, each, inline, unattended
from tests.support.graphs import APPROVE, approval, begin, chain, node, only_task

SLOW = inline(approval(title="Slow", timeoutDuration="P5D"))
HOURS = {"timeoutDuration": "PT2H"}


def within(workflow, **config):
    return node("call", "sub-workflow", {"workflow": workflow, **config})


def start(api, *nodes, input=None, **options):
    return begin(api.stack, chain(*nodes, **options), input or [1], tenant=api.name)


def page_of(visitor, run):
    return visitor.get(f"/console/runs/{run.execution_id}")


def inbox(api):
    client = api.stack.client("approver", actor_id="manager", tenant=api.name)
    return [(task.title, task.expires_at - api.stack.now) for task in client.inbox()]


def hours_left(api):
    return [(title, round(left / timedelta(hours=1))) for title, left in inbox(api)]


@pytest.mark.parametrize(
    ("first", "options"),
    [
        (SLOW["nodes"][0], HOURS),
        (each(SLOW), HOURS),
        (within(SLOW, **HOURS), {}),
        (each(inline(within(SLOW))), HOURS),
    ],
)
def test_a_task_is_shown_and_sorted_by_the_first_deadline_over_it(api, manager, first, options):
    start(api, approval(title="Other", timeoutDuration="P1D"), process="other")
    run = start(api, first, **options)

    assert hours_left(api) == [("Slow", 2), ("Other", 24)]
    assert "in 2 hours" in manager.get(only_task(api.stack, run).url).text
    api.stack.advance(timedelta(hours=2))
    assert hours_left(api) == [("Other", 22)]


def test_a_retry_gives_a_childs_task_its_parents_new_deadline(api):
    run = start(api, within(SLOW, **HOURS), **KEEP)
    api.stack.advance(timedelta(hours=3))

    api.stack.retry(run.execution_id)

    assert hours_left(api) == [("Slow", 2)]


def test_an_async_child_has_neither_its_parents_deadline_nor_its_labels(api):
    child = within(SLOW, mode="async")
    start(api, child, approval(approvers=["other"]), labels={"order": "7"}, **HOURS)

    assert hours_left(api) == [("Slow", 120)]
    assert sorted("labels" in t for t in api.ok("GET", "/api/waiting-tasks")["items"]) == [0, 1]


def test_an_items_task_is_tied_to_its_order(api, admin, manager):
    api.stack.publish(GATED | {"processId": "line"}, tenant=api.name)
    lines = node("each", "for-each", {"items": "{{ trigger }}", "processId": "line"})
    run = start(api, lines, input=["Desk"], process="order", labels={"order": "1002"})
    origin = "order \u203a line, item 1 · order:1002"

    assert origin in manager.get("/console/inbox").text
    assert origin in admin.get("/console/waiting").text
    api.stack.resume(only_task(api.stack, run).token, APPROVE)

    for process in ("order", "line"):
        assert origin in admin.get(f"/console/decisions?process={process}").text
    assert origin not in admin.get("/console/decisions?process=other").text
    row = admin.get("/console/decisions?process=order&format=csv").html.splitlines()[1]
    assert ('""order"":""1002""' in row, ",order,0," in row) == (True, True)
    assert len(api.ok("GET", "/api/executions?label=order:1002")["items"]) == 1


def test_a_backoff_shows_its_error_and_a_delay_its_end(api, admin):
    retry = {"attempts": 2, "backoff": "PT10M", "jitter": False}
    nodes = [node("try", "needs-pin", retry=retry), node("nap", "delay", {"duration": "PT3H"})]
    run = begin(api.stack, {"processId": "p", "nodes": nodes}, tenant=api.name)

    backoff, delay = sorted(api.run(run.execution_id)["pauses"], key=lambda each: each["kind"])
    text = page_of(admin, run).text

    assert (backoff["nodeId"], backoff["error"]["message"]) == ("try", "No setting.")
    left = datetime.fromisoformat(delay["until"]) - api.stack.now
    assert (delay["kind"], round(left / timedelta(hours=1))) == ("delay", 3)
    for said in ("No setting.", "Next attempt", "in 10 minutes", "in 3 hours"):
        assert said in text


def test_a_queued_run_shows_its_key_and_the_run_ahead(api, admin):
    holder = start(api, approval(), input=["acme"], concurrency={"key": "{{ trigger[0] }}"})
    second, third = (api.stack.start("p", ["acme"], tenant=api.name) for _ in range(2))

    for position, (run, ahead) in enumerate([(second, holder), (third, second)], 1):
        assert api.run(run.execution_id)["pauses"] == [
            {"kind": "queue", "key": "acme", "position": position, "behind": [ahead.execution_id]}
        ]
        page = page_of(admin, run)
        assert "Queued for the key acme" in page.text
        assert page.links(ahead.execution_id)
    assert "pauses" not in api.run(holder.execution_id)


def test_cancel_and_erase_say_what_remains(api, admin):
    api.stack.publish(SLOW | {"processId": "child"}, tenant=api.name)
    plain = page_of(admin, start(api, approval())).text
    assert ("Its memory is discarded" in plain, "async" in plain) == (True, False)
    run = start(api, call(mode="async"), approval(), retain={"memory": "P7D"})
    (child,) = api.ok("GET", "/api/processes/child/executions")["items"]
    named = f"child {child['executionId'][:8]}"

    text = page_of(admin, run).text
    assert ("is kept for 7 d" in text, "discarded" in text) == (True, False)
    assert f"async mode go on: {named}" in text
    api.stack.cancel(run.execution_id)
    assert f"stay, and must be erased one by one: {named}" in page_of(admin, run).text


@pytest.mark.parametrize(
    ("options", "said"), [(KEEP, "A child is retried with"), ({}, "did not keep the memory")]
)
def test_a_child_leads_to_where_it_is_retried_and_erased(api, admin, options, said):
    refusing = inline(approval(), node("no", "stop", {"error": "Refused"}))
    top = start(api, each(inline(within(refusing))), **options)
    child = api.stack.resume(only_task(api.stack, top).token, APPROVE)

    page = page_of(admin, child)

    assert (said in page.text, "A child is erased with its parent" in page.text) == (True, True)
    assert len(page.links(top.execution_id)) == 2
    assert [each for each in page.all("form") if "/runs/" in each["action"]] == []


def test_a_run_says_why_it_cannot_be_retried_or_not_yet_erased(api, admin):
    failed = page_of(admin, start(api, node("it", "raise")))
    assert ("keepMemoryOnFailure" in failed.text, "Erase this run" in failed.text) == (True, True)
    assert failed.links("process?") == ["/console/process?process=p"]
    run = start(api, approval())

    with unattended(api.stack):
        api.ok("POST", f"/api/executions/{run.execution_id}/cancel")
        text = page_of(admin, run).text

    assert ("can be erased once" in text, "Erase this run" in text) == (True, False)


def test_start_a_run_keeps_the_thread(api):
    api.define("echo", thread="eu")
    runner = Visitor(api.stack, api.key("runner"))
    (runs,) = runner.get("/console/process?process=p&thread=eu").links("runs?")
    wanted = ["/console/process?process=p&thread=eu"]

    assert runner.get(runs).links("process?") == wanted
    api.stack.start("p", tenant=api.name, thread="eu")
    assert runner.get("/console/runs?process=p").links("process?") == wanted


def test_a_pinned_name_that_ends_in_a_space_is_opened_replaced_and_cleared(api, admin):
    start(api, node("it", "pin-as"), input="rate ")
    path = "/api/processes/p/nodes/rate%20/pinned-data"
    (link,) = admin.get("/console/pinned?process=p").links("node=")

    assert '"rate "' in admin.get(link).text
    api.ok("PUT", path, {"data": 5})
    assert api.ok("GET", path)["data"] == 5
    admin.post("/console/pinned/clear", {"process": "p", "node": "rate "})
    assert (api("GET", path).status, api("PUT", path, {"data": 5}).status) == (404, 400)


def test_a_deputys_period_ends_on_its_last_day(api, admin):
    year = api.stack.now.year + 1
    period = {"startsAt": f"{year}-07-01T09:30", "endsAt": f"{year}-07-14"}
    api.ok("PUT", "/api/deputy?actorId=a", period | {"deputyId": "b", "timezone": "Europe/Paris"})

    assert f"1 Jul {year}, 09:30 CEST to 14 Jul {year} ·" in admin.get("/console/deputies").text


def test_details_show_times_and_deep_values_in_words(api, guest):
    details = {"Sent": "2030-01-31T08:30:00Z", "a": {"b": {"c": {"d": {"e": ["deep"]}}}}}
    run = start(api, approval(details=details), calendar={"timezone": "Europe/Paris"})

    page = guest.get(only_task(api.stack, run).url)

    assert ("31 Jan 2030, 09:30 CET" in page.text, "deep" in page.text) == (True, True)
    assert page.all("pre") == []

"""The inbox's count, filters and next task, in the console and in the API."""

import re
import uuid
from datetime import timedelta

import pytest

from flowhold import limits
from flowhold.aws.compression import compress, decompress
from flowhold.testing import Harness
from tests.support.api import Tenant, app, intercepting
from tests.support.browser import Visitor, tab
from tests.support.children import each, inline
from tests.support.graphs import APPROVE, REJECT, approval, begin, chain, group
from tests.support.internals import local_of
from tests.support.sampling import scaled


def ask(api, *titles, process="p", **config):
    gate = approval(title="{{ trigger }}", **config)
    api.stack.publish(chain(gate, process=process, labels={"shop": "Lyon"}), tenant=api.name)
    return [api.stack.start(process, title, tenant=api.name).execution_id for title in titles]


def heading(page):
    return re.search("<h1[^>]*>(.*?)</h1>", page.html)[1]


def answer(visitor, page, body=APPROVE):
    """Send the form of a task's page, as a browser does."""
    task_id = page.url.partition("?")[0]
    return go(visitor, visitor.post(task_id + page.all("form")[-1]["action"], body))


def go(visitor, reply):
    if isinstance(reply, str) or reply.status == 303:
        url = reply if isinstance(reply, str) else reply.headers["location"]
        reply = visitor.get(url)
        reply.url = url
    return reply


def test_count_leaves_out_tasks_that_the_person_cannot_answer(api):
    ask(api, "Desk", "Lamp", "Chair")
    ask(api, "Trip", process="travel", approvers=[group("finance")])
    ask(api, "Not mine", approvers=["legal"])
    api.define("approval", {"approvers": [group("finance")], "excludeStarter": True}, process="own")
    api.stack.start("own", tenant=api.name, triggered_by="manager")
    holder = {"actor_id": "manager", "groups": ["finance"]}
    client = api.stack.client("approver", tenant=api.name, **holder)
    client.approve(next(iter(client.inbox())).task_id)

    counted = client.inbox_count()
    page = Visitor(api.stack, api.key("approver", **holder)).get("/console/inbox?process=p")

    assert (counted.count, counted.is_complete) == (3, True)
    assert counted.processes == {"p": 2, "travel": 1}
    assert "3 open tasks for you" in page.text
    assert "2 of them match" in page.text
    assert "All p (2) travel (1)" in page.text
    assert "first 500" not in page.text


def test_overdue_task_comes_first_and_says_so(api, manager):
    ask(api, "Desk", timeoutDuration="P2D")
    ask(api, "Lamp", dueDuration="PT1H", timeoutDuration="P9D")
    ask(api, "Sofa", dueDuration="P3D")
    api.stack.advance(timedelta(hours=3))

    text = manager.get("/console/inbox").text

    said = re.findall(r"Desk|Lamp|Sofa|(?:Overdue, due|Due in) \d+ \w+", text)
    assert said[::2] == ["Lamp", "Desk", "Sofa"]
    assert said[1::2] == ["Overdue, due 2 hours", "Due in 45 hours", "Due in 3 days"]


def test_search_finds_words_of_titles_and_labels_as_people_type_them(api, manager):
    titles = ["Café chairs, 12", "O'Neil's STRASSE desk", "<b>Lamp</b> 100%"]
    ask(api, *titles)
    client = api.stack.client("approver", tenant=api.name, actor_id="manager")
    searches = {
        "cafe": titles[:1],
        "  12   CHAIR ": titles[:1],
        '"café chairs"': titles[:1],
        "o\u2019neil straße": titles[1:2],
        "<b> %": titles[2:],
        "shop:lyon": titles,
        "shop: Lyon desk": titles[1:2],
        "lyon sofa": [],
        " ": titles,
    }

    for search, found in searches.items():
        assert [task.title for task in client.inbox(search=search)] == found, search
        assert client.inbox_count(search=search).count == len(found), search
    page = manager.get("/console/inbox?search=%22%3E%3Cb%3E")
    assert (page.all("b"), page.all("input", name="search")[0]["value"]) == ([], '"><b>')
    assert "No task matches" in page.text


def test_filter_by_process_includes_its_childrens_tasks_and_pages_without_loss(api):
    ask(api, "Other", process="other")
    api.stack.publish(chain(approval(title="{{ trigger }}"), process="line"), tenant=api.name)
    call = {"id": "call", "type": "sub-workflow"}
    call["config"] = {"processId": "line", "input": "{{ trigger }}"}
    begin(api.stack, chain(each(inline(call)), process="order"), list("abcde"), tenant=api.name)

    for process in ("order", "line"):
        found = api.every_page(f"/api/tasks?actorId=manager&processId={process}")
        assert sorted(task["title"] for task in found) == list("abcde")
    assert [t["title"] for t in api.every_page("/api/waiting-tasks?search=other")] == ["Other"]


def test_answer_leads_to_the_next_task_within_the_filter_and_then_to_a_skipped_one(api, manager):
    runs = ask(api, "Desk 1", "Desk 2", "Lamp", "Desk 3")
    second = go(manager, manager.get("/console/inbox?search=desk").links("/tasks/")[1])

    third = answer(manager, second, REJECT)
    again = answer(manager, second, REJECT)  # a double click
    first = answer(manager, third)
    last = answer(manager, first)

    pages = (second, third, again, first, last)
    assert [*map(heading, pages)] == ["Desk 2", "Desk 3", "Desk 3", "Desk 1", "Thank you"]
    assert "Rejected Desk 2. Here is your next task." in third.text
    assert third.links("/console/inbox?") == ["/console/inbox?search=desk"]
    outputs = [api.run(run)["output"] for run in runs]
    assert [it and it["decision"] for it in outputs] == ["Approved", "Rejected", None, "Approved"]


def test_refused_answer_stays_on_its_task(api, manager):
    ask(api, "Desk", "Lamp", requireComment=True)

    page = answer(manager, go(manager, manager.get("/console/inbox").links("/tasks/")[0]), REJECT)

    assert (page.status, heading(page)) == (400, "Desk")


def test_link_cannot_claim_an_answer_that_the_reader_did_not_give(api, manager):
    _, foreign = api.ask(title="classified", approvers="legal")
    api.stack.resume(foreign.token, APPROVE)
    _, own = api.ask()

    for after in (foreign.task_id, own.task_id, "nonsense"):
        page = manager.get(f"/console/tasks/{own.task_id}?after={after}")
        assert (page.status, page.all(role="status")) == (200, [])


def test_answer_is_confirmed_even_if_the_next_task_cannot_be_read(api, manager):
    ask(api, "Desk", "Lamp")
    page = go(manager, manager.get("/console/inbox").links("/tasks/")[0])

    def refuse_queries(call, send):
        is_query = (call.function, call.operation) == ("api", "Query")
        return call.refusal("AccessDeniedException") if is_query else send()

    with intercepting(api.stack, refuse_queries):
        assert heading(answer(manager, page)) == "Thank you"


def copy_run(stack, execution_id, copies):
    """Store copies of a waiting run and of its inbox entry, which is quicker than to start them."""
    runtime = local_of(stack).runtime
    run = runtime.runs.get(execution_id)
    (entry_key,) = runtime.runs.inbox_keys(run.record, run.record.open_tasks[0])
    json, items = decompress(run.item["Data"], run.item["Size"]), {}
    for number in copies:
        new = str(uuid.UUID(int=number))
        data = compress(json.replace(execution_id.encode(), new.encode()))
        items[runtime.runs.key(new)] = run.item | {"Data": data}
        items[entry_key._replace(sort=entry_key.sort.replace(execution_id, new))] = {}
    runtime.database.write_many(items)


def test_page_costs_a_bounded_number_of_calls_and_says_what_it_left_out(monkeypatch):
    bound, total, calls = scaled(30, limits.INBOX_TASKS), scaled(70, 10_000), []
    monkeypatch.setattr(limits, "INBOX_TASKS", bound)

    def count(call, send):
        calls.append(call.operation)
        return send()

    def cost(url):
        calls.clear()
        with intercepting(stack, count):
            return manager.get(url), len(calls)

    with Harness(app) as stack:
        api = Tenant(stack, "default")
        copy_run(stack, *ask(api, "Desk"), range(total - 2))
        ask(api, "Lamp")
        manager = Visitor(stack, api.key("approver", actor_id="manager"))

        page, plain = cost("/console/inbox")
        found, searching = cost("/console/inbox?search=lamp")
        _, together = cost("/console/inbox/bulk")
        client = stack.client("approver", actor_id="manager")

        assert (plain, searching, together) == scaled((6, 14, 12), (11, 24, 17))
        assert len(page.links("/tasks/")) == 25
        assert f"At least {bound} open tasks" in page.text
        assert f"The counts cover only the first {bound} tasks" in page.text
        assert f"This search also stopped after {bound} tasks" in found.text
        assert "Search further" in found.text
        assert "search=lamp" in found.all("a", rel="next")[0]["href"]
        assert not client.inbox_count().is_complete
        assert [task.title for task in client.inbox(search="lamp")] == ["Lamp"]


@pytest.mark.browser
@pytest.mark.parametrize("together", [False, True])
def test_on_a_phone_a_task_takes_about_one_click_and_fewer_together(api, site, browser, together):
    total = scaled(3, 60)
    details = {"Amount": "340.00", "Cost centre": "Facilities"}
    runs = ask(api, *(f"Desk {n}" for n in range(total)), details=details, allowBulk=True)
    clicks = []

    def click(role, name):
        clicks.append(name)
        with page.expect_navigation():
            page.get_by_role(role, name=name, exact=True).click()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375

    with tab(browser, 375, 667) as page:
        page.goto(f"{site}/console/inbox")
        page.get_by_label("API key or token").fill(api.key("approver", actor_id="manager"))
        page.keyboard.press("Enter")
        click("link", f"Decide {total} together" if together else "Desk 0")
        while together:
            click("button", "Approve ticked")
            if not page.get_by_role("link", name="Next approvals").count():
                break
            click("link", "Next approvals")
        for number in () if together else range(total):
            assert page.locator("h1").inner_text() == f"Desk {number}"
            click("button", "Approve")

    assert len(clicks) == (2 * -(-total // 25) if together else total + 1)
    client = api.stack.client(tenant=api.name)
    assert {client.wait(run, until="ended").output["decision"] for run in runs} == {"Approved"}


@pytest.mark.browser
def test_next_tasks_buttons_take_no_click_at_first(api, site, browser):
    ask(api, "Desk", "Lamp")
    at_time = """time => {
      const buttons = document.querySelector("#decision");
      buttons.style.animationName = "none"; buttons.offsetWidth; buttons.style.animationName = "";
      buttons.getAnimations().forEach(each => { each.pause(); each.currentTime = time; });
      return getComputedStyle(buttons.firstElementChild).visibility;
    }"""
    with tab(browser) as page:
        page.goto(f"{site}/console/inbox")
        page.get_by_label("API key or token").fill(api.key("approver", actor_id="manager"))
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Desk").click()
        page.get_by_role("button", name="Approve").click()
        page.get_by_role("heading", name="Lamp").wait_for()

        assert [page.evaluate(at_time, time) for time in (500, 700)] == ["hidden", "visible"]

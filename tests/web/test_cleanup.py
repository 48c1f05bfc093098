"""How the API, the client, the events and the console show a clean-up, and skip it."""

import json

import pytest

from flowhold import FlowholdError, Status
from tests.runs.test_cleanup import asking, undone
from tests.support.browser import Visitor
from tests.support.faults import Saboteur
from tests.support.graphs import approval, begin, chain, history_of, node


@pytest.fixture
def cleaning(stack):
    """The id of a cancelled run whose one handler has run, and whose other waits."""
    run = begin(stack, chain(undone("a", handler=asking()), undone("b"), approval()))
    return stack.cancel(run.execution_id).execution_id


def test_client_sees_why_a_run_cleans_up_and_can_force_its_end(stack, cleaning):
    client = stack.client()
    run = client.execution(cleaning)
    assert (run.status, run.is_cleaning_up, run.cleanup_reason) == ("Suspended", True, "Cancelled")
    assert [(e.node_id, e.reason) for e in run.history if e.reason] == [("b.undo", "Cancelled")]
    assert client.cancel(cleaning).is_cleaning_up

    run = client.cancel(cleaning, force=True)

    assert (run.status, run.is_cleaning_up, run.cleanup_reason) == ("Cancelled", False, None)


def test_only_an_admin_can_force(stack, cleaning):
    path = f"/api/executions/{cleaning}/cancel?force="

    assert stack.request("POST", f"{path}true", key=stack.api_key("runner")).status == 403
    assert stack.request("POST", f"{path}perhaps", key=stack.api_key()).status == 400
    assert stack.request("POST", f"{path}false", key=stack.api_key()).json()["isCleaningUp"]
    assert stack.cancel(cleaning, force=True).status is Status.CANCELLED


def test_run_that_is_cleaning_up_cannot_be_erased(stack, cleaning):
    with pytest.raises(FlowholdError, match=r"is cleaning up.*force"):
        stack.client().erase(cleaning)


def test_events_name_each_handler_and_its_reason(stack):
    calls = Saboteur(stack).calls

    begin(stack, chain(undone("a"), node("x", "stop", {"error": "No", "code": "OutOfStock"})))

    puts = (call.body["Entries"] for call in calls if call.operation == "PutEvents")
    events = {each["DetailType"]: json.loads(each["Detail"]) for put in puts for each in put}
    assert events["CleanupBegan"]["code"] == "OutOfStock"
    assert (
        events["HandlerSucceeded"].items() >= {"nodeId": "a.undo", "reason": "OutOfStock"}.items()
    )


def test_console_shows_each_handler_and_skips_the_rest_after_a_warning(stack, cleaning):
    admin, here = Visitor(stack, stack.api_key()), f"/console/runs/{cleaning}"
    page = admin.get(here)
    for words in ("The run will end as Cancelled", "Reason: Cancelled", "a.undo", "never will"):
        assert words in page.text
    assert "has changed since" not in page.text
    assert "Cancel this run" not in page.text
    (field,) = page.all("input", name="force")

    admin.post(f"{here}/cancel", {"force": field["value"]})

    assert history_of(stack.execution(cleaning), "CleanupSkipped")
    assert "The rest of the clean-up was skipped" in admin.get(here).text


def test_console_says_what_can_be_done_for_a_failed_run(stack):
    def page_after(handler):
        run = begin(stack, chain(undone("a", handler=handler), node("x", "fail")))
        return Visitor(stack, stack.api_key()).get(f"/console/runs/{run.execution_id}").text

    stuck, cleaned = page_after({"type": "fail"}), page_after({"type": "mark"})

    assert "Retry the clean-up" in stuck
    assert "It has clean-up left to do" in stuck
    assert "This run has cleaned up" in cleaned

"""Workflow functions in the Harness, the client, the API and the console."""

from datetime import date
from decimal import Decimal

import pytest

from flowhold.errors import InvalidAnswer, InvalidRequest
from flowhold.testing import Harness
from tests.support import shop
from tests.support.browser import Visitor
from tests.support.graphs import APPROVE, chain, node, only_task

ORDER = shop.Order(itemName="desk", total=Decimal("12.50"))


@pytest.fixture
def stack():
    with Harness(shop.app) as harness:
        yield harness


@pytest.mark.parametrize("door", ["harness", "plain", "typed", "request"])
def test_a_call_starts_a_run_with_its_exact_input(stack, door):
    start = {
        "harness": stack.start,
        "plain": stack.client("runner").start,
        "typed": stack.client(app=shop.app).start,
        "request": stack.client("approver", actor_id="eve").submit,
    }[door]
    run = start(shop.buy(ORDER))
    for answer in (APPROVE, APPROVE, shop.Address(town="Oslo"), shop.Speed.FAST):
        run = stack.resume(only_task(stack, run).token, answer)

    assert run.output == ["boxed desk", "25.00", "Oslo", "FAST"]
    assert stack.client().execution(run.execution_id).labels == {"item": "desk"}
    assert only_task(stack, stack.restart(run.execution_id)).node_id == "sign"
    with pytest.raises(TypeError, match="its own input"):
        start(shop.buy(ORDER), {})


def test_an_input_that_json_would_change_is_refused(app, stack):
    @app.workflow("p")
    async def loose(ctx, order: dict):
        return order

    with pytest.raises(InvalidRequest, match="would not arrive as it is"):
        stack.client().start(loose({"due": date(2030, 1, 1)}))


def test_a_subworkflow_is_marked_and_cannot_be_started(stack):
    client, admin = stack.client(), Visitor(stack, stack.api_key())

    assert {p.process_id: p.is_subworkflow for p in client.processes()} == {
        "buy": False,
        "pack": True,
    }
    assert "pack Subworkflow" in admin.get("/console/processes").text
    assert "Start a run" not in admin.get("/console/process?process=pack").text
    assert admin.get("/console/process?process=buy").all("input", name="itemName")
    with pytest.raises(InvalidRequest, match="only a workflow can call"):
        client.set_schedule("pack", "daily", "rate(1 day)")


def test_a_functions_definition_is_read_but_not_published(stack):
    document = stack.client().definition("buy").document

    assert "itemName" in document["inputSchema"]["properties"]
    with pytest.raises(InvalidRequest, match="deployed with the app"):
        stack.client().publish(document)


def test_a_schedule_and_a_graph_start_a_function(stack):
    given = {"itemName": "desk", "total": 3}
    stack.publish(chain(node("it", "sub-workflow", {"processId": "buy", "input": given})))
    assert only_task(stack, stack.start("p")).node_id == "sign"
    with pytest.raises(InvalidRequest, match="total"):
        stack.client().set_schedule("buy", "daily", "rate(1 day)", input={"itemName": "desk"})


def test_outline_marks_the_current_pause_and_memory_has_the_variables(stack):
    run = stack.start(shop.buy(ORDER))
    for _ in range(2):
        stack.resume(only_task(stack, run).token, APPROVE)
    with pytest.raises(InvalidAnswer, match="do not deliver"):
        stack.resume(only_task(stack, run).token, {"town": "Atlantis"})
    admin, path = Visitor(stack, stack.api_key()), f"/console/runs/{run.execution_id}"

    page = admin.get(path)
    assert (
        "Outline try quote step Succeeded for boss in ['ann', 'bob'] sign approval · pass 2 "
        "Approved if quote > 10 where form Waiting how choice pack call finally release step"
    ) in page.text
    assert len(page.all(**{"aria-current": "step"})) == 1
    assert "has changed" not in page.text
    assert stack.client().memory(run.execution_id)["localVariables"] == {
        "order": {"item": "desk", "total": "12.50"},
        "quote": "25.00",
    }
    assert "quote Local variable" in admin.get(f"{path}/memory").text
    reply = stack.request(
        "GET", f"/api/executions/{run.execution_id}/memory?nodeId=quote", key=stack.api_key()
    )
    assert (reply.status, "localVariables" in reply.text) == (404, True)

"""A run's page sends the event that the run waits for."""

import pytest

from tests.support.browser import Visitor
from tests.support.graphs import chain, node

WAIT = {"name": "payment", "key": "<7>", "schema": {"type": "object", "required": ["sum"]}}


@pytest.fixture
def runner(api):
    return Visitor(api.stack, api.key("runner", label="desk"))


def form_of(visitor, execution_id):
    page = visitor.get(f"/console/runs/{execution_id}")
    fields = {each["name"]: each["value"] for each in page.all("input", type="hidden")}
    return lambda data: visitor.post(page.all("form")[-1]["action"], fields | {"data": data})


def test_double_click_sends_one_event_and_a_stale_form_none(api, runner):
    waits = node("first", "event", WAIT), node("second", "event", WAIT)
    api.stack.publish(chain(*waits, output="{{ outputs.first }}"), tenant=api.name)
    execution_id = api.start()
    send = form_of(runner, execution_id)

    assert [send('{"sum": 5}').status for _ in range(2)] == [303, 303]
    stale = send('{"sum": 6}')

    assert (stale.status, "stopped waiting" in stale.text) == (409, True)
    assert [each["nodeId"] for each in api.run(execution_id)["awaitedEvents"]] == ["second"]
    form_of(runner, execution_id)('{"sum": 5}')
    run = api.run(execution_id)
    assert run["output"] == {"sum": 5}
    assert [each["by"] for each in run["history"] if each["type"] == "EventTaken"] == ["desk"] * 2


@pytest.mark.parametrize(
    ("data", "said"), [("{sum: 5}", "data is not valid JSON"), ('{"total": 5}', "does not fit")]
)
def test_data_that_the_wait_would_not_take_is_shown_again_and_not_sent(api, runner, data, said):
    api.define("event", WAIT)
    execution_id = api.start()
    before = api.run(execution_id)

    page = form_of(runner, execution_id)(data)

    assert (page.status, said in page.text, data in page.text) == (400, True, True)
    assert api.run(execution_id) == before


def test_empty_data_is_null(api, runner):
    api.define("event", {"name": "payment", "key": 7})
    execution_id = api.start()

    form_of(runner, execution_id)(" ")

    assert [api.run(execution_id)[each] for each in ("status", "output")] == ["Completed", None]

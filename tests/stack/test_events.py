"""Each file in events/ does what the manual says, on the example app."""

import json

import pytest

import workflows
from flowhold.local.gateway import reply_of
from tests.stack.examples import FOLDER, example
from tests.support import manual
from tests.support.deployment import ROOT, source_template
from tests.support.internals import local_of


@pytest.fixture
def app():
    return workflows.app


def test_every_event_is_documented_and_sent_to_a_built_function():
    page = manual.read("docs/reference/stack.md#sam-local")
    tests = (ROOT / "tests" / "stack" / "test_built_functions.py").read_text()

    for file in FOLDER.iterdir():
        assert f"`{file.name}`" in page
        assert f'"{file.stem}"' in tests


def test_the_events_that_name_a_run_name_the_one_that_start_makes(stack):
    invoke = local_of(stack).invoke
    run = invoke("run", example("start"))
    stands = {"executionId": run["executionId"], "status": "Suspended"}
    assert invoke("timeout", example("timeout")) == stands

    answer = example("api-answer", EXECUTION_RES_ID=run["tasks"][0]["executionResId"])
    assert invoke("api", answer)["statusCode"] == 202

    assert invoke("resume", example("resume")) == stands | {"status": "Completed"}
    assert invoke("sweep", example("sweep"))["errors"] == 0


def test_the_gateway_event_starts_a_run_once_it_has_a_key(stack):
    assert local_of(stack).invoke("api", example("api-start"))["statusCode"] == 401

    reply = reply_of(local_of(stack).invoke("api", example("api-start", API_KEY=stack.api_key())))
    local_of(stack).invoker.drain()

    (task,) = stack.tasks(reply.json()["executionId"])
    assert task.title == "Expense of 2400.00"


@pytest.mark.parametrize(
    ("name", "triggered_by"),
    [
        ("start-scheduled", "flowhold-report"),
        ("start-rule", "month-end-report"),
        ("start-bus-event", "com.example.cards"),
    ],
)
def test_an_event_that_is_delivered_twice_starts_one_run(stack, name, triggered_by):
    first, second = (local_of(stack).invoke("run", example(name)) for _ in range(2))

    assert (first["status"], first["triggeredBy"]) == ("Completed", triggered_by)
    assert second["executionId"] == first["executionId"]


def test_the_scheduled_event_is_the_one_that_the_template_sends():
    events = source_template()["Resources"]["RunFunction"]["Properties"]["Events"]
    sent = json.loads(events["ExpenseReport"]["Properties"]["Input"])
    filled_in = {
        "scheduleArn": "<aws.scheduler.schedule-arn>",
        "scheduledTime": "<aws.scheduler.scheduled-time>",
    }

    assert sent == example("start-scheduled") | filled_in

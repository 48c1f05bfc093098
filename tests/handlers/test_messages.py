"""The keys of messages between functions. Add to these, and neither rename nor remove one.

Timers and schedules outlive a release, and an invocation may be queued during a deployment.
Each test also sees its message take effect, so the receiver reads the keys that are pinned here.
"""

import json
from datetime import timedelta

import pytest

from flowhold import Status
from flowhold.errors import InvalidRequest
from flowhold.runs.recovery import sweep as sweeping
from tests.faults.test_sweep import overdue_runs, statuses, sweep
from tests.support.api import Tenant, intercepting
from tests.support.children import GATED, each
from tests.support.flows import Flows
from tests.support.graphs import APPROVE, approval, begin, chain, node, only_task
from tests.support.internals import local_of
from tests.support.run_items import small_segments
from tests.support.slack import Slack


def recorder(messages):
    def record(call, send):
        if call.operation == "Invoke":
            messages.append(call.body)
        elif call.operation == "CreateSchedule":
            messages.append(json.loads(call.body["Target"]["Input"]))
        return send()

    return record


@pytest.fixture
def sent(stack):
    messages = []
    with intercepting(stack, recorder(messages)):
        yield messages


def status_of(stack, run):
    return stack.execution(run.execution_id).status


def test_answer_wakes_its_run(stack, sent):
    run = begin(stack, chain(approval(), "pay"))

    assert stack.resume(only_task(stack, run).token, APPROVE).status is Status.COMPLETED
    (message,) = sent
    assert message.keys() == {"executionId", "prefetch"}
    assert message["prefetch"].keys() == {"definition", "memory"}
    assert message["prefetch"]["definition"] == ["default", "p", "main"]


def test_answer_names_the_base_of_a_layered_memory(stack, sent):
    with small_segments():
        run = begin(stack, chain("first", approval("one"), approval("two")))
        for _ in range(2):
            run = stack.resume(only_task(stack, run).token, APPROVE)

    assert run.status is Status.COMPLETED
    assert sent[-1]["prefetch"].keys() == {"definition", "memory", "base"}


@pytest.mark.parametrize(
    ("config", "hints"),
    [
        ({"timeoutBehavior": "AutoApprove"}, {}),
        ({"timeoutBehavior": "Escalate", "escalationActorId": "boss"}, {"tenantId": "default"}),
    ],
)
def test_timer_names_its_run(stack, sent, config, hints):
    run = begin(stack, chain(approval(timeoutDuration="PT1H", **config)))
    assert sent == [{"executionId": run.execution_id, **hints}]

    local_of(stack).clock.sleep(3700)
    local_of(stack).invoke("timeout", sent[0])

    assert "manager" not in [task.actor_id for task in stack.tasks(run.execution_id)]


def test_schedule_names_its_process(stack, sent):
    api = Tenant(stack, "default")
    stack.publish(chain("first"))
    api.ok("PUT", "/api/processes/p/schedules/hourly", {"expression": "rate(1 hour)", "input": 7})
    stack.advance(timedelta(minutes=61))

    assert sent[0] == {
        "processId": "p",
        "threadId": "main",
        "tenantId": "default",
        "input": 7,
        "triggeredBy": "hourly",
        "scheduleArn": "<aws.scheduler.schedule-arn>",
        "scheduledTime": "<aws.scheduler.scheduled-time>",
    }
    assert [run["status"] for run in api.every_page("/api/executions")] == ["Completed"]


def test_event_is_handed_over_for_delivery(stack, sent):
    run = begin(stack, chain(node("paid", "event", {"name": "payment", "key": 7})))

    stack.send_event("payment", 7)

    assert status_of(stack, run) is Status.COMPLETED
    (message,) = [each for each in sent if "executionId" not in each]
    assert list(message) == ["deliver"]
    assert message["deliver"].keys() == {"stream", "number", "after"}


def test_raised_limit_and_the_sweep_name_a_queue(stack, sent):
    begin(stack, chain(approval(), concurrency={"limit": 1}))
    queued, _ = stack.start("p"), stack.start("p")

    raised = chain(approval(), concurrency={"limit": 2})
    Tenant(stack, "default").ok("PUT", "/api/processes/p/definition", raised)

    assert status_of(stack, queued) is Status.SUSPENDED
    assert [list(each) for each in sent if "executionId" not in each] == [["lines"]]
    sent.clear()
    stack.advance(timedelta(days=2))
    assert {frozenset(each) for each in sent} == {frozenset({"lines", "key"})}


def test_sweep_hands_over_a_batch(stack, sent, monkeypatch):
    monkeypatch.setattr(sweeping, "BATCH", 1)
    runs = overdue_runs(stack, 2)

    sweep(stack)

    assert statuses(stack, runs) == [Status.COMPLETED] * 2
    (message,) = [each for each in sent if "executionId" not in each]
    assert (list(message), message["overdue"].keys()) == (["overdue"], {"keys", "until"})


def test_click_in_slack_is_handed_over_with_its_signature(network):
    sent, config = [], {"title": "Pay", "approvers": "ann@example.com"}
    with Flows() as flows:
        slack = Slack(network, flows)
        run = flows.run("approval", config, notify=[{"type": "slack-app"}])
        with intercepting(flows, recorder(sent)):
            slack.click(slack.messages[0], "ann")
        assert status_of(flows, run) is Status.COMPLETED

    assert list(sent[0]) == ["slackClick"]
    assert sent[0]["slackClick"].keys() == {"timestamp", "body", "signature"}


@pytest.mark.parametrize("function", ["resume", "timeout"])
@pytest.mark.parametrize(
    "event", [None, "secret", {}, {"executionId": ["secret"]}, {"slackClick": {"a": "secret"}}]
)
def test_malformed_event_is_refused_without_being_quoted(stack, function, event):
    with pytest.raises(InvalidRequest, match="names no run") as refusal:
        local_of(stack).invoke(function, event)
    assert "secret" not in str(refusal.value)


def test_items_that_wait_share_an_invocation(stack, sent):
    begin(stack, chain(each(GATED)), [1, 2])

    (message,) = sent
    assert (message.keys(), len(message["executionIds"])) == ({"executionIds"}, 2)
    assert local_of(stack).next_due() is None

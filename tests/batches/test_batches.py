import subprocess
import sys
from datetime import timedelta
from unittest import mock

import pytest

from flowhold import App, FlowholdError, NodeError
from flowhold.client import Conflict, Forbidden, InvalidRequest, NotFound
from flowhold.runs import admin
from flowhold.runs.model.caller import Caller
from flowhold.runs.queries import listing
from flowhold.testing import Harness
from tests.support import internals
from tests.support.api import intercepting
from tests.support.browser import Visitor
from tests.support.graphs import approval, begin, chain, history_of, node

BATCH = "flowhold:batch"
MINUTE = timedelta(seconds=61)


class Outage:
    """A process `p` whose runs fail with the code in their input, until it `is_over`."""

    def __init__(self):
        self.is_over, self.app = False, App()
        self.app.node("call")(self._call)

    def _call(self, ctx):
        if not self.is_over:
            raise NodeError("Down", code=ctx.trigger.get("code", "Down"))

    def publish(self, stack, process="p", keep=True, tenant="default"):
        labels = {"region": "{{ trigger.region | default(none) }}"}
        definition = chain(node("it", "call"), process=process, labels=labels)
        stack.publish(definition | {"keepMemoryOnFailure": keep}, tenant=tenant)


@pytest.fixture
def outage():
    return Outage()


@pytest.fixture
def stack(outage):
    with Harness(outage.app) as stack:
        outage.publish(stack)
        yield stack


@pytest.fixture
def client(stack):
    return stack.client()


def fail(stack, count=1, process="p", **input):
    return [stack.start(process, input).execution_id for _ in range(count)]


def statuses(stack, ids):
    return [stack.execution(each).status for each in ids]


def counts(client, batch):
    batch = client.batch(batch.execution_id)
    return batch.status, batch.matched, batch.done, batch.refused


def test_batch_retries_at_its_pace_and_names_who_did_it(stack, client, outage):
    ids = fail(stack, 5)
    outage.is_over = True

    with mock.patch(internals.BATCH_PAGE, 3):
        batch = client.start_batch("retry", process_id="p", per_minute=2)
        assert statuses(stack, ids) == ["Completed"] * 2 + ["Failed"] * 3
        assert counts(client, batch) == ("Suspended", 5, 2, 0)
        assert client.check(outage.app).blocked == []
        stack.advance(MINUTE)
        assert counts(client, batch) == ("Suspended", 5, 4, 0)
        stack.advance(MINUTE)

    assert counts(client, batch) == ("Completed", 5, 5, 0)
    (entry,) = history_of(stack.execution(ids[0]), "RunRetried")
    assert entry["by"] == f"admin (batch {batch.execution_id})"
    assert client.batch(batch.execution_id).filter == {"processId": "p"}


def test_each_field_narrows_the_count_which_changes_nothing(stack, client, outage):
    outage.publish(stack, "q", keep=False)
    outage.publish(stack, tenant="other")
    stack.start("p", tenant="other")
    fail(stack, code="Slow")
    stack.publish(chain(approval(), node("it", "call"), process="late"))
    (task,) = stack.tasks(stack.start("late").execution_id)
    middle = stack.now
    fail(stack, region="eu")
    fail(stack, 1, "q", region="eu")
    stack.resume(task.token, {"decision": "Approved"})

    def matched(**filter):
        return client.preview_batch("retry", **filter).matched

    assert [matched(status="failed"), matched(process_id="p"), matched(thread="x")] == [4, 2, 0]
    assert [matched(error_code="Slow"), matched(labels={"region": "eu"})] == [1, 2]
    assert matched(labels={"region": "eu"}, process_id="q") == 1
    assert [matched(start=middle), matched(end=middle), matched(end="9999-12-31")] == [3, 1, 4]
    assert client.preview_batch("restart", status="Failed").ineligible == 2
    assert len(list(client.executions(status="Failed"))) == 4


def test_count_says_when_it_is_cut_short_and_the_batch_takes_all(stack, client):
    fail(stack, 3)
    with mock.patch("flowhold.limits.BATCH_COUNTED_RUNS", 2):
        batch = client.start_batch("retry", status="Failed")
    assert not batch.is_count_complete
    assert counts(client, batch) == ("Completed", 2, 3, 0)


@pytest.mark.parametrize("action", ["retry", "restart"])
def test_run_that_fails_anew_or_after_the_count_is_left_alone(stack, client, action):
    fail(stack, 3)
    preview = client.preview_batch(action, process_id="p")
    (late,) = fail(stack)

    with mock.patch(internals.BATCH_PAGE, 1):
        batch = client.start_batch(action, process_id="p", as_of=preview.as_of, per_minute=2)
        stack.advance(MINUTE)

    assert counts(client, batch) == ("Completed", 3, 3, 0)
    runs = {run.execution_id: stack.execution(run.execution_id) for run in client.executions("p")}
    acts = {
        id: len(history_of(run, "RunRetried") + history_of(run, "RunRestarted"))
        for id, run in runs.items()
    }
    assert (sum(acts.values()), max(acts.values()), acts[late]) == (3, 1, 0)


def test_each_refusal_is_listed_and_outlasts_a_stop(stack, client, outage):
    outage.publish(stack, "q", keep=False)
    (lost,), (taken, erased, left) = fail(stack, 1, "q"), fail(stack, 3)
    batch = client.start_batch("retry", status="Failed", per_minute=1)
    stack.retry(taken)
    client.erase(erased)
    stack.advance(MINUTE)
    stack.advance(MINUTE)

    client.cancel(batch.execution_id)
    stack.advance(5 * MINUTE)

    assert counts(client, batch) == ("Cancelled", 4, 0, 3)
    refusals = client.batch_refusals(batch.execution_id)
    first = refusals.page(limit=2)
    assert [(e.execution_id, e.code) for e in first.items + refusals.page(first.cursor).items] == [
        (lost, "NotRetryable"),
        (taken, "NoLongerMatches"),
        (erased, "ExecutionErased"),
    ]
    assert not history_of(stack.execution(left), "RunRetried")


def test_stop_during_a_step_counts_that_step_and_begins_no_other(stack, client):
    ids, runtime, stops = fail(stack, 3), internals.local_of(stack).runtime, []

    def stop_at_the_first_retry(call, send):
        is_retry = call.operation == "PutItem" and ids[0] in call.body["Item"]["pk"]["S"]
        if is_retry and not stops:
            stops.append(call)
            (batch,) = listing.list_runs(runtime, "default", process_id=BATCH).items
            admin.cancel(runtime, Caller(tenant_id="default", label="bo"), batch.execution_id)
        return send()

    with mock.patch(internals.BATCH_STEP, 2), intercepting(stack, stop_at_the_first_retry):
        batch = client.start_batch("retry", process_id="p")

    assert counts(client, batch) == ("Cancelled", 3, 2, 0)
    assert [len(history_of(stack.execution(each), "RunRetried")) for each in ids] == [1, 1, 0]
    rest = client.start_batch("retry", process_id="p", as_of=batch.as_of)
    assert counts(client, rest) == ("Completed", 1, 1, 0)


def test_cancel_spares_batches_and_admits_no_queued_run(stack, client):
    fail(stack, 2)
    waiting = client.start_batch("retry", process_id="p", per_minute=1)
    definition = chain(approval(), process="gated", concurrency={"limit": 1})
    ids = [begin(stack, definition).execution_id for _ in range(3)]

    with mock.patch(internals.BATCH_PAGE, 1):
        batch = client.start_batch("cancel", start=stack.now - MINUTE)

    assert counts(client, batch) == ("Completed", 3, 3, 0)
    assert statuses(stack, [*ids, waiting.execution_id]) == ["Cancelled"] * 3 + ["Suspended"]
    assert not history_of(stack.execution(ids[1]), "TaskOpened")


@pytest.mark.parametrize(
    ("action", "filter", "cause"),
    [
        ("retry", {"labels": {}, "process_id": None}, "filter is empty"),
        ("retry", {"process_id": ""}, "1 to 128"),
        ("retry", {"proces": "p", "status": "Failed"}, "proces"),
        ("retry", {"status": "Suspended"}, "cannot retry"),
        ("cancel", {"error_code": "Down"}, "no error code"),
        ("cancel", {"start": "2030-02-01", "end": "2030-01-01"}, "Swap"),
        ("erase", {"process_id": "p"}, "action"),
    ],
)
def test_filter_that_makes_no_sense_is_refused(client, action, filter, cause):
    with pytest.raises(InvalidRequest, match=cause):
        client.start_batch(action, **filter)


def test_same_key_gives_the_same_batch(stack, client):
    fail(stack)
    first, second = (
        client.start_batch("retry", process_id="p", idempotency_key="k") for _ in range(2)
    )
    assert first.execution_id == second.execution_id
    with pytest.raises(Conflict, match="another input"):
        client.start_batch("restart", process_id="p", idempotency_key="k")


def test_no_other_door_leads_to_the_built_in_process(stack, client):
    (run,) = fail(stack)
    batch = client.start_batch("retry", process_id="p")
    borrowed = chain(node("it", "async-def@flowhold%3Abatch/main"))
    calling = chain(node("it", "sub-workflow", {"processId": BATCH}), process="caller")

    with pytest.raises(Forbidden):
        stack.client("runner").start_batch("retry", process_id="p")
    with pytest.raises(NotFound):
        client.batch(run)
    with pytest.raises(Conflict, match="new batch"):
        client.restart(batch.execution_id)
    for attempt in (
        lambda: client.start(BATCH),
        lambda: stack.start(BATCH),
        lambda: client.set_schedule(BATCH, "nightly", "rate(1 day)"),
        lambda: client.publish(chain(approval(), process=BATCH)),
    ):
        with pytest.raises(FlowholdError, match="reserved"):
            attempt()
    with pytest.raises(InvalidRequest):
        client.publish(borrowed)
    assert "reserved" in begin(stack, calling).error.message


def test_batch_needs_nothing_of_the_app(stack, client):
    fail(stack, 2)
    app = App()
    app.node("delay")(lambda ctx: None)
    stack.redeploy(app)
    batch = client.start_batch("retry", process_id="p", per_minute=1)
    assert counts(client, batch) == ("Suspended", 2, 1, 0)


def test_no_function_imports_the_workflow_before_a_batch_needs_it():
    modules = "flowhold.handlers.resume, flowhold.web.api.index, flowhold.web.pages.console.router"
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)"], text=True
    ).split()
    assert not {"flowhold.runs.batches.workflow", "flowhold.workflows.context"} & set(loaded)


def test_console_counts_starts_once_and_stops(stack, client, outage):
    outage.publish(stack, "q", keep=False)
    (lost,), _ = fail(stack, 1, "q"), fail(stack, 2)
    visitor = Visitor(stack, stack.api_key())
    (link,) = visitor.get("/console/runs?status=Failed").links("/console/batch?")
    counted = visitor.get(link)
    assert "3 runs match" in counted.text
    assert "1 of them will refuse" in counted.text
    action = counted.all("form", method="post")[-1]["action"]
    fields = {e["name"]: e["value"] for e in counted.all("input", type="hidden")}
    assert visitor.post(action, fields | {"perMinute": "0"}).status == 400

    first, second = (visitor.post(action, fields | {"perMinute": "2"}) for _ in range(2))

    here = first.headers["location"]
    assert here == second.headers["location"]
    progress = visitor.get(here)
    assert "Done1" in progress.text
    assert progress.links(lost)
    assert visitor.get(here.replace("batches", "runs")).links(here)
    assert "Batch retry Cancelled" in visitor.follow(visitor.post(f"{here}/stop")).text

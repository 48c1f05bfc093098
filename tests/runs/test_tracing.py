"""A run as one OpenTelemetry trace, read back from the SDK's in-memory exporter."""

import asyncio
import subprocess
import sys
from collections import Counter
from datetime import timedelta

import pytest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from flowhold import App, Status
from flowhold.client import Client
from tests.support.children import call, each, inline, saying
from tests.support.faults import Saboteur
from tests.support.flows import Flows
from tests.support.graphs import APPROVE, approval, begin, chain, node, only_task
from tests.support.internals import local_of
from tests.support.loopback import Answer, Server

TRACE_ID, CALLER_ID = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
TRACEPARENT = f"00-{TRACE_ID}-{CALLER_ID}-01"
HOUR = timedelta(hours=1)

exporter, provider = InMemorySpanExporter(), TracerProvider()
provider.add_span_processor(SimpleSpanProcessor(exporter))
tracer = provider.get_tracer("user")


def make_app(**options):
    app = App(**options)

    @app.node("query")
    async def query(ctx):
        await asyncio.sleep(0)
        with tracer.start_as_current_span("own"):
            return ctx.trigger

    @app.node("raise")
    def fail(ctx):
        raise KeyError(ctx.trigger)

    return app


@pytest.fixture(scope="module")
def stack():
    with Flows(make_app(tracer_provider=provider)) as stack:
        yield stack


@pytest.fixture(autouse=True)
def _no_spans_yet():
    exporter.clear()


def named(name):
    return [span for span in exporter.get_finished_spans() if span.name == name]


def paths():
    """Count the spans by the names of their ancestors and their own. All must share a trace."""
    spans = {span.context.span_id: span for span in exporter.get_finished_spans()}
    assert len({span.context.trace_id for span in spans.values()}) == 1

    def path(span):
        parent = span.parent and spans.get(span.parent.span_id)
        return f"{path(parent)} > {span.name}" if parent else span.name

    return Counter(map(path, spans.values()))


def hours(span):
    return round((span.end_time - span.start_time) / 3600e9, 2)


def test_run_is_one_trace_across_a_pause_with_users_spans_inside_their_nodes(stack):
    run = begin(stack, chain(node("a", "query"), approval(), node("b", "query")))
    stack.advance(3 * HOUR)
    local_of(stack).recycle()
    stack.resume(only_task(stack, run).token, APPROVE)

    inner = ["node a", "node a > own", "node gate", "wait gate", "node b", "node b > own", "run p"]
    assert paths() == Counter(["start p", *(f"start p > {each}" for each in inner)])
    (wait,), (whole,) = named("wait gate"), named("run p")
    assert (hours(wait), hours(whole), whole.attributes["flowhold.status"]) == (3, 3, "Completed")
    assert dict(wait.attributes).items() >= {
        ("flowhold.execution_id", run.execution_id),
        ("flowhold.wait_kind", "approval"),
        ("flowhold.wait_ending", "Answered"),
    }


@pytest.mark.parametrize("config", [{"concurrency": 2}, {"distributed": True}], ids=str)
def test_items_stay_in_their_parents_trace_on_threads_and_after_their_own_pauses(stack, config):
    items = each(inline(node("a", "query"), approval(), node("b", "query")), **config)
    run = begin(stack, chain(items), [1, 2])
    for task in stack.tasks(run.execution_id):
        stack.resume(task.token, APPROVE)

    found, item = paths(), "start p > children each > child p"
    inner = ("node a > own", "wait gate", "node b > own", "run p")
    assert [found[f"{item} > {each}"] for each in inner] == [2, 2, 2, 2]
    assert (found["start p > wait each"], found["start p > run p"]) == (1, 1)


def test_async_child_is_in_the_trace(stack):
    stack.publish(chain(saying(1), process="child"))

    begin(stack, chain(call(mode="async")))

    assert paths()["start p > children call > child child > node say"] == 1


def test_failures_show_their_codes_and_no_value_of_the_run(stack):
    retry = {"attempts": 2, "backoff": "PT1H", "jitter": False}
    gate = approval(approvers=["confidential"], title="{{ trigger }}")
    run = begin(stack, chain(gate, node("x", "raise", retry=retry)), "confidential")
    stack.resume(only_task(stack, run).token, APPROVE | {"comment": "confidential"})
    stack.advance(2 * HOUR)

    assert [span.attributes["flowhold.attempt"] for span in named("node x")] == [1, 2]
    for span in (*named("node x"), *named("run p")):
        assert (span.status.is_ok, span.attributes["error.type"]) == (False, "NodeFailed")
    assert named("node x")[0].attributes["exception.type"] == "KeyError"
    assert named("wait x")[0].attributes["flowhold.wait_kind"] == "backoff"
    assert "confidential" not in "".join(span.to_json() for span in exporter.get_finished_spans())


@pytest.mark.parametrize(
    ("definition", "ending", "error"),
    [
        (chain(approval(timeoutDuration="PT1H")), "TimedOut", "TaskTimedOut"),
        (chain(approval(), timeoutDuration="PT1H"), "Withdrawn", "RunTimedOut"),
    ],
)
def test_wait_and_run_that_a_timer_ends_have_their_spans(stack, definition, ending, error):
    begin(stack, definition)
    stack.advance(2 * HOUR)

    (wait,), (whole,) = named("wait gate"), named("run p")
    assert (hours(wait), wait.attributes["flowhold.wait_ending"]) == (1, ending)
    assert (hours(whole), whole.attributes["error.type"]) == (1, error)


@pytest.mark.parametrize("cleanup", [{}, {"undo": {"type": "query"}}], ids=["plain", "undone"])
def test_cancelled_run_has_its_spans(stack, cleanup):
    stack.cancel(begin(stack, chain(node("a", "query", **cleanup), approval())).execution_id)

    assert [span.attributes["flowhold.status"] for span in named("run p")] == ["Cancelled"]
    assert (paths()["start p > wait gate"], len(named("own"))) == (1, 1 + len(cleanup))


def start_over_http(stack, **headers):
    reply = stack.request(
        "POST", "/api/processes/p/executions", key=stack.api_key(), json={}, headers=headers
    )
    assert reply.status == 202


def start_directly(stack, **fields):
    local_of(stack).invoke("run", {"processId": "p", **fields})


@pytest.mark.parametrize("start", [start_over_http, start_directly])
def test_callers_trace_is_continued_and_a_malformed_one_is_ignored(stack, start):
    stack.publish(chain(saying(1)))

    start(stack, traceparent=TRACEPARENT, tracestate="vendor=1")
    start(stack, traceparent="00-nonsense")

    continued, fresh = named("start p")
    assert (f"{continued.parent.span_id:x}", fresh.parent) == (CALLER_ID, None)
    context = named("node say")[0].context
    assert (f"{context.trace_id:032x}", context.trace_state["vendor"]) == (TRACE_ID, "1")


def test_client_sends_its_current_span():
    with (
        Server(Answer(200, {"items": [], "cursor": None})) as server,
        Client(server.url, key="key") as client,
    ):
        with tracer.start_as_current_span("checkout") as span:
            list(client.executions())
        list(client.executions())

    inside, outside = (each.headers.get("traceparent") for each in server.requests)
    ids = [f"{span.context.trace_id:032x}", f"{span.context.span_id:016x}"]
    assert (inside.split("-")[1:3], outside) == (ids, None)


def test_run_that_began_untraced_gets_one_trace_and_outlives_tracing():
    with Flows(make_app()) as stack:
        run = begin(stack, chain(*(approval(name) for name in "abcd")))
        stack.redeploy(make_app(tracer_provider=provider))
        for _ in range(2):
            stack.resume(only_task(stack, run).token, APPROVE)
        assert (paths()["start p"], paths()["start p > node c"]) == (1, 1)
        stack.redeploy(make_app())
        for _ in range(2):
            run = stack.resume(only_task(stack, run).token, APPROVE)

        assert (run.status, local_of(stack).next_due()) == (Status.COMPLETED, None)


def test_untraced_run_stores_nothing_and_an_unsampled_one_makes_no_more_calls():
    def play(app, traceparent):
        with Flows(app) as stack:
            stack.publish(chain(approval(), saying(1)))
            saboteur = Saboteur(stack)
            event = {"processId": "p", "traceparent": traceparent}
            (task,) = local_of(stack).invoke("run", event)["tasks"]
            stack.resume(task["executionResId"], APPROVE)
            return len(saboteur.calls), stack.stored()

    calls, stored = play(make_app(), TRACEPARENT)
    unsampled_calls, marked = play(make_app(tracer_provider=provider), TRACEPARENT[:-1] + "0")

    assert ("trace" in stored, "spans" in stored, TRACE_ID in marked) == (False, False, True)
    assert (unsampled_calls, exporter.get_finished_spans()) == (calls, ())


def test_untraced_app_imports_nothing_of_opentelemetry():
    code = """
import sys
from flowhold import App
from flowhold.testing import Harness
app = App()
app.flow("p").step("it", lambda ctx: 1)
with Harness(app) as stack:
    client = stack.client()
    assert stack.execution(client.start("p").execution_id).output == 1
assert not [name for name in sys.modules if "opentelemetry" in name or "reporting.tracing" in name]
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)

"""The handlers as the functions export them: settings from the environment, JSON on stdout."""

import dataclasses
import json
import logging
from datetime import timedelta
from unittest import mock

import pytest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from flowhold import App, FlowholdError, limits
from flowhold.handlers import run, sweep, timeout
from flowhold.handlers.user_app import user_app
from flowhold.local.invoker import Context
from tests.support.graphs import approval, chain, node
from tests.support.internals import local_of


@pytest.fixture
def call(stack, monkeypatch):
    for name, value in dataclasses.asdict(local_of(stack).settings).items():
        monkeypatch.setenv(f"FLOWHOLD_{name.upper()}", str(value))
    monkeypatch.setenv("POWERTOOLS_SERVICE_NAME", "shop")
    # Powertools sets a logger up once, and for good, so it gets a copy to spoil.
    logger = logging.getLogger("flowhold")
    monkeypatch.setattr(logger, "__dict__", {**vars(logger), "handlers": [], "_cache": {}})
    context = Context("test", stack.now + timedelta(minutes=15), local_of(stack).clock)
    return lambda handler, event: handler(event, context)


def lines_of(capsys):
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_logs_are_json_with_the_runs_ids_and_without_its_values(app, stack, call, capsys):
    @app.node("talk")
    def talk(ctx):
        ctx.logger.info("Looked it up", rows=3)
        return ctx.trigger

    stack.publish(chain(node("a", "talk"), approval(details="{{ trigger }}")), tenant="north")
    event = {"processId": "p", "tenantId": "north", "input": "confidential"}

    reply = call(run.make_handler(app), event)

    lines = lines_of(capsys)
    (line,) = [each for each in lines if each.get("message") == "Looked it up"]
    ids = {"tenant_id": "north", "process_id": "p", "execution_id": reply["executionId"]}
    assert line.items() >= {**ids, "node_id": "a", "rows": 3, "service": "shop"}.items()
    assert "confidential" not in str(lines)
    assert reply["tasks"][0]["executionResId"] not in str(lines)


def test_metrics_are_embedded_once_an_invocation(app, stack, call, capsys):
    stack.publish(chain(approval()))
    handler = run.make_handler(app)

    for _ in range(2):
        call(handler, {"processId": "p"})
        (metrics,) = [each for each in lines_of(capsys) if "_aws" in each]

        assert metrics["_aws"]["CloudWatchMetrics"][0]["Namespace"] == "Flowhold"
        assert (metrics["service"], metrics["RunsStarted"]) == ("shop", [1])
        assert metrics["WaitsOpened"] == [1]
        assert metrics["MemoryBytes"][0] > 0


def test_spans_that_the_provider_holds_back_are_sent_before_the_handler_returns(stack, call):
    exporter, provider = InMemorySpanExporter(), TracerProvider()
    provider.add_span_processor(BatchSpanProcessor(exporter, schedule_delay_millis=3_600_000))
    app = App(tracer_provider=provider)
    app.flow("p").step("it", lambda ctx: 1)
    handler = run.make_handler(app)

    call(handler, {"processId": "p"})

    assert [span.name for span in exporter.get_finished_spans()] == ["start p", "node it", "run p"]
    with mock.patch.object(provider, "force_flush", side_effect=ConnectionError):
        assert call(handler, {"processId": "p"})["status"] == "Completed"
    provider.shutdown()


def test_idle_sweep_reports_that_it_is_alive(call, capsys):
    assert call(sweep.make_handler(), {})["rescued"] == 0

    (metrics,) = [each for each in lines_of(capsys) if "_aws" in each]
    assert (metrics["OverdueSeconds"], metrics["SweepRescues"]) == ([0], [0])


def test_timer_of_a_run_that_is_gone_is_harmless(call):
    event = {"executionId": "00000000-0000-4000-8000-000000000000"}

    assert call(timeout.make_handler(), event) == {**event, "status": None}


def test_unexpected_error_is_reported_without_its_text(app, call, capsys, monkeypatch):
    def broken(event, request_id):
        raise KeyError(event["input"])

    monkeypatch.setattr(run, "read_start", broken)

    with pytest.raises(FlowholdError, match="unexpected KeyError") as raised:
        call(run.make_handler(app), {"input": "confidential"})

    assert raised.value.__context__ is None
    (line,) = lines_of(capsys)
    assert [each["file"].rpartition("/")[2] for each in line["frames"]][-2:] == [
        "run.py",
        "test_deployed.py",
    ]
    assert "confidential" not in f"{raised.value} {line}"


def test_reply_with_a_lone_surrogate_is_sent_as_escaped_json(app, stack, call):
    stack.publish(chain("a", output="{{ trigger }}"))

    reply = call(run.make_handler(app), {"processId": "p", "input": "\ud800"})

    assert json.loads(reply.decode())["output"] == "\ud800"


def test_large_reply_is_compact_and_one_that_cannot_fit_keeps_the_runs_id(app, stack, call):
    stack.publish(chain("a", output="{{ trigger }}"))
    handler, zeros = run.make_handler(app), [0] * 2_400_000

    reply = call(handler, {"processId": "p", "input": zeros})
    assert len(reply) < limits.REPLY_BYTES
    assert json.loads(reply)["output"] == zeros

    with mock.patch.object(limits, "REPLY_BYTES", 2000):
        reply = json.loads(call(handler, {"processId": "p", "input": zeros[:1000]}))
    assert (reply["output"], reply["omitted"]) == (None, ["output", "nodes", "history"])
    assert stack.execution(reply["executionId"]).output == zeros[:1000]


@pytest.mark.parametrize(("in_lambda", "runs"), [(True, 1), (False, 2)])
def test_only_lambdas_own_request_id_merges_calls(app, stack, call, monkeypatch, in_lambda, runs):
    if in_lambda:
        monkeypatch.setenv("AWS_LAMBDA_RUNTIME_API", "unused")
    stack.publish(chain("a"))
    handler = run.make_handler(app)

    assert len({call(handler, {"processId": "p"})["executionId"] for _ in range(2)}) == runs


def test_node_environment_cannot_rewire_the_stack(monkeypatch):
    monkeypatch.setenv("FLOWHOLD_NODE_ENVIRONMENT", "FLOWHOLD_CATALOG_TABLE=other")

    with pytest.raises(FlowholdError, match="may not set FLOWHOLD_CATALOG_TABLE"):
        user_app()


def test_sam_local_without_an_endpoint_refuses_to_run(app, call, monkeypatch):
    monkeypatch.setenv("AWS_SAM_LOCAL", "true")

    with pytest.raises(FlowholdError, match="real AWS account"):
        call(run.make_handler(app), {"processId": "p"})

"""A workflow function reaches all that the node types and a NodeContext offer."""

import base64
import json
from collections import Counter
from typing import get_args, get_type_hints

import pytest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from pydantic import BaseModel

from flowhold import App
from flowhold.definition import RetryPolicy
from flowhold.engine.waits.wait import Strategy
from flowhold.nodes import callback, event, people
from flowhold.testing import Harness
from flowhold.workflows import keywords
from tests.support import agents
from tests.support.graphs import APPROVE, only_task
from tests.support.loopback import Answer, fenced_network

LOOPBACK = {"allowed_hosts": "default=127.0.0.1"}


class Note(BaseModel):
    text: str


@pytest.mark.parametrize(
    ("typed", "config", "others"),
    [
        (keywords.ApprovalKeywords, people.ApprovalConfig, {"editable"}),
        (keywords.ChoiceKeywords, people.ChoiceConfig, {"options"}),
        (keywords.FormKeywords, people.FormConfig, {"answer_schema"}),
        (keywords.EventKeywords, event.EventConfig, {"answer_schema", "timeout_behavior"}),
        (keywords.CallbackKeywords, callback.CallbackConfig, {"answer_schema", "timeout_behavior"}),
        (keywords.Retry, RetryPolicy, set()),
    ],
)
def test_type_checkers_know_every_keyword_of_a_node_type(typed, config, others):
    assert get_type_hints(typed).keys() - {"was"} == config.model_fields.keys() - others


def test_type_checkers_know_every_strategy():
    typed = get_args(get_type_hints(keywords.ApprovalKeywords)["strategy"])
    assert set(typed) == {strategy.value for strategy in Strategy}


def test_http_reads_no_text_as_an_expression(app):
    @app.workflow("p")
    async def post(ctx, url: str):
        reply = await ctx.node(
            "post", "http", method="POST", url=url, body={"text": "{{ 1 + 1 }}"}, timeout="PT5S"
        )
        return reply["body"]

    with fenced_network() as network, Harness(app, settings=LOOPBACK) as stack:
        server = network.serve(Answer(body={"id": 7}))
        assert stack.start("p", server.url).output == {"id": 7}

    assert server.requests[0].json() == {"text": "{{ 1 + 1 }}"}


def test_resume_url_is_filled_in_for_each_callback_and_refused_if_altered(app):
    @app.workflow("p")
    async def render(ctx, url: str):
        return await ctx.all(
            "both",
            ctx.callback("a", request={"url": f"{url}/a?back={ctx.resume_url}"}),
            ctx.callback("b", request={"url": url, "body": {"back": ctx.resume_url}}),
        )

    @app.workflow("altered")
    async def altered(ctx, url: str):
        await ctx.callback(
            "c", request={"url": url, "body": base64.b64encode(ctx.resume_url.encode()).decode()}
        )

    with fenced_network() as network, Harness(app, settings=LOOPBACK) as stack:
        server = network.serve()
        run = stack.start("p", server.url)
        for sent in server.requests:
            back = sent.query["back"][0] if sent.query else sent.json()["back"]
            stack.request("POST", back, json=sent.path)

        assert stack.execution(run.execution_id).output == ("/a", "/")
        assert "as it is" in stack.start("altered", server.url).error.message


def test_for_each_runs_a_function_for_each_item(app, stack):
    @app.workflow("double")
    async def double(ctx, number: int):
        return await ctx.step("double", lambda: 2 * number)

    @app.workflow("p")
    async def parent(ctx):
        results = []
        for items in ([1, 2], [3]):
            done = await ctx.node("each", "for-each", items=items, process_id="double")
            results += done["results"]
        return results

    assert stack.start("p").output == [2, 4, 6]


def test_agent_asks_before_its_tool_runs():
    from flowhold.agents import pydantic_ai

    app = App()
    app.node("agent")(pydantic_ai.agent_node(agents.pydantic_ai_agent()))
    script = [[["r", "refund", {"order": "F1", "amount": "1.50"}]], "Done"]

    @app.workflow("p")
    async def support(ctx):
        reply = await ctx.node("help", "agent", prompt=json.dumps(script), approvers=["ann"])
        return reply["output"]

    with Harness(app) as stack:
        task = only_task(stack, stack.start("p"))
        assert ("refund", "F1", "1.50") not in agents.ran

        assert stack.resume(task.token, APPROVE).output == "Done"
    assert agents.ran.count(("refund", "F1", "1.50")) == 1


def test_function_knows_who_submitted_a_form(app, stack):
    @app.workflow("p")
    async def ask(ctx):
        await ctx.form("note", Note, title="Why?", actor="ann")
        return ctx.submitters["note"]

    assert stack.resume(only_task(stack, stack.start("p")).token, {"text": "So"}).output == "ann"


def test_steps_and_children_have_spans_and_set_the_status():
    exporter, provider = InMemorySpanExporter(), TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    app = App(tracer_provider=provider)

    @app.subworkflow
    async def child(ctx):
        ctx.set_status("in the child")

    @app.workflow("p")
    async def parent(ctx):
        await ctx.step("load", lambda: ctx.set_status("in the step"))
        await ctx.approval("sign", title="OK?", approvers="ann")
        await ctx.call("check", child())
        await ctx.step("order", lambda: 1 / 0)

    with Harness(app) as stack:
        waiting = stack.start("p")
        failed = stack.resume(only_task(stack, waiting).token, APPROVE)

    spans = exporter.get_finished_spans()
    assert (waiting.custom_status, failed.custom_status) == ("in the step", "in the child")
    assert len({span.context.trace_id for span in spans}) == 1
    is_ok = Counter((span.name, span.status.is_ok) for span in spans)
    assert is_ok["node load", True] == is_ok["child child", True] == is_ok["node order", False] == 1

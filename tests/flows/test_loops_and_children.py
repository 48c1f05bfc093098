import inspect

import pytest

from flowhold import App, Flow
from flowhold.app import AppParts
from flowhold.errors import InvalidDefinition
from flowhold.testing import Harness
from tests.support.graphs import APPROVE, REJECT, only_task


def write(ctx):
    return ctx.loop.last["check"]["comment"] if ctx.loop.pass_number > 1 else "first"


def test_a_draft_is_sent_back_and_then_approved():
    app = App()
    flow = app.flow("article")
    draft = flow.step("draft", write)
    check = flow.approval("check", title="{{ loop.pass }} {{ outputs.draft }}", approvers=["ed"])
    draft.then(check)
    check.on("approved", flow.step("send", lambda ctx, text: text, text="{{ outputs.draft }}"))
    check.on("rejected", draft, max_repeats=5)
    with Harness(app) as stack:
        run = stack.start("article")
        stack.resume(only_task(stack, run).token, REJECT | {"comment": "shorter"})
        task = only_task(stack, run)
        assert task.title == "2 shorter"
        assert stack.resume(task.token, APPROVE).output == "shorter"


def buy(ctx):
    return f"bought {ctx.trigger}"


def order(ctx):
    return f"ordered {ctx.trigger}"


def purchases(function):
    app, line = App(), Flow()
    archive = app.flow("archive", thread="cold")
    archive.step("buy", lambda ctx: {"archived": ctx.trigger})
    flow = app.flow("purchase")
    lines = flow.for_each("lines", items="{{ trigger }}", workflow=line, max_open=2)
    lines.then(flow.sub_workflow("buy", workflow=archive, input="{{ previous.results }}"))
    ask = line.approval("ask", title="{{ trigger }}", approvers=["buyer"])
    ask.on("approved", line.step("buy", function))
    return app


def test_items_wait_in_an_inline_flow_through_a_redeploy_and_a_process_follows():
    with Harness(purchases(buy)) as stack:
        run = stack.start("purchase", ["ink", "paper"])
        tasks = {task.title: task for task in stack.tasks(run.execution_id)}
        stack.resume(tasks["paper"].token, APPROVE)
        stack.redeploy(purchases(order))
        stack.resume(tasks["ink"].token, APPROVE)
        ended = stack.execution(run.execution_id)
    assert ended.output == {"archived": ["ordered ink", "bought paper"]}


def test_a_problem_in_an_inline_flow_is_at_its_own_line():
    app, first = App(), inspect.currentframe().f_lineno
    line = Flow(on_change="keep")
    line.approval("ask", approvers=[])
    app.flow("p").for_each("lines", items=[], workflow=line)
    with pytest.raises(InvalidDefinition) as raised:
        AppParts(app).flows.compiled("p", "main")
    assert [(each.line - first, each.path) for each in raised.value.problems] == [
        (1, "lines.onChange"),
        (2, "lines.ask.approvers"),
    ]


def test_a_child_is_named_once():
    app = App()
    flow = app.flow("p")
    flow.sub_workflow("again", workflow=flow, process_id="other")
    with pytest.raises(InvalidDefinition, match="Remove process_id"):
        AppParts(app).flows.compiled("p", "main")

"""No slip in a workflow function gets past an approval."""

from contextlib import suppress

import pytest

from flowhold import FlowholdError, NodeResult, Status
from tests.support.graphs import APPROVE, REJECT, only_task, tasks_by_actor

SIGN = {"title": "Pay?", "approvers": "ann"}


@pytest.fixture
def review(app):
    @app.subworkflow
    async def review(ctx, who="ann"):
        await ctx.approval("look", title="OK?", approvers=who)

    return review


def test_forgotten_await_is_refused_before_any_code_runs(app, stack, ran):
    @app.workflow("p")
    async def pay(ctx):
        ctx.approval("sign", **SIGN)
        ran.append("paid")

    with pytest.raises(FlowholdError, match=r"(?s)test_gates.py:\d+.*is not awaited"):
        stack.start("p")
    assert ran == []


def test_subworkflow_that_is_called_or_awaited_directly_is_refused(app, stack, ran, review):
    @app.workflow("called")
    async def called(ctx):
        review()
        ran.append("paid")

    @app.workflow("awaited")
    async def awaited(ctx):
        await review()
        ran.append("paid")

    for process in ("called", "awaited"):
        with pytest.raises(FlowholdError, match=r"ctx\.call"):
            stack.start(process)
    assert ran == []


def test_call_that_validation_cannot_see_fails_the_run(app, stack, ran, review):
    checks = {"legal": review}

    @app.workflow("p")
    async def pay(ctx, slip: str):
        call = checks["legal"]()
        with suppress(Exception):
            if slip == "awaited":
                await call
            elif slip == "tested" and call:
                ran.append("paid")
        if slip != "returned":
            await ctx.step("pay", lambda: ran.append("paid"))

    codes = {
        stack.start("p", slip).error.code for slip in ("awaited", "tested", "dropped", "returned")
    }

    assert (codes, ran) == ({"ConfigError"}, [])


def test_slip_is_not_forgotten_while_a_handler_pauses(app, stack, ran, review):
    checks = {"legal": review}

    @app.workflow("p")
    async def pay(ctx):
        try:
            checks["legal"]()
            await ctx.step("note", lambda: None)
        except Exception:
            await ctx.step("log", lambda: ran.append("logged"))
        await ctx.step("pay", lambda: ran.append("paid"))

    run = stack.start("p")

    assert (run.error.code, ran) == ("ConfigError", ["logged"])
    with pytest.raises(FlowholdError, match="has cleaned up"):
        stack.retry(run.execution_id)


def test_ignored_answer_stops_the_function_however_it_was_asked(app, stack, ran, review):
    @app.workflow("p")
    async def pay(ctx, way: str):
        if way == "child":
            await ctx.call("child", review())
        elif way == "node":
            await ctx.node("node", "approval", **SIGN)
        elif way == "all":
            await ctx.all("all", ctx.approval("one", **SIGN), review("bob"))
        else:
            await ctx.first("first", ctx.approval("two", **SIGN), ctx.event("paid", key=1))
        ran.append("paid")

    for way in ("child", "node", "all", "first"):
        run = stack.start("p", way)
        stack.resume(tasks_by_actor(stack, run)["ann"].token, REJECT)
        assert stack.execution(run.execution_id).status is Status.COMPLETED

    assert ran == []


def test_approval_with_nobody_to_ask_fails(app, stack, ran):
    @app.workflow("p")
    async def pay(ctx):
        await ctx.approval("sign", title="Pay?", approvers=[])
        ran.append("paid")

    assert ("nobody to ask" in stack.start("p").error.message, ran) == (True, [])


def test_earlier_pass_does_not_approve_a_later_one(app, stack, ran):
    @app.workflow("p")
    async def pay(ctx):
        for amount in (1, 1000):
            await ctx.approval("sign", **SIGN)
            ran.append(amount)

    token = only_task(stack, stack.start("p")).token
    stack.resume(token, APPROVE)

    with pytest.raises(FlowholdError):
        stack.resume(token, APPROVE)
    assert ran == [1]


def test_node_that_leaves_by_its_error_port_raises(app, stack, ran):
    app.node("screen")(lambda ctx: NodeResult.success(7, port="error"))

    @app.workflow("p")
    async def pay(ctx):
        await ctx.node("screen", "screen")
        ran.append("paid")

    assert ("left by its error port" in stack.start("p").error.message, ran) == (True, [])

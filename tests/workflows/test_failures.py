"""How a workflow function fails, and whether a retry can then go on."""

import asyncio
import inspect
from datetime import timedelta

import pytest

from flowhold import FlowholdError, NodeError, Rejected, Status
from flowhold.local.invoker import InvocationKilled
from flowhold.testing import Harness
from tests.support.graphs import APPROVE, REJECT, begin, chain, node, only_task, tasks_by_actor
from tests.support.internals import local_of

HOUR = timedelta(hours=1)
SIGN = {"title": "OK?", "approvers": "ann"}


def die():
    raise InvocationKilled


def answer(stack, run, body=APPROVE):
    stack.resume(only_task(stack, run).token, body)
    return stack.execution(run.execution_id)


def test_failure_keeps_its_step_and_line_across_the_pauses_of_a_finally(app, stack):
    @app.workflow("p")
    async def buy(ctx):
        try:
            await ctx.step("order", lambda: 1 / 0)
        finally:
            await ctx.approval("closed", **SIGN)

    run = answer(stack, stack.start("p"))

    frames = stack.client().execution(run.execution_id).frames
    line = inspect.getsourcelines(buy)[1] + 3
    assert (run.error.node_id, frames[-1]["file"], frames[-1]["line"]) == ("order", __file__, line)


@pytest.mark.parametrize("way", ["step", "node"])
def test_retry_of_the_run_gives_all_the_attempts_again(app, stack, ran, way):
    @app.node("call")
    def call(ctx):
        ran.append((ctx.attempt, ctx.idempotency_key))
        raise ConnectionError

    @app.workflow("p")
    async def pay(ctx):
        retry = {"attempts": 2, "backoff": "PT1M"}
        if way == "step":
            await ctx.step("charge", lambda: call(ctx), retry=retry)
        await ctx.node("post", "call", retry=retry)

    run = stack.start("p")
    stack.advance(HOUR)
    stack.retry(run.execution_id)
    stack.advance(HOUR)

    assert [attempt for attempt, _ in ran] == [1, 2, 1, 2]
    assert len({key for _, key in ran}) == 1


def test_node_that_fails_as_time_runs_out_is_tried_again_by_a_retry(app, stack):
    broken = [True]

    @app.node("slow")
    def slow(ctx):
        if broken:
            local_of(stack).clock.sleep(14 * 60)
            raise TimeoutError
        return "done"

    @app.workflow("p")
    async def fetch(ctx):
        await ctx.approval("sign", **SIGN)
        return await ctx.node("fetch", "slow")

    run = answer(stack, stack.start("p"))
    assert run.error.node_id == "fetch"
    broken.clear()

    assert stack.retry(run.execution_id).output == "done"


@pytest.mark.parametrize("killer", ["step", "plain code"])
def test_cleanup_after_crashes_has_the_result_of_the_last_step(app, stack, ran, killer):
    @app.workflow("p")
    async def access(ctx):
        grant = None
        try:
            grant = await ctx.step("grant", lambda: "key")
            if killer == "plain code":
                die()
            await ctx.step("work", die)
        finally:
            if grant or killer == "plain code":
                await ctx.step("revoke", lambda: ran.append("revoked"))

    try:
        stack.start("p")
    except InvocationKilled:
        stack.advance(3 * HOUR)

    assert ran == ["revoked"]


def test_cleanup_knows_of_a_step_that_began_after_a_wait(app, stack, ran):
    @app.workflow("p")
    async def book(ctx):
        begun = []
        try:
            await ctx.approval("sign", **SIGN)
            begun.append("hotel")
            await ctx.step("book", die)
        finally:
            ran.extend(begun)

    run = answer(stack, stack.start("p"))
    ran.clear()  # a simulated death unwinds the function
    stack.advance(2 * HOUR)

    assert (stack.execution(run.execution_id).error.code, ran[-1]) == ("InvocationLost", "hotel")
    with pytest.raises(FlowholdError, match="has cleaned up"):
        stack.retry(run.execution_id)


def test_retried_cleanup_calls_an_outer_child_afresh(app, stack, ran):
    broken = [True]

    @app.subworkflow
    async def close(ctx):
        await ctx.step("close", lambda: ran.append("closed"))

    @app.workflow("p")
    async def buy(ctx):
        try:
            try:
                await ctx.approval("sign", **SIGN)
            finally:
                await ctx.step("release", lambda: 1 / (not broken))
        finally:
            await ctx.call("close", close())

    run = answer(stack, stack.start("p"))
    assert (run.error.code, run.error.node_id) == ("CleanupFailed", "release")
    broken.clear()

    assert (stack.retry(run.execution_id).status, ran) == (Status.COMPLETED, ["closed"] * 2)


def test_handler_runs_once_a_stopped_sibling_has_cleaned_up(app, stack, ran):
    @app.subworkflow
    async def hold(ctx):
        try:
            await ctx.event("never", key=1)
        finally:
            await ctx.step("release", lambda: ran.append("child"))

    @app.workflow("p")
    async def parent(ctx):
        try:
            await ctx.all("both", ctx.approval("sign", **SIGN), hold())
        except Rejected:
            ran.append("parent")

    run = stack.start("p")
    stack.resume(tasks_by_actor(stack, run)["ann"].token, REJECT)

    assert ran == ["child", "parent"]


@pytest.mark.parametrize("what", ["variable", "result", "global"])
def test_what_cannot_be_stored_fails_the_run_after_its_finally(app, ran, what):
    @app.workflow("p")
    async def load(ctx):
        try:
            rows = "x" * 2_000_000 if what == "variable" else ""
            if what == "global":
                ctx.memory.set_global("clients", [])
                ctx.memory.get_global("clients").append(object())
            more = await ctx.step("load", lambda: "x" * 2_000_000 if what == "result" else "")
            ran.append(rows + more)
        finally:
            await ctx.step("close", lambda: ran.append("closed"))

    with Harness(app, settings={"max_memory_bytes": 1_000_000}) as stack:
        run = stack.start("p")

    code = "SerializationError" if what == "global" else "MemoryTooLarge"
    assert (run.error.code, ran) == (code, ["closed"])


def test_call_or_context_in_a_variable_is_named_with_a_remedy(app, stack):
    @app.subworkflow
    async def child(ctx):
        return 1

    @app.workflow("p")
    async def parent(ctx, kept: str):
        calls = [child()]
        value = calls if kept == "calls" else {"ctx": ctx}
        await ctx.all("each", calls)
        return len(value)

    assert "'value' holds a call of a workflow" in stack.start("p", "calls").error.message
    assert "'value' cannot be stored: at value.ctx" in stack.start("p", "ctx").error.message


def test_child_s_exception_arrives_though_it_holds_what_cannot_be_stored(app, stack):
    @app.subworkflow
    async def child(ctx):
        error = ConnectionError("down")
        error.connection = object()
        raise error

    @app.workflow("p")
    async def parent(ctx):
        try:
            await ctx.call("child", child())
        except ConnectionError as error:
            return str(error)

    assert stack.start("p").output == "down"


def test_failure_of_a_child_shows_the_child_s_line(app, stack):
    @app.subworkflow
    async def child(ctx):
        raise NodeError("No stock.", code="OutOfStock")

    @app.workflow("p")
    async def parent(ctx):
        await ctx.call("child", child())

    run = stack.start("p")

    functions = [each["function"] for each in stack.client().execution(run.execution_id).frames]
    assert (run.error.code, run.error.node_id) == ("OutOfStock", "child")
    assert functions[0].endswith("parent")
    assert functions[-1].endswith("child")


def test_cancelled_asyncio_task_fails_the_run_after_its_finally(app, stack, ran):
    @app.workflow("p")
    async def wait(ctx):
        try:
            raise asyncio.CancelledError
        finally:
            await ctx.step("close", lambda: ran.append("closed"))

    run = stack.start("p")

    assert (run.status, ran) == (Status.FAILED, ["closed"])
    with pytest.raises(FlowholdError, match="has cleaned up"):
        stack.retry(run.execution_id)


def test_graph_s_retry_goes_on_with_a_function_that_failed_unstored(app, stack):
    broken = [True]

    @app.workflow("item")
    async def item(ctx, number: int):
        await ctx.delay("none", timedelta(0))
        return number // (not broken)

    each = node("each", "for-each", {"items": [1, 2], "processId": "item"})
    run = begin(stack, chain(each, keepMemoryOnFailure=True))
    broken.clear()

    assert stack.retry(run.execution_id).output["results"] == [1, 2]

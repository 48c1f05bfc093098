"""`finally` and `except Cancelled` in a workflow function."""

from contextlib import suppress
from datetime import timedelta

import pytest

from flowhold import Cancelled, FlowholdError, Status
from flowhold.local.invoker import InvocationKilled
from tests.support.graphs import APPROVE, REJECT, only_task

LEASE = timedelta(minutes=17)


@pytest.fixture
def effects(app, ran):
    """Registers a purchase. A function under a step's name runs inside that step."""
    hooks = {}

    def do(ctx):
        ran.append(ctx.node_id)
        hooks.get(ctx.node_id, lambda ctx: None)(ctx)

    @app.workflow("p", timeout_duration="P7D")
    async def purchase(ctx):
        try:
            try:
                await ctx.step("reserve", lambda: do(ctx))
                await ctx.approval("sign", title="Buy?", approvers="ann")
                await ctx.step("order", lambda: do(ctx))
            except (Exception, Cancelled):
                await ctx.step("release", lambda: do(ctx))
                raise
        finally:
            await ctx.step("close", lambda: do(ctx))
        return "bought"

    return hooks


def fail(ctx):
    raise ConnectionError("down")


def die(ctx):
    raise InvocationKilled


def sign(stack, body=APPROVE):
    run = stack.start("p")
    return stack.resume(only_task(stack, run).token, body)


def test_completed_run_runs_only_finally(stack, ran, effects):
    assert (sign(stack).output, ran) == ("bought", ["reserve", "order", "close"])


def test_rejection_runs_the_handlers_and_completes(stack, ran, effects):
    run = sign(stack, REJECT)

    assert (run.status, run.output, ran) == ("Completed", None, ["reserve", "release", "close"])


def test_cancel_and_timeout_raise_at_the_pause(stack, ran, effects):
    assert stack.cancel(stack.start("p").execution_id).status is Status.CANCELLED
    late = stack.start("p")
    stack.advance(timedelta(days=8))

    assert stack.execution(late.execution_id).error.code == "RunTimedOut"
    assert ran == ["reserve", "release", "close"] * 2


def test_cancel_during_a_step_waits_for_the_step(stack, ran, effects):
    effects["reserve"] = lambda ctx: stack.cancel(ctx.memory.metadata.execution_id)

    run = stack.start("p")

    assert (run.status, ran) == (Status.CANCELLED, ["reserve", "release", "close"])


def test_cancel_does_not_interrupt_a_finally(app, stack, ran):
    @app.workflow("q")
    async def access(ctx):
        try:
            await ctx.step("grant", lambda: None)
        finally:
            await ctx.approval("revoked", title="Revoked?", approvers="ann")
        await ctx.step("more", lambda: ran.append("more"))

    run = stack.cancel(stack.start("q").execution_id)
    run = stack.resume(only_task(stack, run).token, APPROVE)

    assert (run.status, ran) == (Status.CANCELLED, [])


def test_run_whose_handler_has_run_cannot_be_retried(stack, ran, effects):
    effects["order"] = fail

    run = sign(stack)

    assert (run.error.message, ran[-2:]) == ("ConnectionError: down", ["release", "close"])
    with pytest.raises(FlowholdError, match="has cleaned up"):
        stack.retry(run.execution_id)


def test_crash_after_releasing_cannot_go_back_to_ordering(stack, ran, effects):
    effects["order"], effects["release"] = fail, die
    run = sign(stack)
    effects.clear()

    stack.advance(LEASE)

    assert stack.execution(run.execution_id).status is Status.FAILED
    assert ran == ["reserve", "order", "release", "release", "close"]


def test_step_whose_worker_keeps_dying_is_cleaned_up(stack, ran, effects):
    effects["order"] = die
    run = sign(stack)

    stack.advance(4 * LEASE)

    assert stack.execution(run.execution_id).error.code == "InvocationLost"
    assert ran == ["reserve", *["order"] * 3, "release", "close"]
    with pytest.raises(FlowholdError, match="has cleaned up"):
        stack.retry(run.execution_id)


@pytest.mark.parametrize("dying", ["after a step", "after a wait", "after the try"])
def test_worker_that_keeps_dying_outside_the_try_leaves_a_run_to_retry(app, stack, ran, dying):
    is_mended = []

    def do(ctx):
        if ctx.node_id == dying and not is_mended:
            die(ctx)
        ran.append(ctx.node_id)

    @app.workflow("p")
    async def visit(ctx):
        await ctx.step("first", lambda: do(ctx))
        await ctx.step("after a step", lambda: do(ctx))
        await ctx.delay("rest", timedelta(minutes=1))
        await ctx.step("after a wait", lambda: do(ctx))
        try:
            await ctx.step("grant", lambda: do(ctx))
        finally:
            await ctx.step("revoke", lambda: do(ctx))
        await ctx.step("after the try", lambda: do(ctx))

    with suppress(InvocationKilled):
        stack.start("p")
    stack.advance(4 * LEASE)
    (run,) = stack.request("GET", "/api/executions", key=stack.api_key()).json()["items"]
    assert stack.execution(run["executionId"]).error.code == "InvocationLost"
    is_mended.append(True)

    stack.retry(run["executionId"])
    stack.advance(timedelta(minutes=2))

    assert stack.execution(run["executionId"]).status is Status.COMPLETED
    assert ran == ["first", "after a step", "after a wait", "grant", "revoke", "after the try"]


def test_failed_cleanup_lets_outer_blocks_run_and_is_retried(stack, ran, effects):
    effects["release"] = fail
    run = stack.cancel(stack.start("p").execution_id)
    assert (run.error.code, ran) == ("CleanupFailed", ["reserve", "release", "close"])
    effects.clear()

    run = stack.retry(run.execution_id)

    assert (run.status, ran[3:]) == (Status.CANCELLED, ["release", "close"])


def test_wait_in_a_failed_cleanup_is_opened_again_by_a_retry(app, stack):
    @app.workflow("q")
    async def access(ctx):
        try:
            await ctx.step("grant", lambda: None)
        finally:
            await ctx.approval("revoked", title="Gone?", approvers="ann", timeout_duration="PT1H")
        return "done"

    run = stack.start("q")
    stack.advance(timedelta(hours=2))
    assert stack.execution(run.execution_id).error.code == "CleanupFailed"

    run = stack.retry(run.execution_id)

    assert stack.resume(only_task(stack, run).token, APPROVE).output == "done"

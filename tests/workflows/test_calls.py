"""Workflow functions that call each other, and graphs."""

from datetime import timedelta

import pytest

from flowhold import FlowholdError, Rejected, Status, TimedOut
from tests.support.graphs import (
    APPROVE,
    REJECT,
    approval,
    begin,
    chain,
    node,
    only_task,
    stored_items,
    tasks_by_actor,
)


class OutOfStock(Exception):
    def __init__(self, sku):
        super().__init__(f"No {sku}")
        self.sku = sku


@pytest.fixture
def review(app):
    @app.subworkflow
    async def review(ctx, who, *, times=1):
        await ctx.approval("look", title="OK?", approvers=who)
        return who * times

    return review


def test_children_that_do_not_wait_are_never_stored(app, stack):
    @app.subworkflow
    async def double(ctx, number):
        return number * 2

    @app.workflow("p")
    async def parent(ctx):
        one = await ctx.call("one", double(1))
        many = await ctx.all("many", [double(n) for n in range(30)])
        none = await ctx.all("none", [])
        return one, sum(many), none

    assert stack.start("p").output == (2, 870, [])
    assert len(stored_items(stack, "run")) == 1


@pytest.mark.parametrize("waits", [False, True])
def test_parent_catches_what_its_child_raised(app, stack, waits):
    @app.subworkflow
    async def pick(ctx, sku):
        if waits:
            await ctx.delay("walk", timedelta(minutes=5))
        raise OutOfStock(sku)

    @app.workflow("p")
    async def parent(ctx):
        try:
            await ctx.call("pick", pick("ink"))
        except OutOfStock as error:
            return error.sku

    run = stack.start("p")
    stack.advance(timedelta(minutes=10))

    assert stack.execution(run.execution_id).output == "ink"


def test_all_gives_results_in_order_for_different_workflows(app, stack, review):
    @app.subworkflow
    async def price(ctx):
        return await ctx.step("look-up", lambda: 7)

    @app.workflow("p")
    async def parent(ctx):
        return await ctx.all("both", review("ann", times=2), price(), review("bob"))

    run = stack.start("p")
    for who in ("bob", "ann"):
        stack.resume(tasks_by_actor(stack, run)[who].token, APPROVE)

    assert stack.execution(run.execution_id).output == ("annann", 7, "bob")


def test_rejection_in_a_child_cancels_the_others_and_raises_in_the_parent(app, stack, review):
    @app.workflow("p")
    async def parent(ctx):
        try:
            await ctx.all("both", review("ann"), review("bob"))
        except Rejected as rejection:
            return rejection.actor_id

    run = stack.start("p")
    child = stack.resume(tasks_by_actor(stack, run)["bob"].token, REJECT)

    assert (child.status, stack.execution(run.execution_id).output) == (Status.COMPLETED, "bob")
    assert stack.tasks(run.execution_id) == []


def test_all_can_return_exceptions_and_limit_what_is_open(app, stack, review):
    @app.workflow("p")
    async def parent(ctx):
        calls = [review(who) for who in ("ann", "bob")]
        results = await ctx.all("each", calls, max_open=1, return_exceptions=True)
        return [type(each).__name__ for each in results]

    run = stack.start("p")
    stack.resume(only_task(stack, run).token, REJECT)
    stack.resume(only_task(stack, run).token, APPROVE)

    assert stack.execution(run.execution_id).output == ["Rejected", "str"]


def test_first_gives_the_child_that_ended_first(app, stack, review):
    @app.workflow("p")
    async def parent(ctx):
        return await ctx.first("race", ctx.event("paid", key=1), review("ann"), review("bob"))

    run = stack.start("p")
    stack.resume(tasks_by_actor(stack, run)["bob"].token, APPROVE)

    assert stack.execution(run.execution_id).output == (2, "bob")
    assert stack.tasks(run.execution_id) == []


def test_parent_goes_on_only_when_a_late_child_has_cleaned_up(app, stack, ran):
    @app.subworkflow
    async def hold(ctx):
        try:
            await ctx.event("never", key=1)
        finally:
            await ctx.approval("released", title="Released?", approvers="ann")
            ran.append("child")

    @app.workflow("p")
    async def parent(ctx):
        try:
            await ctx.call("hold", hold(), timeout_duration=timedelta(hours=1))
        except TimedOut:
            ran.append("parent")

    run = stack.start("p")
    stack.advance(timedelta(hours=2))
    assert ran == []
    stack.resume(only_task(stack, run).token, APPROVE)

    assert (stack.execution(run.execution_id).status, ran) == ("Completed", ["child", "parent"])


@pytest.mark.parametrize("waits", [False, True])
def test_retry_of_a_parent_goes_on_with_its_failed_child(app, stack, ran, waits):
    broken = [True]

    @app.subworkflow
    async def frail(ctx):
        if waits:
            await ctx.step("once", lambda: ran.append("once"))
        return 1 // (not broken)

    @app.workflow("p")
    async def parent(ctx):
        return await ctx.call("c", frail())

    run = stack.start("p")
    assert run.status is Status.FAILED
    broken.clear()

    assert (stack.retry(run.execution_id).output, len(ran)) == (1, waits)


def test_call_that_is_never_passed_on_stops_the_next_step(app, stack, ran, review):
    def check(who):
        review(who)

    @app.workflow("p")
    async def parent(ctx):
        check("ann")
        await ctx.step("pay", lambda: ran.append("paid"))

    run = stack.start("p")

    assert (ran, run.error.code) == ([], "ConfigError")
    assert "calling it runs nothing" in run.error.message


def test_subworkflow_cannot_be_started(stack, review):
    with pytest.raises(FlowholdError, match="only a workflow can call"):
        stack.start("review", {"who": "ann"})


def test_graph_and_function_call_each_other(app, stack):
    @app.workflow("middle")
    async def middle(ctx, count: int):
        inner = await ctx.node("inner", "sub-workflow", process_id="leaf")
        return inner * count

    stack.publish(chain(approval(), "leaf", process="leaf"))
    run = begin(stack, chain(node("c", "sub-workflow", {"processId": "middle", "input": "2"})))
    stack.resume(only_task(stack, run).token, APPROVE)

    assert stack.execution(run.execution_id).output == "leafleaf"

"""A withdrawal or an amendment meets an approval or a clean-up."""

from datetime import timedelta

import pytest

from flowhold import Cancelled, FlowholdError, PermanentError, Rejected
from tests.support.graphs import APPROVE, REJECT

OPEN = {"startable_by": "everyone", "withdrawable": True}


@pytest.fixture
def ann(stack):
    return stack.client("approver", actor_id="ann")


def refusal_of(call, *arguments):
    try:
        call(*arguments)
    except FlowholdError as error:
        return error.code
    return None


def tokens_of(stack, execution_id):
    return {task.actor_id: task.token for task in stack.tasks(execution_id)}


@pytest.mark.parametrize("cleanup", ["prompt", "slow", "failing"])
def test_an_amendment_begins_only_once_the_old_request_has_cleaned_up(app, stack, ann, cleanup):
    done, outages = [], [PermanentError("Down")] * (cleanup == "failing")

    def release():
        if outages:
            raise outages.pop()
        done.append("release")

    @app.workflow("p", **OPEN)
    async def purchase(ctx, order: dict):
        try:
            await ctx.step("reserve", lambda: done.append("reserve"))
            await ctx.approval("sign", approvers=["a"])
        except Cancelled:
            await ctx.delay("linger", timedelta(hours=cleanup == "slow"))
            await ctx.step("release", release)
            raise

    stack.redeploy(app)
    old = ann.submit("p", {}).execution_id
    if cleanup != "prompt":
        assert refusal_of(ann.amend, old, {}) == "StillCleaningUp"
        assert [each.outcome for each in ann.requests()] == ["Withdrawn"]
        stack.retry(old) if cleanup == "failing" else stack.advance(timedelta(hours=1))

    new = ann.amend(old, {}).execution_id

    assert done == ["reserve", "release", "reserve"]
    assert (ann.request(old).followed_by, ann.request(new).outcome) == (new, "Pending")


@pytest.mark.parametrize("is_in_child", [False, True])
def test_the_task_that_lost_a_race_lets_nobody_withdraw_what_is_being_done(
    app, stack, ann, is_in_child
):
    refusals = []

    def place_order():
        (request,) = ann.requests()
        refusals.append(refusal_of(ann.withdraw, request.execution_id))

    @app.workflow("buy", **OPEN)
    async def buy(ctx, order: dict):
        await ctx.first(
            "either", ctx.approval("a", approvers=["a"]), ctx.approval("b", approvers=["b"])
        )
        await ctx.step("order", place_order)

    @app.workflow("outer", **OPEN)
    async def outer(ctx, order: dict):
        await ctx.call("buy", buy(order))

    stack.redeploy(app)
    made = ann.submit("outer" if is_in_child else "buy", {}).execution_id
    stack.resume(tokens_of(stack, made)["a"], APPROVE)

    assert (refusals, ann.request(made).outcome) == (["NotWithdrawable"], "Approved")


@pytest.mark.parametrize("is_withdrawn", [False, True])
def test_an_uncaught_rejection_is_the_outcome_whoever_approved_later(app, stack, ann, is_withdrawn):
    @app.workflow("p", **OPEN)
    async def purchase(ctx, order: dict):
        answers = await ctx.all(
            "both",
            [ctx.approval("a", approvers=["a"]), ctx.approval("b", approvers=["b"])],
            return_exceptions=True,
        )
        for answer in answers:
            if isinstance(answer, Rejected):
                raise answer

    stack.redeploy(app)
    made = ann.submit("p", {}).execution_id
    tokens = tokens_of(stack, made)
    stack.resume(tokens["a"], REJECT)
    ann.withdraw(made) if is_withdrawn else stack.resume(tokens["b"], APPROVE)

    assert ann.request(made).outcome == ("Withdrawn" if is_withdrawn else "Rejected")

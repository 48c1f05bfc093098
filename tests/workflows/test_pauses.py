"""What each pause of a workflow function gives and raises."""

from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from enum import Enum

import pytest
from pydantic import BaseModel, field_validator

from flowhold import FlowholdError, NodeError, NodeResult, Rejected, Status, TimedOut, Wait
from tests.support.graphs import APPROVE, REJECT, history_of, only_task, tasks_by_actor

DAY = timedelta(days=1)


class Line(BaseModel):
    sku: str
    ok: bool = False


class Order(BaseModel):
    lines: list[Line]
    total: Decimal = Decimal("9.99")


class Address(BaseModel):
    postcode: str

    @field_validator("postcode")
    @classmethod
    def _is_known(cls, postcode):
        if postcode == "00000":
            raise ValueError("We do not deliver there")
        return postcode.upper()


class Speed(Enum):
    SLOW = "slow"
    FAST = "fast"


def answer(stack, run, body=APPROVE):
    stack.resume(only_task(stack, run).token, body)
    return stack.execution(run.execution_id)


def test_function_goes_on_from_its_pause_and_runs_nothing_twice(app, stack, ran):
    @app.workflow("p")
    async def check(ctx, order: Order):
        ran.append("top")
        for line in order.lines:
            approval = await ctx.approval("sign", title=f"{line.sku} {{{{ x }}}}?", approvers="ann")
            line.ok = approval.actor_id == "ann"
        return order

    run = stack.start("p", {"lines": [{"sku": "a"}, {"sku": "b"}]})
    assert (only_task(stack, run).node_id, only_task(stack, run).title) == ("sign", "a {{ x }}?")
    run = answer(stack, run)
    assert only_task(stack, run).pass_number == 2
    run = answer(stack, run)

    assert run.output == Order(lines=[Line(sku="a", ok=True), Line(sku="b", ok=True)])
    assert ran == ["top"]


def test_input_is_validated_at_the_start(app, stack):
    @app.workflow("p", labels={"total": "{{ trigger.total }}"})
    async def one(ctx, order: Order):
        return order.total

    @app.workflow("q")
    async def several(ctx, count: int, copy: str = "x"):
        return copy * count

    with pytest.raises(FlowholdError, match=r"lines\[0\].sku: Field required"):
        stack.start("p", {"lines": [{}]})
    assert stack.start("p", {"lines": []}).output == Decimal("9.99")
    assert stack.start("q", {"count": "2"}).output == "xx"


def test_rejection_raises_and_completes_the_run_if_nothing_catches_it(app, stack, ran):
    @app.workflow("p")
    async def pay(ctx):
        try:
            await ctx.approval("first", title="Pay?", approvers=["ann"])
        except Rejected as rejection:
            ran.append((rejection.actor_id, rejection.comment))
        await ctx.approval("second", title="Really?", approvers=["bob"])
        ran.append("paid")

    run = answer(stack, stack.start("p"), REJECT | {"comment": "no"})
    run = answer(stack, run, REJECT)

    assert (run.status, run.output, ran) == (Status.COMPLETED, None, [("ann", "no")])


def test_edited_value_comes_back_as_its_model(app, stack):
    @app.workflow("p")
    async def ship(ctx):
        proposed = Address(postcode="n1")
        approval = await ctx.approval("ok", title="Here?", approvers="ann", editable=proposed)
        await ctx.delay("later", DAY)
        return approval.value, approval.is_edited, approval.votes[0].decision

    run = stack.start("p")
    with pytest.raises(FlowholdError, match="do not deliver"):
        answer(stack, run, APPROVE | {"value": {"postcode": "00000"}})
    answer(stack, run, APPROVE | {"value": {"postcode": "e2"}})
    stack.advance(2 * DAY)

    assert stack.execution(run.execution_id).output == (Address(postcode="E2"), True, "Approved")


def test_form_runs_its_validators_when_the_answer_arrives(app, stack):
    @app.workflow("p")
    async def ship(ctx):
        address = await ctx.form("where", Address, title="Where to?", actor="ann")
        speed = await ctx.choice("how", Speed, title="How?", actor="ann")
        return address, speed.choice

    run = stack.start("p")
    with pytest.raises(FlowholdError, match="postcode: We do not deliver there"):
        answer(stack, run, {"postcode": "00000"})
    run = answer(stack, answer(stack, run, {"postcode": "n1"}), {"choice": "fast"})

    assert run.output == (Address(postcode="N1"), Speed.FAST)


def test_decimal_may_be_sent_as_text_in_any_answer_as_in_an_input(app, stack):
    @app.workflow("p")
    async def price(ctx):
        first = await ctx.form("ask", Order, title="How much?", actor="ann")
        second = await ctx.approval("edit", title="OK?", approvers="bob", editable=first)
        third = await ctx.event("paid", key=1, schema=Order)
        return [str(each.total) for each in (first, second.value, third)]

    run = stack.start("p")
    with pytest.raises(FlowholdError, match="total"):
        answer(stack, run, {"lines": [], "total": "25,50"})
    answer(stack, run, {"lines": [], "total": "25.50"})
    answer(stack, run, APPROVE | {"value": {"lines": [], "total": "20.50"}})
    stack.send_event("paid", 1, {"lines": [], "total": "1.10"})

    assert stack.execution(run.execution_id).output == ["25.50", "20.50", "1.10"]


def test_event_that_its_model_refuses_is_passed_over(app, stack):
    @app.workflow("p")
    async def ship(ctx):
        return await ctx.event("moved", key=7, schema=Address)

    run = stack.start("p")
    stack.send_event("moved", 7, {"postcode": "00000"})
    stack.send_event("moved", 7, {"postcode": "n1"})

    assert stack.execution(run.execution_id).output == Address(postcode="N1")


def test_callback_hands_its_token_to_a_sender(app, stack):
    sent = []
    app.sender("queue")(sent.append)

    @app.workflow("p")
    async def render(ctx):
        return await ctx.callback("job", sender="queue", payload={"page": 1})

    stack.start("p")

    assert stack.resume(sent[0].token, {"url": "x"}).output == {"url": "x"}


def test_deadline_raises_and_an_uncaught_one_can_be_retried(app, stack, ran):
    @app.workflow("p")
    async def ask(ctx):
        try:
            await ctx.event("paid", key=1, timeout_duration=DAY)
        except TimedOut as late:
            ran.append(late.name)
        await ctx.approval("sign", title="Write it off?", approvers="ann", timeout_duration=DAY)
        return "done"

    run = stack.start("p")
    stack.advance(3 * DAY)
    error = stack.execution(run.execution_id).error
    assert (error.code, error.node_id, ran) == ("TaskTimedOut", "sign", ["paid"])

    assert answer(stack, stack.retry(run.execution_id)).output == "done"


def test_delay_of_no_length_does_not_wait(app, stack):
    @app.workflow("p")
    async def hurry(ctx):
        await ctx.delay("zero", timedelta(0))
        await ctx.delay("past", ctx.memory.metadata.started_at - DAY)
        await ctx.delay("negative", -DAY)

    run = stack.start("p")

    assert (run.status, history_of(run, "WaitOpened")) == (Status.COMPLETED, [])


def test_step_has_a_new_key_for_each_execution_and_the_same_for_each_attempt(app, stack, ran):
    def charge(ctx):
        ran.append((ctx.node_id, ctx.attempt, ctx.idempotency_key))
        if ctx.attempt < 3:
            raise ConnectionError("later")
        return ctx.attempt

    @app.workflow("p")
    async def pay(ctx):
        total = 0
        for _ in range(2):
            retry = {"attempts": 3, "backoff": "PT4S", "multiplier": 100, "jitter": False}
            attempts = await ctx.step("charge", lambda: charge(ctx), retry=retry)
            total += attempts
        return total

    run = stack.start("p")
    assert (run.status, len(ran)) == (Status.SUSPENDED, 2)
    stack.advance(timedelta(hours=1))

    assert stack.execution(run.execution_id).output == 6
    assert [each[:2] for each in ran] == [("charge", 1), ("charge", 2), ("charge", 3)] * 2
    assert len({each[2] for each in ran}) == 2


def test_failed_run_is_retried_from_its_last_finished_step(app, stack, ran):
    broken = [True]

    async def second():
        return 1 // (not broken)

    @app.workflow("p")
    async def pay(ctx):
        await ctx.step("first", lambda: ran.append("first"))
        return await ctx.step("second", second)

    run = stack.start("p")
    assert (run.error.node_id, run.error.message[:17]) == ("second", "ZeroDivisionError")
    broken.clear()

    assert (stack.retry(run.execution_id).output, ran) == (1, ["first"])


def test_node_of_any_type_runs_and_may_ask_several_times(app, stack):
    @app.node("haggle")
    def haggle(ctx):
        if ctx.resumed is None:
            return NodeResult.ask({"boss": Wait(actors=["ann"], title="More?")})
        return ctx.resumed.answers["boss"]["decision"]

    @app.workflow("p")
    async def buy(ctx):
        try:
            await ctx.node("x", "fail", retry={"attempts": 2})
        except NodeError as error:
            message = error.message
        decision = await ctx.node("deal", "haggle")
        return message, decision

    assert answer(stack, stack.start("p")).output == ("RuntimeError: out of order", "Approved")


def test_variable_that_cannot_be_stored_fails_the_run_before_anyone_is_asked(app, stack, ran):
    @app.workflow("p")
    async def leak(ctx):
        unneeded, client = object(), object()
        try:
            await ctx.approval("sign", title=str(unneeded), approvers="ann")
            ran.append(client)
        except Rejected:
            pass
        finally:
            await ctx.step("close", lambda: ran.append("closed"))

    run = stack.start("p")

    assert (run.error.code, ran) == ("SerializationError", ["closed"])
    assert "'client'" in run.error.message
    assert history_of(run, "TaskOpened") == []


def test_pausing_method_fails_in_a_helper_even_if_that_is_swallowed(app, stack, ran):
    def helper(context):
        context["it"].approval("sign", title="Pay?", approvers="ann")

    @app.workflow("p")
    async def pay(ctx):
        with suppress(Exception):
            helper({"it": ctx})
        await ctx.step("pay", lambda: ran.append("paid"))

    run = stack.start("p")

    assert (run.error.code, ran) == ("ConfigError", [])
    assert "only in the workflow function itself" in run.error.message


def test_waits_side_by_side_keep_their_names(app, stack):
    @app.workflow("p")
    async def sign(ctx):
        signed = await ctx.all(
            "everyone", [ctx.approval("sign", title="OK?", approvers=who) for who in ("ann", "bob")]
        )
        return [each.actor_id for each in signed]

    run = stack.start("p")
    tasks = tasks_by_actor(stack, run)
    assert [task.node_id for task in tasks.values()] == ["sign", "sign[2]"]
    stack.resume(tasks["bob"].token, APPROVE)

    assert stack.resume(tasks["ann"].token, APPROVE).output == ["ann", "bob"]


def test_first_cancels_the_other_waits(app, stack):
    @app.workflow("p")
    async def settle(ctx):
        return await ctx.first(
            "race", ctx.approval("waive", title="Waive?", approvers="ann"), ctx.event("paid", key=1)
        )

    run = stack.start("p")
    stack.send_event("paid", 1, 25)

    assert stack.execution(run.execution_id).output == (1, 25)
    assert len(history_of(stack.execution(run.execution_id), "TaskWithdrawn")) == 1

"""Workflow functions that are paused in each way that is stored. Add to them; change nothing."""

from contextlib import suppress
from datetime import timedelta

from flowhold import NodeError, Rejected
from tests.support.graphs import REJECT

LATER = {"attempts": 2, "backoff": "PT1H", "jitter": False}


class OutOfStock(Exception):
    def __init__(self, sku):
        super().__init__(f"No {sku}")
        self.sku = sku


def register(app, outside):
    def charge():
        if outside.is_broken:
            raise NodeError("Not yet")
        return "charged"

    @app.workflow("shared")
    async def shared(ctx):
        order = {"lines": [{"sku": "a"}, {"sku": "b"}]}
        for line in order["lines"]:
            approval = await ctx.approval("sign", title="OK?", approvers=f"line {line['sku']}")
            line["by"] = approval.actor_id
        return order

    @app.workflow("pending")
    async def pending(ctx):
        try:
            try:
                await ctx.step("pick", lambda: _raise(OutOfStock("ink")))
            finally:
                await ctx.approval("closed", title="Closed?", approvers="closer")
        except OutOfStock as error:
            return error.sku

    @app.workflow("charging")
    async def charging(ctx):
        return await ctx.step("charge", charge, retry=LATER)

    @app.subworkflow
    async def pick(ctx, who):
        with suppress(KeyError):
            raise {"nobody": OutOfStock("pen")}[who]
        await ctx.approval("pick", title="Pick?", approvers=who)
        return who

    @app.workflow("gathering")
    async def gathering(ctx):
        calls = [pick(who) for who in ("nobody", "refuser", "picker")]
        unstocked, refused, picked = await ctx.all("each", calls, return_exceptions=True)
        return unstocked.sku, isinstance(refused, Rejected), picked

    @app.workflow("racing")
    async def racing(ctx):
        return await ctx.first("race", ctx.event("paid", key="racing"), pick("racer"))

    @app.workflow("cancelled")
    async def cancelled(ctx):
        try:
            await ctx.event("never", key=1)
        finally:
            await ctx.call("hand-back", pick("keeper"))


def _raise(error):
    raise error


def _is_decided(record):
    return any(w.children and w.children.policy.decider is not None for w in record.waits)


def functions(stage):
    """One `charging` has just been retried, and one `racing` decided. The other runs all wait."""
    run = stage.start("charging")
    stage.advance(timedelta(hours=2))
    with stage.dying_when("charging", lambda record: record.status == "Resuming"):
        stage.request("POST", f"/api/executions/{run.execution_id}/retry", key=stage.api_key())
    stage.start("racing")
    with stage.dying_when("racing", _is_decided):
        stage.answer("racer")
    for process in ("shared", "pending", "charging", "gathering", "racing"):
        stage.start(process)
    stage.answer("line a")
    stage.answer("refuser", REJECT)
    stage.cancel(stage.start("cancelled").execution_id)

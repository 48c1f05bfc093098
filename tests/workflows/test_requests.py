"""The outcome of a request whose process is a workflow function."""

from datetime import timedelta

import pytest

from flowhold import Rejected
from tests.support.graphs import APPROVE, REJECT, only_task

DAY = timedelta(days=1)


@pytest.mark.parametrize(
    ("answers", "outcome"),
    [
        ("yyyy", "Approved"),
        ("yyyn", "Approved"),
        ("ynyyy", "Approved"),
        ("nny", "Rejected"),
        ("yyny", "Rejected"),
        ("yy-y", "Finished"),
        ("yywy", "Withdrawn"),
    ],
)
def test_the_outcome_is_the_last_approval_outside_the_clean_up(app, stack, answers, outcome):
    @app.subworkflow
    async def finance(ctx):
        await ctx.approval("budget", approvers=["cfo"])

    @app.workflow("p", startable_by="everyone", withdrawable=True)
    async def purchase(ctx, order: dict):
        try:
            try:
                await ctx.approval(
                    "sign", approvers=["a", "b"], strategy="InOrder", due_duration=DAY
                )
            except Rejected:
                await ctx.approval("appeal", approvers=["director"])
            await ctx.first("either", finance(), ctx.delay("lapse", DAY))
        finally:
            try:
                await ctx.approval("archive", approvers=["clerk"])
            except Rejected:
                ctx.set_status("not archived")

    stack.redeploy(app)
    ann = stack.client("approver", actor_id="ann")
    made = ann.submit("p", {})
    for said in answers:
        task = only_task(stack, made)
        if said == "-":
            stack.advance(DAY)
        elif said == "w":
            ann.withdraw(made.execution_id)
        else:
            stack.resume(task.token, APPROVE if said == "y" else REJECT)

    assert stack.execution(made.execution_id).status.is_final
    assert ann.request(made.execution_id).outcome == outcome


def test_the_requester_is_the_person_and_not_the_credential_in_a_child_too(app, stack):
    @app.subworkflow
    async def child(ctx):
        await ctx.delay("later", DAY)
        return ctx.requester

    @app.workflow("p")
    async def parent(ctx):
        own = ctx.requester
        theirs = await ctx.call("ask", child())
        return [own, theirs]

    stack.redeploy(app)
    for_ann = stack.client("trusted-runner").start("p", on_behalf_of="ann")
    direct = stack.start("p", triggered_by="till")
    stack.advance(2 * DAY)

    assert stack.execution(for_ann.execution_id).output == ["ann", "ann"]
    assert stack.execution(direct.execution_id).output == ["till", "till"]

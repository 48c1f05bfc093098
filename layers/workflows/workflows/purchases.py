"""A purchase request: two reviews that can send it back, a chain of managers, and a budget."""

from datetime import timedelta

from flowhold import Rejected, WorkflowContext
from workflows.application import app
from workflows.company import Purchase, managers_for, place_order, release_budget, reserve_budget


@app.workflow(
    "purchase-request",
    description="Ask to buy something. Finance and legal review it, and then managers sign.",
    labels={"requested": "{{ trigger.item }}"},
    startable_by="everyone",
    withdrawable=True,
    timeout_duration=timedelta(days=30),
)
async def purchase_request(ctx: WorkflowContext, purchase: Purchase) -> str:
    try:
        while True:
            await ctx.step("reserve", lambda: reserve_budget(ctx, purchase.price))
            title = f"{purchase.item} for {purchase.price:,.2f}"
            try:
                await ctx.all(
                    "reviews",
                    ctx.approval("finance", title=title, details=purchase, approvers=["finance"]),
                    ctx.approval("legal", title=title, details=purchase, approvers=["legal"]),
                )
                break
            except Rejected as review:  # either sends it back, and then both see it afresh
                purchase = await ctx.form(
                    "amend",
                    Purchase,
                    title=f"Sent back by {review.actor_id}: {title}",
                    instruction=review.comment or "",
                    prefill=purchase,
                    actor=ctx.requester,
                )
        for manager in managers_for(purchase.price):  # a rejection here ends the run
            await ctx.approval("sign", title=title, details=purchase, approvers=[manager])
        return await ctx.step("order", lambda: place_order(ctx, purchase), retry={"attempts": 5})
    finally:  # also after a rejection, a failure, a withdrawal, a cancel or the timeout
        await ctx.step("release", lambda: release_budget(ctx))

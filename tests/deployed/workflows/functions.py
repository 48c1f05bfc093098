"""Workflow functions, which the engine rewrites from their source in the built layer."""

from decimal import Decimal

from pydantic import BaseModel

from flowhold import WorkflowContext
from workflows.application import app


class Booking(BaseModel):
    room: str
    price: Decimal


def note(ctx: WorkflowContext, booking: Booking) -> None:
    """Adds the step's name to the room's pinned list."""
    ctx.memory.update_pinned_data(booking.room, lambda steps: [*(steps or ()), ctx.node_id])


@app.subworkflow
async def cater(ctx: WorkflowContext, booking: Booking) -> Decimal:
    await ctx.approval("kitchen", title="Cater?", approvers=["cook"])
    return booking.price + Decimal("0.10")


@app.workflow("booking")
async def book(ctx: WorkflowContext, booking: Booking) -> str:
    try:
        await ctx.step("hold", lambda: note(ctx, booking))
        approval = await ctx.approval("sign", title="Book?", approvers=["host"])
        total = await ctx.call("catering", cater(booking))
        return f"{approval.actor_id} booked {booking.room} for {total}"
    finally:
        await ctx.step("release", lambda: note(ctx, booking))

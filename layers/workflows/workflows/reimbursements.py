"""A request with a receipt, which two people approve in turn. Staff can withdraw or amend it."""

from datetime import timedelta
from decimal import Decimal
from typing import Annotated

from pydantic import BaseModel, Field

from flowhold import File, WorkflowContext
from workflows.application import app


class Expense(BaseModel):
    purpose: str = Field(min_length=1, max_length=100, title="What it was for")
    amount: Decimal = Field(gt=0, le=10_000, decimal_places=2)
    receipt: Annotated[File, File.limits(accept=["image/*", "application/pdf"])]


@app.workflow(
    "reimbursement",
    description="Get back what you paid for work. Your manager approves, and then finance.",
    labels={"for": "{{ trigger.purpose }}"},
    startable_by="everyone",
    withdrawable=True,
    notify_requester=True,
)
async def reimbursement(ctx: WorkflowContext, expense: Expense) -> str:
    await ctx.approval(
        "approve",
        title=f"Pay {ctx.requester} {expense.amount:,.2f} for {expense.purpose}?",
        details=expense,
        approvers=["manager", "finance"],
        strategy="InOrder",
        due_duration=timedelta(days=2),
        exclude_starter=True,
        require_comment=True,
    )
    return f"{expense.amount:,.2f} is owed to {ctx.requester}"

"""The company of purchases.py. Pinned data stands in for its accounts."""

from collections.abc import Callable
from decimal import Decimal

from pydantic import BaseModel, Field

from flowhold import File, NodeContext, PermanentError
from workflows.application import app

BUDGET = Decimal(100_000)
SIGNS_ABOVE = {"manager": 0, "director": 1_000, "cfo": 10_000}


class Purchase(BaseModel):
    item: str = Field(min_length=1, max_length=100)
    price: Decimal = Field(gt=0, le=BUDGET, decimal_places=2)
    quote: File | None = None


@app.stored_type
class Budget(BaseModel):
    spent: Decimal = Decimal(0)
    reserved: dict[str, Decimal] = {}  # by run


def managers_for(price: Decimal) -> list[str]:
    return [manager for manager, limit in SIGNS_ABOVE.items() if price > limit]


def reserve_budget(ctx: NodeContext, amount: Decimal) -> None:
    """Reserve an amount, in place of what the run had reserved before."""

    def reserve(budget: Budget) -> None:
        budget.reserved[ctx.memory.metadata.execution_id] = amount
        if budget.spent + sum(budget.reserved.values()) > BUDGET:
            raise PermanentError("The budget does not cover this purchase.", code="OverBudget")

    _change_budget(ctx, reserve)


def release_budget(ctx: NodeContext) -> None:
    """Drop the run's reservation. There may be none, since this also runs if reserving failed."""
    _change_budget(ctx, lambda budget: budget.reserved.pop(ctx.memory.metadata.execution_id, None))


def place_order(ctx: NodeContext, purchase: Purchase) -> str:
    """Book the purchase. A call to a supplier would go here, and pass `ctx.idempotency_key`."""

    def spend(budget: Budget) -> None:
        budget.spent += purchase.price

    _change_budget(ctx, spend)
    return f"Ordered {purchase.item} for {purchase.price:,.2f}"


def _change_budget(ctx: NodeContext, change: Callable[[Budget], object]) -> None:
    def changed(budget: Budget | None) -> Budget:
        budget = budget or Budget()
        change(budget)
        return budget

    ctx.memory.update_pinned_data("budget", changed, Budget)

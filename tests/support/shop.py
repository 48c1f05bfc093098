"""An app of workflow functions, for the tests of the tools round them."""

from decimal import Decimal
from enum import Enum

from pydantic import BaseModel, Field, field_validator

from flowhold import App

app = App()


class Order(BaseModel):
    item: str = Field(alias="itemName")
    total: Decimal


class Address(BaseModel):
    city: str = Field(alias="town")

    @field_validator("city")
    @classmethod
    def is_served(cls, city):
        if city == "Atlantis":
            raise ValueError("We do not deliver there")
        return city


class Speed(Enum):
    SLOW = 1
    FAST = 2


@app.subworkflow
async def pack(ctx, item):
    return await ctx.step("box", lambda: f"boxed {item}")


@app.workflow(
    "buy",
    startable_by="everyone",
    retain={"memory": "P1D"},
    labels={"item": "{{ trigger.item }}"},
    concurrency={"limit": 9},
)
async def buy(ctx, order: Order):
    try:
        quote = await ctx.step("quote", lambda: order.total * 2)
        for boss in ["ann", "bob"]:
            await ctx.approval("sign", title="Buy?", approvers=boss)
        if quote > 10:
            address = await ctx.form("where", Address, title="Where?", actor="ann")
        speed = await ctx.choice("how", Speed, title="How?", actor="ann")
        packed = await ctx.call("pack", pack(order.item))
        return [packed, str(quote), address.city, speed.choice.name]
    finally:
        await ctx.step("release", lambda: None)

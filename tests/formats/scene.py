"""The code that wrote the fixtures' runs, and that they go on with. Add to it; change nothing."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from string import Template
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field, PrivateAttr

from flowhold import App, NodeError, NodeResult, PermanentError, Wait
from flowhold.app import AppParts
from flowhold.local.invoker import InvocationKilled
from tests.formats import function_scenes
from tests.support import agents, internals
from tests.support.values import SAMPLES, register_sample_types

TENANT = "north#1"
_PAUSE = Wait(kind="delay", timeout_duration="PT1H", port="later")


@dataclass
class Price:
    amount: Decimal


class Size(Enum):
    SMALL = "s"
    LARGE = "l"


class Row(BaseModel):
    """A field for each kind of column."""

    id: UUID
    day: date
    at: datetime
    size: Size
    price: Price
    discounts: list[Decimal]
    totals: dict[str, Decimal]
    anything: Any
    note: str = Field(default="", exclude=True)
    _rank: int = PrivateAttr(default=0)


def _row(number):
    amount = Decimal(number) / 4
    row = Row(
        id=UUID(int=number),
        day=date(2030, 1, 1) + timedelta(days=number),
        at=datetime(2030, 1, 1, 0, number % 60, tzinfo=ZoneInfo("Europe/Paris")),
        size=list(Size)[number % 2],
        price=Price(amount),
        discounts=[amount] * (number % 3),
        totals={"net": amount},
        anything=amount if number % 2 else Price(amount),
        **({"note": "odd"} if number % 2 else {}),
    )
    row._rank = number
    return row


# Long enough to be stored as tables.
ROWS = [_row(number) for number in range(64)]
PRICES = {f"sku{number}": Decimal(number) for number in range(64)}


def scene_app(*, broken=False):
    app = App()
    register_sample_types(internals.registry_of(app))

    @app.node("produce")
    def produce(ctx):
        ctx.memory.set_global("samples", SAMPLES)
        return NodeResult.success(SAMPLES, pinned_data=SAMPLES)

    @app.node("collect")
    def collect(ctx):
        memory = ctx.memory
        return [ctx.trigger, memory.get_node_output("produce"), memory.get_global("samples")]

    @app.node("count")
    def count(ctx):
        return ctx.memory.update_pinned_data("count", lambda last: (last or 0) + 1)

    @app.node("mended")
    def mended(ctx):
        return NodeResult.failure("Not yet") if broken else "mended"

    return app


class Outside:
    """The app of the scenes that came with format 2, and what has reached the world from it.

    While it `is_broken`, as when the scenes are written, some of its nodes and senders fail.
    """

    def __init__(self, *, is_broken=False):
        self.is_broken = is_broken
        # Oldest first, by actor or by a callback's payload.
        self.tokens = defaultdict(list)
        self.clock = None
        self.app = app = App()
        for cls in (Price, Size, Row):
            app.stored_type(cls)
        app.stored_type(Template, encode=lambda letter: letter.template, decode=Template)
        app.notifier(name="post")(lambda sent: self.tokens[sent.actor_id].append(sent.token))
        app.sender("post")(self._receive)
        app.sender("busy")(self._failing(NodeError("Busy"), self._receive))
        app.sender("closed")(self._failing(PermanentError("Closed"), self._receive))
        app.node("mended")(self._failing(NodeError("Not yet"), lambda ctx: "mended"))
        app.node("slow")(self._slow)
        app.node("interview")(_interview)
        app.node("library")(_library)
        app.node("pause")(lambda ctx: NodeResult.suspend(_PAUSE))
        function_scenes.register(app, self)
        flow = app.flow("flow", output="{{ outputs.draft }}")
        draft, check = flow.step("draft", _draft), flow.approval("check", approvers=["editor"])
        draft.then(check)
        check.on("rejected", draft, max_repeats=5)

    def add_agents(self):
        """Apart from the rest, since their libraries are slow to import."""
        from flowhold.agents import pydantic_ai, strands

        if "strands" not in AppParts(self.app).node_types:  # each format has the scene
            self.app.node("pydantic-ai")(pydantic_ai.agent_node(agents.pydantic_ai_agent()))
            self.app.node("strands")(strands.agent_node(agents.strands_agent()))
        return self.app

    def hook(self, event):
        """Stands in for the Lambda function of a callback."""
        self.tokens[event["payload"]].append(event["token"])

    def _receive(self, sent):
        self.tokens[sent.payload].append(sent.token)

    def _failing(self, error, function):
        def call(given):
            if self.is_broken:
                raise error
            return function(given)

        return call

    def _slow(self, ctx):
        if self.is_broken:
            self.clock.sleep(30)
            raise InvocationKilled
        return "done"


def _interview(ctx):
    if ctx.resumed is None:
        return NodeResult.ask({"first": Wait(actors=["boss"])}, state=Decimal("1.10"))
    if ctx.resumed.turn == 1:
        waits = {name: Wait(actors=[name]) for name in ("left", "right")}
        return NodeResult.ask(waits, state=ctx.resumed.state * 2)
    return [ctx.resumed.state, {k: each["decision"] for k, each in ctx.resumed.answers.items()}]


def _library(ctx):
    letter = Template("Dear $name")
    return NodeResult.success([ROWS, PRICES, letter], pinned_data=letter)


def _draft(ctx):
    return f"draft {ctx.loop.pass_number}"

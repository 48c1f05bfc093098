"""`Client.check` says of each stored run what a deployment of other code would do to it."""

import importlib.util
import itertools
import sys

import pytest

from flowhold import Status
from flowhold.testing import Harness
from tests.support.faults import Saboteur, noise
from tests.support.graphs import APPROVE, chain, marking_app, node

CODE = """
from pydantic import BaseModel, Field
from flowhold import App

app = App()


class Order(BaseModel):
    item: str
    count: int | str = 1


@app.subworkflow
async def review(ctx, item):
    await ctx.approval("look", title=item, approvers="bob")


@app.workflow("buy")
async def buy(ctx, order: Order):
    note = "urgent"
    await ctx.approval("sign", title="Buy?", approvers="ann")
    return order.item


@app.workflow("audit")
async def audit(ctx):
    await ctx.all("reviews", [review("ink")])


def pay(ctx, amount):
    return amount


shop = app.flow("shop")
gate = shop.approval("gate", title="Pay?", approvers=["cy"])
gate.on("approved", shop.step("pay", pay, amount=1))
"""
BAD_DEFAULT = "Field('', min_length=1, validate_default=True)"
NUMBERS = itertools.count()


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(*edits):
        text, path = CODE, tmp_path / f"shop{next(NUMBERS)}.py"
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        path.write_text(text)
        spec = importlib.util.spec_from_file_location("shop", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "shop", module)
        spec.loader.exec_module(module)
        return module.app

    return load


@pytest.fixture
def stack(load):
    with Harness(load()) as stack:
        yield stack


def start_all(stack):
    order = {"item": "ink", "count": 2}
    return [stack.start("buy", order), stack.start("audit"), stack.start("shop")]


@pytest.mark.parametrize(
    ("edits", "process", "words"),
    [
        ([], None, ""),
        ([("item: str\n", "item: str\n    colour: str = 'red'\n")], None, ""),
        ([("int | str", "int")], None, ""),
        ([('("sign",', '("signed", was=["sign"],')], None, ""),
        ([('("sign",', '("signed",')], "buy", "no pause of that name"),
        ([("return order.item", "return order.item, note")], "buy", "note"),
        ([("int | str = 1", "str = '1'")], "buy", "count"),
        ([("item: str\n", "item: str\n    colour: str\n")], "buy", "colour"),
        ([("item: str\n", f"item: str\n    colour: str = {BAD_DEFAULT}\n")], "buy", "colour"),
        ([("Order", "Purchase")], "buy", "'Order' is unknown"),
        ([('("look",', '("see",')], "review", "no pause of that name"),
        ([("review(", "inspect(")], "review", "no valid workflow function"),
        (
            [("def pay(ctx, amount)", "def pay(ctx)"), (", amount=1", ""), ('"gate"', '"ask"')],
            "shop",
            "amount",
        ),
    ],
)
def test_check_blocks_exactly_the_runs_that_then_fail(stack, load, edits, process, words):
    runs, changed = start_all(stack), load(*edits)
    tasks = [task for run in runs for task in stack.tasks(run.execution_id)]

    report = stack.client().check(changed)

    assert report.checked == 4
    assert [each.process_id for each in report.blocked] == ([process] if process else [])
    assert [each.reason for each in report.blocked if words not in each.reason] == []
    stack.redeploy(changed)
    ended = [stack.resume(task.token, APPROVE) for task in tasks]
    failed = [run.execution_id for run in ended if run.status is Status.FAILED]
    assert failed == [each.execution_id for each in report.blocked]


def test_all_of_a_runs_problems_are_reported_at_once(stack, load):
    start_all(stack)

    (run,) = (
        stack.client().check(load(('("sign",', '("signed",'), ("item: str", "item: int"))).blocked
    )

    assert all(words in run.reason for words in ("no pause of that name", "Cannot load"))


def test_run_that_would_keep_its_definition_is_listed_and_not_blocked(stack, load):
    _, _, shop = start_all(stack)

    report = stack.client().check(load(('"gate"', '"ask"')))

    assert (report.blocked, [each.execution_id for each in report.kept]) == (
        [],
        [shop.execution_id],
    )
    assert "'gate' is gone" in report.kept[0].reason


def test_retryable_runs_of_published_definitions_count_and_ended_runs_do_not(load):
    with Harness(marking_app([])) as stack:
        stack.publish(chain(node("x", "fail"), keepMemoryOnFailure=True))
        stack.publish(chain(node("x", "fail"), process="q"))
        retryable, _ = stack.start("p"), stack.start("q")

        report = stack.client().check(load())

    assert (report.checked, report.blocked[0].execution_id) == (1, retryable.execution_id)
    assert "Unknown node type 'fail'" in report.blocked[0].reason


def test_check_writes_nothing_and_fetches_no_values_of_unchanged_classes(stack, load):
    for _ in range(3):
        stack.start("buy", {"item": noise(40_000)})
    client, counts = stack.client(), []
    calls = Saboteur(stack).calls

    assert client.check(load(), on_progress=counts.append).blocked == []

    assert {call.operation for call in calls} <= {"GetItem", "BatchGetItem", "Query", "GetObject"}
    assert counts[-1] == 3
    assert len(stack.request("GET", "/api/needs", key=stack.api_key()).text) < 6_000


def test_page_that_is_full_goes_on_at_the_next_run(stack, load, monkeypatch):
    monkeypatch.setattr("flowhold.runs.checkpoints.needs._REPLY_BYTES", 1)
    start_all(stack)

    assert stack.client().check(load()).checked == 4

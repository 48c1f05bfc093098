"""Strict mypy accepts a correct workflow function, and finds each planted mistake in another."""

import os
import re
import subprocess
import sys
from pathlib import Path
from textwrap import indent

import pytest

ROOT = Path(__file__).parents[2]
HEAD = """\
from datetime import timedelta
from typing import assert_type

from pydantic import BaseModel

from flowhold import App, WorkflowContext
from flowhold.client import Client

app, DAY = App(), timedelta(days=1)


class Order(BaseModel):
    total: int


@app.subworkflow
async def review(ctx: WorkflowContext, order: Order) -> str:
    return "ok"


@app.workflow("price")
async def price(ctx: WorkflowContext, order: Order) -> int:
    return order.total


@app.subworkflow
async def purchase(ctx: WorkflowContext, order: Order, client: Client) -> None:
    answer = await ctx.form("form", Order, title="?", actor="ann")
    result = await ctx.step("step", lambda: order)
"""
CORRECT = """\
assert_type((order.total, answer.total, result.total), tuple[int, int, int])
await ctx.approval("a", title="?", approvers={"ann"}, timeout_duration=DAY, allow_bulk=True)
assert_type(await ctx.call("c", review(order)), str)
r, p = review(order), price(order)
assert_type(await ctx.all("b", r, p, r, p, ctx.delay("d", DAY)), tuple[str, int, str, int, None])
assert_type(await ctx.all("e", [r, r], return_exceptions=True), list[str | Exception])
assert_type(await ctx.all("f", r, r, r, r, r, r, r), tuple[str, ...])
assert_type(await ctx.first("g", r, r, r, r, r), tuple[int, str])
client.start(price(order))
"""
MISTAKES = """\
order.totl
answer.totl
result.totl
await ctx.approval("a", title="?", approvers="ann", timeout=DAY)
await ctx.approval("b", title="?", approvers="ann", timeout_duration=2)
await ctx.approval("c", title="?", approvers="ann", strategy="Most")
await ctx.event("d", kee=1)
await ctx.step("e", lambda: 1, retry={"atempts": 2})
await ctx.call("f", review("order"))
await review(order)
ctx.approval("g", title="?", approvers="ann")
client.start(price(7))
"""


@pytest.mark.packaging
def test_mypy_reports_the_planted_mistakes_and_nothing_else(tmp_path):
    for name, body in {"correct": CORRECT, "mistakes": MISTAKES}.items():
        (tmp_path / f"{name}.py").write_text(HEAD + indent(body, "    "))
    cache = ROOT / ".mypy_cache" / "docs"
    options = ["--strict", "--config-file=", "--follow-imports=silent", f"--cache-dir={cache}"]

    checked = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "."],
        cwd=tmp_path,
        env={**os.environ, "MYPYPATH": str(ROOT / "layers" / "engine"), "PYTHONPATH": ""},
        capture_output=True,
        text=True,
        check=False,
    )

    first = HEAD.count("\n") + 1
    planted = {f"mistakes.py:{first + line}" for line in range(MISTAKES.count("\n"))}
    assert set(re.findall(r"^(\S+:\d+): error", checked.stdout, re.M)) == planted, checked.stdout

from pathlib import Path

CODE = """
from flowhold import App

app = App()


@app.workflow("buy")
async def buy(ctx):
    await ctx.approval("{}", title="Buy?", approvers="ann")
"""


def test_check_exits_1_and_names_the_runs_that_could_not_go_on(cli, app, stack, url):
    @app.workflow("buy")
    async def buy(ctx):
        await ctx.approval("sign", title="Buy?", approvers="ann")

    runs = [stack.start("buy").execution_id for _ in range(6)]
    Path("same.py").write_text(CODE.format("sign"))
    Path("renamed.py").write_text(CODE.format("signed"))

    same, renamed = cli("check", "--app", "same"), cli("check", "--app", "renamed")

    assert (same.code, "Runs checked: 6. Could not go on: 0." in same.out) == (0, True)
    assert renamed.code == 1
    assert all(each in renamed.out for each in ("6 of buy", 'add was=["sign"]', "And 1 more"))
    listed = cli("check", "--app", "renamed", "--json").json()["blocked"]
    assert {each["executionId"] for each in listed} == set(runs)

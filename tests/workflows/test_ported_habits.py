"""Habits from other workflow engines either work, or are refused with a place and a remedy."""

import asyncio
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial

import pytest

from flowhold import FlowholdError, Status
from flowhold.errors import InvalidDefinition
from flowhold.workflows.rewriting import compile_program
from tests.support.graphs import REJECT, only_task

HERE = r"test_ported_habits.py:\d+"


def release(name):
    return name


async def saga_of_lambdas(ctx):
    undos = []
    try:
        undos.append(lambda: release("car"))
        await ctx.step("car", lambda: None)
    except Exception:
        for undo in undos:
            await ctx.step("undo", undo)
        raise


async def saga_of_partials(ctx):
    undos = []
    undos.append(("car", partial(release, "car")))
    await ctx.step("car", lambda: None)
    return len(undos)


async def background_task(ctx):
    asyncio.create_task(asyncio.sleep(1))  # noqa: RUF006
    await ctx.step("next", lambda: None)


async def gathered_steps(ctx):
    await asyncio.gather(ctx.step("a", lambda: 1), ctx.step("b", lambda: 2))


class Trip:
    async def run(self, ctx):
        await ctx.step("book", lambda: None)


def compiled(function):
    return compile_program(function, is_workflow=lambda value: False)


@pytest.mark.parametrize(
    ("function", "remedy"),
    [
        (saga_of_lambdas, "Append data"),
        (saga_of_partials, "Append data"),
        (background_task, "Await it before the next pause"),
        (gathered_steps, "move it into a subworkflow"),
        (Trip.run, "not a method"),
        (Trip().run, "not a method"),
    ],
)
def test_habit_is_refused_before_a_run(function, remedy):
    with pytest.raises(InvalidDefinition, match=f"{HERE}: .*{remedy}"):
        compiled(function)


def test_list_of_functions_that_no_pause_stores_is_accepted():
    async def checks_first(ctx):
        checks = []
        checks.append(release)
        checks[:] = [check("a") for check in checks]
        await ctx.step("next", lambda: None)
        return checks

    assert list(compiled(checks_first).points) == ["next"]


def test_saga_that_lists_data_undoes_its_steps(app, stack):
    undone = []

    @app.workflow("p")
    async def saga(ctx):
        booked = []
        try:
            for name in ("car", "hotel"):
                booked.append(name)
                await ctx.step("book", lambda: None)
            await ctx.approval("sign", title="OK?", approvers="ann")
        except Exception:
            for name in reversed(booked):
                await ctx.step("undo", partial(undone.append, name))
            raise

    stack.resume(only_task(stack, stack.start("p")).token, REJECT)
    assert undone == ["hotel", "car"]


def test_handler_of_the_cancel_of_asyncio_is_warned_of():
    async def cleans_up(ctx):
        try:
            await ctx.delay("wait", timedelta(days=1))
        except asyncio.CancelledError:
            release("car")
            raise

    (warning,) = compiled(cleans_up).warnings
    assert "Catch Cancelled instead" in warning.message


@dataclass
class Address:
    city: str


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        ("naive", "give it a tzinfo"),
        ("date", "Pass a timedelta"),
        ("dataclass", "BaseModel"),
        ("calendar", 'calendar={"timezone"'),
        ("client", "`del client`"),
    ],
)
def test_refusal_in_a_run_has_a_line_and_a_remedy_in_python(app, stack, mistake, remedy):
    @app.workflow("p")
    async def mistaken(ctx, mistake):
        if mistake == "naive":
            await ctx.delay("naive", datetime.fromisoformat("2040-01-01T00:00"))
        elif mistake == "date":
            await ctx.delay("date", date(2040, 1, 1))
        elif mistake == "dataclass":
            await ctx.form("form", Address, title="Where?", actor="ann")
        elif mistake == "calendar":
            await ctx.delay("work", timedelta(hours=1), business_time=True)
        client = object()
        await ctx.delay("wait", timedelta(hours=1))
        return repr(client)

    run = stack.start("p", mistake)
    assert run.status is Status.FAILED
    assert remedy in run.error.message
    assert f"See {__file__}:" in run.error.message


def test_none_is_an_argument_where_the_parameter_takes_it(app, stack):
    @app.workflow("optional")
    async def optional(ctx, limit: int | None = 5):
        return [limit]

    @app.workflow("required")
    async def required(ctx, limit: int = 5):
        return [limit]

    assert stack.start(optional(None)).output == [None]
    assert stack.start("optional").output == [5]
    assert stack.start("required", None).output == [5]
    with pytest.raises(FlowholdError, match="'limit', receives the whole input"):
        stack.start("required", {"limit": 1})


def test_call_that_would_not_arrive_as_written_is_refused(app):
    @app.workflow("search")
    async def search(ctx, filters: dict | None = None):
        return filters

    with pytest.raises(TypeError, match="an empty dict stands for no input"):
        search({})
    with pytest.raises(TypeError, match=r"Call it without ctx, as search\(filters\)"):
        search("ctx", {"a": 1})

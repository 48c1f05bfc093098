"""A loop that neither pauses nor ends is refused, or stopped with its place and a remedy."""

import inspect
import itertools
from contextlib import suppress
from datetime import timedelta

import pytest

from flowhold import limits
from flowhold.app import AppParts
from flowhold.errors import InvalidRequest
from flowhold.workflows.pauses import loops
from tests.support.internals import local_of


@pytest.fixture
def spend(monkeypatch):
    """Lets a workflow move the real time that loops are measured in."""
    now = [0.0]
    monkeypatch.setattr(loops, "perf_counter", lambda: now[0])
    return lambda seconds: now.append(now.pop() + seconds)


def place_of(workflow, text):
    lines, first = inspect.getsourcelines(workflow)
    return f"{__file__}:{first + next(n for n, line in enumerate(lines) if text in line)}: "


def test_plainly_endless_loop_is_refused_before_it_runs(app, stack, ran):
    @app.workflow("p")
    async def spin(ctx):
        for _ in itertools.count():
            while True:
                ran.append("pass")
                if ran:
                    break

    with pytest.raises(InvalidRequest, match="never pauses, and nothing leaves it") as refused:
        stack.start("p")

    assert [str(each).partition("This")[0] for each in refused.value.problems] == [
        place_of(spin, "count()")
    ]
    assert ran == []


def test_loop_that_an_exception_ends_is_accepted(app, stack):
    @app.workflow("p")
    async def drain(ctx):
        items, total = iter([1, 2]), 0
        with suppress(StopIteration):
            while True:
                total += next(items)
        return total

    assert stack.start("p").output == 3


def test_endless_loop_of_steps_gets_a_warning_and_one_that_waits_does_not(app):
    @app.workflow("p")
    async def poll(ctx, is_busy: bool):
        while is_busy:
            while True:
                await ctx.step("busy", print)
        while 1:
            await ctx.step("look", print)
            await ctx.delay("rest", timedelta(hours=1))

    (warning,) = AppParts(app).flows.compiled("p", "main", with_warnings=True).warnings

    assert str(warning).startswith(place_of(poll, "while True") + "This loop never waits")


def test_tight_loop_is_stopped_and_cleans_up_though_it_is_caught(app, stack, ran, monkeypatch):
    monkeypatch.setattr(limits, "LOOP_PASSES", 1000)

    @app.workflow("p")
    async def spin(ctx):
        try:
            with suppress(Exception):
                while ctx.attempt:
                    ran.append("pass")
            await ctx.step("pay", lambda: ran.append("paid"))
        finally:
            for each in ("a", "b"):
                await ctx.step("release", lambda each=each: ran.append(each))

    run = stack.start("p")

    assert (run.status, run.error.code) == ("Failed", "EndlessLoop")
    assert run.error.message.startswith(place_of(spin, "while") + "This loop has made 1,000 passes")
    assert ran == ["pass"] * 1000 + ["a", "b"]


@pytest.mark.parametrize(("timeout", "seconds"), [(900, 245), (98, 85)])
def test_slow_loop_is_stopped_before_the_timeout(app, stack, ran, spend, timeout, seconds):
    @app.subworkflow
    async def child(ctx):
        try:
            for _ in itertools.cycle("ab"):
                spend(5)
        finally:
            await ctx.step("release", lambda: ran.append("released"))

    @app.workflow("p")
    async def parent(ctx):
        await ctx.call("child", child())

    local_of(stack).timeouts = dict.fromkeys(local_of(stack).timeouts, timeout)
    run = stack.start("p")

    assert (run.error.code, ran) == ("EndlessLoop", ["released"])
    assert f"{place_of(child, 'cycle')}This loop has run for {seconds} seconds" in run.error.message


def test_outer_loop_cannot_swallow_the_error_for_ever(app, stack, ran, spend):
    @app.workflow("p")
    async def spin(ctx):
        while ctx.attempt:
            ran.append("outer")
            with suppress(Exception):
                while ctx.node_id:
                    spend(100)

    assert stack.start("p").error.message.startswith(place_of(spin, "ctx.node_id"))
    assert ran == ["outer"]


def test_time_in_steps_is_not_the_loops(app, stack, spend):
    def slow_failure():
        spend(500)
        raise OSError

    @app.workflow("p")
    async def patient(ctx):
        for _ in range(3):
            await ctx.step("slow", lambda: spend(500))
            try:
                await ctx.step("failing", slow_failure)
            except OSError:
                continue
        return "done"

    assert stack.start("p").output == "done"


@pytest.mark.parametrize(("length", "code"), [(0, "EndlessLoop"), (1, None)])
def test_loop_round_a_delay_that_never_waits_is_stopped(app, stack, monkeypatch, length, code):
    monkeypatch.setattr(limits, "IDLE_PASSES", 4)

    @app.workflow("p")
    async def poll(ctx):
        for _ in range(6):
            await ctx.delay("catch-up", timedelta(0))
        left = 6
        while left := left - 1:
            await ctx.delay("rest", timedelta(minutes=length))

    run = stack.start("p")
    stack.advance(timedelta(minutes=6))

    run = stack.execution(run.execution_id)
    assert (run.status, run.error and run.error.code) == ("Failed" if code else "Completed", code)
    assert not code or run.error.message.startswith(place_of(poll, "while"))

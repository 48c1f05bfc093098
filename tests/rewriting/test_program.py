"""What a program stores, what it tells its driver, and how it looks to tools."""

import json
import sys
import traceback
from textwrap import dedent

import pytest

from flowhold.workflows.errors import Cancelled, Rejected
from flowhold.workflows.rewriting import Point, compile_program
from tests.support.generated_workflows import PRELUDE, ending_of, finish
from tests.support.oracle import FILE, Run


def run_of(text, **options):
    return Run(PRELUDE + dedent(text), **options)


def line_of(run_text, words):
    lines = (PRELUDE + dedent(run_text)).splitlines()
    return next(number for number, line in enumerate(lines, 1) if words in line)


def test_only_what_is_read_later_is_stored():
    run = run_of("""
        async def workflow(ctx, used_before=1, in_handler=2, in_lambda=3, deleted=4, each=5):
            client = world.connect()
            result = overwritten = used_before
            for item in [1, 2]:
                try:
                    result = await ctx.event("a", key=client)
                except TimedOut:
                    return in_handler
                overwritten = client = 0
                del deleted
                world.log(overwritten, result, lambda: in_lambda, [each for each in "ab"])
    """)

    variables = run.start().place.variables

    assert set(variables) == {"in_handler", "in_lambda", "deleted", ".for1"}


def test_steps_arguments_are_stored_only_before_it_has_run():
    text = """
        async def workflow(ctx, n=1):
            await ctx.step("a", lambda: world.log(n))
    """
    run = run_of(text, stops_before=lambda: True)

    before = run.start().place
    assert (before.is_before, before.variables, run.world.trace) == (True, {"n": 1}, [])

    after = run.resume().place
    assert (after.is_before, after.variables, run.world.trace) == (False, {}, ["1"])


def test_closures_globals_and_arguments_work_in_indented_source():
    text = '''\
        from __future__ import annotations
        count = 0
        def make(rate):
            calls = 0
            class Holder:
                @staticmethod
                async def workflow(c: Missing, n: Missing, /, m=2, *rest, flag=True, **more):
                    global count
                    nonlocal calls
                    text = """a
          b"""
                    await c.delay("a", 1)
                    def inner(x: Missing) -> Missing: return x * rate
                    count += 1
                    calls += 1
                    return inner(n), m, rest, flag, more, text, count, calls, callable(workflow)
            return Holder.workflow
        workflow = make(10)
    '''
    run = Run(dedent(text))

    value = run.to_end(run.start(1, flag=False, z=3))

    assert value == (10, 2, (), False, {"z": 3}, "a\n  b", 1, 1, True)


def test_traceback_shows_the_users_file_function_and_line():
    text = """
        async def workflow(ctx):
            try:
                await ctx.approval(
                    "sign",
                )
            finally:
                world.log("cleaned")
    """
    run = run_of(text)
    run.start()

    with pytest.raises(Rejected) as raised:
        run.resume("rejected")

    own = [each for each in traceback.extract_tb(raised.tb) if each.filename == FILE]
    assert [(each.name, each.lineno) for each in own] == [("workflow", line_of(text, "approval"))]


def test_debugger_sees_no_line_that_a_resume_skips():
    text = """
        async def workflow(ctx):
            n = 1
            await ctx.delay("first", 1)
            n += 1
            await ctx.delay("second", 1)
            return n
    """
    run = run_of(text)
    run.start()
    run.resume()
    seen = []

    def trace(frame, event, _):
        if event == "line":
            seen.append((frame.f_lineno, frame.f_locals.get("n")))
        return trace if frame.f_code.co_name == "workflow" else None

    previous = sys.gettrace()
    sys.settrace(trace)
    run.resume()
    sys.settrace(previous)

    body = [(line, n) for line, n in seen if line != line_of(text, "def workflow")]
    assert body == [(line_of(text, "second"), 2), (line_of(text, "return n"), 2)]


PURCHASE = """
    async def workflow(ctx, order):
        quote = await ctx.event("quote", was="offer")
        try:
            for boss in order:
                if quote:
                    pass
                elif boss:
                    await ctx.first("race", ctx.approval("sign"), ctx.delay("late", 1))
        except Rejected:
            await ctx.delay("cool", 1)
        except Cancelled:
            await ctx.step("release", print)
            raise
        match quote:
            case 1:
                pass
            case [x] if x:
                await ctx.delay("rest", 1)
"""


def test_points_say_where_clean_up_is():
    program = run_of(PURCHASE).program

    assert {name: (p.is_guarded, p.is_cleanup) for name, p in program.points.items()} == {
        "quote": (False, False),
        "race": (True, False),
        "cool": (False, False),
        "release": (True, True),
        "rest": (False, False),
    }
    assert program.has_cleanup
    assert program.points["race"].branches == {"sign": "approval", "late": "delay"}
    assert not program.points["race"].uses_result
    line = line_of(PURCHASE, "offer")
    assert program.point_for("offer") == Point(
        "quote", "event", line, ("offer",), False, False, True, {}
    )


def test_outline_has_only_what_holds_a_pause():
    def flat(entries, depth=0):
        for entry in entries:
            yield f"{' ' * depth}{entry['kind']}: {entry['text']}"
            yield from flat(entry["body"], depth + 1)

    outline = json.loads(json.dumps(run_of(PURCHASE).program.outline))

    assert list(flat(outline)) == [
        "pause: event quote",
        "try: try",
        " for: for boss in order",
        "  if: if quote",
        "  if: elif boss",
        "   pause: first race",
        "except: except Rejected",
        " pause: delay cool",
        "except: except Cancelled",
        " pause: step release",
        "match: match quote",
        " case: case [x] if x",
        "  pause: delay rest",
    ]
    assert outline[1]["line"] == line_of(PURCHASE, "try:")


def test_driver_is_told_of_each_entry_once_and_of_the_error_on_every_resume():
    run = run_of("""
        async def workflow(ctx):
            try:
                await ctx.approval("sign")
            finally:
                await ctx.delay("wait", 1)
    """)

    run.start()
    assert run.calls == ["mark"]
    run.resume("cancelled")
    assert run.calls == ["mark", "mark", "handling Cancelled"]
    with pytest.raises(Cancelled):
        run.resume()
    assert run.calls == ["mark", "mark", "handling Cancelled", "handling Cancelled"]


@pytest.mark.parametrize(
    ("cleanup", "failures"),
    [
        ("await ctx.step('undo', lambda: 1 / 0)", ["ZeroDivisionError"]),
        ("raise Fault(1 / 0)", ["ZeroDivisionError"]),
        ("raise Fault", []),
        ("raise", []),
        ("await ctx.step('undo', lambda: throw(sys.exception()))", []),
        ("try: raise Fault\n        finally: await ctx.delay('wait', 1)", []),
        ("try: await ctx.step('undo', lambda: 1 / 0)\n        except Exception: pass", []),
    ],
)
@pytest.mark.parametrize("clause", ["finally", "except (Exception, Cancelled)"])
def test_clean_up_fails_only_by_an_error_that_it_did_not_mean(clause, cleanup, failures):
    run = run_of(
        "def throw(error): raise error\n"
        "async def workflow(ctx):\n"
        "    try:\n        await ctx.approval('sign')\n"
        f"    {clause}:\n        {cleanup}\n        raise\n"
    )
    run.start()

    ending = ending_of(lambda: run.to_end(run.resume("rejected")))

    assert ending.startswith("raised")
    assert [call.split()[1] for call in run.calls if "cleanup_failed" in call] == failures


def test_every_handlers_classes_pass_through_the_hook():
    async def workflow(ctx):
        try:
            raise KeyError
        except OSError:
            await ctx.delay("never", 1)
        except KeyError:
            try:
                raise
            except LookupError:
                return "caught"

    seen = []
    program = compile_program(
        workflow, is_workflow=lambda _: False, handler_classes=lambda c: seen.append(c) or c
    )
    driver = run_of("async def workflow(ctx): ...")

    assert finish(program.start(driver, driver, (), {})).value == "caught"
    assert seen == [OSError, KeyError, LookupError]

"""An accepted function behaves as it does under CPython, however often it pauses."""

import ast
import gc
import os
import shutil
import subprocess
import sys
from http import HTTPMethod
from pathlib import Path
from textwrap import dedent, indent

import pytest

from flowhold.codec import Codec, TypeRegistry
from flowhold.workflows.rewriting import cursors, frame, syntax
from flowhold.workflows.variables import decode_variables, encode_variables
from tests.support.generated_workflows import PRELUDE, World, ending_of, generate, run_natively
from tests.support.oracle import FILE, Disagreement, Run, check, check_generated
from tests.support.prerequisites import unavailable
from tests.support.sampling import scaled

ROOT = Path(__file__).parents[2]
REGISTRY = TypeRegistry()
REGISTRY.register(HTTPMethod)
CODEC = Codec(REGISTRY)


def through_codec(variables):
    encoded = encode_variables(CODEC, variables)
    return lambda: decode_variables(CODEC, encoded)


@pytest.fixture
def small_heap():
    """Syntax trees set off the collector often, so keep the rest of the suite out of its way."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.mark.parametrize("part", range(4))
def test_generated_functions_agree_with_cpython(part, small_heap):
    count = scaled(500, 5_000)
    first = (int(os.environ.get("FLOWHOLD_TEST_SEED", "0")) * 4 + part) * count

    assert check_generated(range(first, first + count), through_codec) > 3 * count


@pytest.mark.packaging
@pytest.mark.parametrize("version", ["3.11", "3.12", "3.13", "3.14"])
def test_generated_functions_agree_with_other_pythons(version):
    if version == f"{sys.version_info.major}.{sys.version_info.minor}":
        pytest.skip("The other tests run on this version.")
    # The variable wakes pyenv's interpreters.
    environment = os.environ | {"PYENV_VERSION": version, "PYTHONPATH": "layers/engine"}

    def python(*args):
        command = [f"python{version}", "-B", *args]
        return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)

    if not shutil.which(f"python{version}") or python("-V").returncode:
        (unavailable if version == "3.13" else pytest.skip)(f"There is no python{version}.")

    done = python("-W", "error", "-m", "tests.support.oracle", str(scaled(200, 3_000)))

    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 600


def _raise_another(error):
    raise type(error)


def _copy_the_collection(value, state_of=cursors.state_of, **options):
    return state_of(list(value) if type(value) is list else value, **options)


def _overlook_lambdas(*nodes, reads=syntax.reads):
    return reads(*(node for node in nodes if not isinstance(node, ast.Lambda)))


@pytest.mark.parametrize(
    ("owner", "name", "broken"),
    [
        (frame.Frame, "reraise", staticmethod(_raise_another)),
        (frame.Frame, "rejoin_loop", lambda self, line: cursors.Cursor(self.held[line])),
        (frame.Frame, "leave_by_error", lambda self, line: None),
        (cursors, "state_of", _copy_the_collection),
        (syntax, "reads", _overlook_lambdas),
        (syntax, "loop_ways", lambda statement: set()),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_oracle_finds_a_broken_rewriter(monkeypatch, small_heap, owner, name, broken):
    monkeypatch.setattr(owner, name, broken)

    with pytest.raises(Disagreement):
        check_generated(range(2_000))


def test_coverage_sees_only_the_lines_that_cpython_runs():
    def lines_of(action, *args):
        lines = {PRELUDE.count("\n") + 1}  # The import runs the line of the `def`.

        def trace(frame, event, _):
            if frame.f_code.co_filename == FILE and frame.f_code.co_name == "workflow":
                lines.update([frame.f_lineno] if event == "line" else [])
                return trace
            return None

        previous = sys.gettrace()
        sys.settrace(trace)
        ending_of(lambda: action(*args))
        sys.settrace(previous)
        return lines

    for seed in range(60):
        run = Run(text := generate(seed))
        paused, native = lines_of(run.to_end), lines_of(run_natively, run.code, World(0))

        # When an error goes on from a `finally`, CPython may report its last line, run or not.
        tries = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Try)]
        assert paused ^ native <= {node.end_lineno for node in tries if node.finalbody}, text


LOOPS = [
    "[]",
    "xs",
    "'añb'",
    "range(10**20, 10**20 + 2)",
    "reversed(range(0, 7, 3))",
    "reversed(d.items())",
    "d.keys()",
    "OrderedDict(a=1, b=2).items()",
    "Counter('aab')",
    "frozenset({8, 0, 16})",
    "HTTPMethod",
    "iter(xs)",
    "zip()",
    "zip(*[xs, 'abc'])",
    "zip(count(5, 2), xs)",
    "zip('abc', xs, strict=True)",
    "enumerate(iterable=xs, start=True)",
    "enumerate(xs, 'a')",
    "reversed({1})",
    "None",
]


@pytest.mark.parametrize("items", LOOPS)
def test_loop_gives_the_same_items_or_error(items):
    text = f"""
        from collections import Counter, OrderedDict
        from http import HTTPMethod
        from itertools import count
        async def workflow(ctx):
            xs, d = [1, 2], {{"a": 1, "b": 2}}
            for item in {items}:
                world.log(item)
                await ctx.delay("wait", 1)
                d["b"] += 1
            else:
                world.log("else")
    """

    check(dedent(text), store=through_codec)


BODIES = {
    "a dict grows": """
        d = {"a": 1, "b": 2}
        for key in d:
            d["c"] = 3
            await ctx.delay("wait", 1)
    """,
    "a dict grows only during the pause": """
        d = {"a": 1, "b": 2}
        for key in d:
            d["c"] = 3
            await ctx.step("work", lambda: world.log(key))
            del d["c"]
    """,
    "a set shrinks": """
        members = {1, 2}
        for member in members:
            await ctx.step("work", lambda: members.discard(member))
    """,
    "an ordered dict shrinks": """
        from collections import OrderedDict
        d = OrderedDict(a=1, b=2)
        for key in d:
            await ctx.step("work", lambda: d.pop(key))
    """,
    "a generator in a loop that pauses only in its else": """
        for n in (world.log(n) for n in range(2)):
            world.log(n)
        else:
            await ctx.delay("wait", 1)
    """,
    "an error that is raised again while its successor is handled": """
        try:
            raise Fault(1)
        except Fault as first:
            try:
                raise Fault(2)
            except Fault as second:
                try:
                    raise first
                except Fault:
                    pass
                await ctx.delay("wait", 1)
                world.log(first, second, sys.exception())
    """,
    "a return that an error replaces": """
        try:
            try:
                try:
                    return 1
                finally:
                    raise Fault(1)
            except Fault:
                pass
        finally:
            await ctx.delay("wait", 1)
        return 2
    """,
    "a handler's classes are evaluated once": """
        try:
            raise Fault(1)
        except world.log("classes") and Fault:
            await ctx.delay("wait", 1)
    """,
    "hidden built-in names": """
        locals, BaseException, enumerate = 1, 2, 3
        try:
            raise Fault(1)
        except Fault:
            await ctx.delay("wait", 1)
        return locals, BaseException, enumerate
    """,
    "an unbound target of +=": """
        if world.flip():
            total = 0
        total += await ctx.step("work", lambda: world.log("ran"))
    """,
    "local functions and imports that a step calls": """
        import json
        n = 1
        def inner(step=1):
            return json.dumps(n + step)
        outer = lambda: inner()
        n = 2
        return await ctx.step("work", outer, retry={"attempts": 2})
    """,
    "a function that reads a variable bound after it": """
        await ctx.delay("wait", 1)
        def first():
            return second()
        def second():
            return n
        n = 4
        return first()
    """,
    "except* beside a pause": """
        n = 1
        await ctx.delay("wait", 1)
        try:
            raise ExceptionGroup("both", [Fault(1), KeyError(2)])
        except* Fault:
            m = 2
        except* KeyError:
            world.log(n, m)
    """,
}


@pytest.mark.parametrize("body", BODIES.values(), ids=BODIES)
def test_corner_agrees_with_cpython(body):
    text = PRELUDE + "async def workflow(ctx):" + indent(dedent(body), "    ")

    assert check(text, range(8), through_codec)

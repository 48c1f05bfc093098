"""A run goes on in changed code, or is told why it cannot."""

from textwrap import indent

import pytest

from flowhold.errors import PermanentError
from tests.support.generated_workflows import World, ending_of, generate, run_natively
from tests.support.oracle import FILE, Run

WAIT = "await ctx.delay('a', 1)"
LOOP = f"for x in [1, 2]:\n {WAIT}\n world.log(x)"
HANDLER = f"try:\n raise KeyError(1)\nexcept KeyError:\n {WAIT}\n raise"
FINALLY = f"try:\n return 1\nfinally:\n {WAIT}"
BREAK = f"while True:\n try:\n  break\n finally:\n  {WAIT}"


def module(body):
    return "async def workflow(ctx):\n" + indent(body, "    ")


def changed(old, new):
    run = Run(module(old))
    run.start()
    run.deploy(module(new))
    return run


@pytest.mark.parametrize(
    ("old", "new", "effects"),
    [
        (f"n = 1\n{WAIT}\nworld.log(n)", f"world.log(0)\nn = 5\n{WAIT}\nworld.log(n + 1)", ["2"]),
        (f"n = 1\n{WAIT}\nworld.log(n)", f"{WAIT}\nworld.log(0)", ["0"]),
        (WAIT, f"await ctx.delay('new', 1)\n{WAIT}\nn = 3\nworld.log(n)", ["3"]),
        (WAIT, "await ctx.delay('b', 1, was=['z', 'a'])\nworld.log(0)", ["0"]),
        (WAIT, f"{WAIT}\nwith world.connect():\n n = 3\nworld.log(n)", ["3"]),
        (WAIT, f"if False:\n {WAIT}\n world.log(0)", ["0"]),
        (WAIT, f"while False:\n {WAIT}\n world.log(0)", ["0"]),
        (WAIT, f"try:\n {WAIT}\nfinally:\n world.log(0)", ["0"]),
        (
            LOOP,
            f"for x in 'ab':\n await ctx.delay('b', 1)\nif True:\n{indent(LOOP, ' ')}",
            ["1", "2"],
        ),
        (LOOP, LOOP.replace("[1, 2]", "[7, 8, 9]"), ["1", "2"]),
        (
            HANDLER,
            "try:\n pass\nexcept OSError:\n pass\n"
            f"except LookupError as e:\n {WAIT}\n world.log(e.args)",
            ["(1,)"],
        ),
        (BREAK, f"world.log(0)\n{BREAK}\n world.log(1)\nworld.log(2)", ["2"]),
    ],
)
def test_run_goes_on_in_changed_code(old, new, effects):
    run = changed(old, new)

    assert run.obstacle() is None
    run.to_end(run.resume())
    assert run.world.trace == effects


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            WAIT,
            "await ctx.delay('b', 1)",
            'no pause of that name. If it was renamed, add was=["a"]',
        ),
        (WAIT, "await ctx.approval('a')", f"{FILE}:2: The pause 'a' was ctx.delay when the run"),
        (f"n = 1\n{WAIT}", f"n = 1\n{WAIT}\nreturn n", "reads n, which the run did not store"),
        (WAIT, LOOP, "when the run stopped, and is inside `for` in this code"),
        (LOOP, WAIT, "was inside `for` when the run stopped, and is outside any"),
        (WAIT, HANDLER, "is inside `except` in this code"),
        (HANDLER, WAIT, "was inside `except`"),
        (WAIT, FINALLY, "is inside `finally` in this code"),
        (FINALLY, WAIT, "was inside `finally`"),
        (HANDLER, FINALLY, "was inside `except` when the run stopped, and is inside `finally`"),
        (LOOP, f"for y in [3]:\n{indent(LOOP, ' ')}", "is inside `for` in `for` in this code"),
        (LOOP, LOOP.replace("x in [1, 2]", "i, x in enumerate([1, 2])"), "`for` of line 2, which"),
        (LOOP, f"for x in [1, 2]:\n pass\nfor x in [3]:\n {WAIT}", "`for` of line 4, which is not"),
        (f"{LOOP}\nfor x in [3]:\n pass", f"for x in [3]:\n {WAIT}", "`for` of line 2, which"),
        (HANDLER, HANDLER.replace("except KeyError", "except OSError"), "`except` of line 4"),
        (BREAK, FINALLY, "`finally` of line 2, which is not the one that the run stopped in"),
        (BREAK, f"while True:\n{indent(BREAK, ' ')}", "`finally` of line 4"),
    ],
)
def test_run_that_cannot_go_on_is_told_why_and_goes_on_after_a_fix(old, new, message):
    run = changed(old, new)

    assert message in run.obstacle()
    with pytest.raises(PermanentError) as refusal:
        run.resume()
    assert refusal.value.code == "WorkflowChanged"

    run.deploy(module(old))
    assert run.obstacle() is None


def test_default_fills_only_a_variable_that_the_run_did_not_store():
    new = f"n, notes = 0, [0]\n{WAIT}\nnotes.append(n)\nreturn notes"
    run = changed(f"n = 1\n{WAIT}\nreturn n", new)
    default = []

    assert 'defaults={"notes": ...}' in run.obstacle()
    assert run.resume(n=9, notes=default).value == [1]
    assert default == []


def test_variable_that_was_unbound_takes_no_default():
    body = f"if False:\n n = 1\n{WAIT}\nreturn n"

    with pytest.raises(UnboundLocalError):
        changed(body, body).resume(n=9)


def test_generated_functions_go_on_when_code_is_inserted_at_each_pause():
    head = "async def workflow(ctx, a=1):\n"
    extra = "    for b in ():\n        try: await ctx.delay('new', 1)\n        finally: pass\n"
    for seed in range(30):
        texts = [generate(seed), generate(seed).replace(head, head + extra)]
        run, native = Run(texts[0]), World(0)
        ending = run_natively(run.code, native)

        def resume(outcome, run=run, texts=texts, resume=run.resume):
            run.deploy(texts[run.pauses % 2])
            return resume(outcome)

        run.resume = resume

        assert (ending_of(run.to_end), run.world.trace) == (ending, native.trace)

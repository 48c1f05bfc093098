"""Seeded workflow functions that nest every accepted construct round pauses.

`generate(seed)` gives the text of a module with `async def workflow(ctx, a=1)`. Give the module a
global `world`, a `World`, which outlives the module and decides all that the function cannot:

- `world.trace` lists the side effects, which must not depend on whether the function paused.
- `world.outcome(method)` decides how a wait ends. Call it once for each wait, in order.

`run_natively` is the reference: CPython runs the function, and every answer comes at once.
This module needs only the standard library.
"""

import contextlib
import random
import sys

from flowhold.workflows.errors import Cancelled, Rejected, TimedOut

PRELUDE = """\
import asyncio
import sys
from datetime import timedelta

from flowhold.workflows.errors import Cancelled, Rejected, TimedOut

DAY = timedelta(days=1)


class Fault(Exception):
    pass


def fail_sometimes(value):
    if world.log(value) and world.flip(0.15):
        raise Fault(len(world.trace))
    return value


"""
_DEPTH = 4
FAILURES = {"rejected": Rejected, "timed out": TimedOut, "cancelled": Cancelled}


class World:
    """With `cancels`, a wait may also end in Cancelled."""

    def __init__(self, seed, *, cancels=False):
        self.trace = []
        self._choices = random.Random(f"choices {seed}")
        self._answers = random.Random(f"answers {seed}")
        self._cancels = cancels
        self._passes = 12

    def log(self, *values):
        self.trace.append(" ".join(map(described, values)))
        return True

    def flip(self, chance=0.5):
        self.trace.append("flip")
        return self._choices.random() < chance

    def more(self):
        """Say whether a `while` loop goes on. Every loop ends."""
        self._passes -= 1
        return self.flip(0.75) and self._passes > 0

    def connect(self):
        """Return something that cannot be stored, and that suppresses errors in `with`."""
        return contextlib.suppress(Exception)

    def outcome(self, method):
        """Return a key of FAILURES, or the answer: an event's data, or else None."""
        roll = self._answers.random()
        if self._cancels and roll > 0.96:
            return "cancelled"
        if method == "approval" and roll < 0.15:
            return "rejected"
        if method != "delay" and 0.15 <= roll < 0.25:
            return "timed out"
        return {"n": int(roll * 100)} if method == "event" else None


def described(value, depth=4):
    """Show a value. An exception is shown with its causes, and its text if that is the user's."""
    if not isinstance(value, BaseException):
        return repr(value)
    text = "" if type(value) in FAILURES.values() else str(value)
    if not depth:
        return "..."
    cause, context = (described(each, depth - 1) for each in (value.__cause__, value.__context__))
    return f"{type(value).__name__}({text}, from {cause}, during {context})"


def answer_of(outcome):
    if isinstance(outcome, str):
        raise FAILURES[outcome]("by the world")
    return outcome


class ImmediateContext:
    def __init__(self, world):
        self._world = world

    async def step(self, name, function, retry=None):
        if retry:
            with contextlib.suppress(Exception):
                return function()
        return function()

    async def approval(self, name, **config):
        return answer_of(self._world.outcome("approval"))

    async def event(self, name, **config):
        return answer_of(self._world.outcome("event"))

    async def delay(self, name, duration):
        return answer_of(self._world.outcome("delay"))


def finish(coroutine):
    """Run a coroutine that needs no event loop."""
    while True:
        try:
            coroutine.send(None)
        except StopIteration as stop:
            return stop.value


def run_natively(code, world):
    """Run a module's text or code, and return how its workflow ended."""
    namespace = {"__name__": "native", "world": world}
    exec(code, namespace)
    return ending_of(lambda: finish(namespace["workflow"](ImmediateContext(world))))


def ending_of(action):
    try:
        return f"returned {described(action())}"
    except (Exception, Cancelled):
        return f"raised {described(sys.exception())}"


def generate(seed):
    writer = _Writer(random.Random(seed))
    body = [
        "b, total = 2, 0",
        "xs = ys = [1, 2]",
        "rows = [xs, [3]]",
        "d = {'k': xs, 'l': [4]}",
        *writer.pick([["c = 3"]] * 3 + [["if world.flip(0.8):", "    c = 3"]]),
        *writer.block(_Where(_DEPTH)),
        f"return {writer.values()}",
    ]
    return PRELUDE + "\n".join(["async def workflow(ctx, a=1):", *_indented(body), ""])


def _indented(lines):
    return [f"    {line}" for line in lines]


class _Where:
    """What may be written at a place."""

    def __init__(self, depth, pauses=True, returns=True, breaks=False, handles=False):
        self.depth, self.pauses, self.returns = depth, pauses, returns
        self.breaks, self.handles = breaks, handles

    def inner(self, **changes):
        return _Where(**vars(self) | {"depth": self.depth - 1} | changes)


_LOOPS = (
    ("b", "xs"),
    ("c", "ys"),
    ("a", "(a, 7)"),
    ("b", "range(5, 0, -2)"),
    ("c", "b'xy'"),
    ("b", "{8, 0, 16}"),
    ("c", "reversed(xs)"),
    ("a", "sorted(ys)"),
    ("b", "fail_sometimes([])"),
    ("ys", "rows"),
    ("ys", "d.values()"),
    ("_, ys", "d.items()"),
    ("b, _", "enumerate(reversed(d))"),
    ("b, _", "enumerate('xy', a)"),
    ("b, c", "zip(xs, ys, strict=world.flip())"),
    ("a, (c, xs)", "enumerate(zip(range(9), rows), start=1)"),
    ("rows[1][0]", "[5, 6]"),
)
_CLASSES = (
    "Fault",
    "Exception",
    "Exception",
    "Rejected",
    "(Rejected, TimedOut)",
    "(Fault, NameError, ValueError)",
)


class _Writer:
    def __init__(self, chance):
        self._chance = chance
        self.pick = chance.choice
        self._count = 0
        self._compounds = self.pick([2, 3, 3, 4])

    def _maybe(self, chance=0.5):
        return self._chance.random() < chance

    def _unique(self, prefix):
        self._count += 1
        return f"{prefix}{self._count}"

    def _number(self):
        return self.pick("abc")

    def _list(self):
        return self.pick(["xs", "ys", "rows[0]", "d['l']"])

    def values(self):
        choices = ["a", "b", "c", "total", "xs", "ys", "rows", "d", "xs is ys"]
        return ", ".join(self._chance.sample(choices, self.pick([1, 1, 2, 3])))

    def _test(self):
        n, m = self._number(), self._number()
        tests = [f"world.log({n}) and {n} % 2", f"world.flip() and ({n} := {m} + 1) % 2"]
        return self.pick(["world.flip()", "world.flip(0.7)", *tests])

    def block(self, where):
        count = 1 + self.pick([0, 0, 1])
        return [line for _ in range(count) for line in self._statement(where)]

    def _clause(self, header, where):
        return [f"{header}:", *_indented(self.block(where))]

    def _else(self, where, chance=0.3):
        return self._clause("else", where) if self._maybe(chance) else []

    def _statement(self, where):
        kinds = [self._plain] * 2 + [self._pause] * 4 * where.pauses + [self._jump] * 2
        # A few compound statements, mostly inside one another, make a short and deep function.
        if (
            where.depth > 0
            and self._compounds > 0
            and self._maybe(1 if where.depth == _DEPTH else 0.5)
        ):
            self._compounds -= 1
            kinds = [self._if, self._while, self._for, self._match, self._with]
            kinds += [self._for] * 2 + [self._try] * 6
        return self.pick(kinds)(where)

    def _plain(self, where):
        n, m, items = self._number(), self._number(), self._list()
        return self.pick(
            [
                [f"world.log({self.values()})"],
                ["world.log(sys.exception())"],
                ["world.log(e)" if where.handles else f"world.log([{n} + {m} for {n} in xs])"],
                [f"{n} = fail_sometimes({m} + 1)"],
                [f"{n} += 1"],
                [f"{items}[0] += {n}"],
                [f"if len({items}) < 4:", f"    {items}.append({n})"],
                [f"del {items}[1:2]"],
                [self.pick(["xs = ys", "ys = rows[1]", "ys = [*xs]", "d.setdefault('m', ys)"])],
                ["if world.flip(0.3):", f"    del {'e' if where.handles else n}"],
                [f"e = {n}" if where.handles else "await asyncio.sleep(0)"],
                ["client = world.connect()", "world.log(bool(client))"],
                ["if client := world.connect():", "    world.log(bool(client))"],
                [f"read = lambda: {n}", f"if world.flip(): {n} = 9", "world.log(read())"],
            ]
        )

    def _jump(self, where, chance=0.4):
        jumps = ["raise Fault(a)", "raise ValueError", "raise Fault(0) from sys.exception()"]
        jumps += ["raise", "raise", "raise e"] * where.handles
        jumps += ["break", "continue"] * 4 * where.breaks
        jumps += [f"return {self.values()}", "return xs", "return"] * where.returns
        return [f"if world.flip({chance}):", f"    {self.pick(jumps)}"]

    def _pause(self, where):
        name, n, m = self._unique("p"), self._number(), self._number()
        retry = self.pick(["", "", ", retry={'attempts': 2}"])
        step = f"await ctx.step('{name}', lambda: fail_sometimes({{}}){retry})".replace
        deadline = "timeout_duration=DAY"
        approval = f"await ctx.approval('{name}', title='Go on?', approvers=['ann'], {deadline})"
        event = f"await ctx.event('{name}', key=str(world.log({m})), {deadline})"
        forms = [
            [approval],
            [approval],
            [f"await ctx.delay('{name}', DAY)"],
            [f"answer = {event}", f"{n} = answer['n']"],
            [step("{}", f"{self._list()}.reverse()")],
            [f"{n} = {step('{}', f'{m} + 1')}"],
            [f"{n}: int = {step('{}', m)}"],
            [f"{n}, ys = {step('{}', f'({m}, {self._list()})')}"],
            [f"{self._list()}[0] = {n} = {step('{}', m)}"],
            [f"total += {step('{}', m)}"],
            [
                f"def work_{name}():",
                "    nonlocal a",
                f"    a += {m}",
                "    return fail_sometimes(a)",
                f"await ctx.step('{name}', work_{name}{retry})",
            ],
        ]
        if where.returns:
            forms.append(["if world.flip():", f"    return {step('{}', self._list())}"])
        return self.pick(forms)

    def _if(self, where):
        inner = where.inner()
        lines = self._clause(f"if {self._test()}", inner)
        if self._maybe(0.2):
            lines += self._clause(f"elif {self._test()}", inner)
        return lines + self._else(inner, 0.5)

    def _while(self, where):
        body = where.inner(breaks=True)
        if self._maybe(0.3):
            leave = ["if not world.more():", "    break"]
            return ["while True:", *_indented(leave + self.block(body))]
        return self._clause("while world.more()", body) + self._else(where.inner())

    def _for(self, where):
        target, items = self.pick(_LOOPS)
        body = [f"world.log({target})"] * self._maybe() + self.block(where.inner(breaks=True))
        return [f"for {target} in {items}:", *_indented(body), *self._else(where.inner())]

    def _match(self, where):
        patterns = ["[1, *_]", "[b, c] if world.flip()", "[a]", "[_, *ys] if ys", "{'k': xs}"]
        chosen = self._chance.sample(patterns, self.pick([1, 2])) + ["_"] * self._maybe()
        cases = [line for each in chosen for line in self._clause(f"case {each}", where.inner())]
        return [f"match fail_sometimes({self.pick(['xs', 'ys', 'd'])}):", *_indented(cases)]

    def _with(self, where):
        return self._clause("with world.connect()", where.inner(pauses=False))

    def _try(self, where):
        lines = self._clause("try", where.inner())
        if self._maybe(0.6):  # Otherwise few handlers would run, and few ways reach a `finally`.
            lines += _indented(self._jump(where, 0.7))
        handlers = self.pick([0, 1, 1, 1, 2])
        for index in range(handlers):
            alias = self.pick(["", " as e"])
            inside = {"handles": bool(alias) or where.handles}
            if index == handlers - 1 and self._maybe(0.25):
                classes = self.pick([" (Exception, Cancelled)", " BaseException", " Cancelled"])
                header = f"except{classes}{alias}" if alias or self._maybe() else "except"
                inner = where.inner(returns=False, breaks=False, **inside)
                lines += [*self._clause(header, inner), "    raise"]
            else:
                header = f"except {self.pick(_CLASSES)}{alias}"
                lines += self._clause(header, where.inner(**inside))
        if handlers:
            lines += self._else(where.inner())
        if not handlers or self._maybe(0.4):
            lines += self._clause("finally", where.inner(returns=False, breaks=False))
        return lines

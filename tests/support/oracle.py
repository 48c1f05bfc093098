"""Runs a function through the rewriter, in a fresh module at each pause, and holds it to CPython.

It needs only the standard library. `python -m tests.support.oracle COUNT` checks that many
generated functions, with a deep copy in place of the codec.
"""

import contextlib
import json
import linecache
import random
import sys
from itertools import repeat, zip_longest
from types import ModuleType

from flowhold.workflows.rewriting import Paused, Place, compile_program
from tests.support.generated_workflows import (
    World,
    answer_of,
    ending_of,
    finish,
    generate,
    run_natively,
)

FILE = "/workflows/generated.py"
MODULE = "generated_workflow"


class Disagreement(AssertionError):
    pass


class Run:
    """A run of the function `workflow` in a module's text. It is its own context and driver."""

    def __init__(self, text, *, store=None, stops_before=lambda: False):
        self.world = World(0)
        self.calls = []
        self.pauses = 0
        self._store = store or _copier
        self.stops_before = stops_before
        self._is_continuing = self._is_repeating = self._must_repeat = False
        self._module = ModuleType(MODULE)
        self.deploy(text)

    def deploy(self, text):
        linecache.cache[FILE] = (len(text), None, text.splitlines(keepends=True), FILE)
        self.code = compile(text, FILE, "exec", dont_inherit=True)
        self._import()
        self.program = compile_program(self._module.workflow, is_workflow=_is_workflow)

    def _import(self):
        # The program keeps this dict as its globals, so it need not be compiled again.
        namespace = vars(self._module)
        namespace.clear()
        namespace.update(__name__=MODULE, world=self.world)
        sys.modules[MODULE] = self._module
        exec(self.code, namespace)

    def start(self, *args, **kwargs):
        self._import()
        self._is_repeating = False
        return self._kept(finish(self.program.start(self, self, args, kwargs)))

    def resume(self, outcome=None, **defaults):
        """Go on from the last pause. A wait ends as `outcome` says."""
        self._import()
        variables = self._load()
        self._result, self._outcome = variables.pop(".result"), outcome
        old = self.place
        place = Place(old.name, old.method, old.is_before, json.loads(self._shape), variables)
        self._is_continuing = place.is_before
        return self._kept(finish(self.program.resume(self, self, place, defaults)))

    def obstacle(self, *defaults):
        old = self.place
        return self.program.obstacle(old.name, old.method, old.is_before, old.shape, defaults)

    def to_end(self, result=None):
        """Answer each wait as the world decides, and return the function's value."""
        result = result or self.start()
        while isinstance(result, Paused):
            method = self.place.method
            result = self.resume(None if method == "step" else self.world.outcome(method))
        return result.value

    def _kept(self, result):
        if isinstance(result, Paused):
            self.pauses += 1
            self.place, self._shape = result.place, json.dumps(result.place.shape)
            self._load = self._store({**result.place.variables, ".result": result.value})
        return result

    # The context.

    async def step(self, name, function, retry=None):
        is_last, self._is_repeating = self._is_repeating or not retry, False
        if is_last:
            return function()
        with contextlib.suppress(Exception):
            return function()
        self._must_repeat = self._is_repeating = True
        return None

    async def approval(self, name, *args, **config):
        pass

    event = delay = call = all = first = approval

    # The driver.

    def arrive(self, point):
        is_continuing, self._is_continuing = self._is_continuing, False
        return point.method == "step" and not is_continuing and self.stops_before()

    def must_repeat(self, point):
        must_repeat, self._must_repeat = self._must_repeat, False
        return must_repeat

    def answer(self, point):
        return self._result if point.method == "step" else answer_of(self._outcome)

    def passes(self, file, line, is_while, is_resumed):
        return repeat(None)

    def mark(self):
        self.calls.append("mark")

    def handling(self, error):
        self.calls.append(f"handling {type(error).__name__}")

    def cleanup_failed(self, error):
        self.calls.append(f"cleanup_failed {type(error).__name__}")


def _is_workflow(value):
    return getattr(value, "is_workflow", False) is True


def _copier(variables):
    return lambda: _copied(variables, {})


def _copied(value, copies):
    """Copy deeply, with exceptions' causes and the fresh module's classes."""
    if id(value) in copies:
        return copies[id(value)]
    cls = type(value)
    if isinstance(value, BaseException):
        if cls.__module__ == MODULE:
            cls = getattr(sys.modules[MODULE], cls.__name__)
        copy = copies[id(value)] = cls(*value.args)
        copy.__cause__ = _copied(value.__cause__, copies)
        copy.__context__ = _copied(value.__context__, copies)
        return copy
    if isinstance(value, dict):
        copy = cls({key: _copied(each, copies) for key, each in value.items()})
    elif cls in (list, tuple, set):
        copy = cls([_copied(each, copies) for each in value])
    else:
        assert value is None or cls in (bool, int, str, bytes), f"{value!r} cannot be stored"
        copy = value
    copies[id(value)] = copy
    return copy


def check(text, seeds=range(3), store=None):
    """Assert that a function agrees with CPython in each seed's world, and count its pauses."""
    run = Run(text, store=store)
    for seed in seeds:
        chance = random.Random(seed)
        run.world = World(seed, cancels=True)
        run.stops_before = lambda chance=chance: chance.random() < 0.3
        run.world.trace.append(ending_of(run.to_end))
        native = World(seed, cancels=True)
        native.trace.append(run_natively(run.code, native))
        for index, (expected, actual) in enumerate(zip_longest(native.trace, run.world.trace)):
            if expected != actual:
                raise Disagreement(
                    f"World {seed}, effect {index}: {expected} became {actual}\n{text}"
                )
    return run.pauses


def check_generated(seeds, store=None):
    return sum(check(generate(seed), range(3 * seed, 3 * seed + 3), store) for seed in seeds)


if __name__ == "__main__":
    print(check_generated(range(int(sys.argv[1]))))

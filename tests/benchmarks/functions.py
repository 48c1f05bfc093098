"""Workflow functions beside the same graphs. Times are CPU time, of all this process's threads."""

import statistics
import subprocess
import sys
from time import process_time

from flowhold.local.stack import LocalStack
from tests.benchmarks import long_runs, reference, workload
from tests.benchmarks.meter import Meter
from tests.benchmarks.timing import medians, ms, table

CALLS, AT_ONCE = 1000, 10
_GATE = {"title": "Approve the orders", "approvers": ["manager"], "timeout_duration": "P2D"}


def function_app():
    app = reference.reference_app()
    app.node("echo")(lambda ctx: ctx.trigger)

    @app.node("async-echo")
    async def async_echo(ctx):
        return ctx.trigger

    @app.workflow("plain")
    async def plain(ctx):
        before = [workload.output_of(name) for name in workload.node_ids("a")]
        await ctx.approval("gate", **_GATE)
        after = [workload.output_of(name) for name in workload.node_ids("b")]
        return len(before + after)

    @app.workflow("loop")
    async def loop(ctx):
        passes = 0
        while True:
            await ctx.approval("gate", **_GATE)
            passes += 1

    @app.subworkflow
    async def echo(ctx, item):
        return item

    @app.workflow("all")
    async def each(ctx, items: list[int]):
        return await ctx.all("each", [echo(item) for item in items], concurrency=AT_ONCE)

    return app


def stack_on(dynamodb_url=None):
    return LocalStack(function_app(), dynamodb_url=dynamodb_url, settings={"event_bus": ""})


def around_an_approval(stack):
    """The DynamoDB calls and write units of twenty plain calls, and of twenty nodes."""
    reference.publish(stack, reference.definition())
    meter, costs = Meter.on(stack), []
    for process in ("plain", "reference"):
        meter.reset()
        assert reference.status_of(stack, reference.run_directly(stack, process)) == "Completed"
        costs.append((len(meter.calls), meter.write_units))
    return costs


def early_and_late(stack, count, window=long_runs.WINDOW):
    """The mean calls, write units, read units and CPU time of a pass: the 10th, the `count`th."""
    sent, meter = [], Meter.on(stack)
    stack.app.notifier(name="post")(sent.append)

    def passes():
        token = reference.start(stack, "loop")[1]
        while True:
            meter.reset()
            began = process_time()
            reference.answer(stack, token)
            stack.invoker.drain()
            token = sent[-1].token
            yield len(meter.calls), meter.write_units, meter.read_units, process_time() - began

    young, old = passes(), passes()
    for run, number in ((old, count), (young, 10)):
        for _ in range(number - window // 2):
            next(run)
    samples = zip(*[(next(young), next(old)) for _ in range(window)], strict=True)
    return [list(map(statistics.mean, zip(*run, strict=True))) for run in samples]


def fan_outs(stack, count, rounds):
    """The CPU time and DynamoDB calls of `ctx.all`, and of a for-each of either kind of node."""
    for type in ("echo", "async-echo"):
        graph = reference.for_each({"id": "echo", "type": type}, concurrency=AT_ONCE)
        reference.publish(stack, graph | {"processId": f"each-{type}"})
    meter, items = Meter.on(stack), list(range(count))

    def contender(process):
        def run():
            meter.reset()
            began = process_time()
            reply = stack.invoke("run", {"processId": process, "input": items})
            cost = process_time() - began, len(meter.calls)
            output = reference.output_of(stack, reply["executionId"])
            assert items == (output if process == "all" else output["results"])
            return cost

        return run

    names = ("all", "each-echo", "each-async-echo")
    return list(medians({name: contender(name) for name in names}, rounds).values())


_FIRST_USE = """
from time import process_time
import flowhold.app, flowhold.nodes.people, flowhold.runs.resume, flowhold.runs.start
from tests.support.generated_workflows import generate
from tests.support.function_modules import app_of
began = process_time()
from flowhold.workflows.compiled import compile_program
imported, function = process_time(), app_of(generate(0) + "app = workflow")
made = process_time()
compile_program(function, is_workflow=lambda value: False)
print(imported - began, process_time() - made)
"""


def first_use(rounds=7):
    """The CPU time to import the runtime of functions, and to rewrite one, in a new process."""

    def measure():
        printed = subprocess.check_output([sys.executable, "-c", _FIRST_USE], text=True)
        return tuple(map(float, printed.split()))

    return medians({"first": measure}, rounds)["first"]


def report(dynamodb_url):
    with stack_on(dynamodb_url) as stack:
        function, graph = around_an_approval(stack)
        yield table(
            ("Twenty calls around an approval", "DynamoDB calls", "Write units"),
            ("Function", *function),
            ("Graph", *graph),
        )
        costs = fan_outs(stack, CALLS, rounds=9)
        names = ("ctx.all", "for-each of a `def` node", "for-each of an `async def` node")
        yield table(
            (f"{CALLS:,} calls", "CPU time", "DynamoDB calls", "Time of ctx.all, as a ratio"),
            *(
                (name, ms(seconds), calls, f"{costs[0][0] / seconds:.2f}")
                for name, (seconds, calls) in zip(names, costs, strict=True)
            ),
        )
        passes = zip(("10th", "1,000th"), early_and_late(stack, 1000), strict=True)
        yield table(
            ("Pass of a loop", "DynamoDB calls", "Write units", "Read units", "CPU time"),
            *((name, *(f"{n:.1f}" for n in units), ms(time)) for name, (*units, time) in passes),
        )
    importing, rewriting = first_use()
    yield f"The first function imports for {ms(importing)}. Rewriting one takes {ms(rewriting)}."

"""Whether a step costs the same however many came before it."""

import statistics
from datetime import timedelta
from time import perf_counter

from flowhold import NodeError
from flowhold.limits import KB, MB
from flowhold.local.stack import LocalStack
from tests.benchmarks import reference, workload
from tests.benchmarks.meter import Meter
from tests.benchmarks.timing import ms, table

# The past leaves the record every few answers, so a figure is of this many around the one named.
WINDOW = 14


def stack_on(dynamodb_url=None):
    settings = {"event_bus": ""}  # moto keeps every event
    return LocalStack(reference.reference_app(), dynamodb_url=dynamodb_url, settings=settings)


class Approvals:
    """A run of one approval after another."""

    def __init__(self, stack, meter, sent):
        self._stack, self._meter, self._sent = stack, meter, sent
        self._token = reference.start(stack)[1]

    def answer(self):
        """The write units, read units and seconds from the answer to the next approver's link."""
        self._meter.reset()
        began = perf_counter()
        reference.answer(self._stack, self._token)
        self._stack.invoker.drain()
        seconds = perf_counter() - began
        self._token = self._sent[-1].token
        return self._meter.write_units, self._meter.read_units, seconds


def in_a_row(count):
    return reference.in_a_row([reference.approval(f"gate{number}") for number in range(count)])


def in_a_loop(count):
    again = {"source": "gate", "port": "approved", "target": "gate", "maxRepeats": count}
    return reference.in_a_row([reference.approval()]) | {"edges": [again]}


def early_and_late(stack, definition, count, rounds=1):
    """The figures around the 10th answer and from the `count`th on. Two runs take turns."""
    sent, meter = [], Meter.on(stack)
    stack.app.notifier(name="post")(sent.append)
    reference.publish(stack, definition(count + WINDOW * rounds))

    def after(answers):
        run = Approvals(stack, meter, sent)
        for _ in range(answers):
            run.answer()
        return run

    old, samples = after(count - WINDOW // 2), []
    for _ in range(rounds):
        young = after(10 - WINDOW // 2)
        samples += [(young.answer(), old.answer()) for _ in range(WINDOW)]
    return [
        (statistics.mean(writes), statistics.mean(reads), statistics.median(seconds))
        for writes, reads, seconds in (zip(*run, strict=True) for run in zip(*samples, strict=True))
    ]


def reminded_board(stack, approvers, reminders):
    """Daily reminders by a working channel and a failing one. Gives bytes written, and its id."""

    def broken(notification):
        raise NodeError("The channel is down.")

    stack.app.notifier(name="post")(lambda notification: None)
    stack.app.notifier(broken)
    gate = reference.approval()
    gate["config"] |= {
        "approvers": [f"person{number}@example.com" for number in range(approvers)],
        "strategy": "All",
        "reminders": [f"P{day + 1}D" for day in range(reminders)],
        "timeoutDuration": "P30D",
    }
    reference.publish(stack, reference.in_a_row([gate]))
    meter = Meter.on(stack)
    execution_id = stack.invoke("run", {"processId": "reference"})["executionId"]
    stack.advance(timedelta(days=reminders + 1))
    return meter.write_units * KB, execution_id


def checkpoints(stack, count):
    """The bytes written, and the bytes of JSON that the nodes made."""
    nodes = [
        {"id": name, "type": "orders", "checkpoint": True} for name in workload.node_ids("n", count)
    ]
    reference.publish(stack, reference.in_a_row(nodes))
    meter = Meter.on(stack)
    assert stack.invoke("run", {"processId": "reference"})["status"] == "Completed"
    return meter.write_units * KB, count * workload.NODE_BYTES


def report(dynamodb_url):
    rows = []
    for shape, definition in {"In a row": in_a_row, "In a loop": in_a_loop}.items():
        with stack_on(dynamodb_url) as stack:
            early, late = early_and_late(stack, definition, 1000, rounds=5)
        for name, (writes, reads, seconds) in {"10th": early, "1,000th": late}.items():
            rows.append((shape, name, f"{writes:.1f}", f"{reads:.1f}", ms(seconds)))
        rows.append(("", "Ratio", *(f"{b / a:.2f}" for a, b in zip(early, late, strict=True))))
    yield table(("Approvals", "Answer", "Write units", "Read units", "Time"), *rows)

    with stack_on(dynamodb_url) as stack:
        written, execution_id = reminded_board(stack, 100, 20)
        key = [("authorization", f"Bearer {stack.issue_key('default', 'admin')}")]
        reply = stack.request("GET", f"/api/executions/{execution_id}", key)
    yield (
        f"100 approvers, 20 reminders, one failing channel: {written / MB:.1f} MB written. "
        f"GET gives {reply.status}, with {len(reply.json()['history']):,} entries "
        f"in {len(reply.body) / MB:.1f} MB."
    )

    with stack_on(dynamodb_url) as stack:
        written, made = checkpoints(stack, 300)
    yield (
        f"300 checkpoints of 5 KB: {written / MB:.1f} MB written, "
        f"{written / made:.1f} times what the nodes made."
    )

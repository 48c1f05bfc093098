"""Steps that must cost the same at ten times the size. Each measure gives the mean of one step."""

import random
import uuid

from flowhold import App
from flowhold.aws.documents import Edition
from flowhold.codec import dump_plain, load_plain
from flowhold.runs.coordination.run_queue import PAGE_TICKETS
from flowhold.testing import Harness
from tests.benchmarks.meter import Meter
from tests.benchmarks.scale import Cost
from tests.benchmarks.timing import table
from tests.support.graphs import approval, begin, chain, stored_items
from tests.support.internals import local_of


def start_behind_a_queue(stack, length, starts=PAGE_TICKETS):
    """The runs ahead are only tickets, in one list as format 2 had them."""
    begin(stack, chain(approval(), concurrency={"limit": 1}))
    runtime, (stored,) = local_of(stack).runtime, stored_items(stack, "line")
    key = runtime.runs.table.key(stored["pk"]["S"], stored["sk"]["S"])
    item = runtime.database.read(key)
    ahead = (length // PAGE_TICKETS - 1) * PAGE_TICKETS - 1
    rng = random.Random(0)
    tickets = [f"{uuid.UUID(int=rng.getrandbits(128))} 000000" for _ in range(ahead)]
    queue = load_plain(runtime.documents.value(item)) | {"queue": tickets}
    runtime.documents.swap(key, item, Edition(dump_plain(queue)))
    meter = Meter.on(local_of(stack))
    _start_queued(stack)
    return _mean(meter, starts, lambda: _start_queued(stack))


def start_at_a_full_limit(stack, limit):
    stack.publish(chain(approval(), concurrency={"limit": limit}))
    meter = Meter.on(local_of(stack))
    for _ in range(limit):
        local_of(stack).invoke("run", {"processId": "p"})
    return _mean(meter, 2, lambda: _start_queued(stack))


def _start_queued(stack):
    assert local_of(stack).invoke("run", {"processId": "p"})["status"] == "Queued"


def _mean(meter, count, step):
    meter.reset()
    for _ in range(count):
        step()
    calls = len(meter.calls) + meter.other_calls.total()
    return Cost(*(round(each / count, 1) for each in (calls, meter.write_units, meter.read_units)))


def measured(measure, size, url=None):
    with Harness(App(), dynamodb_url=url) as stack:
        return measure(stack, size)


STEPS = {
    "A start behind a queue of {:,}": (start_behind_a_queue, 100),
    "A start while a limit of {:,} is full": (start_at_a_full_limit, 10),
}


def report(url):
    rows = [
        (title.format(size), *measured(measure, size, url))
        for title, (measure, small) in STEPS.items()
        for size in (small, 10 * small)
    ]
    yield table(("Step", "Calls", "Write units", "Read units"), *rows)

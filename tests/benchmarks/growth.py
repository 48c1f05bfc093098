"""Steps that must cost the same at ten times the size. Each measure gives the mean of one step."""

import random
import uuid

from flowhold import App
from flowhold.aws.documents import Edition
from flowhold.codec import dump_plain, load_plain
from flowhold.runs.coordination.run_queue import PAGE_TICKETS
from flowhold.testing import Harness
from tests.benchmarks import reference
from tests.benchmarks.meter import Meter
from tests.benchmarks.scale import Cost
from tests.benchmarks.timing import table
from tests.support.children import each, inline
from tests.support.faults import noise
from tests.support.graphs import approval, begin, chain, only_task, stored_items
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


def answer_under_max_open(stack, count, answers=32):
    """Each item has 500 bytes. The first two answers are left out, since they make the pages."""
    tokens, local = [], local_of(stack)
    local.app.notifier(name="post")(lambda sent: tokens.append(sent.token))
    stack.redeploy(local.app)
    meter = Meter.on(local)
    items = [noise(250, seed) for seed in range(count)]
    begin(stack, chain(each(inline(approval()), maxOpen=5)), items)

    def answer():
        reference.answer(local, tokens.pop(0))
        local.invoker.drain()
        assert len(tokens) == 5

    _mean(meter, 2, answer)
    return _mean(meter, answers, answer)


def reassignment(stack, number):
    """The twenty reassignments up to that one, in which the record is archived once."""
    local, headers = local_of(stack), [("authorization", f"Bearer {stack.api_key()}")]
    headers.append(("content-type", "application/json"))
    meter = Meter.on(local)
    task_ids = [only_task(stack, begin(stack, chain(approval()))).task_id]

    def reassign():
        body = dump_plain({"actorId": f"person-{len(task_ids)}"})
        reply = local.request("POST", f"/api/tasks/{task_ids[-1]}/reassign", headers, body)
        task_ids.append(reply.json()["taskId"])
        local.invoker.drain()

    for _ in range(number - 20):
        reassign()
    return _mean(meter, 20, reassign)


def _start_queued(stack):
    assert local_of(stack).invoke("run", {"processId": "p"})["status"] == "Queued"


def _mean(meter, count, step):
    meter.reset()
    for _ in range(count):
        step()
    calls = len(meter.calls) + meter.other_calls.total()
    return Cost(*(round(n / count, 1) for n in (calls, meter.write_units, meter.read_units)))


def measured(measure, size, url=None):
    with Harness(App(), dynamodb_url=url) as stack:
        return measure(stack, size)


STEPS = {
    "An answer under `maxOpen: 5`, among {:,} items": (answer_under_max_open, 100),
    "A start behind a queue of {:,}": (start_behind_a_queue, 100),
    "A start while a limit of {:,} is full": (start_at_a_full_limit, 10),
    "Reassignment number {:,} of one task": (reassignment, 30),
}


def report(url):
    rows = [
        (title.format(size), *measured(measure, size, url))
        for title, (measure, small) in STEPS.items()
        for size in (small, 10 * small)
    ]
    yield table(("Step", "Calls", "Write units", "Read units"), *rows)

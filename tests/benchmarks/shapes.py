"""A for-each beside the peer: items of I/O, and items that are approved."""

from contextlib import ExitStack
from functools import partial

from tests.benchmarks import peer, reference, workload
from tests.benchmarks.duel import Duel, report_on

FETCHED, APPROVED = 1000, 100


def _fetched_items(duel):
    items = list(range(FETCHED))
    ours = reference.Staffed(
        duel.stack,
        reference.for_each({"id": "fetch", "type": "fetch"}, concurrency=workload.AT_ONCE),
    )
    run = partial(ours.run, items, [], {"results": items, "failures": []})
    graph = peer.for_each_graph(duel.saver, workload.fetch)
    return ours.stack, run, partial(peer.run_for_each, graph, items)


def _approved_items(duel):
    items = list(range(APPROVED))
    ours = reference.Staffed(
        duel.stack, reference.for_each(reference.approval(), {"id": "echo", "type": "echo"})
    )
    answers = [workload.APPROVE] * APPROVED
    run = partial(ours.run, items, answers, {"results": items, "failures": []})
    graph = peer.for_each_graph(duel.saver, peer.approved)
    return ours.stack, run, partial(peer.run_for_each, graph, items)


def report(dynamodb_url):
    for title, shape, rounds, warm_up in (
        (f"{FETCHED:,} items of 20 ms, {workload.AT_ONCE} at once", _fetched_items, 5, 1),
        # The peer takes minutes here.
        (f"{APPROVED} items, each approved, answered one by one", _approved_items, 1, 0),
    ):
        with ExitStack() as closing:
            duel = Duel(dynamodb_url, closing)
            stack, ours, theirs = shape(duel)
            contenders = {"Flowhold": (stack, ours), **duel.peers(theirs)}
            yield f"{title}:"
            yield from report_on(duel.measure(contenders, rounds, warm_up))

"""A draft that is sent back again and again, beside the peer."""

from contextlib import ExitStack
from functools import partial

from tests.benchmarks import peer, reference, workload
from tests.benchmarks.duel import Duel, report_on

PASSES, ROUNDS = 20, 5


def report(dynamodb_url):
    answers = [*[workload.REJECT] * (PASSES - 1), workload.APPROVE]
    with ExitStack() as closing:
        duel = Duel(dynamodb_url, closing)
        ours = reference.Staffed(duel.stack, reference.sent_back(PASSES))
        contenders = {
            "Flowhold": (ours.stack, partial(ours.run, "done", answers, "done")),
            **duel.peers(partial(peer.run_loop, peer.loop_graph(duel.saver), answers)),
        }
        yield f"{PASSES} passes of a loop, each answered:"
        yield from report_on(duel.measure(contenders, ROUNDS, warm_up=1))

"""The reference work from start to completion, beside the peer."""

from contextlib import ExitStack
from functools import partial

from tests.benchmarks import peer, reference
from tests.benchmarks.duel import Duel, report_on

ROUNDS = 30
# The Java runtime under DynamoDB Local takes about this long to compile its hot paths.
WARM_UP = 30


def report(dynamodb_url):
    notifications = []
    notifying = reference.reference_app()
    notifying.notifier(name="list")(notifications.append)
    with ExitStack() as closing:
        duel = Duel(dynamodb_url, closing)
        direct, http = duel.stack(reference.reference_app()), duel.stack(notifying)
        for stack in (direct, http):
            reference.publish(stack, reference.definition())
        key = http.issue_key("default", "bench")

        def ours(stack, run, *arguments):
            return stack, lambda: partial(reference.output_of, stack, run(stack, *arguments))

        contenders = {
            "Flowhold, direct call": ours(direct, reference.run_directly),
            "Flowhold, started over HTTP": ours(http, reference.run_over_http, key, notifications),
            **duel.peers(partial(peer.run_reference, peer.reference_graph(duel.saver))),
            "One bare put and get of 16 KB": (duel.client, partial(_put_and_get, duel)),
        }
        yield from report_on(duel.measure(contenders, ROUNDS, WARM_UP))


def _put_and_get(duel):
    key = {"PK": {"S": "bare"}, "SK": {"S": "bare"}}
    duel.client.put_item(TableName=duel.table, Item={**key, "Data": {"B": bytes(16_000)}})
    duel.client.get_item(TableName=duel.table, Key=key, ConsistentRead=True)

"""The reference work from start to completion, beside the peer."""

import os
from contextlib import contextmanager
from time import perf_counter
from unittest import mock

import botocore.session
from moto.core.models import botocore_stubber

from flowhold.aws.dispatch import Dispatcher
from flowhold.clock import SystemClock
from flowhold.local.stack import LocalStack
from tests.benchmarks import peer, reference
from tests.benchmarks.meter import Meter
from tests.benchmarks.timing import medians, ms, table, timed

ROUNDS = 60
# The Java runtime under DynamoDB Local takes about this long to compile its hot paths.
WARM_UP = 30
PEER_TABLE = f"peer-{os.getpid()}"


class _Apart:
    """Seconds spent in calls to the Scheduler, event and Lambda stand-ins."""

    seconds = 0.0

    @contextmanager
    def watching(self):
        names = ("set_timer", "delete_timer", "publish", "invoke_resume")
        with mock.patch.multiple(Dispatcher, **{name: self._timed(name) for name in names}):
            yield self

    def contender(self, stack, run):
        def contend():
            self.seconds, started = 0.0, perf_counter()
            execution_id = run()
            elapsed = perf_counter() - started
            assert reference.status_of(stack, execution_id) == "Completed"
            return elapsed - self.seconds, self.seconds

        return contend

    def _timed(self, name):
        call = getattr(Dispatcher, name)

        def timed_call(*arguments):
            started = perf_counter()
            call(*arguments)
            self.seconds += perf_counter() - started

        return timed_call


def report(dynamodb_url):
    notifications = []
    notifying = reference.reference_app()
    notifying.notifier(name="list")(notifications.append)
    options = {"clock": SystemClock(), "dynamodb_url": dynamodb_url}
    with (
        LocalStack(reference.reference_app(), **options) as direct,
        LocalStack(notifying, **options) as http,
        _Apart().watching() as apart,
    ):
        for stack in (direct, http):
            reference.publish(stack, reference.definition())
        key = http.issue_key("default", "bench")
        client = botocore.session.get_session().create_client("dynamodb", endpoint_url=dynamodb_url)
        peer.create_table(client, PEER_TABLE)
        saver = peer.saver(dynamodb_url, PEER_TABLE)
        for each in (client, saver.client):
            # Flowhold's calls do not pass moto's list of addresses, so these must not pay for it.
            each.meta.events.unregister("before-send", botocore_stubber)
        graph = peer.reference_graph(saver)
        runs = {
            "Flowhold, direct call": lambda: reference.run_directly(direct),
            "Flowhold, started over HTTP": lambda: reference.run_over_http(
                http, key, notifications
            ),
            "LangGraph, default": lambda: peer.run_reference(graph, "default"),
            'LangGraph, `durability="exit"`': lambda: peer.run_reference(graph, "cheapest"),
            "One bare put and get of 16 KB": lambda: _put_and_get(client),
        }
        contenders = [*map(apart.contender, (direct, http), runs.values())]
        contenders += map(timed, list(runs.values())[2:])
        times = medians(dict(zip(runs, contenders, strict=True)), ROUNDS, WARM_UP)

        meters = [
            Meter.on(direct),
            Meter.on(http),
            *[Meter.on_client(saver.client, PEER_TABLE)] * 2,
        ]
        meters.append(Meter.on_client(client, PEER_TABLE))
        rows = []
        for (name, run), meter in zip(runs.items(), meters, strict=True):
            meter.reset()
            run()
            own, *stand_ins = times[name] if isinstance(times[name], tuple) else [times[name]]
            times[name] = own
            units = len(meter.calls), meter.write_units, f"{meter.read_units:g}"
            rows.append((name, ms(own), ms(*stand_ins) if stand_ins else "", *units))
        direct.clients.dynamodb.delete_table(TableName=PEER_TABLE)

    ours, _, default, cheapest, _ = times.values()
    head = ("", "Time", "Stand-ins, apart", "DynamoDB calls", "Write units", "Read units")
    yield table(head, *rows)
    yield (
        f"By direct call: {default / ours:.1f} times as fast as the peer's default, and "
        f"{ours / cheapest:.2f} times the time of its cheapest mode."
    )


def _put_and_get(client):
    key = {"PK": {"S": "bare"}, "SK": {"S": "bare"}}
    client.put_item(TableName=PEER_TABLE, Item={**key, "Data": {"B": bytes(16_000)}})
    client.get_item(TableName=PEER_TABLE, Key=key, ConsistentRead=True)

"""Flowhold and the peer on one DynamoDB Local, taking turns at the same work."""

from contextlib import contextmanager
from threading import current_thread, main_thread
from time import perf_counter, sleep, thread_time
from typing import NamedTuple
from unittest import mock

import botocore.session
from botocore.config import Config
from moto.core.models import botocore_stubber

from flowhold.aws.dispatch import Dispatcher
from flowhold.clock import SystemClock
from flowhold.local.stack import LocalStack
from tests.benchmarks import peer
from tests.benchmarks.meter import Meter
from tests.benchmarks.timing import medians, ms, table

DEFAULT, CHEAPEST = "LangGraph, default", 'LangGraph, `durability="exit"`'
_STAND_INS = ("set_timer", "delete_timer", "publish", "invoke_resume")
# An assumption, not a measurement: what the network adds to each DynamoDB call on AWS.
ROUND_TRIP_SECONDS = 0.004


class Result(NamedTuple):
    seconds: float
    delayed_seconds: float
    stand_in_seconds: float
    calls: int
    write_units: int
    read_units: float


class Duel:
    def __init__(self, dynamodb_url, closing):
        self._url, self._closing = dynamodb_url, closing
        self._apart, self._network = _Apart(), _Network()
        closing.enter_context(self._apart.watching())
        session = botocore.session.get_session()
        self.client, unmetered = (
            session.create_client("dynamodb", endpoint_url=dynamodb_url) for _ in range(2)
        )
        self.table = peer.create_table(unmetered)
        closing.callback(unmetered.delete_table, TableName=self.table)
        # As many connections as Flowhold's clients have.
        self.saver = peer.saver(dynamodb_url, self.table, Config(max_pool_connections=32))
        for each in (self.client, self.saver.client):
            # Flowhold's calls do not pass moto's list of addresses, so these must not pay for it.
            each.meta.events.unregister("before-send", botocore_stubber)
            self._network.connect_client(each)

    def stack(self, app):
        stack = LocalStack(app, clock=SystemClock(), dynamodb_url=self._url)
        self._network.connect_stack(self._closing.enter_context(stack))
        return stack

    def peers(self, run):
        """`run` takes the options of a mode."""
        modes = {DEFAULT: {}, CHEAPEST: {"durability": "exit"}}
        return {name: (self.saver.client, lambda mode=modes[name]: run(mode)) for name in modes}

    def measure(self, contenders, rounds, warm_up):
        """Each is a stack or a client, and its work. Work may return a check, which is not timed.

        The rounds are run on loopback, and again with the assumed round trip added to each call.
        Meters take time, so calls are counted in one more round.
        """
        timed = {name: self._apart.timing(work) for name, (_, work) in contenders.items()}
        times, results = medians(timed, rounds, warm_up), {}
        with self._network.delaying():
            delayed = medians(timed, rounds, warm_up=0)
        meters = {
            caller: Meter.on(caller)
            if isinstance(caller, LocalStack)
            else Meter.on_client(caller, self.table)
            for caller in {caller for caller, _ in contenders.values()}
        }
        for name, (caller, work) in contenders.items():
            meter = meters[caller]
            meter.reset()
            work()
            (own, apart), units = times[name], (meter.write_units, meter.read_units)
            results[name] = Result(own, delayed[name][0], apart, len(meter.calls), *units)
        return results


def report_on(results):
    """The ratios are of the first."""
    added = f"{ROUND_TRIP_SECONDS * 1000:g} ms a call"
    rows = [
        (name, ms(own), ms(delayed), ms(apart) if apart else "", *(f"{n:,g}" for n in counts))
        for name, (own, delayed, apart, *counts) in results.items()
    ]
    header = ("Time", f"With {added}", "Stand-ins", "DynamoDB calls", "Write units", "Read units")
    yield table(("", *header), *rows)
    ours = next(iter(results.values()))
    for where, field in (("On loopback", "seconds"), (f"With {added} assumed", "delayed_seconds")):
        own, default, cheapest = (
            getattr(each, field) for each in (ours, results[DEFAULT], results[CHEAPEST])
        )
        yield (
            f"{where}: {default / own:.1f} times as fast as the peer's default, and "
            f"{own / cheapest:.2f} times the time of its cheapest mode."
        )


class _Network:
    """Adds the round trip to each DynamoDB call, on the caller's thread, so calls can overlap."""

    def __init__(self):
        self._is_delaying = False

    @contextmanager
    def delaying(self):
        self._is_delaying = True
        try:
            yield
        finally:
            self._is_delaying = False

    def connect_client(self, client):
        client.meta.events.register("before-send", self._travel)

    def connect_stack(self, stack):
        def intercept(call, send):
            if call.service == "dynamodb":
                self._travel()
            return send()

        stack.transport.interceptors.append(intercept)

    def _travel(self, **_):
        if self._is_delaying:
            sleep(ROUND_TRIP_SECONDS)


class _Apart:
    """Seconds spent in calls to the Scheduler, event and Lambda stand-ins.

    A call on a pool's thread counts only its CPU time, since others work meanwhile.
    """

    def __init__(self):
        self._spent = []

    @contextmanager
    def watching(self):
        with mock.patch.multiple(Dispatcher, **{name: self._timed(name) for name in _STAND_INS}):
            yield

    def timing(self, work):
        def contend():
            self._spent.clear()
            started = perf_counter()
            check = work()
            elapsed, apart = perf_counter() - started, sum(self._spent)
            if check:
                check()
            return elapsed - apart, apart

        return contend

    def _timed(self, name):
        call = getattr(Dispatcher, name)

        def timed_call(*arguments, **keywords):
            clock = perf_counter if current_thread() is main_thread() else thread_time
            started = clock()
            call(*arguments, **keywords)
            self._spent.append(clock() - started)

        return timed_call

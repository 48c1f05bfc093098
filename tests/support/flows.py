"""A Harness for tests of one node or channel, which writes the definition around it."""

import itertools
import json

import pytest

from flowhold.app import App
from flowhold.aws.compression import DICTIONARY, zstd
from flowhold.errors import InvalidDefinition
from flowhold.testing import Harness
from tests.support.internals import local_of
from tests.support.loopback import fenced_network

SENDER = "tasks@example.com"
_numbers = itertools.count()


class Flows(Harness):
    """The node under test has the id `it`. Each of `ports` leads to a node that names it."""

    def __init__(self, app=None, **options):
        settings = {"allowed_hosts": "default=127.0.0.1", "email_from": SENDER}
        options["settings"] = settings | options.get("settings", {})
        super().__init__(app or App(), **options)

    def define(self, kind, config, *, ports=(), node=None, tenant="default", **rest):
        process = f"process-{next(_numbers)}"
        exits = [
            {"id": f"by-{port}", "type": "transform", "config": {"value": _exit(port)}}
            for port in ports
        ]
        definition = {
            "processId": process,
            "nodes": [{"id": "it", "type": kind, "config": config, **(node or {})}, *exits],
            "edges": [{"source": "it", "port": port, "target": f"by-{port}"} for port in ports],
        }
        self.publish(definition | rest, tenant=tenant)
        return process

    def run(self, kind, config, trigger=None, *, tenant="default", **options):
        process = self.define(kind, config, tenant=tenant, **options)
        return self.start(process, trigger or {}, tenant=tenant)

    def problems(self, kind, config, **options):
        with pytest.raises(InvalidDefinition) as refusal:
            self.define(kind, config, **options)
        return [str(problem) for problem in refusal.value.problems]

    def task(self, run):
        (task,) = self.tasks(run.execution_id)
        return task

    def noted(self, run, kind):
        """The history's entries of one type, as they are now."""
        return [each for each in self.execution(run.execution_id).history if each["type"] == kind]

    def set_secret(self, name, value, tenant="default"):
        path = f"/flowhold/{tenant}/{name}"
        local_of(self).clients.ssm.put_parameter(
            Name=path, Value=value, Type="SecureString", Overwrite=True
        )

    def stored(self):
        """All that the tables hold, as text, with what is compressed unpacked."""
        items = [item for table in local_of(self).tables for item in local_of(self).items(table)]
        return json.dumps(items, default=_unpacked)


def _exit(port):
    return {"port": port, "output": "{{ previous }}"}


def _unpacked(data):
    start = data.find(b"\x28\xb5\x2f\xfd")
    unpacked = data if start < 0 else zstd.ZstdDecompressor(DICTIONARY).decompress(data[start:])
    return unpacked.decode("latin-1")


@pytest.fixture
def network():
    with fenced_network() as network:
        yield network


@pytest.fixture
def flows(network):
    with Flows() as flows:
        yield flows

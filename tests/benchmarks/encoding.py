"""Encoding, compressing and restoring plain records, beside the libraries that do the work."""

from datetime import UTC, datetime

import orjson

from flowhold.aws.compression import compress, decompress, zstd
from flowhold.codec import Codec, TypeRegistry
from flowhold.limits import MB
from flowhold.memory import ExecutionMemory, InMemoryPinnedStore, Metadata
from tests.benchmarks import workload
from tests.benchmarks.timing import medians, ms, table, timed


def report(dynamodb_url):
    records = workload.orders(5 * MB)
    codec, pinned = Codec(TypeRegistry()), InMemoryPinnedStore()
    metadata = Metadata("run", "process", "tenant", "bench", datetime(2030, 1, 1, tzinfo=UTC))

    def ours():
        memory = ExecutionMemory(metadata, codec, pinned, codec.encode({}, where="the input"))
        memory.set_node_output("orders", records)
        json = memory.dump({})
        stored = decompress(compress(json), len(json))
        memory, _ = ExecutionMemory.restore(
            stored, codec, pinned, tenant_id="tenant", execution_id="run"
        )
        return memory.outputs["orders"]

    def bare():
        return orjson.loads(zstd.decompress(zstd.compress(orjson.dumps(records), level=1)))

    assert ours() == bare() == records
    times = medians({"ours": timed(ours), "bare": timed(bare)}, rounds=15)
    yield table(
        ("5 MB of records", "Bare orjson and zstd", "Ratio"),
        (ms(times["ours"]), ms(times["bare"]), f"{times['ours'] / times['bare']:.2f}"),
    )

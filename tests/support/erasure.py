"""What an erasure may leave in a local stack, and a search for anything else."""

import json

from flowhold.aws.compression import DICTIONARY, zstd
from tests.support.bucket import versions_in

PLANTED = "classified"
# An event belongs to no run, as docs/reference/audit.md says.
_NOT_REACHED = "events#"


def assert_only_stubs_are_left(local, expired=()):
    """`expired` has the runs that expired unerased, whose hints may outlast them."""
    lasting = {
        name
        for item in local.items(local.settings.catalog_table)
        for name in item.get("Holds", {}).get("S", "").split()
    }
    for table in local.tables:
        for item in local.items(table):
            name, text = item.get("pk", {}).get("S", ""), json.dumps(item, default=_unpacked)
            if name.startswith(_NOT_REACHED) or any(each in text for each in expired):
                assert "ttl" in item, f"{name} is left without an expiry"
                continue
            assert PLANTED not in text, f"{name} is left, with the planted value"
            if name.startswith("run#"):
                stub = local.runtime.runs.get(name.removeprefix("run#")).record
                assert stub.is_erased, f"{name} is left unerased"
                assert (stub.due_at, stub.place, stub.blobs()) == (None, None, {}), (
                    f"{name} is busy"
                )
            elif table == local.settings.executions_table:
                assert any(each in name for each in lasting), f"{name} {item['sk']} is left"
    if local.settings.bucket:
        assert versions_in(local) == [], "a version is left in the bucket"


def _unpacked(data):
    start = data.find(b"\x28\xb5\x2f\xfd")
    unpacked = data if start < 0 else zstd.ZstdDecompressor(DICTIONARY).decompress(data[start:])
    return unpacked.decode("latin-1")

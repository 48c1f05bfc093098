"""The stored form is a promise, and whatever else is found in its place is a loud error."""

import json
import re
import sys
from contextlib import suppress

import pytest
from boto3.dynamodb.types import Binary
from dateutil.tz import tzoffset
from hypothesis import given, settings
from hypothesis import strategies as st

from flowhold.codec import Codec, TypeRegistry, dump_plain, load_plain, plain_json
from flowhold.errors import RehydrationError
from flowhold.memory import ExecutionMemory
from flowhold.memory.snapshot import read_snapshot, snapshot_sections
from tests.support import manual, values
from tests.support.memories import dump
from tests.support.values import SAMPLES, Point, assert_identical, register_sample_types

SNAPSHOT = (
    manual.blocks(manual.read("docs/maintainers/stored-form.md#the-snapshot"), "json")[0]
    .strip()
    .encode()
)
PAGE = manual.read("docs/maintainers/stored-form.md#the-stored-form-of-a-value")
FORMS = dict(re.findall(r'^\| `(.+)` \| `(\{"\$type".+)` \|$', PAGE, re.MULTILINE))


@pytest.mark.parametrize("expression", FORMS)
def test_value_is_stored_as_documented(expression, codec):
    value = eval(expression, {**vars(values), "tzoffset": tzoffset, "Binary": Binary})

    assert codec.encode(value, where="it").json.decode() == FORMS[expression]
    assert_identical(codec.decode(FORMS[expression].encode()), value)


def test_every_tag_in_use_is_documented(codec):
    written = codec.encode([*SAMPLES.values(), Binary(b"")], where="it").json.decode()

    assert set(re.findall(r'\{"\$type":"(\w+)"', written)) == {
        json.loads(form)["$type"] for form in FORMS.values()
    }


def test_snapshot_is_laid_out_as_documented(new_memory, codec):
    memory = new_memory({"amount": 1})
    memory.set_node_output("a", None)
    memory.set_node_output("b", Point(1, 2.5))

    resumed, extra = ExecutionMemory.restore(
        read_snapshot(SNAPSHOT), codec, memory.pinned, tenant_id="north", execution_id="run-1"
    )

    assert dump(memory, {"progress": b"[1]"}) == dump(resumed, extra) == SNAPSHOT
    assert (resumed.metadata, resumed.size) == (memory.metadata, memory.size)
    assert snapshot_sections(SNAPSHOT)["nodeOutputs"] == {"a": None, "b": [1, 2.5]}


@pytest.mark.parametrize("key", ["}", '":{', "a\n},", "\\", "$type", "nodeOutputs", "\u2028é\r"])
def test_any_key_is_safe_in_the_layout(key, memory, restore):
    memory.begin("a", None, "key").set_global(key, key)
    memory.commit()
    memory.set_node_output(key, {})

    resumed = restore(dump(memory))

    assert (dict(resumed.outputs), dict(resumed.variables)) == ({key: {}}, {key: key})


@pytest.mark.parametrize("extra", [{"trigger": b"1"}, {"progress": b"[\n]"}, {"progress": b""}])
def test_section_that_would_break_the_layout_is_refused(extra, memory):
    with pytest.raises(ValueError, match="one line of JSON"):
        dump(memory, extra)


def test_snapshot_cut_short_anywhere_is_never_a_partial_memory(restore):
    for damaged in [*(SNAPSHOT[:end] for end in range(len(SNAPSHOT))), SNAPSHOT + b"\n}"]:
        with pytest.raises(RehydrationError, match="damaged"):
            restore(damaged)


def test_snapshot_from_a_later_release_says_so(restore):
    with pytest.raises(RehydrationError, match="format version 3"):
        restore(SNAPSHOT.replace(b'"version":1', b'"version":3'))


@pytest.mark.parametrize("own", [b"run-1", b"north"])
def test_snapshot_of_another_run_or_tenant_is_refused(own, restore):
    with pytest.raises(RehydrationError, match="another run or tenant"):
        restore(SNAPSHOT.replace(own, b"other"))


FORGED = [
    {"$type": "this.s"},
    {"$type": ["uuid"], "value": "1"},
    *(
        {"$type": "model", "class": name, "fields": {}}
        for name in ("this.s", "this:s", "subprocess.Popen", "$int", ["$list", "Order"], [], None)
    ),
    {"$type": "model", "class": ["Page", "this.s"], "fields": {"items": []}},
    {"$type": "model", "class": ["Colour", "$int"], "fields": {}},
    {"$type": "model", "class": "Tree", "fields": {}, "attributes": {"__class__": 1}},
    {"$type": "model", "class": "Tree", "fields": {"__dict__": {}}},
    {"$type": "enum", "class": "Colour", "name": "__class__"},
    {"$type": "enum", "class": "Order", "name": "model_fields"},
    {"$type": "text", "class": "this", "value": ""},
    {"$type": "text", "class": "eval", "value": "1"},
    {"$type": "text", "class": "Fraction", "value": "1e999999999"},
    {"$type": "text", "class": "ZoneInfo", "value": "../UTC"},
    {"$type": "datetime", "value": "2026-01-01T00:00:00+00:00", "zone": "../UTC"},
    {"$type": "datetime", "value": "2026-01-01T00:00:00+00:00", "offsetClass": "this"},
    {"$type": "defaultdict", "items": [], "factory": "exit"},
    {"$type": "deque", "items": [1, 2], "maxlen": 1},
    {"$type": "set", "items": [1, 1.0]},
    {"$type": "dict", "items": ["ab"]},
    {"$type": "dict", "items": [[[], 1]]},
    {"$type": "tuple", "items": "ab"},
    {"$type": "decimal", "value": "hunter2"},
    {"$type": "decimal", "value": 1.1},
    {"$type": "decimal", "value": "1", "more": 1},
    {"$type": "float", "value": "1.5"},
    {"$type": "uuid", "value": "00"},
    {"$type": "bytes", "value": "!!"},
]


@pytest.mark.parametrize("tag", FORGED, ids=json.dumps)
def test_forged_tag_is_refused_and_imports_nothing(tag, codec):
    before = set(sys.modules)

    with pytest.raises(RehydrationError) as raised:
        codec.decode(json.dumps([tag]).encode())

    assert set(sys.modules) == before
    assert "hunter2" not in raised.value.message


def test_tag_spelled_with_escapes_is_still_a_tag(codec):
    assert codec.decode(rb'{"\u0024type": "tuple", "items": []}') == ()


def test_damaged_tag_gives_a_value_or_a_rehydration_error():
    registry = TypeRegistry()
    register_sample_types(registry)
    codec = Codec(registry)
    trees = [json.loads(codec.encode(each, where="it").json) for each in SAMPLES.values()]
    tags = [tree for tree in trees if isinstance(tree, dict) and "$type" in tree]
    keys = sorted({key for tag in tags for key in tag})
    parts = [None, -1, "", [], {}, [[]], *(part for tag in tags for part in tag.values())]

    @settings(max_examples=500)
    @given(st.sampled_from(tags), st.sampled_from(keys), st.sampled_from(parts))
    def raises_nothing_else(tag, key, part):
        for read in (codec.decode, plain_json):
            with suppress(RehydrationError):
                read(json.dumps({**tag, key: part}).encode())

    raises_nothing_else()


@pytest.mark.parametrize(
    "text",
    [b"", b"NaN", b"[-Infinity]", b"1e999", b"[1,]", b"{'a':1}", b'"\xff"', b"1 2", b"[" * 100_000],
    ids=lambda text: ascii(text[:12]),
)
def test_text_that_is_not_strict_json_is_refused(text, codec):
    with pytest.raises(RehydrationError, match="not strict JSON"):
        codec.decode(text)


@pytest.mark.parametrize(
    "data", [2**64, [-(2**63) - 1], {"a": 10**30}, "\ud800", [-0.0, 1.0, 1e300]], ids=ascii
)
def test_plain_json_is_read_and_written_exactly(data):
    assert_identical(load_plain(dump_plain(data)), data)
    assert_identical(load_plain(json.dumps(data, indent="\t").encode()), data)

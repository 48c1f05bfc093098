"""The fixtures hold each field of a record and each kind of item, so none can change unnoticed."""

import json
import re
from collections import defaultdict
from typing import get_args

import pytest
from pydantic import BaseModel

from flowhold.aws.compression import decompress
from flowhold.aws.database import FORMAT
from flowhold.runs.coordination.run_queue import RunQueue
from flowhold.runs.model import Record, Segment
from flowhold.runs.storage.deputies import _Roster
from tests.formats.stage import FILES, with_bytes
from tests.support import manual

# By the first word of an item's partition key, or of a run item's name.
MODELS = {"run": Record, "line": RunQueue, "deputies": _Roster}
MODELS |= dict.fromkeys(("history", "waits", "tokens"), Segment)


@pytest.fixture(scope="module")
def items():
    files = [json.loads(path.read_text(), object_hook=with_bytes) for path in FILES]
    scenes = [*files, *(scene for file in files for scene in file.get("scenes", {}).values())]
    by_kind = defaultdict(list)
    for table in (table for scene in scenes for table in scene["tables"].values()):
        for item in table:
            partition, sort = (item.get(name, {}).get("S", "") for name in ("pk", "sk"))
            kind = partition.partition("#")[0]
            by_kind[sort.partition("#")[0] if kind == "annex" else kind].append(item)
    return by_kind


def json_of(item):
    return decompress(item["Data"]["B"], int(item["Size"]["N"]))


def declared(annotation):
    """Each field of the models in it, and each value of a field that tells kinds apart."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"{annotation.__name__}.{name}"
            yield from declared(field.annotation)
            if name in ("kind", "ending", "status"):
                values = get_args(field.annotation) or field.annotation
                yield from (f"{annotation.__name__}.{name}={value}" for value in values)
    else:
        for part in get_args(annotation):
            yield from declared(part)


def stored(value):
    if isinstance(value, BaseModel):
        for name, part in value:
            field = f"{type(value).__name__}.{name}"
            if isinstance(part, str):
                yield f"{field}={part}"
            if name in value.model_fields_set:
                yield field
                yield from stored(part)
    elif isinstance(value, list | tuple | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from stored(part)


def test_every_field_is_in_a_fixture(items):
    documents = [
        model.load(json_of(item))
        for kind, model in MODELS.items()
        for item in items[kind]
        if "Data" in item
    ]
    fields = {name for model in MODELS.values() for name in declared(model)}

    assert fields - set(stored(documents)) == set()


def test_every_kind_of_item_in_the_docs_is_in_a_fixture_and_the_other_way_round(items):
    page = manual.read("docs/maintainers/storage.md")
    named = set(re.findall(r"`([a-z]+)#[{…]", page)) | {"requester", "shards"}

    # The first two are named in their streams' sort keys, and pinned data has no prefix.
    assert named - {"event", "id", "annex"} == items.keys() - {""}


def test_every_item_has_its_format(items):
    assert all("Format" in item for each in items.values() for item in each)


def test_newest_fixture_has_only_items_of_the_newest_format():
    text = FILES[0].with_name(f"format-{FORMAT}.json").read_text()

    assert set(re.findall(r'"Format":{"N":"(\d+)"}', text)) == {str(FORMAT)}

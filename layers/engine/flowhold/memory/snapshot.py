"""A suspended run's memory as one JSON document, laid out so that it can be cut up unparsed.

    {"version":1,
    "metadata":{...},
    "types":[...],
    "trigger":...,
    "nodeOutputs":{
    "first":...,
    "second":...
    },
    "globalVariables":{
    },
    "progress":...
    }

No value holds a line break, so each line is one entry. Version 2 adds the area `kept`, for what the
engine keeps for loops and unfinished nodes. It is written only when that holds something.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from flowhold.codec.codec import Encoded
from flowhold.codec.plain import plain_json
from flowhold.codec.strict_json import dump_plain, load_plain
from flowhold.errors import RehydrationError
from flowhold.memory.protocol import Metadata

VERSION = 2
# Between an owner and a name in `kept`. No id holds it, since ids are printable.
OF = "\x1f"

_METADATA = {
    "executionId": "execution_id",
    "processId": "process_id",
    "threadId": "thread_id",
    "tenantId": "tenant_id",
    "triggeredBy": "triggered_by",
    "startedAt": "started_at",
}
_AREAS = ("nodeOutputs", "globalVariables", "kept")
_OWN_KEYS = frozenset({"version", "metadata", "types", "trigger", *_AREAS})
_VERSION = re.compile(rb'\{\s*"version":\s*(\d{1,9})\s*[,}]')
_HEAD = re.compile(rb'\{"version":\d+,\n')
_KEY = re.compile(rb'"(?:[^"\\\n]|\\.)*+":')


@dataclass(frozen=True, slots=True)
class Snapshot:
    metadata: Metadata
    trigger: Encoded
    outputs: dict[str, Encoded]
    variables: dict[str, Encoded]
    extra: Mapping[str, bytes]
    kept: dict[str, Encoded] = field(default_factory=dict)

    @property
    def areas(self) -> dict[str, dict[str, Encoded]]:
        written = (self.outputs, self.variables, *([self.kept] if self.kept else []))
        return dict(zip(_AREAS, written, strict=False))

    def kept_by_owner(self) -> dict[str, dict[str, Encoded]]:
        owners: dict[str, dict[str, Encoded]] = {}
        for key, value in self.kept.items():
            owner, _, name = key.partition(OF)
            owners.setdefault(owner, {})[name] = value
        return owners

    @property
    def size(self) -> int:
        """Bytes of JSON in its values and sections."""
        values = (value for area in self.areas.values() for value in area.values())
        sections = sum(map(len, self.extra.values()))
        return len(self.trigger.json) + sum(len(value.json) for value in values) + sections


def write_snapshot(snapshot: Snapshot) -> bytes:
    version = VERSION if snapshot.kept else 1
    parts = [b'{"version":%d,\n"metadata":' % version, dump_plain(_shown(snapshot.metadata))]
    parts += (b',\n"types":', dump_plain(_types(snapshot)), b',\n"trigger":', snapshot.trigger.json)
    for area, entries in snapshot.areas.items():
        parts.append(b',\n"%s":{' % area.encode())
        separator = b"\n"
        for key, encoded in entries.items():
            parts += (b"%s%s:" % (separator, dump_plain(key)), encoded.json)
            separator = b",\n"
        parts.append(b"\n}")
    for key, json in snapshot.extra.items():
        if key in _OWN_KEYS or b"\n" in json or not json:
            raise ValueError(f"The section {key!r} needs a name of its own and one line of JSON.")
        parts += (b",\n", dump_plain(key), b":", json)
    parts.append(b"\n}")
    return b"".join(parts)


def read_snapshot(data: bytes) -> Snapshot:
    """Cut a snapshot into its entries, parsing none of them. Raises RehydrationError."""
    version = _VERSION.match(data)
    if version and not 1 <= int(version[1]) <= VERSION:
        raise RehydrationError(
            f"The stored memory has format version {int(version[1])}, and this release of Flowhold "
            f"reads version {VERSION}. Deploy the release that wrote it, or a later one."
        )
    try:
        return _read(data)
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration):
        raise RehydrationError(
            "The stored memory is damaged: it is not laid out as a snapshot. Restore the "
            "executions table from a backup, or start the run again."
        ) from None


def snapshot_sections(snapshot: bytes) -> dict[str, Any]:
    """A snapshot's metadata and values as plain JSON data. It needs no registry."""
    read = read_snapshot(snapshot)
    return {
        "metadata": _shown(read.metadata),
        "trigger": plain_json(read.trigger.json),
        "nodeOutputs": {key: plain_json(each.json) for key, each in read.outputs.items()},
        "globalVariables": {key: plain_json(each.json) for key, each in read.variables.items()},
    }


def metadata_in_camel_case(metadata: Metadata) -> dict[str, Any]:
    return {key: getattr(metadata, name) for key, name in _METADATA.items()}


def _shown(metadata: Metadata) -> dict[str, Any]:
    return metadata_in_camel_case(metadata) | {"startedAt": metadata.started_at.isoformat()}


def _types(snapshot: Snapshot) -> list[dict[str, Any]]:
    """Each shape, with the entries that use it."""
    users: dict[bytes, dict[str, Any]] = {
        each: {"trigger": True} for each in snapshot.trigger.types
    }
    for area, entries in snapshot.areas.items():
        for key, encoded in entries.items():
            for shape in encoded.types:
                users.setdefault(shape, {}).setdefault(area, []).append(key)
    return [{**load_plain(shape), "usedBy": used_by} for shape, used_by in users.items()]


def _read(data: bytes) -> Snapshot:
    head = _HEAD.match(data)
    if head is None:
        raise ValueError
    lines = _lines(data, head.end())
    sections: dict[str, bytes] = {}
    areas: dict[str, dict[str, Encoded]] = {}
    while line := next(lines):
        key, json = line
        if key in _AREAS and json == b"{":
            areas[key] = {name: Encoded(value) for name, value in iter(lines.__next__, None)}
        else:
            sections[key] = json
    if list(lines):
        raise ValueError

    trigger = Encoded(sections.pop("trigger"))
    for listed in load_plain(sections.pop("types")):
        used_by = listed.pop("usedBy")
        shape = dump_plain({"class": listed["class"], **listed})
        if used_by.get("trigger"):
            trigger = Encoded(trigger.json, (*trigger.types, shape))
        for area, entries in areas.items():
            for key in used_by.get(area, ()):
                entries[key] = Encoded(entries[key].json, (*entries[key].types, shape))
    shown = load_plain(sections.pop("metadata"))
    shown["startedAt"] = datetime.fromisoformat(shown["startedAt"])
    metadata = Metadata(**{name: shown[key] for key, name in _METADATA.items()})
    outputs, variables = areas["nodeOutputs"], areas["globalVariables"]
    return Snapshot(metadata, trigger, outputs, variables, sections, areas.get("kept", {}))


def _lines(data: bytes, start: int) -> Iterator[tuple[str, bytes] | None]:
    """The key and the JSON on each line, or None where the line closes an object."""
    while start < len(data):
        end = data.find(b"\n", start)
        if end < 0:
            end = len(data)
        stop = end - data.endswith(b",", start, end)
        if key := _KEY.match(data, start, stop):
            yield load_plain(key[0][:-1]), data[key.end() : stop]
        elif stop == start + 1 and data.startswith(b"}", start):
            yield None
        else:
            raise ValueError
        start = end + 1

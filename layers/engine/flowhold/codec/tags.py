"""What the writer and the readers of the stored form share.

See docs/maintainers/stored-form.md#the-stored-form-of-a-value.

{"$type": "decimal", "value": "1.10"}                          a scalar that JSON lacks
{"$type": "tuple", "items": [1, 2]}                            a container that JSON lacks
{"$type": "dict", "items": [[7, "a"], ["$type", "b"]]}         keys that an object cannot hold
{"$type": "model", "class": "Order", "fields": {"id": 7}}      an instance of a registered class
"""

from collections.abc import Callable, Mapping
from typing import Any

from flowhold import limits
from flowhold.codec.strict_json import load_plain
from flowhold.errors import RehydrationError

TAG = "$type"

Tag = dict[str, Any]

_VALUE: Mapping[str, Any] = {"value": str}
_CLOCK = {"value": str, "fold": int, "zone": str, "offsetName": str, "offsetClass": str}
_ITEMS = {"items": list}
_RECORD = {
    "class": object,
    "fields": dict,
    "attributes": dict,
    "absent": list,
    "hidden": list,
    "loose": list,
}

# The keys that each tag may have, and the JSON type of each.
_KEYS: Mapping[str, Mapping[str, Any]] = {
    **dict.fromkeys(("int", "str", "bytes", "bytearray", "decimal", "uuid", "date"), _VALUE),
    **dict.fromkeys(("tuple", "set", "frozenset", "dict", "ordereddict", "counter"), _ITEMS),
    "deque": {**_ITEMS, "maxlen": int},
    "defaultdict": {**_ITEMS, "factory": str},
    "float": {**_VALUE, "bits": str},
    "text": {**_VALUE, "class": str},
    "time": _CLOCK,
    "datetime": _CLOCK,
    "timedelta": {"days": int, "seconds": int, "microseconds": int},
    "enum": {"class": object, "name": str, "value": object},
    "flag": {"class": object, "names": list, "unnamed": object, "value": object},
    "table": {"batches": list, "keys": list},
    "object": {"class": str, "value": object, "details": dict},
    "namedtuple": _RECORD,
    "dataclass": _RECORD,
    "model": {**_RECORD, "set": list, "extra": dict, "private": dict, "root": bool},
}


class Refusal(Exception):
    """Why a value cannot be stored. Each container adds its step while the stack unwinds."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(problem)
        self.problem = problem
        self.remedy = remedy
        self.steps: list[tuple[object, str]] = []


class TooDeep(Refusal):
    def __init__(self) -> None:
        super().__init__(f"it is nested more than {limits.NESTING} levels deep", "Flatten it.")


class TooBig(Refusal):
    def __init__(self) -> None:
        super().__init__(
            f"it grows past about {limits.VALUE_BYTES // limits.MB} MB of JSON, where a part "
            "that is held in several places is written out in each",
            "Hold such a part once and refer to it by an id, or store less.",
        )


def kind_of(tag: Tag) -> str:
    """The kind of a tag, once its keys are known to be those of that kind."""
    kind = tag[TAG]
    allowed = _KEYS.get(kind) if type(kind) is str else None
    if allowed is None:
        raise RehydrationError(
            f"The stored value has an unknown {TAG} tag, {quoted(kind)}. A dict with a {TAG} key "
            f'of its own is written {{"{TAG}": "dict", "items": [[key, value]]}}.'
        )
    for key, value in tag.items():
        expected = allowed.get(key)
        if type(value) is not expected and expected is not object and key != TAG:
            raise RehydrationError(
                f"The stored value has a malformed '{kind}' tag: its key {quoted(key)} is unknown "
                "or holds the wrong type. "
                "See docs/maintainers/stored-form.md#the-stored-form-of-a-value."
            )
    return str(kind)


def quoted(name: object) -> str:
    """A name out of stored data, made short and printable for a message."""
    if not isinstance(name, str):
        return "which is not text"
    return str.__repr__(name if len(name) <= 60 else name[:60] + "...")


def read_tagged(json: bytes, convert: Callable[[Any], Any]) -> Any:
    """Parse stored JSON and convert its tags. Raises RehydrationError and nothing else."""
    try:
        tree = load_plain(json)
    except ValueError as error:
        raise RehydrationError(f"The stored value is not strict JSON: {error}.") from None
    if not _may_hold_tag(json):
        return tree
    try:
        return convert(tree)
    except RehydrationError:
        raise
    except Exception as error:
        # The error's own text may quote the value, so only its class is given.
        raise RehydrationError(
            f"The stored value has a malformed {TAG} tag ({type(error).__name__}). "
            "See docs/maintainers/stored-form.md#the-stored-form-of-a-value."
        ) from None


def _may_hold_tag(json: bytes) -> bool:
    # Looking for one byte first is much faster. A letter of the tag may be written as an escape.
    return (b"$" in json and b'"$type"' in json) or (b"\\" in json and b"\\u00" in json)

"""Iterators whose position is plain data, for the loops that pause.

A cursor's state is a list that starts with its kind. Runs store it, so a kind keeps its layout.

    ["sequence", sequence, index, step]
    ["range", next, stop or None, step]
    ["keys" | "values" | "items" | "members", dict or set, keys in the loop's order, index]
    ["enumerate", state, count]
    ["zip", states, strict]

A state holds the collection itself, so the loop sees the changes that its body makes.
"""

import gc
import itertools
import operator
from collections import OrderedDict
from enum import EnumType
from typing import Any, Self

State = list[Any]

_SEQUENCES = (list, tuple, str, bytes, bytearray)
_VIEWS = {
    type(getattr(mapping, part)()): part
    for mapping in (dict[Any, Any](), OrderedDict[Any, Any]())
    for part in ("keys", "values", "items")
}


class Unstorable(Exception):
    """A loop's position in a value cannot be stored."""


class Cursor:
    def __init__(self, state: State) -> None:
        self.state = state

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        return _advance(self.state)


def refusal(what: str) -> str:
    return (
        f"This loop pauses, but its position in {what} cannot be stored. "
        "Wrap that in list(), or use a `while` loop."
    )


def is_adapter(function: object) -> bool:
    """Tell whether `adapt` can stand in for a call of the function."""
    return any(function is each for each in _ADAPTERS)


def adapt(function: Any, /, *args: Any, **kwargs: Any) -> Cursor:
    function(*args, **kwargs)  # Wrong arguments raise Python's own error.
    return Cursor(_ADAPTERS[function](*args, **kwargs))


def state_of(value: Any, *, is_reversed: bool = False) -> State:
    """Return the state at the start of a loop over `value`, or raise Unstorable."""
    if isinstance(value, Cursor):
        return value.state
    if isinstance(value, range):
        value = value[::-1] if is_reversed else value
        return ["range", value.start, value.stop, value.step]
    if type(value) is EnumType:
        value = list(value)
    if _is_plain(value, *_SEQUENCES):
        return ["sequence", value, *((len(value) - 1, -1) if is_reversed else (0, 1))]
    if _is_plain(value, set, frozenset):
        return ["members", value, list(value), 0]
    part, mapping = "keys", value
    if type(value) in _VIEWS:
        # A view offers its dict only through a proxy, which would not be shared after a pause.
        part, mapping = _VIEWS[type(value)], gc.get_referents(value)[0]
    if _is_plain(mapping, dict, OrderedDict):
        return [part, mapping, list(reversed(mapping) if is_reversed else mapping), 0]
    raise Unstorable(refusal(f"a value of type {type(value).__name__}"))


def _is_plain(value: object, *bases: type) -> bool:
    """Tell whether the value is iterated just as one of these classes is."""
    cls = type(value)
    methods = ("__iter__", "__reversed__", "__getitem__", "__len__", "__contains__")
    return cls in bases or any(
        issubclass(cls, base)
        and all(getattr(cls, name, None) is getattr(base, name, None) for name in methods)
        for base in bases
    )


def _iter(iterable: Any, *sentinel: Any) -> State:
    if sentinel:
        raise Unstorable(refusal("iter(function, sentinel)"))
    return state_of(iterable)


_ADAPTERS: dict[Any, Any] = {
    iter: _iter,
    reversed: lambda sequence: state_of(sequence, is_reversed=True),
    enumerate: lambda iterable, start=0: ["enumerate", state_of(iterable), operator.index(start)],
    zip: lambda *parts, strict=False: ["zip", [state_of(each) for each in parts], bool(strict)],
    itertools.count: lambda start=0, step=1: ["range", start, None, step],
}


def _advance(state: State) -> Any:
    match state:
        case ["sequence", sequence, index, step]:
            if not 0 <= index < len(sequence):
                raise StopIteration
            state[2] = index + step
            return sequence[index]
        case ["range", number, stop, step]:
            if stop is not None and (number >= stop if step > 0 else number <= stop):
                raise StopIteration
            state[1] = number + step
            return number
        case ["enumerate", inner, count]:
            item = _advance(inner)
            state[2] = count + 1
            return count, item
        case ["zip", parts, strict]:
            return next(zip(*map(Cursor, parts), strict=strict))
    part, collection, keys, index = state
    _check_unchanged(collection, keys, index)
    if index == len(keys):
        raise StopIteration
    state[3] = index + 1
    key = keys[index]
    if part == "items":
        return key, collection[key]
    return collection[key] if part == "values" else key


def _check_unchanged(collection: Any, keys: list[Any], index: int) -> None:
    """Raise RuntimeError if keys were added or removed during the loop.

    When some are swapped for as many others, what CPython does depends on its hash table.
    That always raises here, so that no item is skipped in silence.
    """
    is_resized = len(collection) != len(keys)
    is_last = index == len(keys) - 1
    unchecked = keys if index == len(keys) else keys[index : index + 1]
    is_swapped = not all(key in collection for key in unchecked)
    if isinstance(collection, OrderedDict):
        is_moved = is_last and list(collection) not in (keys, keys[::-1])
        if index < len(keys) and (is_resized or is_swapped or is_moved):
            raise RuntimeError("OrderedDict mutated during iteration")
    elif is_resized or is_swapped:
        what = "dictionary" if isinstance(collection, dict) else "Set"
        change = "changed size" if is_resized else "keys changed"
        raise RuntimeError(f"{what} {change} during iteration")

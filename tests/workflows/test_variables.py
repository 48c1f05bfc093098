"""A paused function's variables keep their sharing, or are refused by name."""

import random
import threading
from collections import OrderedDict, defaultdict, deque
from dataclasses import dataclass, field, make_dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy
import pandas
import pytest
from pydantic import BaseModel, ConfigDict

from flowhold.codec import Codec, TypeRegistry, dump_plain
from flowhold.errors import RehydrationError, SerializationError
from flowhold.workflows.variables import decode_variables, encode_variables, plain_variables
from tests.support.memories import clock, dump, memory, new_memory, restore
from tests.support.sampling import scaled

__all__ = ["clock", "memory", "new_memory", "restore"]


class Line(BaseModel):
    model_config = ConfigDict(extra="allow")
    held: Any = None
    price: Decimal = Decimal("1.10")
    ok: bool = False


@dataclass
class Order:
    lines: Any = field(default_factory=list)


class Pair(NamedTuple):
    left: Any
    right: Any


class Keeper:
    def __init__(self, items):
        self.items = items


class Copier(Keeper):
    pass


def codec_of(*classes):
    registry = TypeRegistry()
    for cls in classes:
        registry.register(cls)
    registry.register(Keeper, encode=lambda each: each.items, decode=Keeper)
    registry.register(Copier, encode=lambda each: list(each.items), decode=Copier)
    return Codec(registry)


@pytest.fixture
def codec():
    return codec_of(Line, Order, Pair)


@pytest.fixture
def paused(codec):
    return lambda **variables: decode_variables(codec, encode_variables(codec, variables))


MAKERS = [
    lambda pick: [pick(), pick()],
    lambda pick: (pick(), pick()),
    lambda pick: {"a": pick(), "b": pick()},
    lambda pick: {1: pick(), "$type": pick()},
    lambda pick: OrderedDict(a=pick()),
    lambda pick: defaultdict(list, a=pick()),
    lambda pick: deque([pick()], maxlen=3),
    lambda pick: {1, 2},
    lambda pick: [],
    lambda pick: bytearray(b"ab"),
    lambda pick: Line(held=pick(), other=pick()),
    lambda pick: Order(pick()),
    lambda pick: Pair(pick(), pick()),
    lambda pick: Keeper([pick()]),
    lambda pick: ValueError(pick()),
    lambda pick: [Line(held=pick()) for _ in range(70)],
    lambda pick: {str(n): {"price": Decimal(n), "tags": [pick()]} for n in range(70)},
]


def parts_of(value):
    if isinstance(value, dict):
        return [*value, *value.values()]
    if isinstance(value, Line):
        return [part for _, part in value]
    if isinstance(value, Order | Keeper):
        return list(vars(value).values())
    if isinstance(value, Exception):
        return list(value.args)
    return list(value) if isinstance(value, list | tuple | deque | set | bytearray) else None


def outline(value, numbers):
    """Describe a value, with a number in place of each object that was met before."""
    parts = parts_of(value)
    if parts is None:
        return value
    if id(value) in numbers:
        return ("again", numbers[id(value)])
    numbers[id(value)] = len(numbers)
    return (type(value).__name__, [outline(part, numbers) for part in parts])


def generated(seed):
    generator, pool = random.Random(seed), [7, "text"]

    def pick():
        return generator.choice(pool)

    def small_pick():  # An exception's message spells its argument out in full.
        return generator.choice(pool[:4])

    for _ in range(generator.randrange(3, 12)):
        make = generator.choice(MAKERS)
        made = make(small_pick if make is MAKERS[14] else pick)
        pool += [made, *generator.sample(parts_of(made), min(1, len(parts_of(made))))]
    return {f"v{n}": pick() for n in range(5)}


def test_generated_graphs_come_back_with_the_same_sharing(paused):
    for seed in range(scaled(300, 5000)):
        variables = generated(seed)

        assert outline(paused(**variables), {}) == outline(variables, {}), seed


@pytest.mark.parametrize("count", [3, 600])
def test_changing_a_loops_item_changes_the_order(codec, count):
    order = Order([Line() for _ in range(count)])
    encoded = encode_variables(codec, {"order": order, ".for": order.lines, "line": order.lines[1]})

    after = decode_variables(codec, encoded)
    after["line"].ok = True

    assert [n for n, line in enumerate(after["order"].lines) if line.ok] == [1]
    assert after[".for"] is after["order"].lines
    assert (b'"table"' in encoded.json) == (count == 600)


def test_arrays_frames_and_their_objects_stay_shared(paused):
    array, frame, cell = numpy.arange(6), pandas.DataFrame({"a": [1]}), [1]
    objects = numpy.array([None, None])
    objects[0] = cell

    after = paused(a=[array, frame, cell], b=(array, frame), objects=objects)

    assert after["a"][0] is after["b"][0]
    assert after["a"][1] is after["b"][1]
    assert after["objects"][0] is after["a"][2]


def test_views_that_do_not_overlap_are_stored(paused):
    matrix = numpy.arange(6).reshape(2, 3)

    assert [each.tolist() for each in paused(c=list(matrix.T))["c"]] == [[0, 3], [1, 4], [2, 5]]


def lost_sharing():
    items, array, line, raw, cycle = [1], numpy.arange(6), Line(x=1), bytearray(8), Order()
    cycle.lines.append({"order": cycle})
    return [
        (items, Copier(items), "encode= and decode= would make two"),
        (Copier(items), items, "encode= and decode= would make two"),
        (Keeper(items), Copier(items), "encode= and decode= would make two"),
        (array, array[::-2], "shares its memory"),
        (raw, numpy.frombuffer(raw), "shares its memory"),
        (line, vars(line), "live attributes"),
        (line, line.model_extra, "live attributes"),
        (1, {}.keys(), r"list\(\)"),
        (1, cycle, r"at second.lines\[0\].order, it contains itself"),
    ]


@pytest.mark.parametrize(("first", "second", "words"), lost_sharing())
def test_sharing_that_would_be_lost_is_refused(paused, first, second, words):
    with pytest.raises(SerializationError, match=f"The variable 'second' .*{words}"):
        paused(first=first, second=second)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("job", r"The variable 'job' .* at job.lines\[70\], .*module level, or `del job`"),
        (".result", r"The step's result .* at value.lines\[70\], its type, lock"),
        (".for1", "The state of a loop or a `try` round the pause cannot be stored"),
    ],
)
def test_refusal_names_the_variable_and_the_path(paused, name, words):
    value = Order([*(Line() for _ in range(70)), threading.Lock()])

    with pytest.raises(SerializationError, match=words):
        paused(fine=1, **{name: value})


def test_value_whose_decode_fails_is_refused_by_name(codec, paused):
    codec.registry.register(Copier, encode=lambda each: 1, decode=lambda data: 1 / 0)

    with pytest.raises(SerializationError, match=r"'bad' .*decoding it raised ZeroDivisionError"):
        paused(fine=1, bad=Copier([]))


def test_upgrade_to_a_changed_class_keeps_the_sharing(codec, memory, restore):
    order = Order([[1]])
    stored = encode_variables(codec, {"order": order, "line": order.lines[0], "e": KeyError(order)})
    memory.keep("node", "variables", stored)
    later = codec_of(make_dataclass("Order", [("lines", Any), ("note", str, "new")]))

    upgraded = restore(dump(memory), later).kept("node")["variables"]

    after = decode_variables(later, upgraded)
    assert b'"note":"new"' in upgraded.json
    assert after["line"] is after["order"].lines[0]
    assert after["e"].args[0] is after["order"]


def test_plain_view_expands_sharing_and_hides_the_engines_variables(codec):
    lines = [Line() for _ in range(70)]
    variables = {"lines": lines, "line": lines[3], ".for": lines, "error": KeyError("a")}

    shown = plain_variables(encode_variables(codec, variables))

    line = {"held": None, "price": "1.10", "ok": False}
    error = {"type": "KeyError", "message": "'a'"}
    assert shown == {"lines": [line] * 70, "line": line, "error": error}


def test_graph_that_stands_for_a_vast_tree_is_small_and_can_be_shown(codec):
    chain = [["x" * 10_000]]
    for _ in range(1500):
        chain.append([chain[-1], chain[-1]])

    encoded = encode_variables(codec, {"chain": chain})

    after = decode_variables(codec, encoded)["chain"]
    assert after[-1][0] is after[-2]
    assert len(encoded.json) < 200_000
    assert len(dump_plain(plain_variables(encoded))) < 20_000_000


def test_graph_is_refused_where_one_value_is_expected(codec):
    with pytest.raises(RehydrationError, match="unknown"):
        codec.decode_tree(encode_variables(codec, {"a": 1}).json)

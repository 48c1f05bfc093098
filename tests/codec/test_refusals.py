"""What cannot come back exactly is refused, with the node, the path and the remedy."""

import dataclasses
import io
import threading
import uuid
from collections import OrderedDict, defaultdict
from datetime import datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from enum import Enum, IntEnum, StrEnum
from functools import cached_property
from pathlib import PurePosixPath
from typing import Annotated, Literal

import orjson
import pydantic
import pytest

from flowhold.errors import PermanentError, SerializationError
from tests.support.values import Account, Animal, Kennel, Money, Open, Page, Tree


def subclass(base, *arguments):
    return type("Own", (base,), {})(*arguments)


class Zone(tzinfo):
    def utcoffset(self, moment):
        return timedelta()


@dataclasses.dataclass
class Stranger:
    number: int = 1


class Cat(Animal):
    pass


def labelled():
    ordered = OrderedDict()
    ordered.label = "lost"
    return ordered


def bare_url():
    constraints = pydantic.UrlConstraints(preserve_empty_path=True)
    return pydantic.TypeAdapter(Annotated[pydantic.AnyUrl, constraints]).validate_python("http://a")


REGISTER, SECRET = "@app.stored_type", "ctx.secret(name)"
REFUSED = {
    "stream": (io.BytesIO(), "what was read from it"),
    "function": (len, "Store its result"),
    "class": (Money, "Store its result"),
    "generator": ((each for each in ()), "list()"),
    "dict_keys": ({}.keys(), "list()"),
    "range": (range(3), "list()"),
    "exception": (ValueError(), "Raise it"),
    "object": (object(), REGISTER),
    "memoryview": (memoryview(b""), REGISTER),
    "orjson_fragment": (orjson.Fragment(b"1"), REGISTER),
    "dataclass": (Stranger(), REGISTER),
    "subclass_of_a_registered_model": (Cat(name="a"), "app.stored_type(Cat)"),
    "generic_of_a_literal": (Page[Literal[1]](items=[]), "app.stored_type(Page[Literal[1]])"),
    "enum": (Enum("Own", "A").A, REGISTER),
    "int_enum": (IntEnum("Own", "A").A, REGISTER),
    "str_enum": (StrEnum("Own", "A").A, REGISTER),
    **{
        f"{base.__name__}_subclass": (subclass(base, *arguments), f"plain {base.__name__}")
        for base, *arguments in (
            *([each] for each in (str, int, float, bytes, list, dict, tuple, set, Decimal)),
            [OrderedDict],
            [uuid.UUID, "0" * 32],
            [datetime, 2026, 1, 1],
        )
    },
    "path_subclass": (subclass(PurePosixPath, "a"), "str()"),
    "path_that_is_not_unicode": (PurePosixPath("\udc80"), "Store its text"),
    "url_that_would_gain_a_slash": (bare_url(), "Store its text"),
    "database_url": (pydantic.PostgresDsn("postgres://a:hunter2@db/c"), "str()"),
    "default_dict_of_a_lambda": (defaultdict(lambda: 1), "dict()"),
    "ordered_dict_with_attributes": (labelled(), "entries"),
    "own_time_zone": (datetime(2026, 1, 1, tzinfo=Zone()), "astimezone"),
    "offset_with_a_fraction": (datetime(2026, 1, 1, tzinfo=timezone(timedelta(0, 0, 1))), "UTC"),
    "secret_text": (pydantic.SecretStr("hunter2"), SECRET),
    "secret_bytes": (pydantic.SecretBytes(b"hunter2"), SECRET),
    "secret_of_any_type": (pydantic.Secret[str]("hunter2"), SECRET),
    "secret_subclass": (subclass(pydantic.SecretStr, "hunter2"), SECRET),
}


def refusal(memory, value):
    with pytest.raises(SerializationError) as raised:
        memory.set_node_output("fetch", value)
    assert "fetch" not in memory.outputs
    return raised.value.message


@pytest.mark.parametrize(("value", "remedy"), REFUSED.values(), ids=REFUSED)
def test_refusal_gives_the_node_the_path_and_the_remedy(value, remedy, memory):
    rows = [{"cell": "plain"}] * 600 + [{"cell": value}]

    alone, nested = refusal(memory, value), refusal(memory, {"rows": rows})

    assert alone.startswith("The output of node 'fetch' cannot be stored: ")
    assert "at value.rows[600].cell, " in nested
    assert remedy in alone
    assert remedy in nested
    assert "hunter2" not in alone + nested


def test_refusal_is_not_retried():
    assert issubclass(SerializationError, PermanentError)


def account_holding(value):
    account = Account(name="north")
    account._visits = value
    return account


@pytest.mark.parametrize(
    ("wrap", "path"),
    [
        (lambda bad: {"a b": (0, bad)}, "value['a b'][1]"),
        (lambda bad: {7: {None: bad}}, "value[7][None]"),
        (lambda bad: {"a": 1, bad: 2}, "value[<key 1>]"),
        (lambda bad: {(1,): bad}, "value[<entry 0>]"),
        (lambda bad: [{bad}], "value[0][<member>]"),
        (lambda bad: Kennel(resident=Animal(name="a"), anything=[bad]), "value.anything[0]"),
        (lambda bad: Open(token=bad), "value.token"),
        (lambda bad: Account.model_construct(margin=bad), "value.margin"),
        (account_holding, "value._visits"),
    ],
)
def test_secret_is_found_wherever_it_is(wrap, path, memory):
    message = refusal(memory, wrap(pydantic.SecretStr("hunter2")))

    assert f"at {path}, it is a SecretStr" in message


@pytest.mark.parametrize("rows", [1, 40])
def test_key_of_a_str_subclass_is_refused(rows, memory):
    value = [{"a": 1}] * (rows - 1) + [{subclass(str, "a"): 1}]

    assert "[<key 0>], its class, Own, is a subclass of str" in refusal(memory, value)


def test_field_behind_a_property_is_refused_since_its_setter_would_run_twice(registry, memory):
    @dataclasses.dataclass
    class Price:
        cents: int

    Price.cents = property(
        lambda self: vars(self)["cents"], lambda self, euros: vars(self).update(cents=euros * 100)
    )
    registry.register(Price)

    assert "its field 'cents' is kept by a property" in refusal(memory, Price(1))


def test_cached_property_that_cannot_be_stored_is_refused_not_dropped(registry, memory):
    class Client(pydantic.BaseModel):
        @cached_property
        def lock(self):
            return threading.Lock()

    registry.register(Client)
    client = Client()
    client.lock.acquire()

    assert "at value.lock, " in refusal(memory, client)


def test_error_from_a_users_code_is_a_refusal_that_quotes_nothing(registry, memory):
    class Touchy(pydantic.BaseModel):
        text: str = pydantic.Field(exclude_if=int)

    registry.register(Touchy)

    message = refusal(memory, Touchy(text="hunter2"))

    assert "raised ValueError" in message
    assert "hunter2" not in message


def test_cycle_is_refused_where_it_closes(memory):
    plain = {"children": []}
    plain["children"] += [{"parent": plain}] * 30
    tree = Tree()
    tree.children += [tree, tree]

    assert "at value.children[0].parent, it contains itself" in refusal(memory, plain)
    assert "at value.children[0], it contains itself" in refusal(memory, tree)


def test_nesting_far_past_the_limit_is_refused_in_a_short_message(memory):
    value = []
    for _ in range(100_000):
        value = [value]

    message = refusal(memory, value)

    assert "nested more than 100 levels deep. Flatten it." in message
    assert len(message) < 200


def test_large_part_that_fits_in_one_place_is_refused_in_a_deeper_one(memory):
    part = ["x" * 10_000]
    for _ in range(98):
        part = [part]

    assert "nested more than 100" in refusal(memory, [part, [part]])


@pytest.mark.parametrize("leaf", [0, Decimal(1)], ids=repr)
@pytest.mark.parametrize(
    "double",
    [
        lambda part: [part, part],
        lambda part: [part, [part]],
        lambda part: {"a": part, "b": part},
        lambda part: {1: part, 2: part},
        lambda part: (part, part),
        lambda part: [{"cell": part}] * 20,
        lambda part: Money(part, part),
    ],
)
def test_shared_references_that_multiply_are_refused_unexpanded(double, leaf, memory):
    value = leaf
    for _ in range(45):
        value = double(value)

    assert "held in several places" in refusal(memory, value)


@pytest.mark.parametrize(
    "wrap", [lambda text: text, lambda text: {text: 1}, lambda text: {"a": text}, lambda t: (t,)]
)
def test_one_long_text_repeated_to_a_terabyte_is_refused(wrap, memory):
    assert "held in several places" in refusal(memory, [wrap("x" * 10_000_000)] * 100_000)


def test_global_and_pinned_data_are_refused_at_once(memory):
    node = memory.begin("fetch", None, "key")

    with pytest.raises(SerializationError, match=r"global 'g', set by node 'fetch'.*value\[0\]"):
        node.set_global("g", [object()])
    with pytest.raises(SerializationError, match=r"pinned data of node 'fetch'.*value\[0\]"):
        node.update_pinned_data("fetch", lambda _: [object()])
    with pytest.raises(SerializationError, match=r"pinned data of node 'fetch'.*value\[0\]"):
        memory.encode_pinned("fetch", [object()])

    assert (node.get_global("g"), node.get_pinned_data("fetch")) == (None, None)

from dataclasses import dataclass
from datetime import timedelta

import pytest
from pydantic import BaseModel, Field, SecretStr

from flowhold.codec import dump_plain, load_plain, plain_json, to_plain
from flowhold.errors import SerializationError
from tests.support.values import SAMPLES, assert_identical

ID = "0b9c1f0e-5d0a-4c56-9a4e-7f1d2c3b4a59"
PRICE = {"amount": "1.10", "currency": "EUR"}
VIEWS = {
    "decimal": "1.10",
    "big_int": 10**40 + 1,
    "nan": "NaN",
    "nan_with_a_payload": "NaN",
    "infinities": ["Infinity", "-Infinity"],
    "lone_surrogate": "a\ud800b",
    "bytes": "AP8gYmluYXJ5",
    "bytearray": "AP8=",
    "uuid": ID,
    "folded_datetime": "2026-10-25T02:30:00+01:00",
    "tuple": [1, [2, [3]]],
    "deques": [[1, 2], ["a", "b"]],
    "counter": {"a": 1, "b": 2},
    "paths": ["/tmp/a b.txt", "C:\\Reports"],
    "dict_with_odd_keys": {
        "7 (2)": "int",
        "7": "text",
        "null": 0,
        '[1,"a"]': 1,
        ID: 2,
        "\udc80": 3,
    },
    "dict_like_a_tag": {"$type": "decimal", "value": "1"},
    "enum_of_a_tuple": [128, 128, 128],
    "enum_keys": {"open": 1, "1": 2},
    "flags": [3, 0, 2, 9],
    "named_tuple": [1, 2.5],
    "dataclass": {"prices": [PRICE, PRICE], "label": "weekly!"},
    "pydantic_dataclass": {"weight": 2.0},
    "model_with_hidden_parts": {"name": "north"},
    "model_with_extras": {"known": 0, "other": [1, 2], "$type": "mine"},
    "model_with_a_cached_property": {"url": "https://example.com/a?b=1", "visits": [1, 1]},
    "root_model": ["a", "b"],
}


@pytest.mark.parametrize("name", VIEWS)
def test_view_of_each_kind(name):
    assert_identical(to_plain(SAMPLES[name]), VIEWS[name])


@pytest.mark.parametrize("value", SAMPLES.values(), ids=SAMPLES)
def test_stored_and_live_values_look_the_same_and_are_json(value, codec):
    view = plain_json(codec.encode(value, where="it").json)

    assert_identical(view, to_plain(value))
    assert dump_plain(load_plain(dump_plain(view)))


@pytest.mark.parametrize(
    ("duration", "text"),
    [
        (timedelta(), "PT0S"),
        (timedelta(days=2), "P2D"),
        (timedelta(hours=1, seconds=10), "PT1H10S"),
        (timedelta(seconds=-0.5), "-PT0.5S"),
    ],
)
def test_duration_is_iso_8601(duration, text):
    assert to_plain(duration) == text


def test_live_value_needs_no_registration_and_what_is_left_out_is_not_looked_at():
    @dataclass
    class Client:
        host: str
        _socket: object

    class Login(BaseModel):
        client: Client
        password: SecretStr = Field(exclude=True)

    login = Login(client=Client("db", object()), password="hunter2")

    assert to_plain(login) == {"client": {"host": "db"}}
    with pytest.raises(SerializationError, match=r"at value\[0\], it is a SecretStr"):
        to_plain([login.password])


def test_view_is_a_copy():
    value = {"items": [1]}

    to_plain(value)["items"].append(2)

    assert value == {"items": [1]}

"""An exception in a paused function's variables comes back as it was, and never fails the pause."""

import asyncio
import json
import subprocess
import sys
import threading
import traceback
from dataclasses import dataclass
from decimal import Decimal

import botocore.session
import pytest
from botocore.exceptions import ClientError
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic_core import PydanticCustomError

from flowhold import NodeError, limits
from flowhold.codec import Codec, Encoded, TypeRegistry
from flowhold.engine.node.tracebacks import frames_of
from flowhold.errors import SerializationError
from flowhold.workflows.variables import decode_variables, encode_variables, handler_classes

CODEC = Codec(TypeRegistry())


def stored(error):
    return encode_variables(CODEC, {"held": [{"error": error}]})


def loaded(encoded):
    return decode_variables(CODEC, encoded)["held"][0]["error"]


def paused(error):
    return loaded(stored(error))


def raised(function, *arguments):
    try:
        function(*arguments)
    except BaseException as error:
        return error
    raise AssertionError


def throw(error):
    raise error


class Declined(Exception):
    def __init__(self, amount, *, reason):
        super().__init__(f"{amount} was declined")
        self.amount, self.reason = amount, reason


class Slotted(ValueError, OSError):
    __slots__ = ("nothing",)

    def __init__(self):
        self.nothing = None


@dataclass(frozen=True)
class Frozen(Exception):
    code: int


class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError


class Form(BaseModel):
    count: int = Field(gt=0)
    tags: list[str]
    name: str = ""
    kind: str = ""

    @field_validator("name")
    @classmethod
    def refuse_name(cls, value):
        raise ValueError("no {such} name")

    @field_validator("kind")
    @classmethod
    def refuse_kind(cls, value):
        raise PydanticCustomError("kind", "not {kind}", {"kind": value})


class Private(BaseModel):
    model_config = ConfigDict(hide_input_in_errors=True)
    pin: int


ERRORS = [
    KeyError("a"),
    Declined(Decimal("1.10"), reason=("limit", 1)),
    Slotted(),
    Frozen(3),
    Unprintable(),
    SystemExit(3),
    StopIteration([1]),
    asyncio.CancelledError(),
    ValueError("\ud800"),
    OSError("plain"),
    OSError(2, "gone", "a", None, "b"),
    BlockingIOError(11, "later", 5),
    NodeError("down", code="Down", retry_after=2.5),
    subprocess.CalledProcessError(1, ["ls"], b"out"),
    ClientError({"Error": {"Code": "Throttled", "Message": "slow"}}, "GetItem"),
    raised(b"\xff".decode),
    raised(json.loads, "{"),
    raised(compile, "1 +", "file.py", "exec"),
    raised(getattr, 1, "nothing"),
]
SLOTS = "errno filename filename2 characters_written code value name lineno start nothing"


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: type(error).__name__)
def test_exception_comes_back_with_its_class_and_state(error):
    after = paused(paused(error))

    assert type(after) is type(error)
    assert traceback.format_exception_only(after) == traceback.format_exception_only(error)
    for name in SLOTS.split():
        assert getattr(after, name, ...) == getattr(error, name, ...), name
    assert vars(after) == vars(error)
    assert after.args == error.args


def test_trace_notes_and_links_are_kept():
    def fail():
        try:
            throw(KeyError("a"))
        except KeyError as cause:
            raise ValueError("b") from cause

    error = raised(fail)
    error.add_note("while paying")

    after = paused(error)

    def printed(each):
        lines = "".join(traceback.format_exception(each)).splitlines()
        return [line for line in lines if line.strip(" ^~")]

    assert frames_of(after) == frames_of(error) != []
    assert printed(after) == printed(error)
    assert after.__cause__ is after.__context__
    assert after.__suppress_context__
    assert not after.__cause__.__suppress_context__


def test_member_that_was_raised_out_of_its_group_keeps_the_cycle():
    member = KeyError("a")
    member.__context__ = BaseExceptionGroup("all", [ExceptionGroup("some", [member]), SystemExit()])

    after = paused(member)

    assert after.__context__.exceptions[0].exceptions[0] is after
    assert repr(after.__context__) == repr(member.__context__)


def test_long_chain_of_causes_is_kept():
    error = ValueError(0)
    for number in range(1, 1500):
        error, error.__cause__ = ValueError(number), error

    after = paused(error)

    for _ in range(1499):
        after = after.__cause__
    assert after.args == (0,)


@pytest.mark.parametrize(
    "error",
    [
        raised(Form.model_validate, {"count": 0, "name": "x", "kind": "y"}),
        raised(Form.model_validate_json, '{"count": "x", "tags": 1}'),
        raised(Private.model_validate, {"pin": "secret"}),
    ],
)
def test_validation_error_keeps_its_lines(error):
    after = paused(paused(error))

    assert type(after) is ValidationError
    assert (str(after), after.json()) == (str(error), error.json())


def test_validation_error_of_an_unstorable_input_keeps_its_message():
    error = raised(Form.model_validate, {"count": threading.Lock(), "tags": []})

    after = paused(error)

    assert isinstance(after, ValidationError)
    assert (str(after), after.errors()[0]["loc"]) == (str(error), ("count",))


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ({"lock": threading.Lock()}, "at .lock, its type, lock, is not one that is kept"),
        ([["x" * limits.EXCEPTION_PART_BYTES]] * 2, "larger than 256 KB"),
        (Private(pin=1), "Private, is not registered"),
    ],
)
def test_attribute_that_cannot_be_stored_is_dropped_and_says_why(value, words):
    encoded = stored(paused(Declined(1, reason=value)))

    after = loaded(encoded)

    assert (type(after), str(after), after.amount) == (Declined, "1 was declined", 1)
    assert len(encoded.json) < 1000
    for use in (bool, list, lambda each: each.status, lambda each: each[0], lambda each: each == 1):
        with pytest.raises(SerializationError, match=f"Declined.reason was not kept.*{words}"):
            use(after.reason)


def test_attribute_that_would_not_load_is_dropped():
    codec = Codec(TypeRegistry())
    codec.registry.register(threading.Event, encode=lambda each: 1, decode=lambda data: 1 / 0)

    encoded = encode_variables(codec, {"error": Declined(1, reason=threading.Event())})

    after = decode_variables(codec, encoded)["error"]
    assert after.amount == 1
    assert "would not load" in repr(after.reason)


def test_message_outlives_a_dropped_argument():
    error = KeyError(threading.Lock())

    after = paused(paused(error))

    assert isinstance(after, KeyError)
    assert (type(after).__name__, str(after)) == ("KeyError", str(error))


def test_class_that_is_gone_is_not_imported_and_its_base_stands_in():
    error = type("Gone", (KeyError,), {"__module__": "other", "__str__": lambda _: "its words"})()
    encoded = Encoded(stored(error).json.replace(b'"other"', b'"antigravity"'))

    after = paused(loaded(encoded))

    assert isinstance(after, KeyError)
    assert traceback.format_exception_only(after) == ["antigravity.Gone: its words\n"]
    assert "antigravity" not in sys.modules


def test_stored_name_of_something_that_is_no_exception_is_passed_over():
    json = stored(KeyError("a")).json.replace(b'["builtins","KeyError"]', b'["builtins","dict"]')

    assert isinstance(loaded(Encoded(json)), LookupError)


def test_generated_class_is_caught_by_its_handler_even_if_it_is_generated_later():
    def client():
        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
        return botocore.session.Session().create_client("sqs", "us-east-1", **keys)

    response = {"Error": {"Code": "QueueDoesNotExist", "Message": "none"}}
    first, second = client(), client()
    error = first.exceptions.QueueDoesNotExist(response, "SendMessage")

    after = paused(error)

    assert isinstance(after, first.exceptions.QueueDoesNotExist)
    try:
        raise after
    except handler_classes(second.exceptions.QueueNameExists):
        pytest.fail("Another handler caught it.")
    except handler_classes(second.exceptions.QueueDoesNotExist) as caught:
        seen = (str(caught), caught.response)
    assert seen == (str(error), response)

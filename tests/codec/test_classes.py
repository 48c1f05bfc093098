"""Registered classes of every sort come back with all their state, and run none of their code."""

import dataclasses
import itertools
from datetime import datetime
from decimal import Decimal
from enum import KEEP, Enum, Flag, IntFlag
from functools import cached_property
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypedDict, TypeVar
from zoneinfo import ZoneInfo

import pydantic
import pydantic_core
import pytest
from pydantic import BaseModel, Field, PrivateAttr, RootModel

from flowhold.codec import Codec, TypeRegistry
from flowhold.errors import FlowholdError, SerializationError
from tests.support.values import Doubled, Line, Money, Open, Order, Page, assert_identical

T = TypeVar("T")
tickets = itertools.count()


class Guarded(BaseModel, validate_assignment=True, revalidate_instances="always", strict=True):
    cents: Annotated[int, pydantic.AfterValidator(lambda cents: cents + 1)] = Field(alias="c")
    _ticket: int = PrivateAttr(default_factory=lambda: next(tickets))

    def model_post_init(self, context):
        self.cents *= 100

    @pydantic.field_serializer("cents")
    def mask(self, cents):
        return "***"


class Endpoint(BaseModel):
    any_url: pydantic.AnyUrl = pydantic.AnyUrl("s3://bucket/key")
    url: pydantic.HttpUrl
    core: pydantic_core.Url
    address: IPv4Address
    path: Path
    zone: ZoneInfo
    seen: pydantic.AwareDatetime
    parsed: pydantic.Json[Any]
    encoded: pydantic.Base64Bytes


class Level(Enum):
    LOW = 1


class ByValue(BaseModel, use_enum_values=True):
    level: Level


class Shadowed(BaseModel, extra="allow"):
    name: str = Field(alias="Name")
    _role: str


class Counted(RootModel[dict[int, T]], Generic[T]):
    _reads: int = 0


class Pair(BaseModel, Generic[T]):
    left: T


class NamedPair(Pair[int]):
    name: str = ""


@dataclasses.dataclass(init=False)
class Handmade:
    size: int
    later: int

    def __init__(self, text):
        self.size = len(text)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Derived:
    seed: dataclasses.InitVar[int]
    ticket: int = dataclasses.field(init=False, default_factory=lambda: next(tickets))

    def __post_init__(self, seed):
        object.__setattr__(self, "doubled", seed * 2)

    @cached_property
    def drawn(self):
        return next(tickets)


class Slotted:
    __slots__ = ("__mangled", "note", "unset")

    def annotate(self):
        self.note, self.__mangled = (1,), 2
        return self

    def mangled(self):
        return self.__mangled


@dataclasses.dataclass(slots=True)
class OnSlots(Slotted):
    number: int


@dataclasses.dataclass
class OnBoth(OnSlots):
    other: int = 0


@dataclasses.dataclass
class Meddling:
    number: int

    def __setattr__(self, name, value):
        super().__setattr__(name, value + 1)

    def __getattr__(self, name):
        return "invented"


@dataclasses.dataclass
class Box(Generic[T]):
    item: T


@pydantic.dataclasses.dataclass(config={"extra": "allow", "validate_assignment": True})
class Checked:
    number: Annotated[int, pydantic.AfterValidator(lambda number: number * 2)]


class Size(NamedTuple):
    width: int
    height: int


class Reversed(Size):
    def __new__(cls, width):
        made = super().__new__(cls, width, width * 2)
        made.note = "kept"
        return made


class Planet(Enum):
    EARTH = (5.97, object())
    HOME = EARTH
    NOWHERE = float("nan")


class Rights(Flag, boundary=KEEP):
    NONE = 0
    BOTH = 3
    READ = 1
    WRITE = 2


class Signed(IntFlag):
    ONE = 1
    ALL = -1


def with_cache(value):
    assert value.drawn >= 0
    return value


def with_reads(value):
    value._reads = 3
    return value


INSTANCES = {
    "validators_and_serializers": Guarded(c=1),
    "library_types": Endpoint(
        url="https://bücher.example/a b",
        core="https://example.com",
        address="192.0.2.1",
        path="a/b",
        zone="Asia/Tokyo",
        seen="2026-03-01T12:00:00Z",
        parsed='{"a": 1}',
        encoded=b"YQ==",
    ),
    "enum_values": ByValue(level=Level.LOW),
    "extras_named_like_a_field_or_private": Shadowed(Name="a", name="b", _role="admin"),
    "copy_with_an_unknown_key": Doubled(number=1).model_copy(update={"other": Decimal(1)}),
    "generic_root_with_private": with_reads(Counted[Decimal]({1: "1.10"})),
    "generic_without_arguments": Pair(left=(1,)),
    "generic_in_a_generic": Pair[Page[list[datetime | None]]](left={"items": [[None]]}),
    "subclass_of_a_generic": NamedPair(left=1),
    "own_init_and_unset_field": Handmade("abc"),
    "init_var_and_cached_property": with_cache(Derived(seed=2)),
    "inherited_slots": OnSlots(1).annotate(),
    "slots_and_dict": OnBoth(1, 2).annotate(),
    "generic_dataclass": Box[int](1),
    "pydantic_dataclass": Checked(1, other=(2,)),
    "named_tuple_with_its_own_new": Reversed(2),
    "enum_alias_of_an_unstorable_value": Planet.HOME,
    "enum_of_nan": Planet.NOWHERE,
    "flag_none": Rights.NONE,
    "flag_with_unnamed_bits": Rights(11),
    "flag_inverted": ~Rights.READ,
    "flag_negative": Signed.ALL,
}


@pytest.mark.parametrize("value", INSTANCES.values(), ids=INSTANCES)
def test_instance_comes_back_identical(value, registry, round_trip):
    registry.register(type(value))

    back = round_trip(value)

    assert back is value if isinstance(value, Enum) else back is not value
    if value is not Planet.NOWHERE:
        assert_identical(back, value)


def test_slot_with_a_mangled_name_is_kept(registry, round_trip):
    registry.register(OnSlots)

    assert round_trip(OnSlots(1).annotate()).mangled() == 2


def test_attribute_hooks_do_not_run(registry, round_trip):
    registry.register(Meddling)

    assert vars(round_trip(Meddling(1))) == {"number": 2}


def test_restored_model_works_as_one_that_was_constructed(round_trip):
    back = round_trip(Open(other=1))

    back.known, back.more = 2, 3

    assert back.model_dump() == {"known": 2, "other": 1, "more": 3}
    assert back.model_copy(deep=True) == back


class Address(TypedDict):
    level: Level


@dataclasses.dataclass
class Shipment:
    sizes: dict[str, list[Annotated[Size, "note"]] | None]
    address: Address
    rights: Literal[Rights.READ]
    later: "DefinedLater"


EARLY = TypeRegistry()
EARLY.register(Shipment)


@dataclasses.dataclass
class DefinedLater:
    pass


@pytest.mark.parametrize("value", [Size(1, 2), Level.LOW, Rights.READ, DefinedLater()], ids=repr)
def test_types_that_fields_name_are_registered_too(value):
    codec = Codec(EARLY)

    assert_identical(codec.decode(codec.encode(value, where="it").json), value)


def test_two_classes_under_one_name_are_refused_and_nothing_is_registered(registry, round_trip):
    other_line = pydantic.create_model("Line", level=(Level, ...))
    holder = pydantic.create_model("Holder", level=(Level, ...), line=(other_line, ...))

    for cls, options in ((other_line, {}), (holder, {}), (Level, {"aliases": ["Line"]})):
        with pytest.raises(FlowholdError, match="Two classes are registered as 'Line'"):
            registry.register(cls, **options)

    with pytest.raises(SerializationError, match="Level, is not registered"):
        round_trip(Level.LOW)
    registry.register(other_line, name="OtherLine")
    both = [other_line(level=1), Line(sku="a", price=Money(Decimal(1)))]
    assert_identical(round_trip(both), both)


def test_registering_again_is_harmless_but_a_class_has_one_name(registry):
    registry.register(Order)
    registry.register(Money, name="Cash")
    registry.register(Money, name="Cash")

    with pytest.raises(FlowholdError, match="already registered as 'Cash'"):
        registry.register(Money, name="Coin")


@pytest.mark.parametrize("name", ["", "$list", "a\n", "x" * 129, 7])
def test_bad_name_is_refused(name, registry):
    with pytest.raises(FlowholdError, match="printable text"):
        registry.register(Level, name=name)


@dataclasses.dataclass
class Failure(Exception):
    code: int


@pytest.mark.parametrize("cls", [dict, object, Slotted, Failure, BaseModel, Enum, Address, len])
def test_class_of_another_kind_cannot_be_registered(cls, registry):
    with pytest.raises(FlowholdError, match="cannot be a stored type"):
        registry.register(cls)

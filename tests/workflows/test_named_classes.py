"""The classes that a workflow function names are stored without registration."""

import functools
from dataclasses import dataclass, make_dataclass
from enum import Enum
from types import ModuleType
from typing import NamedTuple

import pytest
from pydantic import BaseModel

from flowhold.codec import Codec, TypeRegistry
from flowhold.errors import SerializationError
from flowhold.workflows.named_classes import classes_named_by
from flowhold.workflows.variables import decode_variables, encode_variables


def record(name, module=__name__):
    cls = make_dataclass(name, [])
    cls.__module__ = module
    return cls


NAMES = "Result InLambda Local Quoted Returned Cached OfMethod OfParameter OfError InAlias Unnamed"
CLASSES = {name: record(name) for name in NAMES.split()}
Result, InLambda, Local, Quoted, Returned, Cached, OfMethod, OfParameter, OfError, InAlias, _ = (
    CLASSES.values()
)
Alias = list[InAlias] | None
billing, shipping = ModuleType("billing"), ModuleType("shipping")
billing.Address, shipping.Address = record("Address", "billing"), record("Address", "shipping")


class Order(BaseModel):
    lines: list["Line"] = []

    def total(self) -> OfParameter: ...


class Line(NamedTuple):
    stage: "Stage"


class Stage(Enum):
    NEW = 1


@dataclass
class Refused(Exception):
    detail: OfError


class Supplier:
    def order(self) -> OfMethod: ...

    def __getattr__(self, name):
        raise AssertionError(name)


supplier = Supplier()


def fetch() -> "dict[str, Returned]": ...


@functools.cache
def cached() -> Cached: ...


async def purchase(ctx: "Undefined", order: Order) -> Result:  # noqa: F821
    local: Local = await ctx.step("a", lambda: InLambda())
    quoted: "list[Quoted]" = [fetch(), cached(), supplier.order(), supplier.other]  # noqa: UP037
    aliased: Alias = order.total()
    raise Refused([local, quoted, aliased, billing.Address(), shipping.Address()])


def new_codec():
    return Codec(TypeRegistry(last_resort=lambda: classes_named_by([purchase])))


def test_named_classes_load_in_a_process_that_has_stored_none():
    named = [cls() for name, cls in CLASSES.items() if name != "Unnamed"]
    variables = {"all": [Line(Stage.NEW), *named, billing.Address(), shipping.Address()]}

    assert decode_variables(new_codec(), encode_variables(new_codec(), variables)) == variables


def test_class_that_no_function_names_is_refused():
    with pytest.raises(SerializationError, match="Unnamed, is not registered"):
        encode_variables(new_codec(), {"value": CLASSES["Unnamed"]()})


def test_functions_are_not_read_for_a_class_that_a_step_annotates():
    codec = Codec(TypeRegistry(lambda: [[Result]], lambda: pytest.fail("They were read.")))

    assert decode_variables(codec, encode_variables(codec, {"a": Result()})) == {"a": Result()}

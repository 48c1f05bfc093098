import decimal
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from typing import NamedTuple
from uuid import UUID

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, Field, PrivateAttr, RootModel

from flowhold import limits
from flowhold.errors import ExpressionError
from flowhold.expressions import compiler
from tests.support import manual
from tests.support.kinds import evaluate, refusal

DATA = {
    "amount": 1500,
    "price": Decimal("19.99"),
    "name": "Widget",
    "nothing": None,
    "items": [{"sku": "b", "n": 2, "gift": True}, {"sku": "A", "n": 5}],
    "codes": {"404": "gone"},
    "when": "2030-03-30T12:00:00Z",
}


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("trigger.amount > 1000 and trigger.name == 'Widget'", True),
        ("1 < trigger.amount <= 1499", False),
        ("trigger.items[-1].sku ~ trigger.items.0.n", "A2"),
        ("trigger.codes[404]", "gone"),
        ("trigger.name[:3]", "Wid"),
        ("'big' if trigger.amount > 9 else trigger.missing", "big"),
        ("trigger.nothing or null", None),
        ("'name' in trigger and 3 not in [1, 2] and 'id' in trigger.name", True),
        ("{'a': {'b': (1, '}}')}}", {"a": {"b": [1, "}}"]}}),
        ("[0.1, {'a': 1}] == ['0.1' | decimal, {'a': 1.0}]", True),
        ("[7 // 2, 7 % 2, 7 / 2, 2 ** 10, -2]", [3, 1, 3.5, 1024, -2]),
        ("[1] + [2] * 2", [1, 2, 2]),
        ("trigger.price * 3", Decimal("59.97")),
        ("trigger.price * 0.1", Decimal("1.999")),
        ("trigger.price == 19.99 and trigger.price >= 19.99", True),
        ("[-7 | decimal // 2, -7 | decimal % 2]", [Decimal(-4), Decimal(1)]),
        ("trigger.missing.deeper | default(0)", 0),
        ("trigger.a | default(trigger.b) | default('last')", "last"),
        ("[trigger.nothing | default(1), trigger.nothing | default(1, true)]", [None, 1]),
        ("trigger.missing is defined and trigger.missing > 1", False),
        ("[] | first | default('none')", "none"),
        ("[4 is even, 3 is odd, 9 is divisibleby 3, 1 is number, true is not number]", [True] * 5),
        ("['12' | int, '1.9' | int, 'x' | int(7), ' 1.5 ' | float]", [12, 1, 7, 1.5]),
        ("['No' | bool, -3 | abs, max(1, 5), len('abc')]", [False, 3, 5, 3]),
        ("[2.5 | round, 2.675 | round(2), 15 | round(-1)]", [3.0, 2.68, 20]),
        ("trigger.price | round(1, 'floor')", Decimal("19.9")),
        ("[1234.5 | number(2), 1234.5 | number(1, '.', ',')]", ["1,234.50", "1.234,5"]),
        ("'%s: %.1f%% %03d|%-3d|' | format('a', trigger.price, 7, 1)", "a: 20.0% 007|1  |"),
        ("' it\\'s a b ' | trim | title | replace(' ', '-')", "It's-A-B"),
        ("'a,b' | split(',') | map('upper') | join('+')", "A+B"),
        ("['abcdefgh' | truncate(5), 7 | rjust(3, '0'), '<' | escape]", ["ab...", "007", "&lt;"]),
        ("'\u00e9?' | b64encode | b64decode is startswith '\u00e9'", True),
        ("{'a': [trigger.price, none]} | tojson", '{"a":["19.99",null]}'),
        ("[1] | tojson(1) | fromjson", [1]),
        ("'a b/c&' | urlencode", "a%20b%2Fc%26"),
        ("{'q': 'a=b', 'n': [1, true], 'x': none} | urlencode", "q=a%3Db&n=1&n=true"),
        ("trigger.items | sum(attribute='n')", 7),
        ("trigger.items | sort(attribute='sku') | map(attribute='n') | list", [5, 2]),
        ("trigger.items | map(attribute='gift', default=false)", [True, False]),
        ("trigger.items | selectattr('n', '>', 2) | length", 1),
        ("trigger.items | rejectattr('gift', 'defined') | first", {"sku": "A", "n": 5}),
        ("(trigger.items | max(attribute='n')).sku", "A"),
        ("trigger.items | groupby('n') | map(attribute='list.0.sku')", ["b", "A"]),
        ("[[1, 0], [1]] | flatten | select | unique", [1]),
        ("range(5) | reverse | batch(3)", [[4, 3, 2], [1, 0]]),
        ("dict({'a': 1} | merge({'b': 2}) | items, c=3) | values", [1, 2, 3]),
        ("trigger.when | datetime", datetime(2030, 3, 30, 12, tzinfo=UTC)),
        ("trigger.when | date + duration('P2D')", date(2030, 4, 1)),
        ("'31/01/2030' | date('%d/%m/%Y') | strftime('%b %Y')", "Jan 2030"),
        ("date('2030-01-03') - date('2030-01-01')", timedelta(days=2)),
        ("['PT2M' | seconds, 60 | datetime | timestamp]", [120, 60]),
        (
            "(trigger.when | timezone('Europe/Paris') + duration('PT24H')) | isoformat",
            "2030-03-31T14:00:00+02:00",
        ),
    ],
)
def test_values(expression, value):
    assert repr(evaluate(expression, DATA)) == repr(value)


def test_decimals_do_not_depend_on_the_threads_context():
    with decimal.localcontext(prec=2):
        assert evaluate("-(trigger.price * 3 + 1)", DATA) == Decimal("-60.97")


@pytest.mark.parametrize(
    "expression",
    [
        "trigger.amout",
        "trigger.amout > 1000",
        "trigger.amout != 1",
        "not trigger.amout",
        "trigger.amout or false",
        "true and trigger.amout",
        "1 if trigger.amout else 2",
        "[trigger.amout] | length",
        "trigger.amout in [1]",
        "trigger.amout is none",
        "trigger.amout ~ ''",
        "trigger.amout | int(0)",
        "(trigger.amout > 1000) | default(false)",
        "trigger[trigger.amout] | default(1)",
        "trigger.amout | default(trigger.amout)",
        "[trigger] | map(attribute='amout') | length",
        "[trigger] | selectattr('amout') | length",
        "[trigger] | rejectattr('amout', 'eq', 1) | length",
        "[trigger] | sum(attribute='amout')",
    ],
)
def test_a_misspelt_field_is_an_error_wherever_it_stands(expression):
    assert "is not defined. Did you mean 'amount'?" in refusal(expression, DATA)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("'1500' > 1000", "Convert text"),
        ("trigger.nothing < 1", "null is neither"),
        ("true > 0", "boolean is neither"),
        ("'nan' | float", "not a number"),
        ("'1,500' | int", "not a number"),
        ("trigger.price / 0", "by zero"),
        ("'%s' % 1", "cannot take"),
        ("trigger.nothing.x", "read from null"),
        ("1 if false", "Add an else"),
        ("[1, 'a'] | sort", "cannot be compared"),
        ("trigger.when | datetime > trigger.when | date", "cannot be compared"),
        ("trigger.when | date + duration('PT1H')", "whole days"),
        ("trigger.when | timezone('../UTC')", "time zone is unknown"),
        ("trigger.name.upper()", "methods cannot be called"),
        ("trigger | attr('x')", "is unknown"),
        ("lipsum()", "is unknown"),
        ("[1] | select('od')", "Did you mean 'odd'?"),
        ("1 | round(digits=2)", "unexpected keyword"),
        ("true && true", "Write and, or"),
        ("1 2", "not expected"),
    ],
)
def test_a_mistake_names_its_cause(expression, words):
    assert words in refusal(expression, DATA)


def test_nan_from_a_node_cannot_slip_past_a_comparison():
    assert "NaN" in refusal("trigger > 1000", float("nan"))


class State(Enum):
    PAID = "paid"


class Point(NamedTuple):
    x: int


@dataclass
class Box:
    point: Point
    _hidden: int = 0


class Reply(BaseModel):
    status_code: int = Field(alias="statusCode")
    state: State = State.PAID
    tags: RootModel[list[str]] = RootModel[list[str]](["a"])
    key: UUID = UUID(int=1)
    password: str = Field(default="x", exclude=True)
    _token: str = PrivateAttr(default="x")

    @property
    def computed(self):
        raise AssertionError("user code ran")


OBJECTS = {"reply": Reply(statusCode=200), "box": Box(Point(3)), "map": {}, "text": "a"}


def test_public_fields_of_typed_values_are_read():
    reads = "[trigger.reply.statusCode, trigger.reply.status_code, trigger.box.point.x]"
    assert evaluate(reads, OBJECTS) == [200, 200, 3]
    assert evaluate("trigger.reply.state == 'paid' and trigger.reply.tags[0] == 'a'", OBJECTS)
    assert evaluate(f"trigger.reply.key == '{UUID(int=1)}'", OBJECTS)
    assert evaluate("trigger.reply", OBJECTS) == OBJECTS["reply"]
    assert "password" not in evaluate("trigger.reply | string ~ trigger.reply | items", OBJECTS)


@pytest.mark.parametrize(
    "path",
    [
        "reply.password",
        "reply._token",
        "reply.computed",
        "reply.model_config",
        "reply.__class__",
        "reply.state.name",
        "box._hidden",
        "box.__dict__",
        "box.point.count",
        "map.items",
        "text.format",
    ],
)
def test_nothing_else_of_a_value_can_be_reached(path):
    assert "not defined" in refusal(f"trigger.{path}", OBJECTS)
    assert "not defined" in refusal(f"[trigger] | map(attribute='{path}')", OBJECTS)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("9 ** (9 ** 9)", "digits"),
        ("(10 ** 3000) * (10 ** 3000)", "digits"),
        ("decimal('10') ** 999999999", "digits"),
        ("'1e999999999' | decimal | int", "digits"),
        ("2.0 ** 9999", "overflow"),
        ("'a' * 10 ** 9", "repeat"),
        ("[[0] * 10000] * 10000", "repeat"),
        ("[[]] * 10 ** 9", "repeat"),
        ("'a' | center(10 ** 9)", "padding"),
        ("'%999999999d' | format(1)", "padding"),
        ("'%.999999999f' | format(1)", "padding"),
        ("0 | strftime('%999999999Y')", "unknown code"),
        ("1 | round(10 ** 9)", "precision"),
        ("[1] | tojson(10 ** 9)", "indent"),
        ("range(10 ** 12)", "at most 100,000"),
        ("('a' * 10 ** 5) | replace('a', 'b' * 10 ** 5)", "builds more"),
        ("range(10 ** 5) | join('a' * 10 ** 5)", "builds more"),
        ("([0] * 10 ** 5) | map('default', 'a' * 10 ** 5, true)", "builds more"),
        ("([0] * 10 ** 5) | map('default', range(10 ** 5), true) | tojson", "builds more"),
        ("(" * 2000 + "1" + ")" * 2000, "too deeply"),
        ("1" + " + 1" * 2000, "too deeply"),
        ("1" * 5000, "too long"),
        ("1 ~ " * 5000 + "1", "10,000 characters"),
    ],
    ids=lambda value: value[:40],
)
def test_what_would_be_huge_is_refused(expression, words):
    assert words in refusal(expression)


def test_long_work_is_stopped(monkeypatch):
    monkeypatch.setattr(limits, "EXPRESSION_SECONDS", 0.05)
    assert "ran for more than" in refusal("range(10 ** 5) | select('in', range(10 ** 5))")


def test_the_manual_lists_every_filter_test_and_function():
    page = manual.read("docs/reference/expressions.md")
    listed = set(re.findall(r"`([^`\s(]+)[`(]", page))
    assert {*compiler.FILTERS, *compiler.TESTS, *compiler.FUNCTIONS} - listed == set()


SECRET = "s3cr3t"
ARGUMENTS = st.sampled_from(
    [
        *("trigger", "trigger.text", "trigger.list", "trigger.number", "trigger.reply", "none"),
        *("0", "-1", "2.5", "10 ** 30", "true", "''", "'text'", "[]", "[[1, 2]]", "{}"),
        *("date('2030-01-01')", "duration('P1D')", "decimal('0.5')", "'\\ud800'"),
    ]
)
OPERATORS = ["+", "-", "*", "/", "//", "%", "**", "~", "<", "==", "in"]
CALLS = st.one_of(
    st.builds(
        lambda value, name, rest: f"({value}) | {name}({', '.join(rest)})",
        ARGUMENTS,
        st.sampled_from(sorted(compiler.FILTERS)),
        st.lists(ARGUMENTS, max_size=2),
    ),
    st.builds("({}) {} ({})".format, ARGUMENTS, st.sampled_from(OPERATORS), ARGUMENTS),
)


@settings(max_examples=600)
@given(CALLS)
@example("trigger[trigger.text ~ 'x']")
@example("[trigger] | map(trigger.text)")
def test_a_failure_is_an_expression_error_that_quotes_no_data(expression):
    trigger = {"text": SECRET, "list": [SECRET], "number": 987654, **OBJECTS, SECRET: 1}
    message = ""
    try:
        evaluate(expression, trigger)
    except ExpressionError as error:
        message = error.message
    assert SECRET not in message
    assert "987654" not in message

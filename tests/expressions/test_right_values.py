"""Numbers and times whose plain Python reading would give a wrong answer without a word."""

from datetime import date
from decimal import Decimal

import pytest

from tests.support.kinds import evaluate, refusal

LONG = "2936.23380448434092597"
PARIS = "| timezone('Europe/Paris')"
EARLIER, LATER = "2026-01-31T10:00:00+02:00", "2026-01-31T09:00:00Z"


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("(19.99 * 100) | int", 1999),
        ("'Pay ' ~ 19.9 * 3", "Pay 59.7"),
        ("[0.1 + 0.2, 1.1 - 1, 0.3 / 0.1, 0.3 // 0.1, 0.3 % 0.1]", [0.3, 0.1, 3.0, 3.0, 0.0]),
        ("[1.1 ** 2, 4.0 ** 0.5, 0.0 ** 0, -4.0 % 2, 1.5 * 2]", [1.21, 2.0, 1.0, 0.0, 3.0]),
        ("[0.1, 0.2, 0.3] | sum", 0.6),
        ("19.99 is divisibleby(0.01)", True),
        ("1 / 3 * 3", 1.0),
        ("[1e23 | int, '%d' | format(1e23)]", [10**23, str(10**23)]),
        ("['0' * 3, 2 * '-1']", ["000", "-1-1"]),
        (f"[0.5 if false else {LONG}, 1_0.5]", [Decimal(LONG), 10.5]),
        (f"'[{LONG}, 0.5]' | fromjson", [Decimal(LONG), 0.5]),
        ("['1.10' | decimal, '1.10' | jsonnumber] | tojson", '["1.10",1.10]'),
        (f"{{'a': [{LONG}, '1']}} | jsonnumber | tojson", f'{{"a":[{LONG},"1"]}}'),
        ("['1e-8' | jsonnumber] | tojson(1)", "[\n 0.00000001\n]"),
        ("[2 ** 70, '1.10' | jsonnumber] | tojson", f"[{2**70},1.10]"),
        (f"'{EARLIER}' | datetime < '{LATER}' | datetime", True),
        (f"'{LATER}' < '2026-02-01T00:00:00Z' and '{LATER}' != '{EARLIER}'", True),
        (
            "['2030-03-01' | date | add_days(-1), '2030-02-27' | add_days(1)]",
            [date(2030, 2, 28)] * 2,
        ),
    ],
)
def test_the_value_and_its_type_are_right(expression, value):
    assert repr(evaluate(expression)) == repr(value)


@pytest.mark.parametrize(
    ("expression", "moment"),
    [
        (f"'2026-03-29T22:30:00Z' {PARIS} | add_days(-1)", "2026-03-29T00:30:00+01:00"),
        (f"'2026-10-24T10:00:00Z' {PARIS} | add_days(1)", "2026-10-25T12:00:00+01:00"),
        (f"'2026-03-28T01:30:00Z' {PARIS} | add_days(1)", "2026-03-29T03:30:00+02:00"),
        ("'2026-01-31+02:00' | datetime(zone='Asia/Tokyo')", "2026-01-31T00:00:00+02:00"),
        ("'26 09Z' | datetime('%y %HZ', 'Asia/Tokyo')", "2026-01-01T09:00:00+00:00"),
        ("'26 09 GMT' | datetime('%y %H %Z', 'Asia/Tokyo')", "2026-01-01T09:00:00+00:00"),
        ("'UTC 26 09' | datetime('UTC %y %H', 'Asia/Tokyo')", "2026-01-01T09:00:00+00:00"),
        ("'26 09+02:00' | datetime('%y %H+02:00')", "2026-01-01T09:00:00+02:00"),
        ("'09-01-2026' | datetime('%H-%m-%Y', 'Asia/Tokyo')", "2026-01-01T09:00:00+09:00"),
    ],
)
def test_a_moment_keeps_its_zone_and_its_clock(expression, moment):
    assert evaluate(expression).isoformat() == moment


@pytest.mark.parametrize(
    ("expression", "trigger", "remedy"),
    [
        *(("trigger * 3", price, "| decimal") for price in ("19.90", "7", "$1,299.00", "19,90 €")),
        ("3 * trigger", "19.90", "| decimal"),
        ("trigger[0] > trigger[1]", [EARLIER, LATER], "| datetime"),
        ("trigger[0] > trigger[1]", [LATER, "2026-01-31T09:00:00.5Z"], "| datetime"),
        *((f"trigger | {each}", [EARLIER, LATER], "| datetime") for each in ("min", "max", "sort")),
        ("trigger[0] == trigger[1]", [EARLIER, "2026-01-31T08:00:00Z"], "| datetime"),
        ("trigger[0] in trigger[1:]", [EARLIER, "2026-01-31T08:00:00Z"], "| datetime"),
        ("trigger | jsonnumber", Decimal("NaN"), "not finite"),
        ("trigger | jsonnumber", "1, 2", "not a number"),
        ("trigger | add_days(0.5)", LATER, "integer"),
    ],
)
def test_a_doubtful_value_fails_with_the_remedy(expression, trigger, remedy):
    assert remedy in refusal(expression, trigger)


def test_joining_numeric_texts_warns_without_quoting_them(caplog):
    assert evaluate("trigger ~ trigger ~ (trigger + 'a')", "71") == "717171a"
    assert not caplog.records
    assert evaluate("trigger + trigger + trigger", "71") == "717171"
    (message,) = caplog.messages
    assert "trigger + trigger" in message
    assert "| decimal" in message
    assert "71" not in message

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowhold.errors import InvalidRequest
from flowhold.schedules.cron import next_fire

NEW_YEAR = datetime(2026, 1, 1, tzinfo=UTC)  # a Thursday


def fires(expression, count=3, *, timezone="UTC", after=NEW_YEAR):
    found, created_at = [], after
    while len(found) < count:
        after = next_fire(expression, timezone, after=after, created_at=created_at)
        if after is None:
            break
        assert after.tzinfo is UTC
        found.append(f"{after:%Y-%m-%d %H:%M}".removeprefix("2026-"))
    return found


def refusal(expression, timezone="UTC"):
    with pytest.raises(InvalidRequest) as refused:
        fires(expression, timezone=timezone)
    assert refused.value.code == "InvalidSchedule"
    return refused.value.message


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("* * * * ? *", ["01-01 00:01", "01-01 00:02", "01-01 00:03"]),
        ("1/25 * * * ? *", ["01-01 00:01", "01-01 00:26", "01-01 00:51", "01-01 01:01"]),
        ("*/30 8-9 * * ? *", ["01-01 08:00", "01-01 08:30", "01-01 09:00", "01-01 09:30"]),
        ("0 22-1 * * ? *", ["01-01 01:00", "01-01 22:00", "01-01 23:00", "01-02 00:00"]),
        ("0 9 ? * MON-FRI *", ["01-01 09:00", "01-02 09:00", "01-05 09:00"]),
        ("0 9 ? * fri-mon *", ["01-02 09:00", "01-03 09:00", "01-04 09:00", "01-05 09:00"]),
        ("0 9 ? * 1 *", ["01-04 09:00", "01-11 09:00"]),
        ("0 9 ? * L *", ["01-03 09:00", "01-10 09:00"]),
        ("0 9 ? * 6L *", ["01-30 09:00", "02-27 09:00", "03-27 09:00"]),
        ("0 9 ? * TUE#2 *", ["01-13 09:00", "02-10 09:00", "03-10 09:00"]),
        ("0 9 ? * 2#5 *", ["03-30 09:00", "06-29 09:00"]),
        ("0 9 L * ? *", ["01-31 09:00", "02-28 09:00", "03-31 09:00"]),
        ("0 9 L-2 * ? *", ["01-29 09:00", "02-26 09:00"]),
        ("0 9 LW * ? *", ["01-30 09:00", "02-27 09:00", "03-31 09:00"]),
        ("0 9 15W * ? *", ["01-15 09:00", "02-16 09:00", "03-16 09:00"]),
        ("0 9 1W AUG ? *", ["08-03 09:00"]),
        ("0 9 31W APR,MAY ? *", ["05-29 09:00"]),
        ("0 9 31 * ? *", ["01-31 09:00", "03-31 09:00", "05-31 09:00"]),
        ("0 9 29 FEB ? *", ["2028-02-29 09:00", "2032-02-29 09:00"]),
        ("0 9 1 1/6 ? 2027", ["2027-01-01 09:00", "2027-07-01 09:00"]),
    ],
)
def test_cron_fires_at_the_times_it_names(fields, expected):
    assert fires(f"cron({fields})", len(expected)) == expected


@pytest.mark.parametrize(
    "expression", ["cron(0 9 30 2 ? *)", "cron(0 9 * * ? 2025)", "at(2026-01-01T00:00:00)"]
)
def test_an_expression_with_no_later_time_never_fires(expression):
    assert fires(expression) == []


def test_a_time_that_daylight_saving_skips_does_not_fire():
    after = datetime(2026, 3, 28, tzinfo=UTC)
    times = fires("cron(30 2 * * ? *)", 2, timezone="Europe/Berlin", after=after)
    assert times == ["03-28 01:30", "03-30 00:30"]


@pytest.mark.parametrize(
    ("after", "expected"),
    [("00:00", ["10-25 00:30", "10-26 01:30"]), ("01:10", ["10-26 01:30", "10-27 01:30"])],
)
def test_a_time_that_daylight_saving_repeats_fires_once(after, expected):
    after = datetime.fromisoformat(f"2026-10-25T{after}Z")
    assert fires("cron(30 2 * * ? *)", 2, timezone="Europe/Berlin", after=after) == expected


def test_at_fires_once_in_its_zone():
    assert fires("at(2026-06-01T09:00:00)", timezone="Asia/Tokyo") == ["06-01 00:00"]


def test_a_rate_keeps_the_phase_of_its_creation():
    assert fires("rate(90 minutes)") == ["01-01 01:30", "01-01 03:00", "01-01 04:30"]
    late = NEW_YEAR + timedelta(days=9, hours=5)
    assert next_fire("rate(1 day)", "UTC", after=late, created_at=NEW_YEAR) == datetime(
        2026, 1, 11, tzinfo=UTC
    )


@pytest.mark.parametrize(
    ("line", "six_fields"),
    [
        ("0 9 * * *", "0 9 * * ? *"),
        ("*/5 * 1 * *", "*/5 * 1 * ? *"),
        ("0 9 * * 1-5", "0 9 ? * MON-FRI *"),
        ("0 9 * * 0,6", "0 9 ? * SUN,SAT *"),
        ("0 9 * * 5-7", "0 9 ? * FRI-SUN *"),
        ("0 9 * * */2", "0 9 ? * */2 *"),
    ],
)
@pytest.mark.parametrize("wrapping", ["{}", "cron({})"])
def test_a_five_field_cron_is_told_its_six_field_form(wrapping, line, six_fields):
    assert f"cron({six_fields})." in refusal(wrapping.format(line))
    assert fires(f"cron({six_fields})")


@pytest.mark.parametrize(
    ("expression", "remedy"),
    [
        ("", "rate(5 minutes)"),
        ("0 9 * * ? *", "yours is cron(0 9 * * ? *)"),
        ("cron(0 9 1 * 1)", "make two schedules"),
        ("cron(0 9 * * * *)", "must be ?"),
        ("cron(0 9 ? * ? *)", "must be ?"),
        ("cron(60 9 * * ? *)", "minutes field cannot be '60'"),
        ("cron(0/0 9 * * ? *)", "minutes field"),
        ("cron(0 9 ? * 0 *)", "1 to 7 or SUN to SAT"),
        ("cron(0 9 ? * 3#1,6#3 *)", "one day"),
        ("cron(0 9 * JANUARY ? *)", "JAN to DEC"),
        ("cron(0 9 * * ? 2200)", "1970 to 2199"),
        ("rate(0 minutes)", "from 1"),
        ("rate(30 seconds)", "minutes, hours or days"),
        ("rate(999999999 days)", "at most"),
        ("at(2030-01-01T09:00:00Z)", "no Z"),
        ("at(2030-02-30T09:00:00)", "calendar has no"),
        (f"cron({'1,' * 200}1 9 * * ? *)", "at most 256"),
    ],
)
def test_a_bad_expression_is_refused_with_the_remedy(expression, remedy):
    assert remedy in refusal(expression)


@pytest.mark.parametrize(
    ("timezone", "remedy"),
    [
        ("europe/berlin", "Write Europe/Berlin"),
        ("+02:00", "IANA"),
        ("Europe", "IANA"),
        ("", "IANA"),
    ],
)
def test_a_bad_time_zone_is_refused_with_the_remedy(timezone, remedy):
    assert remedy in refusal("rate(1 day)", timezone)


FIELD = st.from_regex(re.compile(r"\*|\?|[0-9]{1,2}|[0-9LW#,/*-]{1,4}|MON|٣"), fullmatch=True)


@given(st.lists(FIELD, min_size=5, max_size=6))
def test_any_fields_give_a_later_time_or_a_refusal(fields):
    with suppress(InvalidRequest):
        moment = next_fire(f"cron({' '.join(fields)})", "UTC", after=NEW_YEAR, created_at=NEW_YEAR)
        assert moment is None or moment > NEW_YEAR

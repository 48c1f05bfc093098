import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from flowhold import App, Wait
from flowhold.app import AppParts
from flowhold.definition import load_definition
from flowhold.definition.model.calendar import Calendar, Span
from flowhold.errors import InvalidDefinition
from flowhold.zones import in_words
from tests.support.graphs import approval, chain, node

KINDS = AppParts(App()).node_types
PARIS = {"timezone": "Europe/Paris"}
WEEK = PARIS | {"hours": {"monday": "09:00-17:00", "Thu": "09:00-17:00", "Fri": "09:00-13:00"}}
NIGHT = PARIS | {"hours": {"Thu": "22:00-06:00", "Fri": "05:00-09:00"}}
ALWAYS = PARIS | {"days": ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], "hours": "00:00-24:00"}


# 3 May 2030 is a Friday. Paris's clocks change on 31 March and 27 October.
@pytest.mark.parametrize(
    ("calendar", "start", "duration", "end"),
    [
        (PARIS, "05-03T10:00+02", "PT4H", "05-03T14:00+02"),
        (PARIS, "05-03T15:00+02", "PT4H", "05-06T11:00+02"),
        (PARIS, "05-03T15:00+02", "P1D", "05-06T15:00+02"),
        (PARIS, "05-03T15:00+02", timedelta(days=1, hours=3), "05-07T10:00+02"),
        (PARIS, "05-03T15:00+02", "PT24H", "05-08T15:00+02"),
        (PARIS, "05-03T15:00+02", "P1W", "05-10T15:00+02"),
        (PARIS, "05-03T09:00+02", "P0.5D", "05-03T13:00+02"),
        (PARIS, "05-04T12:00+02", "P1D", "05-06T17:00+02"),
        (PARIS, "05-03T17:00+02", "PT1M", "05-06T09:01+02"),
        (PARIS, "03-29T15:00+01", "P1D", "04-01T15:00+02"),
        (PARIS, "10-25T16:00+02", "PT2H", "10-28T10:00+01"),
        (PARIS | {"holidays": ["2030-05-01"]}, "04-30T16:00+02", "PT2H", "05-02T10:00+02"),
        (PARIS | {"hours": "9:00-12:00, 14:00-18:00"}, "05-03T11:00+02", "PT2H", "05-03T15:00+02"),
        (PARIS | {"hours": "22:00-06:00"}, "05-04T05:00+02", "PT2H", "05-06T23:00+02"),
        (PARIS | {"days": ["sunday", "Mon"]}, "05-03T12:00+02", "P1W", "05-06T17:00+02"),
        (WEEK, "05-03T11:00+02", "PT4H", "05-06T11:00+02"),
        (WEEK, "05-03T11:00+02", "P1D", "05-06T13:00+02"),
        (WEEK, "05-02T10:20+02", "P1W", "05-09T10:20+02"),
        (NIGHT, "05-02T22:00+02", "PT10H", "05-03T08:00+02"),
        (PARIS | {"workingDates": ["2030-05-04"]}, "05-03T15:00+02", "P1D", "05-04T15:00+02"),
        (
            PARIS | {"workingDates": [{"2030-05-03": "09:00-12:00"}]},
            *("05-03T11:00+02", "PT2H", "05-06T10:00+02"),
        ),
        (ALWAYS, "03-30T12:00+01", "P1D", "03-31T12:00+02"),
        (ALWAYS, "03-30T12:00+01", "PT24H", "03-31T13:00+02"),
        (ALWAYS, "10-26T12:00+02", "P1D", "10-27T12:00+01"),
        (ALWAYS, "10-27T02:30+02", "PT1H", "10-27T02:30+01"),
        (ALWAYS, "10-27T02:30+01", "PT10M", "10-27T02:40+01"),
        ({"timezone": "Pacific/Auckland"}, "05-05T22:00+00", "PT1H", "05-06T11:00+12"),
    ],
)
def test_only_working_hours_count(calendar, start, duration, end):
    calendar, start = Calendar(**calendar), datetime.fromisoformat(f"2030-{start}").astimezone(UTC)
    wait = Wait(actors=["a"], timeout_duration=duration, business_time=True).without("b")

    reached = calendar.since(start).after(start, calendar.span(wait.timeout_duration))

    assert reached == datetime.fromisoformat(f"2030-{end}")


@pytest.mark.parametrize("zone", ["Europe/Paris", "Africa/Cairo", "Australia/Lord_Howe"])
def test_hours_agree_with_counting_each_quarter_around_a_clock_change(zone):
    chance, local, quarter = random.Random(zone), ZoneInfo(zone), timedelta(minutes=15)
    days = [datetime(2030, 1, 1, tzinfo=UTC) + timedelta(days=n) for n in range(365)]
    offsets = [day.astimezone(local).utcoffset() for day in days]
    changes = [days[n] for n in range(364) if offsets[n] != offsets[n + 1]]
    for _ in range(40):
        opens, closes = chance.choice([(0, 24), (9, 17), (0, 5)])
        working = chance.sample(ALWAYS["days"], 5)
        calendar = Calendar(timezone=zone, days=working, hours=f"{opens}:00-{closes}:00")
        now = start = chance.choice(changes) + quarter * chance.randrange(-200, 100)
        left = quarters = chance.randrange(1, 120)
        while left:
            there = now.astimezone(local)
            left -= f"{there:%a}" in working and opens <= there.hour < closes
            now += quarter
        assert calendar.after(start, Span(0, quarters * 900)) == now, (calendar, start, quarters)


def test_no_deadline_is_further_off_than_the_longest_duration():
    start = datetime(2030, 1, 1, tzinfo=UTC)
    rare = Calendar(**PARIS, days=["Mon"], hours="09:00-09:01")
    assert rare.after(start, Span(0, 10**8)) == start + timedelta(days=3650)


@pytest.mark.parametrize(
    ("calendar", "said"),
    [
        ({}, "'timezone' is missing"),
        ({"timezone": "paris"}, "Write Europe/Paris"),
        ({"timezone": "localtime"}, "Use an IANA name"),
        ({"timezone": "Europe"}, "Use an IANA name"),
        ({"timezone": "{{ trigger.zone }}"}, "not evaluated"),
        (PARIS | {"days": []}, "calendar.days"),
        (PARIS | {"days": ["Mon-Fri"]}, "one of Mon, Tue"),
        (PARIS | {"hours": "9-5"}, '"09:00-17:00"'),
        (PARIS | {"hours": "09:00-09:00"}, "00:00-24:00"),
        (PARIS | {"hours": "09:00-13:00, 12:00-17:00"}, "overlap"),
        (PARIS | {"hours": {"Mon": "9-5"}}, '"09:00-17:00"'),
        (PARIS | {"hours": {"Mon-Thu": "09:00-17:00"}}, "one of Mon, Tue"),
        (PARIS | {"hours": {"Mon": "09:00-12:00", "monday": "13:00-17:00"}}, "listed twice"),
        (PARIS | {"hours": {"Sat": None}}, "each working day its hours"),
        (WEEK | {"days": ["Mon"]}, "remove days"),
        (WEEK | {"workingDates": ["2030-05-04"]}, "Saturday, which has no hours"),
        (PARIS | {"workingDates": ["4 May"]}, "such as 2030-05-01"),
        (PARIS | {"workingDates": ["2030-05-04"], "holidays": ["2030-05-04"]}, "remove one"),
        (PARIS | {"holidays": [0]}, "such as 2030-05-01"),
        (PARIS | {"holidays": ["2030-02-30"]}, "holidays[0]"),
        (PARIS | {"holiday": []}, "holidays"),
        (None, "Give the definition a calendar"),
    ],
)
def test_a_mistake_is_one_problem_with_its_remedy(calendar, said):
    gate = approval(timeoutDuration="P1D", businessTime=True)
    with pytest.raises(InvalidDefinition) as refusal:
        load_definition(chain(gate, calendar=calendar), KINDS)
    (problem,) = refusal.value.problems
    assert said in str(problem)


def test_a_fixed_time_takes_no_business_time():
    delay = node("it", "delay", {"until": "2030-01-01T00:00Z", "businessTime": True})
    with pytest.raises(InvalidDefinition, match="remove businessTime"):
        load_definition(chain(delay, calendar=PARIS), KINDS)


def test_weekday_hours_and_working_dates_load_again():
    text = """
        processId: p
        calendar: {timezone: UTC, hours: {Fri: 08:30-13:00}, workingDates: {2030-05-04: 9:00-12:00}}
        nodes: [{id: it, type: delay, config: {duration: P1D, businessTime: true}}]
    """
    loaded = load_definition(text, KINDS)
    assert load_definition(loaded.json, KINDS).calendar == loaded.calendar


def test_yaml_and_a_flow_load_to_a_calendar_that_loads_again():
    text = """
        processId: p
        calendar: {timezone: Europe/Paris, hours: 08:30-17:00, holidays: [2030-05-01]}
        nodes: [{id: it, type: delay, config: {duration: P1D, businessTime: true}}]
    """
    loaded = load_definition(text, KINDS)
    app = App()
    holidays = ["2030-05-01"]
    flow = app.flow("p", calendar=PARIS | {"hours": "08:30-17:00", "holidays": holidays})
    flow.step("it", "delay", duration="P1D", business_time=True)

    assert loaded.calendar == Calendar(**PARIS, hours="08:30-17:00", holidays=holidays)
    assert load_definition(loaded.json, KINDS).calendar == loaded.calendar
    assert AppParts(app).flows.compiled("p", "main").calendar == loaded.calendar


def test_a_zone_without_an_abbreviation_shows_its_offset():
    noon = datetime(2030, 5, 3, 12, tzinfo=UTC)
    assert in_words(noon, "Asia/Kathmandu") == "3 May 2030, 17:45 UTC+05:45"
    assert in_words(noon, "America/Sao_Paulo") == "3 May 2030, 09:00 UTC-03:00"

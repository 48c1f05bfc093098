"""Working hours, and durations that count only those."""

import functools
import re
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, time, timedelta
from fractions import Fraction
from typing import Annotated, Any, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from flowhold import limits
from flowhold.codec import to_plain
from flowhold.definition.config import ConfigModel
from flowhold.durations import parse_duration, units_of
from flowhold.zones import checked_zone, zone

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_CLOCK = r"\s*([01]?[0-9]|2[0-4]):([0-5][0-9])\s*"
_DAY, _TICK = timedelta(days=1), timedelta(microseconds=1)
NO_CALENDAR = (
    "businessTime needs working hours to count. Give the definition a calendar, such as "
    "calendar: {timezone: Europe/Paris}."
)


class Span(NamedTuple):
    """A length of working time. Days follow the clock on the wall, and seconds are real ones."""

    days: float
    seconds: float


class _DurationWithUnits(timedelta):
    """A timedelta that remembers its units: PT24H is three 8-hour working days, and P1D is one."""

    units: tuple[float, float, float]


def ambiguity_of(duration: timedelta | None) -> str | None:
    """Explain, after a node's name, how a timedelta of a day or more is read as working time."""
    if duration is None or isinstance(duration, _DurationWithUnits) or not duration.days:
        return None
    hours = f"{duration / timedelta(hours=1):f}".rstrip("0").rstrip(".")
    return (
        "has businessTime and a timedelta, in which every 24 hours count as one working day. "
        f"Write 'PT{hours}H' for working hours, or {to_plain(duration)!r} for working days."
    )


def _day(value: object) -> str:
    written = value.strip().capitalize() if isinstance(value, str) else None
    for name in _DAYS:
        if written in (name, name[:3]):
            return name[:3]
    raise ValueError(f"A day is one of {', '.join(name[:3] for name in _DAYS)}")


def _date(value: object) -> object:
    """Accept only a date or its ISO text, since pydantic would take a number for a timestamp."""
    if type(value) is date or (isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)):
        return value
    raise ValueError("Write a date, such as 2030-05-01")


@functools.lru_cache(maxsize=64)
def _shifts(hours: str) -> tuple[tuple[timedelta, timedelta], ...]:
    """Parse working hours into each shift's start and end, counted from the day's midnight."""
    shifts: list[tuple[timedelta, timedelta]] = []
    for text in hours.split(","):
        if not (match := re.fullmatch(f"{_CLOCK}[-\u2013]{_CLOCK}", text)):
            raise ValueError('Write the hours as "09:00-17:00" or "09:00-12:30, 13:30-18:00"')
        start, end = (timedelta(hours=int(match[n]), minutes=int(match[n + 1])) for n in (1, 3))
        if start == end or start >= _DAY or end > _DAY:
            raise ValueError(f"{text.strip()} is no stretch of a day. A whole one is 00:00-24:00")
        shifts.append((start, end if end > start else end + _DAY))
        if shifts[1:] and (start < shifts[-2][1] or shifts[-1][1] > shifts[0][0] + _DAY):
            raise ValueError("The hours overlap or are out of order. List the earliest first")
    return tuple(shifts)


def _day_length(hours: str) -> timedelta:
    return sum((end - start for start, end in _shifts(hours)), timedelta(0))


def _hours(hours: object) -> str:
    _shifts(str(hours))
    return str(hours)


def _week(hours: object) -> str | dict[str, str]:
    """Read one day's hours, or a mapping from each working day to its own."""
    if not isinstance(hours, dict):
        return _hours(hours)
    if not hours or not all(hours.values()):
        raise ValueError('Give each working day its hours, as {Mon: "09:00-17:00"}, and no other')
    week = {_day(day): _hours(each) for day, each in hours.items()}
    if len(week) < len(hours):
        raise ValueError("A day is listed twice. Write all its hours in one entry")
    return week


def _dated(dates: object) -> object:
    """Read a list of dates as a mapping in which each has its usual hours."""
    if not isinstance(dates, list | tuple):
        return dates
    entries = (each if isinstance(each, dict) else {_date(each): None} for each in dates)
    return {day: hours for entry in entries for day, hours in entry.items()}


_Date = Annotated[date, BeforeValidator(_date)]
_DatedHours = dict[_Date, Annotated[str, BeforeValidator(_hours)] | None]


class Calendar(ConfigModel):
    """When people work. Hours that pass midnight belong to the day on which they begin."""

    # Never change these defaults: stored waits leave them out, and would change meaning.
    timezone: Annotated[str, AfterValidator(checked_zone)]
    days: tuple[Annotated[str, BeforeValidator(_day)], ...] = Field(
        default=("Mon", "Tue", "Wed", "Thu", "Fri"), min_length=1
    )
    hours: Annotated[str | dict[str, str], BeforeValidator(_week)] = "09:00-17:00"
    holidays: tuple[_Date, ...] = Field(default=(), max_length=limits.HOLIDAYS)
    working_dates: Annotated[
        _DatedHours, BeforeValidator(_dated, _DatedHours | list[date | _DatedHours])
    ] = Field(default={}, max_length=limits.HOLIDAYS)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        is_listed = "days" in self.model_fields_set
        if isinstance(self.hours, dict) and is_listed and set(self.days) != set(self.hours):
            raise ValueError("hours names the working days already, and days differs: remove days")
        for day in self.working_dates:
            if day in self.holidays:
                raise ValueError(f"{day} is both a holiday and a working date: remove one")
            if self._hours_on(day) is None:
                raise ValueError(
                    f"{day} is a {_DAYS[day.weekday()]}, which has no hours: write workingDates "
                    f'as {{{day}: "09:00-13:00"}}'
                )
        return self

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Leave out what says nothing, so that an older definition keeps its stored form."""
        unused = {"days": isinstance(self.hours, dict), "working_dates": not self.working_dates}
        return {name: value for name, value in dump(self).items() if not unused.get(name)}

    @property
    def _weekly_hours(self) -> dict[str, str]:
        return self.hours if isinstance(self.hours, dict) else dict.fromkeys(self.days, self.hours)

    def _hours_on(self, day: date) -> str | None:
        """Return the day's hours, if it is a working day or would be but for a holiday."""
        usual = self._weekly_hours.get(_DAYS[day.weekday()][:3])
        if day not in self.working_dates:
            return usual
        return self.working_dates[day] or (self.hours if isinstance(self.hours, str) else usual)

    def since(self, moment: datetime) -> Self:
        """Return the calendar without the dates that lie before `moment`."""
        first = self._first_day(moment)
        holidays = tuple(sorted({day for day in self.holidays if day >= first}))
        dates = {day: hours for day, hours in self.working_dates.items() if day >= first}
        return self.model_copy(update={"holidays": holidays, "working_dates": dates})

    def span(self, duration: timedelta) -> Span:
        """Convert a duration to working time. A plain timedelta's days count as working days."""
        if not isinstance(duration, _DurationWithUnits):
            return Span(duration.days, (duration % _DAY).total_seconds())
        weeks, days, seconds = duration.units
        return Span(weeks * len(self._weekly_hours) + days, seconds)

    def length(self, span: Span) -> timedelta:
        """Return how much working time a span is, on days of the average length."""
        lengths = [_day_length(each) for each in self._weekly_hours.values()]
        day = sum(lengths, timedelta(0)) / len(lengths)
        return day * span.days + timedelta(seconds=span.seconds)

    def after(self, start: datetime, span: Span) -> datetime:
        """Return when `span` of working time has passed, capped at the longest duration."""
        last = start + timedelta(days=limits.DURATION_DAYS)
        days, rest = Fraction(span.days), timedelta(seconds=span.seconds)
        for begins, ends, whole_day in self._working_periods(start, last):
            # Between two times of one zone, Python's arithmetic is that of the wall clock.
            if days:  # A short day counts as one day, just as a long one does.
                needed = _TICK * round(days * (whole_day // _TICK))
                if needed > (period := max(ends - begins, timedelta(0))):
                    days -= Fraction(period // _TICK, whole_day // _TICK)
                    continue
                begins, days = begins + needed, Fraction(0)
            # The hour that a clock repeats must not lead to a time before the start.
            reached = max(begins.astimezone(UTC), start)
            left = max(ends.astimezone(UTC) - reached, timedelta(0))
            if rest <= left:
                return (reached + rest).astimezone(UTC)
            rest -= left
        return last

    def _working_periods(
        self, start: datetime, last: datetime
    ) -> Iterator[tuple[datetime, datetime, timedelta]]:
        """Yield each period of work after `start`: its local start and end, and its day's hours."""
        local, holidays, day = zone(self.timezone), set(self.holidays), self._first_day(start)
        while day < last.date():
            if day not in holidays and (hours := self._hours_on(day)):
                midnight = datetime.combine(day, time(), local)
                for opens, closes in _shifts(hours):
                    begins, ends = midnight + opens, midnight + closes
                    if ends.astimezone(UTC) > start:
                        has_begun = begins.astimezone(UTC) < start
                        yield (
                            start.astimezone(local) if has_begun else begins,
                            ends,
                            _day_length(hours),
                        )
                        if closes > _DAY:  # The next day's hours may overlap this night's.
                            start = ends.astimezone(UTC)
            day += _DAY

    def _first_day(self, moment: datetime) -> date:
        """Return the day before `moment`, since that day's hours may run past midnight."""
        return moment.astimezone(zone(self.timezone)).date() - _DAY


class Timed(ConfigModel):
    """The base of models with a deadline, which `businessTime` counts in working hours."""

    business_time: bool = False

    @field_validator(
        "duration",
        "due_duration",
        "timeout_duration",
        "escalation_duration",
        "reminders",
        mode="before",
        check_fields=False,
    )
    @classmethod
    def _keep_units(cls, value: Any, info: ValidationInfo) -> Any:
        if not info.data.get("business_time"):
            return value
        if isinstance(value, list | tuple | set | frozenset | Iterator):
            return [_with_units(each) for each in value]
        return _with_units(value)


def _with_units(value: object) -> object:
    if not isinstance(value, str):
        return value
    try:
        written = _DurationWithUnits(seconds=parse_duration(value).total_seconds())
    except ValueError:
        return value  # its field says what is wrong
    written.units = units_of(value)
    return written

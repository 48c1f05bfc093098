"""The formats that are checked. The same everywhere, whatever else is installed."""

import re
from collections.abc import Callable
from datetime import date, datetime, time
from ipaddress import IPv4Address, IPv6Address

from flowhold.durations import is_iso_duration

_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_TIME = r"[0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?"
_OFFSET = r"(?:[Zz]|[+-][0-9]{2}:[0-9]{2})"
_LABEL = r"(?!-)[\w-]{1,63}+(?<!-)"
_HOST = rf"(?=.{{1,253}}$){_LABEL}(?:\.{_LABEL})*+"


def _shaped(pattern: str, read: Callable[[str], object] = str) -> Callable[[str], bool]:
    return lambda text: bool(re.fullmatch(pattern, text)) and read(text.upper()) is not None


# Each with an example for messages. A check may also refuse by raising ValueError.
FORMATS: dict[str, tuple[Callable[[str], object], str]] = {
    "date": (_shaped(_DATE, date.fromisoformat), "2030-01-31"),
    "date-time": (
        _shaped(f"{_DATE}[Tt]{_TIME}{_OFFSET}", datetime.fromisoformat),
        "2030-01-31T09:00:00Z",
    ),
    "time": (_shaped(f"{_TIME}{_OFFSET}?", time.fromisoformat), "09:00:00"),
    "duration": (is_iso_duration, "P2D"),
    "email": (_shaped(rf"[^\s@<>(),;:\x00-\x1f]{{1,64}}@{_HOST}"), "name@example.com"),
    "hostname": (_shaped(_HOST), "example.com"),
    "ipv4": (IPv4Address, "192.0.2.1"),
    "ipv6": (IPv6Address, "2001:db8::1"),
    "uri": (_shaped(r"[A-Za-z][A-Za-z0-9+.-]*+:[^\s<>\x00-\x1f]++"), "https://example.com/page"),
    "uuid": (
        _shaped(r"(?i)[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"),
        "123e4567-e89b-12d3-a456-426614174000",
    ),
}


def fits_format(name: str, text: str) -> bool:
    """True for a format that is not known, as JSON Schema asks."""
    try:
        return name not in FORMATS or bool(FORMATS[name][0](text))
    except ValueError:
        return False

"""How messages name a place, a kind of value and the nearest right spelling."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import islice

from flowhold import limits

Path = tuple[str | int, ...]

# What each entry of an insight's `cutShort` means, for the console and the command line.
INSIGHT_CUTS = {
    "runs": f"Only the newest {limits.INSIGHT_RUNS:,} runs were read. Choose a shorter period.",
    "children": f"Only {limits.INSIGHT_RUNS:,} children were read. Choose a shorter period.",
    "history": "The earlier waits of some long runs were not read. Choose a shorter period.",
    "overdue": "More tasks may be overdue. Besides those of the runs that were read, only the "
    f"{limits.INSIGHT_RUNS:,} longest waiting tasks of all processes were checked.",
    "rows": f"A list has only its first {limits.INSIGHT_ROWS:,} rows.",
}

_LONGEST_QUOTE = 80
_LONGEST_LIST = 20
_KINDS: tuple[tuple[type | tuple[type, ...], str], ...] = (
    (type(None), "null"),
    (bool, "a boolean"),
    (str, "text"),
    ((int, float, Decimal), "a number"),
    (Mapping, "a mapping"),
    ((list, tuple, set, frozenset), "a list"),
    (datetime, "a datetime"),
    (date, "a date"),
    (timedelta, "a duration"),
)


def spell_path(path: Iterable[str | int]) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{printable(part)}" for part in path)
    return "".join(parts).removeprefix(".")


def printable(text: str, longest: int = 2 * _LONGEST_QUOTE) -> str:
    """Short, on one line, and safe to encode."""
    cut = text if len(text) <= longest else text[:longest] + "..."
    return cut if cut.isprintable() else repr(cut)[1:-1]


def quoted(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def kind_of(value: object) -> str:
    for classes, kind in _KINDS:
        if isinstance(value, classes):
            return kind
    return f"a value of type {type(value).__name__}"


def listed(names: Collection[str]) -> str:
    shown = ", ".join(printable(name) for name in islice(names, _LONGEST_LIST))
    return shown + (", ..." if len(names) > _LONGEST_LIST else "")


def counts_of(children: Mapping[str, int]) -> str:
    """Such as "2 of 5 done, 3 waiting"."""
    others = (f"{children[s]:,} {s}" for s in ("running", "waiting", "failed") if children[s])
    return ", ".join([f"{children['succeeded']:,} of {children['total']:,} done", *others])


def span(length: timedelta) -> str:
    """Word a length of time in its two largest units, such as "1 d 4 h"."""
    seconds = max(length.total_seconds(), 0)
    if seconds < 1:
        return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else "1 s"
    if seconds < 60:
        return f"{seconds:.3g} s"
    days, hours = divmod(int(seconds) // 3_600, 24)
    minutes, rest = divmod(int(seconds) % 3_600, 60)
    parts = [(days, "d"), (hours, "h"), (minutes, "min"), (rest, "s")]
    first = next(index for index, (number, _) in enumerate(parts) if number)
    return " ".join(f"{number:,} {unit}" for number, unit in parts[first : first + 2] if number)


def answered_by(person: str | None, stands_for: str | None) -> str:
    """Name who answered, such as "ann", "bo for ann" or "someone for finance"."""
    return f"{person or 'someone'} for {stands_for}" if stands_for else person or "someone"


def nearest(name: str, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    from difflib import get_close_matches

    folded = {each.casefold(): each for each in names}
    matches = get_close_matches(name[:_LONGEST_QUOTE].casefold(), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def misspelling_of(name: str, names: Iterable[str]) -> str | None:
    """Return the name that `name` misses by a slip of the keys, unless `name` is among `names`."""
    guess = nearest(name, names, cutoff=0.88)
    return guess if guess and guess.casefold() != name.casefold() else None


def choices(name: str, names: Collection[str], what: str) -> str:
    """The remedy for a name that is not among `names`. `what` is their plural."""
    if not names:
        return f"There are no {what}."
    # Comparing with thousands of names is slow, and a typo seldom hits both ends of a name.
    alike = names if len(names) <= 200 else _sharing_an_end(name, names)
    guess = nearest(name, alike)
    opening = f"Did you mean {quoted(guess)}? " if guess else ""
    return f"{opening}The {what} are: {listed(names)}."


def _sharing_an_end(name: str, names: Collection[str]) -> list[str]:
    half = max(len(name) // 2, 1)
    start, end = name[:half], name[-half:]
    return list(islice((n for n in names if n.startswith(start) or n.endswith(end)), 200))

"""All output. Whatever text it is given stays text: never markup, never a terminal's escape."""

import json
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import rich.console
from rich.text import Text

from flowhold.codec import dump_text
from flowhold.errors import FlowholdError, InvalidRequest

FAILED = 1
UNFINISHED = 3

# A value, or a value and its style.
Part = object | tuple[object, str]

# Controls, line separators, what reorders a line, and halves of a character.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_STYLES = {
    **dict.fromkeys(("Completed", "Succeeded", "Answered", "Approved"), "green"),
    **dict.fromkeys(("Failed", "Rejected"), "red"),
    **dict.fromkeys(("Queued", "Suspended", "Waiting", "Pending"), "yellow"),
    **dict.fromkeys(("Running", "Resuming"), "cyan"),
}


class Console:
    """It never wraps or cuts a line, so that an id or a link can be copied whole."""

    def __init__(self, *, stderr: bool) -> None:
        self._rich = rich.console.Console(stderr=stderr, soft_wrap=True, highlight=False)

    def line(self, *parts: Part, end: str = "\n") -> None:
        self._rich.print(Text.assemble(*map(_text, parts)), end=end)

    def table(self, heads: Sequence[str], rows: Iterable[Sequence[Part]], indent: int = 0) -> None:
        """Without `heads` there is no first row."""
        first: list[Sequence[Part]] = [[(head, "bold") for head in heads]] if heads else []
        cells = [[_text(part) for part in row] for row in (*first, *rows)]
        widths = [max(cell.cell_len for cell in column) for column in zip(*cells, strict=True)]
        for row in cells:
            for cell, width in zip(row, widths, strict=True):
                cell.pad_right(width - cell.cell_len)
            line = Text(" " * indent) + Text("  ").join(row)
            line.rstrip()
            self._rich.print(line)

    def fields(self, named: Mapping[str, Part], indent: int = 0) -> None:
        """Leaves out what is None."""
        rows = [((name, "dim"), part) for name, part in named.items() if part is not None]
        self.table((), rows, indent)

    def problems(self, error: InvalidRequest) -> None:
        for problem in error.problems:
            self.line("  ", str(problem))


output = Console(stderr=False)
errors = Console(stderr=True)


def status(word: str) -> tuple[str, str]:
    return word, _STYLES.get(word, "dim")


def as_json(value: Any) -> str:
    """For people. `print_json` is for scripts."""
    return json.dumps(value, ensure_ascii=False, default=str)


def print_json(value: Any) -> None:
    sys.stdout.write(dump_text(value, indent=2) + "\n")
    sys.stdout.flush()


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def problem_of(error: FlowholdError) -> dict[str, Any]:
    if not isinstance(error, InvalidRequest):
        return {"code": error.code, "detail": error.message, "problems": []}
    problems = [asdict(problem) for problem in error.problems]
    return {"code": error.code, "detail": error.summary, "problems": problems}


def _text(part: Part) -> Text:
    value, style = part if isinstance(part, tuple) else (part, "")
    if isinstance(value, dict | list | bool):
        value = as_json(value)
    return Text(printable("" if value is None else str(value)), style=style)

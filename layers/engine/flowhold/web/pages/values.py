"""Plain JSON data for the eye: a task's details laid out, and any other value as JSON."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from flowhold import limits
from flowhold.codec import dump_plain, dump_text, plain_json
from flowhold.engine.waits.markdown import link_target
from flowhold.files import File, as_file
from flowhold.web.pages.wording import UNFIT
from flowhold.zones import in_words

CHARACTERS = 20_000
_DECODED_BYTES = 1 * limits.MB
# Past these, details are still shown whole, but as JSON, which takes less markup.
_LAID_OUT_VALUES = 5_000
_LAID_OUT_DEPTH = 10
_COLUMNS = 8
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:(\d\d)(\.\d+)?(Z|[+-]\d\d:\d\d)", re.ASCII)


@dataclass(frozen=True, slots=True)
class Shown:
    """`parts` holds the items of a list, the values of pairs, or the rows of a table."""

    shape: Literal["text", "nothing", "json", "list", "pairs", "table", "file"]
    text: str = ""
    link: str | None = None
    names: tuple[str, ...] = ()
    parts: tuple["Shown", ...] = ()
    file: File | None = None

    def files(self) -> Iterator[File]:
        yield from [self.file] if self.file else (f for part in self.parts for f in part.files())

    @property
    def least_width(self) -> int:
        """Estimate how many characters wide a table is, if it wraps wherever it can."""
        columns = zip(self.names, *([c.text for c in row.parts] for row in self.parts), strict=True)
        return sum(max(map(len, " ".join(texts).split()), default=0) + 2 for texts in columns)


@dataclass(frozen=True, slots=True)
class Excerpt:
    text: str
    is_cut: bool
    is_as_stored: bool = False


def laid_out(
    details: Any,
    links: Collection[str] = (),
    zone_name: str | None = None,
    files: Mapping[File, str] | None = None,
) -> Shown:
    """Never cut: nobody should have to approve what they cannot see.

    `files` has the link of each file that the run holds. Any other is shown as the data that it is.
    """
    depth = _LAID_OUT_DEPTH if _is_modest(details) else 0
    return _Layout(frozenset(links), zone_name, files or {}).shown(details, depth)


def excerpt(value: Any) -> Excerpt:
    """Indented JSON, of which no more is written than is shown."""
    pieces, length = [], 0
    for piece in json.JSONEncoder(indent=2, ensure_ascii=False).iterencode(value):
        pieces.append(piece[: CHARACTERS - length])
        length += len(piece)
        if length > CHARACTERS:
            break
    return Excerpt("".join(pieces), is_cut=length > CHARACTERS)


def stored_excerpt(stored: bytes) -> Excerpt:
    """A large value is not decoded, which would take many times its size: its text is shown."""
    if len(stored) <= _DECODED_BYTES:
        return excerpt(plain_json(stored))
    start = stored[: 4 * CHARACTERS].decode(errors="ignore")  # UTF-8 has up to 4 bytes for each
    return Excerpt(start[:CHARACTERS], is_cut=True, is_as_stored=True)


def whole_json(value: Any) -> str:
    """Indented if it is short. What a page cannot show is escaped, and so reads back exactly."""
    text = dump_plain(value).decode()
    if len(text) <= CHARACTERS:
        indented = dump_text(value, indent=2, ensure_ascii=False)
        text = indented if len(indented) <= CHARACTERS else text
    return UNFIT.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def _is_modest(value: Any) -> bool:
    found = [value]
    for each in found:
        if isinstance(each, dict | list):
            found += each.values() if isinstance(each, dict) else each
            if len(found) > _LAID_OUT_VALUES:
                return False
    return True


@dataclass(frozen=True, slots=True)
class _Layout:
    links: frozenset[str]
    zone_name: str | None
    files: Mapping[File, str]

    def shown(self, value: Any, depth: int, path: str = "") -> Shown:
        """`path` has the names that lead to the value, each with a dot after it."""
        if value is None or value in ("", [], {}):
            return Shown("nothing", "None" if value is None else "Empty")
        if not isinstance(value, dict | list):
            link = link_target(value) if path[:-1] in self.links else None
            return Shown("text", self._text(value), link)
        if (file := as_file(value)) in self.files and file:
            return Shown("file", link=self.files[file], file=file)
        if depth == 0:
            return Shown("json", dump_plain(value).decode())
        if isinstance(value, dict):
            parts = tuple(self.shown(value[name], depth - 1, f"{path}{name}.") for name in value)
            return Shown("pairs", names=tuple(value), parts=parts)
        if (names := _columns(value)) and not any(as_file(each) in self.files for each in value):
            rows = tuple(self._row(each, names, path) for each in value)
            return Shown("table", names=names, parts=rows)
        return Shown("list", parts=tuple(self.shown(each, depth - 1, path) for each in value))

    def _row(self, row: dict[str, Any], names: tuple[str, ...], path: str) -> Shown:
        cells = (
            self.shown(row[name], 0, f"{path}{name}.") if name in row else Shown("nothing")
            for name in names
        )
        return Shown("list", parts=tuple(cells))

    def _text(self, value: Any) -> str:
        if isinstance(value, bool):
            return "Yes" if value else "No"
        if found := _TIME.fullmatch(str(value)):
            with suppress(ValueError, OverflowError):
                time = datetime.fromisoformat(value)
                return in_words(time, self.zone_name, seconds=found[1] != "00")
        return str(value)


def _columns(rows: list[Any]) -> tuple[str, ...]:
    """The names in a list of flat objects, if a table can hold them."""
    if not all(isinstance(row, dict) for row in rows):
        return ()
    if any(isinstance(cell, dict | list) for row in rows for cell in row.values()):
        return ()
    names = tuple({name: None for row in rows for name in row})
    return names if len(names) <= _COLUMNS else ()

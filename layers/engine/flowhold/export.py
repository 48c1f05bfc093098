"""Decisions as CSV or JSON Lines. The pages of either, one after another, make one file."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from flowhold.codec import dump_plain

FileFormat = Literal["csv", "jsonl"]

MEDIA_TYPES = {"csv": "text/csv; charset=utf-8", "jsonl": "application/x-ndjson"}
COLUMNS = (
    *("decidedAt", "processId", "threadId", "executionId", "parentId", "starter", "labels"),
    *("taskId", "nodeId", "pass", "kind", "title", "assignedTo"),
    *("actorId", "onBehalfOf", "decision", "choice", "isEdited", "comment", "outcome"),
    *("route", "signedInAs", "credential"),
)
EVIDENCE_COLUMNS = ("shown", "answer")
# New columns go last, so that a spreadsheet's references to the others hold.
LAST_COLUMNS = (
    *("answeredBy", "answeredFor", "choiceLabel", "changes", "parentProcessId", "itemIndex"),
    "openedAt",
)

_FORMULA = r"(?=(?:[^\S\t\r\n]|[\"\0])*+[=+\-@\uff1d\uff0b\uff0d\uff20])"
# A spreadsheet that is set to split at semicolons or tabs ignores the quotes around a cell, and so
# begins a new one after either, or after a line break.
_FORMULA_IN_TEXT = re.compile(rf"(?:^|(?<=[;\t\r\n])){_FORMULA}")
_FORMULA_IN_JSON = re.compile(f";{_FORMULA}")
_NEGATIVE_NUMBER = re.compile(r" *-[.,]?[0-9][0-9.,]*+(?:[eE][+-]?[0-9]+)? *")


def file_part(
    rows: Iterable[Mapping[str, Any]], format: FileFormat, *, is_first: bool, with_evidence: bool
) -> bytes:
    if format == "jsonl":
        return b"".join(dump_plain(row) + b"\n" for row in rows)
    columns = (*COLUMNS, *(EVIDENCE_COLUMNS if with_evidence else ()), *LAST_COLUMNS)
    text = io.StringIO()
    writer = csv.writer(text)
    if is_first:
        text.write("\ufeff")  # without it Excel does not read UTF-8
        writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> str:
    if value is None or value == {}:
        return ""
    if not isinstance(value, str):
        # JSON has a semicolon only inside a string, where its escape means the same.
        return _FORMULA_IN_JSON.sub(r"\\u003b", dump_plain(value).decode())
    return value if _NEGATIVE_NUMBER.fullmatch(value) else _FORMULA_IN_TEXT.sub("'", value)

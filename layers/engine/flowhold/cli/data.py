"""Data that a user gives on the command line: in place, in a file, or on standard input."""

import os
import re
import sys
from pathlib import Path
from typing import Any

from flowhold import limits
from flowhold.errors import InvalidRequest

_IN_PLACE = re.compile(r'\s*(?:[\[{"].*|true|false|null|-?\d+(\.\d+)?([eE][-+]?\d+)?)\s*', re.S)
# UTF-32 takes four bytes for what is one in a request.
_LARGEST = 4 * limits.BODY_BYTES


def data_of(given: str) -> Any:
    """Other text names a file and is never taken as a string, so that a typo starts nothing."""
    from flowhold.reading import read_data

    if _IN_PLACE.fullmatch(given):
        return _in_place(given)
    if given == "-":
        return read_data(_bounded(sys.stdin.buffer.read(_LARGEST + 1), "Standard input"))
    path = Path(given.removeprefix("@"))
    if not given.removeprefix("@") or not os.path.exists(path):
        raise InvalidRequest(
            f"{given!r} is neither JSON nor a file that exists. Give JSON such as "
            "'{\"amount\": 1500}', a file's path, or - for standard input."
        )
    return read_data(content_of(path), file=str(path))


def _in_place(given: str) -> Any:
    """Never read as YAML, to which {total:250} is one key without a value."""
    from flowhold.reading import read_json

    try:
        return read_json(given)
    except InvalidRequest as error:
        message = "The data is not valid JSON."
        if '"' not in given:
            message += (
                " It has no double quotes, which a shell may have stripped. Write it as "
                "'{\"amount\": 1500}', or give a file's path."
            )
        raise InvalidRequest(message, error.problems) from None


def input_of(given: str | None) -> Any:
    return {} if given is None else data_of(given)


def content_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return _bounded(file.read(_LARGEST + 1), str(path))
    except OSError as error:
        raise InvalidRequest(f"{path} cannot be read: {error.strerror}.") from None


def _bounded(content: bytes, source: str) -> bytes:
    if len(content) > _LARGEST:
        raise InvalidRequest(
            f"{source} is over {_LARGEST:,} bytes. Put large data elsewhere and pass its key."
        )
    return content

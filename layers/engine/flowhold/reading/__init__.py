"""Turns files and request bodies into plain data, and remembers the line of each value."""

import re
from typing import Any

from flowhold.errors import InvalidRequest, Problem
from flowhold.reading.json_text import parse_json
from flowhold.reading.parsed import Parsed, Unreadable
from flowhold.reading.text import to_text

_OPENS_AS_JSON = r'[\s\[]*\{\s*"'


def decode_text(content: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Raises InvalidRequest."""
    try:
        return to_text(content)
    except Unreadable as error:
        raise InvalidRequest("The text cannot be read.", [error.problem(None)]) from None


def read_json(content: bytes | str) -> Any:
    """Strict JSON, exactly. Raises InvalidRequest with the cause and its line."""
    try:
        parsed = parse_json(to_text(content), is_exact=True)
    except Unreadable as error:
        problems = [error.problem(None)]
    else:
        if not (problems := parsed.problems(None)):
            return parsed.data
    raise InvalidRequest("The body is not valid JSON.", problems)


def read_data(content: bytes | str, *, file: str | None = None) -> Any:
    """JSON or YAML 1.2 as plain JSON data. Raises InvalidRequest with the cause and its line."""
    problems: list[Problem]
    try:
        parsed = parse_document(content, file, is_exact=True)
    except Unreadable as error:
        problems = [error.problem(file)]
    else:
        if not (problems := parsed.problems(file)):
            return parsed.data
    raise InvalidRequest("The data cannot be read.", problems)


def parse_document(content: bytes | str, file: str | None, *, is_exact: bool = False) -> Parsed:
    """Raises Unreadable. Broken JSON is not tried as YAML, which would make text of its typos.

    If `is_exact`, a number that a float would round is a Decimal.
    """
    text = to_text(content)
    suffix = (file or "").rpartition(".")[2].lower()
    if suffix == "json" or (suffix not in ("yaml", "yml") and re.match(_OPENS_AS_JSON, text)):
        return parse_json(text, is_exact=is_exact)
    try:
        return parse_json(text, is_exact=is_exact)
    except Unreadable:
        if not text.strip():
            raise
    from flowhold.reading.yaml_text import parse_yaml

    return parse_yaml(text, is_exact=is_exact)

"""Strict JSON. Valid text is never walked in Python; lines are found only for a message."""

import json
import math
import re
from array import array
from collections.abc import Iterator
from itertools import accumulate, count, islice
from typing import Any

from flowhold import limits
from flowhold.codec import dump_plain, load_exact, load_plain, read_number
from flowhold.reading.parsed import (
    NOT_FINITE,
    TOO_DEEP,
    TOO_MANY_DIGITS,
    Flaw,
    Parsed,
    Unreadable,
    line_at,
    repeated_key,
)
from flowhold.wording import Path

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}:'))
_NOT_COLON_OR_BREAK = bytes(set(range(256)) - set(b'":\n'))
_DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_TOKEN = _STRING + r'|[\[\]{},\n]|[^\s"\[\]{},:]++'
_HINTS = (
    (r"'", "Put keys and text in double quotes."),
    (r"[\u201c\u201d\u2018\u2019]", 'Replace the curly quotes with straight ones (").'),
    (r"//|/\*|#", "JSON has no comments: remove it."),
    (r",?\s*[\]}]", "Remove the comma, or add the value, before the closing bracket."),
    (r"```", "Remove the ``` lines around the text."),
    (r"True|False|None", "Write true, false and null in lower case."),
    (r"\{", "Put an expression, with its braces, in double quotes."),
    (r"[\u00a0\u200b\u202f\ufeff]", "Remove the invisible or no-break space."),
    (r"\s*\Z", "The text ends too early: close every bracket."),
    (r"\\", "Write a backslash as two."),
    (r"[\t\r\n]", r"Inside text, write a line break as \n and a tab as \t."),
)


def parse_json(text: str, *, is_exact: bool = False) -> Parsed:
    """Raises Unreadable. A repeated key is a flaw. If `is_exact`, a long number is a Decimal."""
    # A raw surrogate becomes the JSON escape that means the same.
    content = text.encode("utf-8", "backslashreplace")
    structure = _structure(content)
    if _is_too_deep(structure):
        raise Unreadable(TOO_DEEP, _line_past_depth(text))
    try:
        data = load_exact(content) if is_exact else load_plain(content)
    except json.JSONDecodeError as error:
        raise _syntax_error(error) from None
    except ValueError:
        raise _bad_number(text) from None
    # Each member has one colon. If dumping the data gives fewer colons, a key was repeated.
    members = structure.count(b":")
    has_repeats = members > 1 and _structure(dump_plain(data)).count(b":") != members
    flaws = _repeated_keys(content) if has_repeats else []
    return Parsed(data, flaws, lambda: {tuple(path): line for path, line in _places(text)})


def _structure(content: bytes, dropped: bytes = _NOT_STRUCTURE) -> bytes:
    """What is outside strings, less the dropped bytes: by default, the brackets and colons."""
    if b"\\" in content:
        content = content.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = content.translate(None, dropped).replace(b'""', b"")
    return b"".join(marks.split(b'"')[::2])


def _is_too_deep(structure: bytes) -> bool:
    steps = array("b", structure.translate(_DEPTH_STEPS, b":"))
    return limits.NESTING + 1 in accumulate(steps)


def _line_past_depth(text: str) -> int | None:
    depth = 0
    for match in re.finditer(_STRING + r"|([\[{])|([\]}])", text):
        depth += bool(match[1]) - bool(match[2])
        if depth > limits.NESTING:
            return line_at(text, match.start())
    return None


def _syntax_error(error: json.JSONDecodeError) -> Unreadable:
    if not error.doc.strip():
        return Unreadable("It is empty. Write a value, such as {}.")
    ahead = error.doc[error.pos : error.pos + 200]
    hint = next((hint for pattern, hint in _HINTS if re.match(pattern, ahead)), "Correct it.")
    if error.msg == "Extra data" and not ahead.startswith(("/", "#")):
        hint = "There may be only one value: remove the rest, or put them all in a list."
    cause = error.msg.removesuffix(" at").removesuffix(" starting")
    message = f"Not valid JSON at column {error.colno}: {cause[0].lower()}{cause[1:]}. {hint}"
    return Unreadable(message, line_at(error.doc, error.pos))


def _bad_number(text: str) -> Unreadable:
    for match in re.finditer(_STRING + r"|(NaN|Infinity|[0-9][0-9.eE+-]*+)", text):
        if number := match[1]:
            try:
                if not number.isdigit() and not math.isfinite(float(number)):
                    return Unreadable(NOT_FINITE, line_at(text, match.start()))
                (int if number.isdigit() else read_number)(number)
            except ValueError:
                return Unreadable(TOO_MANY_DIGITS, line_at(text, match.start()))
    return Unreadable(NOT_FINITE)


def _repeated_keys(content: bytes) -> list[Flaw]:
    """The text is not walked: a member's number leads to its colon, and so to its line."""
    tree = json.loads(content.decode(), object_pairs_hook=tuple)
    repeats = list(islice(_repeats(tree, (), count()), limits.PROBLEMS))
    content = content if b"\n" in content else content.replace(b"\r", b"\n")
    breaks = list(accumulate(map(len, _structure(content, _NOT_COLON_OR_BREAK).split(b":"))))
    return [repeated_key(path, breaks[member] + 1) for path, member in repeats]


def _repeats(node: Any, path: Path, members: Iterator[int]) -> Iterator[tuple[Path, int]]:
    """The path and number of each member whose key came before. An object is a tuple of pairs."""
    is_object = type(node) is tuple
    seen = set()
    for key, value in node if is_object else enumerate(node):
        if is_object:
            member = next(members)
            if key in seen:
                yield (*path, key), member
            seen.add(key)
        if value and type(value) in (tuple, list):
            yield from _repeats(value, (*path, key), members)


def _places(text: str) -> Iterator[tuple[list[str | int], int]]:
    """For valid JSON: the path and line of each value."""
    path: list[str | int] = []
    in_object: list[bool] = []
    line, previous = 1, ""
    for match in re.finditer(_TOKEN, text if "\n" in text else text.replace("\r", "\n")):
        token = match[0]
        if token == "\n":
            line += 1
            continue
        if token in "]}":
            del path[-1], in_object[-1]
        elif not path:
            yield path, line
        elif token != "," and previous in ("[", "{", ","):
            if in_object[-1]:
                path[-1] = json.loads(token) if "\\" in token else token[1:-1]
            else:
                path[-1] = int(path[-1]) + 1
            yield path, line
        if token in "[{":
            path.append(-1)
            in_object.append(token == "{")
        previous = token

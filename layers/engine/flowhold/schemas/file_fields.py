"""The schema of a file, `{type: object, format: file}`, and the keywords that narrow it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from flowhold import limits
from flowhold.codec import dump_plain
from flowhold.files import as_file, size_in_words
from flowhold.files.media_types import ACCEPTED_TYPE, is_accepted, types_in_words
from flowhold.wording import quoted

NOT_A_FILE = "This must be a file. Upload it first, and send the value that the upload gives."
_ANNOTATIONS = ("title", "description", "default", "examples", "readOnly", "deprecated")
_KEYWORDS = ("type", "format", "maxBytes", "accept", *_ANNOTATIONS)


def is_file(schema: Mapping[str, Any]) -> bool:
    return schema.get("format") == "file" and "object" in schema.get("type", "object")


def asks_for_files(schema: Any) -> bool:
    return b'"format":"file"' in dump_plain(schema)


def size_problems(max_bytes: Any, value: Any) -> Iterator[tuple[list[int], str]]:
    """Yield the place and the message for each file that is over `maxBytes`."""
    for place, file in _files(value):
        if type(max_bytes) is int and file.size > max_bytes:
            yield place, f"This file is too large: the most is {size_in_words(max_bytes)}."


def type_problems(accept: Any, value: Any) -> Iterator[tuple[list[int], str]]:
    """Yield the place and the message for each file that is not of a type in `accept`."""
    for place, file in _files(value):
        if _are_types(accept) and not is_accepted(file.name, file.content_type, accept):
            yield place, f"This file must be of the type {types_in_words(accept)}."


def faults_of(schema: Mapping[str, Any]) -> Iterator[str]:
    """Yield what is wrong with the keywords of a file's schema, or of a list of files.

    JSON Schema ignores an unknown keyword, so a guess such as `maxSize` would limit nothing.
    """
    most = schema.get("maxBytes", 1)
    if type(most) is not int or not 0 < most <= limits.FILE_BYTES:
        yield f"a file's maxBytes must be a whole number from 1 to {limits.FILE_BYTES:,}"
    if "accept" in schema and not _are_types(schema["accept"]):
        yield "a file's accept must be a list of media types, such as [image/*, application/pdf]"
    for keyword in schema if is_file(schema) else ():
        if keyword not in _KEYWORDS and not keyword.startswith(("x-", "$")):
            yield f"{quoted(keyword)} checks nothing in a file. A file takes maxBytes and accept"


def _are_types(accept: Any) -> bool:
    return (
        isinstance(accept, list)
        and bool(accept)
        and all(isinstance(each, str) and re.fullmatch(ACCEPTED_TYPE, each) for each in accept)
    )


def _files(value: Any) -> list[tuple[list[int], Any]]:
    """List the value if it is a file, or the files among its items."""
    parts = [([at], each) for at, each in enumerate(value)] if isinstance(value, list) else []
    return [(place, file) for place, each in parts or [([], value)] if (file := as_file(each))]

"""Works out a file's media type, and matches it against a schema's `accept`."""

import functools
import re
from collections.abc import Iterable

_TOKEN = r"[a-z0-9][a-z0-9.+_-]{0,126}"
MEDIA_TYPE = f"{_TOKEN}/{_TOKEN}"
ACCEPTED_TYPE = rf"{_TOKEN}/({_TOKEN}|\*)"
UNKNOWN = "application/octet-stream"
# Every browser draws these, and none can hold a script, as an SVG can.
PREVIEWED = frozenset(("image/avif", "image/gif", "image/jpeg", "image/png", "image/webp"))

_OFFICE = "application/vnd.openxmlformats-officedocument"
# Python's own table lacks these, or names them differently from one version to the next.
_TYPES = {
    ".docx": f"{_OFFICE}.wordprocessingml.document",
    ".pptx": f"{_OFFICE}.presentationml.presentation",
    ".xlsx": f"{_OFFICE}.spreadsheetml.sheet",
    ".jfif": "image/jpeg",
    ".webp": "image/webp",
    ".xml": "application/xml",
}


def type_of(name: str, declared: str | None) -> str:
    """Return the type of the name's extension, or for an unknown extension the declared type.

    The extension decides what opens a download, and browsers disagree on types such as CSV's.
    """
    declared = (declared or "").partition(";")[0].strip().lower()
    known = _by_extension().get(name[name.rfind(".") :].lower())
    # Or `virus.scr` could pass for a PNG.
    is_at_odds = "." in name and declared in _by_extension().values()
    return known or (declared if re.fullmatch(MEDIA_TYPE, declared) and not is_at_odds else UNKNOWN)


def is_accepted(name: str, declared: str, accept: Iterable[str]) -> bool:
    """Tell whether a file is of one of the types, and is not named as if it were of another."""
    return type_of(name, declared) == declared and any(
        each in (declared, f"{declared.partition('/')[0]}/*") for each in accept
    )


def types_in_words(accept: Iterable[str]) -> str:
    """Name types for a person, such as "image or PDF"."""
    extensions = {kind: ending[1:].upper() for ending, kind in reversed(_by_extension().items())}
    return " or ".join(extensions.get(each, each.removesuffix("/*")) for each in accept)


@functools.cache
def _by_extension() -> dict[str, str]:
    import mimetypes

    return mimetypes.MimeTypes().types_map[True] | _TYPES  # without the machine's own table

"""Finds the Unicode encoding that a file was saved in."""

import codecs

from flowhold.reading.parsed import Unreadable, line_at

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04")


def to_text(content: bytes | str) -> str:
    if isinstance(content, str):
        return content.lstrip("\ufeff")
    if content.startswith(_ARCHIVES):
        raise Unreadable("This is a compressed file or an office document. Send plain text.")
    encoding = _encoding_of(content)
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        before = content[: error.start].decode(encoding, "replace")
        cause = (
            f"The byte 0x{content[error.start]:02X} is not UTF-8: the text was probably saved in "
            "a legacy code page, such as Windows-1252"
            if encoding == "utf-8"
            else f"The text starts as {encoding.upper()}, but is damaged or cut short"
        )
        raise Unreadable(f"{cause}. Save it as UTF-8.", line_at(before, len(before))) from None


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, the zero bytes around the first character tell.
    match [byte == 0 for byte in content[:4]]:
        case [True, True, True, False]:
            return "utf-32-be"
        case [False, True, True, True]:
            return "utf-32-le"
        case [True, False, *_]:
            return "utf-16-be"
        case [False, True, *_]:
            return "utf-16-le"
    return "utf-8"

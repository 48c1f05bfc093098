"""Reads a task's answer from a request, in whatever format its sender used."""

import codecs
import re
import zlib
from contextlib import suppress
from email.message import Message
from email.utils import collapse_rfc2231_value
from typing import Any

from flowhold import limits
from flowhold.engine.waits.wait import WaitKind
from flowhold.errors import InvalidAnswer, InvalidRequest, TooLarge
from flowhold.reading import decode_text, read_json
from flowhold.runs.answer import FoundTask
from flowhold.schemas.proposal import VALUE, Proposal
from flowhold.web.forms.edits import with_fields
from flowhold.web.forms.form_values import form_values
from flowhold.web.request import FORM, Fields, Request, read_fields

# Percent-encoding can triple an answer's size.
_BODY_BYTES = 3 * limits.ANSWER_BYTES
# What HTTP clients send in place of a body when all that they have is in the query.
_NO_BODY = (b"", b"{}", b"null")
_XML_ENCODING = rb"""\s*<\?xml[^>]{0,100}\sencoding\s*=\s*["']([\w.-]{1,40})"""
_FORM_CHARSET = rb"(?:^|&)(?:charset|_charset_)=([\w.-]{1,40})"
_NOT_CHARSETS = ("punycode", "idna", "unicode-escape", "raw-unicode-escape")
_TEXT_TYPES = ("xml", "json", "yaml", "urlencoded", "jwt")


def read_answer(request: Request, asked: FoundTask) -> Any:
    """Read JSON as data, and fields by the task's schema. A callback also takes text and bytes."""
    body, kind = _decompressed(request), asked.wait.kind
    headers = Message()
    headers["content-type"] = request.headers.get("content-type") or "text/plain"
    if request.query and body.strip() in _NO_BODY:
        return _values(request.query, asked)
    if not body.strip():
        return _values({}, asked) if kind is WaitKind.FORM and request.media_type == FORM else None
    if request.media_type == "multipart/form-data":
        fields, files = _parts(headers, body)
        if files and kind is not WaitKind.CALLBACK:
            raise InvalidAnswer(
                f"The answer to this {kind} cannot hold a file's bytes. Upload the file first, and "
                "send the value that the upload gives."
            )
        return _values(fields, asked) | files
    # `curl -d` calls anything a form. A real form's brackets and quotes are percent-encoded.
    opening = body.lstrip(b"\xef\xbb\xbf \t\r\n")[:100]
    if request.media_type == FORM and b"=" in body and opening[:1] not in b'{["<':
        return _values(_form(headers, body), asked)
    content = _content(headers, body)
    try:
        return read_json(content)
    except InvalidRequest:
        # Broken JSON is refused, so that its sender can try again with the same token.
        if kind is not WaitKind.CALLBACK or _is_meant_as_json(headers, opening):
            raise
    return content


def _values(fields: Fields, asked: FoundTask) -> dict[str, Any]:
    if proposal := Proposal.held_in(asked.content):
        others = {name: fields[name] for name in fields if name.partition(".")[0] != VALUE}
        return form_values(others, None) | {VALUE: with_fields(proposal, fields)}
    prefill = asked.content.get("prefill", {}) if asked.wait.kind is WaitKind.FORM else None
    return form_values(fields, asked.content.get("schema"), prefill)


def _is_meant_as_json(headers: Message, opening: bytes) -> bool:
    kind = headers.get_content_type()
    if kind in ("text/plain", FORM):
        return re.match(rb'[\s\[]*\{|\[\s*"', opening) is not None
    return kind.endswith(("/json", "+json")) or "x-amz-json" in kind


def _decompressed(request: Request) -> bytes:
    body, coding = request.body, request.headers.get("content-encoding", "").strip().lower()
    is_whole = True
    if coding in ("gzip", "x-gzip", "deflate"):
        unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
        # A proxy may have unpacked it, and left the header.
        with suppress(zlib.error):
            body = unpacker.decompress(body, _BODY_BYTES + 1)
            is_whole = not request.body or (unpacker.eof and not unpacker.unused_data)
    if len(body) > _BODY_BYTES:
        raise TooLarge(
            f"The body is over {_BODY_BYTES:,} bytes; an answer's limit is "
            f"{limits.ANSWER_BYTES:,}. Put large data elsewhere and send its key."
        )
    is_packed = coding in ("br", "zstd") or (coding and body.startswith(b"\x1f\x8b"))
    if not is_whole or (is_packed and _text(body, None) is None):
        raise InvalidRequest("The body cannot be unpacked. Send it as it is, or as one whole gzip.")
    return body


def _form(headers: Message, body: bytes) -> Fields:
    """Parse a form as UTF-8, or else in the charset that its header or one of its fields names."""
    try:
        return read_fields(decode_text(body).strip(), "form")
    except InvalidRequest:
        charset = _charset(headers, re.search(_FORM_CHARSET, body))
        if charset is None or (text := _text(body, charset)) is None:
            raise
    return read_fields(text.strip(), "form", charset)


def _content(headers: Message, body: bytes) -> str | bytes:
    """Decode the body if its headers call it text and it is readable. Otherwise keep the bytes."""
    charset, kind = _charset(headers, re.match(_XML_ENCODING, body)), headers.get_content_type()
    if charset or kind.startswith("text/") or kind.endswith(_TEXT_TYPES):
        return body if (text := _text(body, charset)) is None else text
    return body


def _charset(headers: Message, written: re.Match[bytes] | None) -> str | None:
    with suppress(LookupError, ValueError):
        name = codecs.lookup(headers.get_content_charset(written[1].decode() if written else ""))
        return None if name.name in _NOT_CHARSETS else name.name
    return None


def _text(body: bytes, charset: str | None) -> str | None:
    with suppress(InvalidRequest):
        return decode_text(body)
    with suppress(LookupError, ValueError):
        return body.decode(charset or "utf-8")
    return None


def _parts(headers: Message, body: bytes) -> tuple[Fields, dict[str, Any]]:
    """Split a multipart body into text fields and files: `{filename, contentType, content}`."""
    from flowhold.web.multipart import DAMAGED, read_parts  # few requests need its import

    named: dict[str, list[Any]] = {}
    for part, content in read_parts(headers.get_boundary() or "", body):
        name, value = _part(part, content)
        if name is None:
            raise InvalidAnswer(DAMAGED)
        named.setdefault(name, []).append(value)
    fields = {name: all_ for name, all_ in named.items() if all(type(v) is str for v in all_)}
    others = {name: all_ for name, all_ in named.items() if name not in fields}
    return fields, {name: all_[0] if len(all_) == 1 else all_ for name, all_ in others.items()}


def _part(part: Message, content: bytes) -> tuple[str | None, Any]:
    name = part.get_param("name", header="content-disposition")
    name = None if name is None else collapse_rfc2231_value(name)
    if filename := part.get_filename():
        return name, {
            "filename": filename,
            "contentType": part.get_content_type(),
            "content": content,
        }
    return name, _content(part, content) if content else ""

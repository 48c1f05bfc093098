"""Reads a request's body off a connection, whether it has a length or comes in chunks."""

import re
from collections.abc import Iterator
from email.message import Message
from io import BufferedIOBase

from flowhold import limits
from flowhold.errors import InvalidRequest, TooLarge

_PIECE_BYTES = 64 * limits.KB
_LINE_BYTES = 8 * limits.KB
# A client that is still sending would see a reset, and not the refusal.
_DISCARDED_BYTES = 16 * limits.BODY_BYTES
_CHUNK_SIZE = re.compile(rb"([0-9a-fA-F]{1,16})[ \t]*(?:;[^\r\n]*)?\r?\n")


def read_body(headers: Message, stream: BufferedIOBase, most: int = limits.BODY_BYTES) -> bytes:
    """After an error the connection is out of step, and must be closed."""
    kept, size = [], 0
    for piece in _pieces(headers, stream):
        size += len(piece)
        if size <= most:
            kept.append(piece)
        elif size > _DISCARDED_BYTES:
            break
    if size > most:
        raise _too_large()
    return b"".join(kept)


def _pieces(headers: Message, stream: BufferedIOBase) -> Iterator[bytes]:
    encodings = [each.strip().lower() for each in headers.get_all("Transfer-Encoding", [])]
    lengths = {each.strip() for each in headers.get_all("Content-Length", [])}
    if encodings == ["chunked"] and not lengths:
        return _chunks(stream)
    length = lengths.pop() if lengths else "0"
    if encodings or lengths or not re.fullmatch("[0-9]{1,18}", length):
        raise InvalidRequest("Send one Content-Length, or else Transfer-Encoding: chunked.")
    if int(length) > _DISCARDED_BYTES:
        raise _too_large()
    return _exactly(stream, int(length))


def _chunks(stream: BufferedIOBase) -> Iterator[bytes]:
    while True:
        head = _CHUNK_SIZE.fullmatch(stream.readline(_LINE_BYTES))
        if head is None:
            raise InvalidRequest("A chunk of the body does not begin with its size.")
        if not (size := int(head[1], 16)):
            break
        yield from _exactly(stream, size)
        if stream.readline(_LINE_BYTES).strip():
            raise InvalidRequest("A chunk of the body is longer than it says.")
    while stream.readline(_LINE_BYTES).strip():
        pass  # trailers


def _exactly(stream: BufferedIOBase, size: int) -> Iterator[bytes]:
    while size:
        piece = stream.read(min(size, _PIECE_BYTES))
        if not piece:
            raise InvalidRequest("The body is shorter than it says.")
        size -= len(piece)
        yield piece


def _too_large() -> TooLarge:
    return TooLarge(
        f"The body is over the limit of {limits.BODY_BYTES:,} bytes. Put large data elsewhere and "
        "send its key."
    )

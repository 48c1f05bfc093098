"""Schemas and bytes for the tests of files, and a look into a local stack's bucket of them."""

import struct
import zlib

from tests.support.internals import local_of

FILE = {"type": "object", "format": "file"}
EXPENSE = {
    "type": "object",
    "required": ["amount", "receipt"],
    "properties": {
        "amount": {"type": "integer", "minimum": 1},
        "receipt": FILE | {"accept": ["image/*", "application/pdf"]},
        "quotes": {"type": "array", "items": FILE | {"maxBytes": 1024}, "maxItems": 2},
    },
}


def _chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


# A grey square of 40 pixels.
PNG = b"\x89PNG\r\n\x1a\n" + _chunk(b"IHDR", struct.pack(">IIBBBBB", 40, 40, 8, 0, 0, 0, 0))
PNG += _chunk(b"IDAT", zlib.compress((b"\0" + b"\x80" * 40) * 40)) + _chunk(b"IEND", b"")


def objects_of_files(stack):
    """The keys in the bucket."""
    local = local_of(stack)
    local.clients.s3.create_bucket(Bucket=local.settings.file_bucket)
    listed = local.clients.s3.list_objects_v2(Bucket=local.settings.file_bucket)
    return {each["Key"] for each in listed.get("Contents", ())}

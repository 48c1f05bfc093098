"""Typed JSON: each value comes back exactly, or is refused."""

from flowhold.codec.codec import Codec, Encoded
from flowhold.codec.exact_numbers import JsonNumber, read_number
from flowhold.codec.plain import plain_json, stand_in, to_plain, typed_json
from flowhold.codec.registry import TypeRegistry
from flowhold.codec.strict_json import dump_plain, dump_text, load_exact, load_plain

__all__ = [
    "Codec",
    "Encoded",
    "JsonNumber",
    "TypeRegistry",
    "dump_plain",
    "dump_text",
    "load_exact",
    "load_plain",
    "plain_json",
    "read_number",
    "stand_in",
    "to_plain",
    "typed_json",
]

"""Typed JSON: each value comes back exactly, or is refused."""

from flowhold.codec.codec import Codec, Encoded
from flowhold.codec.plain import plain_json, to_plain
from flowhold.codec.registry import TypeRegistry
from flowhold.codec.strict_json import dump_plain, load_plain

__all__ = ["Codec", "Encoded", "TypeRegistry", "dump_plain", "load_plain", "plain_json", "to_plain"]

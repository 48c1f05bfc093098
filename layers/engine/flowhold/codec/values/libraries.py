"""Library values that their text describes in full, such as paths and URLs.

This table is closed. Stored data picks a row by its class's name, and never names a module.
"""

import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from flowhold.codec.strict_json import is_unicode
from flowhold.codec.tags import TAG, Refusal, Tag, quoted
from flowhold.codec.values.datetimes import require_zone
from flowhold.errors import RehydrationError

_MODULES: Mapping[str, str] = {
    **dict.fromkeys(("PosixPath", "PurePosixPath", "WindowsPath", "PureWindowsPath"), "pathlib"),
    **{f"IPv{v}{part}": "ipaddress" for v in "46" for part in ("Address", "Network", "Interface")},
    **dict.fromkeys(("AnyUrl", "AnyHttpUrl", "HttpUrl", "FileUrl", "FtpUrl"), "pydantic.networks"),
    **dict.fromkeys(("AnyWebsocketUrl", "WebsocketUrl"), "pydantic.networks"),
    "Url": "pydantic_core",
    "Fraction": "fractions",
    "complex": "builtins",
    "ZoneInfo": "zoneinfo",
}


def is_kept_as_text(cls: type) -> bool:
    module = sys.modules.get(_MODULES.get(cls.__name__, ""))
    return module is not None and getattr(module, cls.__name__, None) is cls


def pack_as_text(value: Any) -> Tag | None:
    """Pack a value as its text, or return None if its class is not in the table."""
    cls = type(value)
    if not is_kept_as_text(cls):
        return None
    try:
        tag = {TAG: "text", "class": cls.__name__, "value": str(value)}
        again = unpack_text(tag)
        if is_unicode(tag["value"]) and again == value and repr(again) == repr(value):
            return tag
    except (ValueError, RehydrationError):
        pass
    raise Refusal(
        f"this {cls.__name__} would not be the same when read back from its text",
        "Store its text, or its parts.",
    )


def unpack_text(tag: Tag) -> Any:
    name, text = tag["class"], tag["value"]
    if name not in _MODULES:
        raise RehydrationError(
            f"The stored value has a 'text' tag of an unknown class, {quoted(name)}. "
            "See docs/maintainers/stored-form.md#the-stored-form-of-a-value."
        )
    if name == "ZoneInfo":
        return require_zone(text)
    cls = getattr(import_module(_MODULES[name]), name)
    # Fraction's own parser would work out "1e999999999".
    return cls(*map(int, text.split("/"))) if name == "Fraction" else cls(text)

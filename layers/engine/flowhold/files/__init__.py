"""Defines File, the small value that stands for an attachment, and finds such values in data."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic.json_schema import JsonSchemaValue

from flowhold import limits
from flowhold.errors import TooLarge
from flowhold.files.media_types import MEDIA_TYPE, type_of

SHA256 = r"^[0-9a-f]{64}$"
_NAME_CHARACTERS = 255
# Controls, separators of folders, lone surrogates, and the marks that make text read backwards.
_UNFIT = re.compile(
    r"[\x00-\x1f\x7f-\x9f/\\\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


class File(BaseModel):
    """An attachment, such as a receipt. Its bytes are in S3, and `ctx.files.read` gives them.

    Use it as the type of a field in an input's or a form's model. `size` is in bytes. The value
    itself grants nothing: only the run that a file was given to can read it.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    name: str = Field(min_length=1, max_length=_NAME_CHARACTERS)
    content_type: str = Field(pattern=f"^{MEDIA_TYPE}$")
    size: int = Field(ge=0, strict=True)
    sha256: str = Field(pattern=SHA256)

    @classmethod
    def from_bytes(cls, name: str, data: bytes, content_type: str | None = None) -> "File":
        """Describe these bytes, without storing them. The name's extension gives the type."""
        return described(name, content_type, len(data), hashlib.sha256(data).hexdigest())

    @staticmethod
    def limits(*, max_bytes: int | None = None, accept: Sequence[str] = ()) -> Any:
        """Narrow a field's files, as in `Annotated[File, File.limits(accept=["image/*"])]`."""
        types: list[Any] = [accept] if isinstance(accept, str) else [*accept]
        given = {"maxBytes": max_bytes, "accept": types or None}
        return Field(json_schema_extra={k: v for k, v in given.items() if v is not None})

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if name != _clean(name):
            raise ValueError("A file's name has no slash or control character, and no first dot")
        return name

    @classmethod
    def __get_pydantic_json_schema__(cls: type[Self], *_: Any) -> JsonSchemaValue:
        return {"type": "object", "format": "file"}


def described(name: str, content_type: str | None, size: int, sha256: str) -> File:
    """Build a File from what its sender says, with a name and a type that are safe to show."""
    if size > limits.FILE_BYTES:
        raise TooLarge(
            f"The file is {size:,} bytes; the limit is {size_in_words(limits.FILE_BYTES)}. "
            "Make it smaller, or split it."
        )
    name = _clean(re.split(r"[/\\]", name)[-1])
    return File(name=name, content_type=type_of(name, content_type), size=size, sha256=sha256)


def as_file(value: Any) -> File | None:
    """Return the File that a value is, or that its plain JSON spells."""
    if isinstance(value, dict) and value.keys() == {"name", "content_type", "size", "sha256"}:
        try:
            return File.model_validate(value)
        except ValidationError:
            return None
    return value if isinstance(value, File) else None


def files_in(value: Any, path: str = "") -> Iterator[tuple[str, File]]:
    """Yield each File in plain JSON data with its path, such as `lines.0.receipt`."""
    if file := as_file(value):
        yield path.removeprefix("."), file
    elif isinstance(value, dict | list):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(part, dict | list | File):
                yield from files_in(part, f"{path}.{name}")


def as_json(value: Any) -> Any:
    """Replace each File in otherwise plain data by its JSON."""
    if isinstance(value, dict):
        return {name: as_json(part) for name, part in value.items()}
    if isinstance(value, list):
        return [as_json(part) for part in value]
    return value.model_dump() if isinstance(value, File) else value


def may_have_files(json: bytes) -> bool:
    """Tell whether stored JSON is worth parsing in search of a File."""
    return b'"sha256"' in json


def size_in_words(size: int) -> str:
    if size < limits.KB:
        return "1 byte" if size == 1 else f"{size:,} bytes"
    unit, name = (limits.KB, "KB") if size < limits.MB else (limits.MB, "MB")
    return f"{size / unit:,.1f}".removesuffix(".0") + f" {name}"


def _clean(name: str) -> str:
    """Keep the end of a long name, since its extension says what opens the file."""
    return re.sub(r"^[\s.]+|[\s.]+$", "", _UNFIT.sub("_", name[-_NAME_CHARACTERS:])) or "file"

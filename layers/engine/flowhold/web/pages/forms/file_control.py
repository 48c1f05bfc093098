"""The control that takes files. It holds each uploaded File as JSON, so an error loses none."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from flowhold import limits
from flowhold.codec import load_plain
from flowhold.files import File, as_file, size_in_words
from flowhold.files.media_types import types_in_words
from flowhold.schemas.file_fields import is_file
from flowhold.schemas.flattening import FormSchema, Schema, types_of


@dataclass(frozen=True, slots=True)
class FileRules:
    """What a control takes. The script checks these early, and the server decides."""

    is_list: bool
    max_files: int
    max_bytes: int
    accept: tuple[str, ...]

    @property
    def takes_photos(self) -> bool:
        return not self.accept or bool({"image/*", "image/jpeg"} & {*self.accept})

    @property
    def hint(self) -> str:
        kinds = f"Type: {types_in_words(self.accept)}. " if self.accept else ""
        size = size_in_words(self.max_bytes)
        most = f"{self.max_files} files of {size} each" if self.max_files > 1 else size
        return f"{kinds}Up to {most}."

    @staticmethod
    def held_in(texts: list[str]) -> list[tuple[str, File]]:
        """Pair each of a control's texts with its File. Any other text is left out."""
        held = []
        for text in texts:
            with suppress(ValueError):
                held += [(text, file)] if (file := as_file(load_plain(text.encode()))) else []
        return held


def rules_of(root: FormSchema, schema: Schema) -> FileRules | None:
    """Return the rules of a file or of a list of files, and None for any other schema."""
    is_list = types_of(schema) == {"array"} and "prefixItems" not in schema
    item = root.flattened(schema.get("items")) if is_list else schema
    if not is_file(item):
        return None
    sizes: list[Any] = [each.get("maxBytes") for each in (schema, item)]
    accept = item.get("accept") or schema.get("accept")
    most = min(int(schema.get("maxItems", limits.SUBMITTED_FILES)), limits.SUBMITTED_FILES)
    return FileRules(
        is_list=is_list,
        max_files=most if is_list else 1,
        max_bytes=min([limits.FILE_BYTES, *(each for each in sizes if type(each) is int)]),
        accept=tuple(map(str, accept)) if isinstance(accept, list) else (),
    )

"""Presents a pause's arguments as a node's config, in which no text is read as an expression."""

from collections.abc import Mapping
from typing import Any

from flowhold.expressions import Template
from flowhold.expressions.expression import Expression
from flowhold.expressions.splitting import split_text
from flowhold.wording import Path


class LiteralConfig(Template):
    """`marker` is the one text that is replaced: it stands for a callback's `resumeUrl`."""

    __slots__ = ("_marker",)

    def __init__(self, source: Any, marker: str | None = None) -> None:
        self._marker = marker
        super().__init__(source)

    def __getitem__(self, key: str) -> Template:
        return LiteralConfig(self.source[key], self._marker)

    def render(self, scope: Mapping[str, Any], **options: Any) -> Any:
        return self.source if self.is_constant else super().render(scope, **options)

    def _compile(self, value: Any, path: Path) -> None:
        if self._marker is None:
            return
        if isinstance(value, str) and self._marker in value:
            parts: list[str | Expression] = []
            for piece in value.split(self._marker):
                parts += piece, *split_text("{{ resumeUrl }}")
            self._texts[value] = tuple(part for part in parts[:-1] if part != "")
        elif isinstance(value, dict | list | tuple):
            for item in value.values() if isinstance(value, dict) else value:
                self._compile(item, path)

"""A structure whose text may hold expressions."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import deepcopy
from typing import Any

from flowhold.errors import ExpressionError
from flowhold.expressions.budget import Budget, Fault
from flowhold.expressions.expression import Expression, failure
from flowhold.expressions.splitting import split_text
from flowhold.expressions.values import shown
from flowhold.wording import Path

_STATEMENT = (
    r"(?s)\{%[-+]?\s*+(?:if|for|set|with|include|import|from|extends|macro|raw)\b.{0,500}?%\}"
)
_IMMUTABLE = frozenset((str, int, float, bool, type(None)))
# This many plain reads are not measured, since together they cannot be much larger than memory.
_READS_NOT_WEIGHED = 3
# Added to a shared time limit, so that a long list of cheap items is not refused.
_SECONDS_PER_ITEM = 0.0005

_Parts = tuple[str | Expression, ...]


def has_expression(value: Any) -> bool:
    """Whether the value is text with `{{` in it, or holds such text at any depth."""
    if isinstance(value, str):
        return "{{" in value
    if isinstance(value, Mapping):
        return any(map(has_expression, value.values()))
    return isinstance(value, list | tuple) and any(map(has_expression, value))


class Template:
    """Compiled once. `source` is shared, and must not be changed."""

    __slots__ = ("_children", "_texts", "faults", "source")

    def __init__(self, source: Any) -> None:
        self.source = source
        self.faults: list[tuple[Path, str]] = []
        self._texts: dict[str, _Parts | None] = {}
        self._children: dict[str, Template] = {}
        self._compile(source, ())

    @property
    def is_constant(self) -> bool:
        return not self._texts

    @property
    def is_one_expression(self) -> bool:
        parts = self._texts.get(self.source) if isinstance(self.source, str) else None
        return parts is not None and len(parts) == 1

    def __getitem__(self, key: str) -> "Template":
        if key not in self._children:
            self._children[key] = Template(self.source[key])
        return self._children[key]

    def __contains__(self, key: str) -> bool:
        return isinstance(self.source, Mapping) and key in self.source

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Template) and bool(other.source == self.source)

    def __repr__(self) -> str:
        return f"Template({self.source!r})"

    def render(
        self,
        scope: Mapping[str, Any],
        *,
        escape: Callable[[str], str] | None = None,
        escape_whole: bool = False,
        escape_first: bool = True,
        is_address: bool = False,
    ) -> Any:
        """A new structure, in which a field that is one expression has that value's type.

        `escape` is applied to each value that is put into text, unless its expression ends in
        `urlencode` or `safe`. With `escape_whole`, a field that is one expression becomes escaped
        text too. Without `escape_first`, an expression that opens its text is left alone.
        With `is_address` the text names someone or something, so null may not be written into
        it, nor a whole segment of a path be left empty. Raises ExpressionError.
        """
        if not self._texts:
            return copied(self.source)
        rendering = _Rendering(self._texts, scope, escape, escape_whole, escape_first)
        rendering.refuses_null = is_address
        return rendering.of(self.source)

    def render_each(self, scopes: Iterable[Mapping[str, Any]]) -> list[Any]:
        """Render once for each scope, within one budget. The results may share objects."""
        rendering = _ItemRendering(self._texts, {}, None, False, True)
        return [rendering.of_item(self.source, scope) for scope in scopes]

    def expressions(self) -> Iterator[tuple[Path, Expression]]:
        """Those that compiled, each with the path of its field."""
        return self._expressions_in(self.source, ()) if self._texts else iter(())

    def _expressions_in(self, value: Any, path: Path) -> Iterator[tuple[Path, Expression]]:
        if isinstance(value, str):
            parts = self._texts.get(value) or ()
            yield from ((path, part) for part in parts if not isinstance(part, str))
        elif isinstance(value, dict | list | tuple):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                yield from self._expressions_in(item, (*path, key))

    def _compile(self, value: Any, path: Path) -> None:
        if isinstance(value, str):
            if "{" in value:
                self._compile_text(value, path)
        elif isinstance(value, dict):
            for key, item in value.items():
                if isinstance(key, str) and "{{" in key:
                    message = "A key is never evaluated. Build the mapping in one expression."
                    self.faults.append(((*path, key), message))
                self._compile(item, (*path, key))
        elif isinstance(value, list | tuple):
            for index, item in enumerate(value):
                self._compile(item, (*path, index))

    def _compile_text(self, text: str, path: Path) -> None:
        parts: _Parts = (text,)
        if "{{" in text:
            try:
                parts = self._texts[text] = self._texts.get(text) or split_text(text)
            except ExpressionError as error:
                self._texts[text] = None
                self.faults.append((path, error.message))
        if "{%" in text and any(isinstance(p, str) and re.search(_STATEMENT, p) for p in parts):
            message = (
                "Statements in {% %} are not run. Write {{ a if condition else b }}, or use the "
                "map and join filters."
            )
            self.faults.append((path, message))


def copied(value: Any) -> Any:
    """Copy a value deeply. Unlike with `deepcopy`, no two of its dicts or lists stay one object."""
    if isinstance(value, dict):
        return {key: copied(item) for key, item in value.items()}
    return list(map(copied, value)) if isinstance(value, list) else deepcopy(value)


def _check_segments(parts: _Parts, pieces: list[str]) -> None:
    """`/orders/` is another resource than `/orders/7`."""
    text, position = "".join(pieces), 0
    path = re.split("[?#]", text, maxsplit=1)[0].rstrip() + "/"
    for part, piece in zip(parts, pieces, strict=True):
        if not piece and not isinstance(part, str) and path[position - 1 : position + 1] == "//":
            cause = "it is empty, and is a whole segment of the path. Supply the value"
            raise failure(part.source, Fault(cause))
        position += len(piece)


class _Rendering(Budget):
    def __init__(
        self,
        texts: Mapping[str, _Parts | None],
        scope: Mapping[str, Any],
        escape: Callable[[str], str] | None,
        escape_whole: bool,
        escape_first: bool,
    ) -> None:
        super().__init__(scope)
        self._texts = texts
        self._escape = escape
        self._escape_whole = escape_whole and escape is not None
        self._escape_first = escape_first
        self._reads = 0

    def of(self, value: Any) -> Any:
        if isinstance(value, str):
            if value not in self._texts:
                return value
            # Splitting again raises the error that was found at compilation.
            return self._text(self._texts[value] or split_text(value))
        if isinstance(value, dict):
            return {key: self.of(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.of(item) for item in value]
        return value

    def _text(self, parts: _Parts) -> Any:
        pieces = []
        for index, part in enumerate(parts):
            if isinstance(part, str):
                pieces.append(part)
                continue
            try:
                if len(parts) == 1 and not self._escape_whole:
                    return self._whole(part)
                text = shown(self, part.value(self, in_text=True))
            except Fault as fault:
                raise failure(part.source, fault) from None
            if self._escape and not part.is_escaped and (index or self._escape_first):
                text = self._escape(text)
            pieces.append(text)
        if self.refuses_null and "" in pieces:
            _check_segments(parts, pieces)
        return "".join(pieces)

    def _whole(self, expression: Expression) -> Any:
        value = expression.value(self, in_text=False)
        if isinstance(value, str):
            self.spend(len(value))
        elif type(value) not in _IMMUTABLE:
            self._reads += 1
            if not expression.is_path or self._reads > _READS_NOT_WEIGHED:
                self.weigh(value)
            # Two fields must not share one object, which a node might change through either.
            if not expression.is_path or self._reads > 1:
                return copied(value)
        return value


class _ItemRendering(_Rendering):
    """Copies nothing that it reads, so a value that every item shares costs no memory."""

    def of_item(self, source: Any, scope: Mapping[str, Any]) -> Any:
        self.scope, self._reads = scope, 0
        if self._deadline is not None:
            self._deadline += _SECONDS_PER_ITEM
        try:
            return self.of(source) if self._texts else source
        except (Fault, ExpressionError) as error:
            message = f"In input: {error}." if isinstance(error, Fault) else error.message
            if self.is_spent:
                message += " The inputs of all items share that limit."
            raise ExpressionError(message) from None

    def of(self, value: Any) -> Any:
        if isinstance(value, dict | list | tuple):
            self.spend_on_items(len(value))
        return super().of(value)

    def _whole(self, expression: Expression) -> Any:
        value = expression.value(self, in_text=False)
        self._reads += 1
        if not expression.is_path or self._reads > _READS_NOT_WEIGHED:
            self.weigh(value)
        return value

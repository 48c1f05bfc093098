"""Finds the expressions in a text. The text around them is kept exactly."""

import functools
import re

from flowhold import limits
from flowhold.expressions.budget import Fault
from flowhold.expressions.expression import Expression, failure
from flowhold.expressions.paths import plain_path

_INSIDE = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+"|[{}]"""
_LONGEST_CACHED = 500


def split_text(text: str) -> tuple[str | Expression, ...]:
    """The literal pieces and the expressions, in order. Raises ExpressionError."""
    parts: list[str | Expression] = []
    position, trims_next = 0, False
    while True:
        start = text.find("{{", position)
        literal = text[position : None if start < 0 else start]
        parts.append(literal.lstrip() if trims_next else literal)
        if start < 0:
            break
        end = _closing(text, start + 2)
        source, position = text[start + 2 : end], end + 2
        # Jinja's {{- and -}}. The space keeps {{-1}} a number.
        if re.match(r"-\s", source):
            source, parts[-1] = source[1:], str(parts[-1]).rstrip()
        trims_next = source.endswith("-")
        source = source.removesuffix("-").strip()
        parts.append(_compile(source) if len(source) > _LONGEST_CACHED else _cached(source))
    kept = [part for part in parts if part != ""]
    # YAML's block styles end a value with a line break, which must not make text of it.
    if len(kept) == 2 and isinstance(kept[1], str) and not kept[1].strip("\r\n"):
        del kept[1]
    return tuple(kept)


def _closing(text: str, start: int) -> int:
    depth = 0
    end = start + limits.EXPRESSION_CHARACTERS + 2
    for match in re.compile(_INSIDE, re.DOTALL).finditer(text, start, end):
        if match[0] == "}" and depth <= 0 and text.startswith("}}", match.start()):
            return match.start()
        depth += (match[0] == "{") - (match[0] == "}")
    if end < len(text):
        cause = f"it is not closed within {limits.EXPRESSION_CHARACTERS:,} characters"
    else:
        cause = "it is not closed. End it with }}, or write {{ '{{' }} for the braces themselves"
    raise failure(text[start : start + 200], Fault(cause))


def _compile(source: str) -> Expression:
    if expression := plain_path(source):
        return expression
    from flowhold.expressions.compiler import compile_expression

    try:
        return compile_expression(source)
    except Fault as fault:
        raise failure(source, fault) from None


_cached = functools.lru_cache(maxsize=2_048)(_compile)

"""A schema's regular expressions, run on an engine whose time is linear in the text."""

import functools
import re

from pydantic_core import SchemaError, SchemaValidator, core_schema

from flowhold import limits
from flowhold.wording import quoted

# JSON Schema takes these from JavaScript, where they are ASCII.
_CLASSES = {
    r"\d": "[0-9]",
    r"\D": "[^0-9]",
    r"\w": "[0-9A-Za-z_]",
    r"\W": "[^0-9A-Za-z_]",
    r"\<": "<",
    r"\>": ">",
}


_PIECE = r"(?s)\\[pPux]\{\w[\w=]*\}|\\.|\{[0-9]+,?[0-9]*\}|."
# A match cannot be interrupted. At worst it visits each state of the pattern at each character.
_STEPS_PER_SECOND = 100_000_000


class BadPattern(Exception):
    pass


class TookTooLong(Exception):
    pass


def matches(pattern: str, text: str) -> bool:
    """Whether it matches anywhere in the text. Raises BadPattern or TookTooLong."""
    validator, states = _compiled(pattern)
    if states * len(text) > limits.SCHEMA_SECONDS * _STEPS_PER_SECOND:
        raise TookTooLong
    if not text.isascii():
        text = text.encode("utf-8", "replace").decode()
    return validator.isinstance_python(text)


@functools.lru_cache(maxsize=limits.PATTERNS_PER_SCHEMA)
def _compiled(pattern: str) -> tuple[SchemaValidator, int]:
    if len(pattern) > limits.PATTERN_CHARACTERS:
        raise BadPattern(f"a pattern may have at most {limits.PATTERN_CHARACTERS:,} characters")
    atoms = _atoms(pattern)
    schema = core_schema.str_schema(pattern="".join(atoms), regex_engine="rust-regex")
    try:
        return SchemaValidator(schema), _states(atoms)
    except (SchemaError, UnicodeError):
        raise BadPattern(
            f"the pattern {quoted(pattern)} is malformed or too large, or uses look-around or a "
            "back-reference. Rewrite it, or combine simpler ones with allOf and not"
        ) from None


def _atoms(pattern: str) -> list[str]:
    """The pattern in this engine's syntax, with each character class as one item."""
    atoms: list[str] = []
    in_class = False
    for piece in re.findall(_PIECE, pattern):
        # What is plain text to JavaScript, but syntax to this engine.
        is_literal = piece in ("[", "&", "~") if in_class else piece in ("{", "}")
        opened = atoms.pop() if in_class else ""
        atoms.append(opened + ("\\" + piece if is_literal else _CLASSES.get(piece, piece)))
        in_class = piece != "]" if in_class else piece == "["
    return atoms


def _states(atoms: list[str]) -> int:
    """About how long the pattern is with its counted repeats written out."""
    groups, last = [0], 0
    for atom in atoms:
        if atom == "(":
            groups.append(0)
        elif atom.startswith("{"):
            groups[-1] += last * max(map(int, re.findall("[0-9]+", atom)))
        else:
            last = groups.pop() if atom == ")" and len(groups) > 1 else 1
            groups[-1] += last
    return sum(groups)

"""A function's pauses, and the constructs round them, as plain JSON."""

import ast
from collections.abc import Iterator, Sequence
from typing import Any

from flowhold.wording import printable
from flowhold.workflows.rewriting.pauses import Pause

Entry = dict[str, Any]

_LONGEST_TEXT = 80


def outline(block: Sequence[ast.stmt], pauses: dict[ast.stmt, Pause]) -> list[Entry]:
    """List a block's entries. The clauses of one statement, such as `if` and `else`, are siblings.

    A statement's first clause is listed whenever any clause holds a pause, even with no body.
    """
    entries: list[Entry] = []
    for statement in block:
        if pause := pauses.get(statement):
            entry = _entry("pause", statement.lineno, f"{pause.method} {pause.name}", [])
            entry |= {"name": pause.name, "method": pause.method, "was": [*pause.was]}
            entries.append(entry | {"branches": {**pause.branches}})
            continue
        clauses = list(_clauses(statement, pauses))
        if any(body for *_, body in clauses):
            entries += [
                _entry(kind, line, " ".join(map(_text, words)), body)
                for index, (kind, line, words, body) in enumerate(clauses)
                if body or not index
            ]
    return entries


def _clauses(
    node: ast.stmt, pauses: dict[ast.stmt, Pause]
) -> Iterator[tuple[str, int, list[Any], list[Entry]]]:
    match node:
        case ast.If():
            yield "if", node.lineno, ["if", node.test], outline(node.body, pauses)
            while node.orelse and _is_elif(node, inner := node.orelse[0]):
                assert isinstance(inner, ast.If)
                node = inner
                yield "if", node.lineno, ["elif", node.test], outline(node.body, pauses)
        case ast.While():
            yield "while", node.lineno, ["while", node.test], outline(node.body, pauses)
        case ast.For():
            words = ["for", node.target, "in", node.iter]
            yield "for", node.lineno, words, outline(node.body, pauses)
        case ast.Try():
            yield "try", node.lineno, ["try"], outline(node.body, pauses)
            for handler in node.handlers:
                words = ["except", handler.type] if handler.type else ["except"]
                yield "except", handler.lineno, words, outline(handler.body, pauses)
        case ast.Match():
            cases = [
                _entry("case", case.pattern.lineno, _case_text(case), body)
                for case in node.cases
                if (body := outline(case.body, pauses))
            ]
            yield "match", node.lineno, ["match", node.subject], cases
        case _:
            return
    # These two keywords have no line in the tree, so their first statement's stands in.
    for kind, field in (("else", "orelse"), ("finally", "finalbody")):
        if block := getattr(node, field, None):
            yield kind, block[0].lineno, [kind], outline(block, pauses)


def _is_elif(node: ast.If, inner: ast.stmt) -> bool:
    return isinstance(inner, ast.If) and inner.col_offset == node.col_offset


def _case_text(case: ast.match_case) -> str:
    return f"case {_text(case.pattern)}" + (f" if {_text(case.guard)}" if case.guard else "")


def _text(word: str | ast.AST) -> str:
    return word if isinstance(word, str) else ast.unparse(word)


def _entry(kind: str, line: int, text: str, body: list[Entry]) -> Entry:
    return {"kind": kind, "line": line, "text": printable(text, _LONGEST_TEXT), "body": body}

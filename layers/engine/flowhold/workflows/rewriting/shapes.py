"""Describes where a run stopped, and tells whether changed code can go on from there.

A shape is stored with its run:

    {"stored": [names], "unbound": [names], "within": [holders, outermost first]}

At `all` and `first` it also has "parts", with a digest of the wait or workflow of each argument.

A holder is one of these, and its state is the variable named by `hidden_name`.

    {"kind": "for", "target": digest, "source": digest, "others": [digests]}
    {"kind": "except", "catches": digest, "classes": [the exception's class and its bases]}
    {"kind": "finally", "way": how it was reached, "loops": loops round it, "deliberate": bool}
"""

import ast
import zlib
from collections.abc import Collection
from functools import cache
from typing import Any

from flowhold.wording import listed
from flowhold.workflows.rewriting import syntax
from flowhold.workflows.rewriting.frame import Frame
from flowhold.workflows.rewriting.handlers import Handlers
from flowhold.workflows.rewriting.needs import Holder, Needs
from flowhold.workflows.rewriting.pauses import Pause, is_pausing_method
from flowhold.workflows.rewriting.source import Source

_KINDS = {ast.For: "for", ast.ExceptHandler: "except", ast.Try: "finally"}


def hidden_name(depth: int, holder: Holder) -> str:
    return f".{_KINDS[type(holder)]}{depth + 1}"


class Shapes:
    def __init__(self, source: Source, handlers: Handlers) -> None:
        self._source = source
        self._handlers = handlers
        self._loops = [node for node in source.own_nodes if isinstance(node, ast.For)]
        self._digest = cache(_digest)

    def describe(self, holder: Holder, frame: Frame) -> dict[str, Any]:
        held = frame.held[holder.lineno]
        details: dict[str, Any]
        if isinstance(holder, ast.For):
            details = {
                "target": self._digest(holder.target),
                "source": self._digest(holder.iter),
                "others": self._other_sources(holder),
            }
        elif isinstance(holder, ast.ExceptHandler):
            classes = [each.__name__ for each in type(held).__mro__[:-1]]
            details = {"catches": self._digest(holder.type), "classes": classes}
        else:
            details = {
                "way": frame.ways[holder.lineno],
                "loops": self._loops_round(holder),
                "deliberate": frame.is_deliberate(held),
            }
        return {"kind": _KINDS[type(holder)], **details}

    def parts(self, pause: Pause) -> list[str]:
        """Identify the arguments of `all` or `first`, since their results are given by position."""
        given = pause.call.args[1:] if pause.method in ("all", "first") else []
        if len(given) == 1 and isinstance(given[0], ast.List | ast.Tuple):
            given = given[0].elts
        if not all(isinstance(each, ast.Call | ast.Name) for each in given):
            return []
        return [self._digest(self._identity(each)) for each in given]

    def _identity(self, part: ast.expr) -> ast.expr:
        if not isinstance(part, ast.Call):
            return part
        return part.args[0] if is_pausing_method(part.func, self._source.ctx) else part.func

    def moved_parts(self, pause: Pause, shape: Any) -> str | None:
        """Return the end of a sentence if the pause's arguments were added, removed or moved."""
        before, now = shape.get("parts", []), self.parts(pause)
        if min(len(before), len(now)) < 2:
            return None
        pairs = zip(before, now, strict=False)
        if len(before) == len(now) and not any(
            a != b and a in now and b in before for a, b in pairs
        ):
            return None
        return (
            "had other branches, or had them in another order, when the run stopped. Keep them as "
            "they were until such runs have ended, or restart them."
        )

    def obstacle(
        self, needs: Needs, is_before: bool, shape: Any, defaults: Collection[str]
    ) -> str | None:
        """Return the end of a sentence about the pause, and a remedy, or None if all is well."""
        before = [each["kind"] for each in shape["within"]]
        now = [_KINDS[type(each)] for each in needs.holders]
        if before != now:
            return (
                f"was {_inside(before)} when the run stopped, and is {_inside(now)} in this code. "
                "Keep it where it was until such runs have ended, or restart them."
            )
        for holder, stored in zip(needs.holders, shape["within"], strict=True):
            if not self._is_same(holder, stored):
                return (
                    f"is inside the `{stored['kind']}` of line {holder.lineno}, which is not the "
                    "one that the run stopped in. Keep that one as it was until such runs have "
                    "ended, or restart them."
                )
        known = {*shape["stored"], *shape["unbound"], *defaults}
        if missing := sorted((needs.before if is_before else needs.after) - known):
            return (
                f"is followed by code that reads {listed(missing)}, which the run did not store. "
                f'Give older runs a value, as in defaults={{"{missing[0]}": ...}}, or assign it '
                "after the pause."
            )
        return None

    def _is_same(self, holder: Holder, stored: dict[str, Any]) -> bool:
        if isinstance(holder, ast.For):
            source = self._digest(holder.iter)
            # The run has evaluated the source, so an edit to it is harmless. A move is not.
            is_moved = source in stored["others"] or stored["source"] in self._other_sources(holder)
            is_edited = self._digest(holder.target) == stored["target"] and not is_moved
            return source == stored["source"] or is_edited
        if isinstance(holder, ast.ExceptHandler):
            return self._digest(holder.type) == stored["catches"] or any(
                each and each.__name__ in stored["classes"]
                for each in self._handlers.classes[holder]
            )
        return stored["way"] not in ("break", "continue") or (
            stored["way"] in syntax.loop_ways(holder)
            and stored["loops"] == self._loops_round(holder)
        )

    def _other_sources(self, loop: ast.For) -> list[str]:
        """List the sources of the other loops that have the same target."""
        target = self._digest(loop.target)
        alike = (each for each in self._loops if self._digest(each.target) == target)
        return sorted({self._digest(each.iter) for each in alike if each is not loop})

    def _loops_round(self, node: ast.AST) -> int:
        return sum(
            isinstance(outer, syntax.Loop) and child in outer.body
            for outer, child in self._source.ancestors(node)
        )


def _digest(node: ast.expr | None) -> str:
    return f"{zlib.crc32(ast.unparse(node).encode() if node else b''):08x}"


def _inside(kinds: list[str]) -> str:
    if not kinds:
        return "outside any `for`, `except` or `finally`"
    return "inside " + " in ".join(f"`{kind}`" for kind in reversed(kinds))

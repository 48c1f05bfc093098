"""Which handlers catch a cancel or a rejection, and whether they let it go on."""

import ast
import asyncio
from collections.abc import Iterator
from typing import Any

from flowhold.errors import Problem
from flowhold.wording import quoted
from flowhold.workflows.errors import Cancelled, Rejected
from flowhold.workflows.rewriting import syntax
from flowhold.workflows.rewriting.pauses import Pause
from flowhold.workflows.rewriting.source import Source


class Handlers:
    """The handlers of the `try` statements that contain a pause."""

    def __init__(self, source: Source, pauses: list[Pause]) -> None:
        self._source = source
        self._pauses = pauses
        around = [pair for pause in pauses for pair in source.ancestors(pause.statement)]
        statements = {outer for outer, _ in around if isinstance(outer, ast.Try)}
        # A class that cannot be told without running the function is None.
        self.classes = {
            handler: list(self._classes(handler.type))
            for statement in statements
            for handler in statement.handlers
        }
        pausing = {each for pause in pauses for each in self._tries_round(pause)}
        self.cleanups: set[ast.ExceptHandler] = set()
        for statement in statements:
            for handler in self._catching(statement, Cancelled):
                if statement in pausing:
                    self._check_reraises(handler)
                if statement in pausing or None not in self.classes[handler]:
                    self.cleanups.add(handler)

    def is_guarded_try(self, statement: ast.Try) -> bool:
        return bool(statement.finalbody) or not self.cleanups.isdisjoint(statement.handlers)

    def is_cleanup(self, pause: Pause) -> bool:
        return any(
            outer in self.cleanups or (isinstance(outer, ast.Try) and child in outer.finalbody)
            for outer, child in self._source.ancestors(pause.statement)
        )

    def is_guarded(self, pause: Pause) -> bool:
        return any(
            outer in self.cleanups or (isinstance(outer, ast.Try) and outer.finalbody)
            for outer, _ in self._source.ancestors(pause.statement)
        ) or any(map(self.is_guarded_try, self._tries_round(pause)))

    def warnings(self) -> Iterator[Problem]:
        """Warn of each handler that could take a rejection for a fault, or that misses a cancel."""
        for statement in dict.fromkeys(t for each in self._pauses for t in self._tries_round(each)):
            for clause in () if self.is_guarded_try(statement) else statement.handlers:
                if asyncio.CancelledError in self.classes[clause]:
                    yield Problem(
                        "A cancelled run raises flowhold.Cancelled, not asyncio.CancelledError, "
                        "so this handler would not clean up. Catch Cancelled instead.",
                        file=self._source.file,
                        line=clause.lineno,
                    )
        for pause in self._pauses:
            for name, method in {pause.name: pause.method, **pause.branches}.items():
                if method == "approval" and (handler := self._swallower(pause)):
                    yield Problem(
                        f"This handler also catches the rejection of {quoted(name)}, and the "
                        "workflow then carries on as if it were approved. Add `except Rejected` "
                        "before it, or catch a narrower class.",
                        file=self._source.file,
                        line=handler.lineno,
                    )

    def _swallower(self, pause: Pause) -> ast.ExceptHandler | None:
        for statement in self._tries_round(pause):
            for handler in self._catching(statement, Rejected):
                ways = {syntax.way_of(jump) for jump in syntax.jumps_out(handler.body)}
                if syntax.can_reach_end(handler.body) or ways - {"return"}:
                    classes = self.classes[handler]
                    is_named = any(each and issubclass(each, Rejected) for each in classes)
                    return None if is_named else handler
                if not any(isinstance(each, ast.Raise) for each in syntax.own_nodes(handler.body)):
                    return None
        return None

    def _tries_round(self, pause: Pause) -> Iterator[ast.Try]:
        """Yield the statements whose handlers see what the pause raises, innermost first."""
        for outer, child in self._source.ancestors(pause.statement):
            if isinstance(outer, ast.Try) and child in outer.body:
                yield outer

    def _catching(self, statement: ast.Try, error: type) -> Iterator[ast.ExceptHandler]:
        for handler in statement.handlers:
            classes = self.classes[handler]
            if any(each and issubclass(error, each) for each in classes):
                yield handler
                return
            if any(each is None or issubclass(each, error) for each in classes):
                yield handler

    def _classes(self, node: ast.expr | None) -> Iterator[type | None]:
        if node is None:
            yield BaseException
        elif isinstance(node, ast.Tuple):
            for each in node.elts:
                yield from self._classes(each.value if isinstance(each, ast.Starred) else each)
        else:
            value: Any = self._source.resolve(node, runs_properties=True)
            for each in value if isinstance(value, tuple) else [value]:
                yield each if isinstance(each, type) else None

    def _check_reraises(self, handler: ast.ExceptHandler) -> None:
        if not syntax.can_reach_end(handler.body) and not any(syntax.jumps_out(handler.body)):
            return
        if None in self.classes[handler]:
            message = (
                "What this handler catches cannot be told before the workflow runs, so it could "
                "swallow Cancelled. Name classes that the module defines or imports, or end the "
                "handler with `raise`."
            )
        else:
            message = (
                "This handler could swallow Cancelled, and a cancelled run would carry on. End "
                "every path through it with `raise`, or catch `Exception` instead."
            )
        self._source.refuse(handler, message)

"""Which variables the code after each statement may still read."""

import ast
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from flowhold.workflows.rewriting import syntax

Names = frozenset[str]
_NONE: Names = frozenset()


class _Exits(NamedTuple):
    """What is live where each way out of a block leads."""

    on_error: Names = _NONE
    on_return: Names = _NONE
    on_break: Names = _NONE
    on_continue: Names = _NONE


class Liveness:
    """A backward analysis, in which any statement may raise."""

    def __init__(self, function: ast.AsyncFunctionDef) -> None:
        # For a simple statement: what is live once its value has been computed, or has raised.
        self.after_value: dict[ast.AST, Names] = defaultdict(frozenset)
        # For a simple statement: what is live once it has ended.
        self.after: dict[ast.AST, Names] = defaultdict(frozenset)
        self._known_reads: dict[ast.AST | None, Names] = {}
        self._block(function.body, _NONE, _Exits())

    def reads(self, node: ast.AST | None) -> Names:
        if node not in self._known_reads:
            self._known_reads[node] = frozenset(syntax.reads(node))
        return self._known_reads[node]

    def _block(self, block: Sequence[ast.stmt], live: Names, exits: _Exits) -> Names:
        for statement in reversed(block):
            live = self._statement(statement, live, exits) | exits.on_error
        return live

    def _statement(self, node: ast.stmt, live: Names, exits: _Exits) -> Names:
        match node:
            case ast.Expr():
                return self._simple(node, [], node.value, live, exits)
            case ast.Assign():
                return self._simple(node, node.targets, node.value, live, exits)
            case ast.AnnAssign(value=None):
                return live | self.reads(node.target)
            case ast.AnnAssign():
                return self._simple(node, [node.target], node.value, live, exits)
            case ast.AugAssign():
                live |= self.reads(node.target) | syntax.target_names(node.target)
                return self._simple(node, [], node.value, live, exits)
            case ast.Return():
                return self._simple(node, [], node.value, exits.on_return, exits)
            case ast.Raise():
                return self.reads(node)
            case ast.Break():
                return exits.on_break
            case ast.Continue():
                return exits.on_continue
            case ast.If():
                body, orelse = (self._block(each, live, exits) for each in (node.body, node.orelse))
                return self._test(node.test, body, orelse)
            case ast.While() | ast.For() | ast.AsyncFor():
                return self._loop(node, live, exits)
            case ast.With() | ast.AsyncWith():
                return self._with(node, live, exits)
            case ast.Match():
                return self._match(node, live, exits)
            case ast.Try():
                return self._try(node, live, exits)
            case ast.TryStar():  # Several of its handlers may run, one after another.
                live |= self.reads(node)
                return self._try(node, live, exits._replace(on_error=exits.on_error | live))
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
                live -= {node.name}
            case ast.Import() | ast.ImportFrom():
                live -= syntax.bound_names([node])
        return live | self.reads(node)

    def _simple(
        self,
        node: ast.stmt,
        targets: Sequence[ast.expr],
        value: ast.expr | None,
        live: Names,
        exits: _Exits,
    ) -> Names:
        self.after[node] |= live
        for target in reversed(targets):
            live = self._assign(target, live)
        self.after_value[node] |= live | exits.on_error
        return (live - syntax.assigned_by(value)) | self.reads(value)

    def _assign(self, target: ast.expr, live: Names) -> Names:
        return (live - syntax.target_names(target)) | self.reads(target)

    def _test(self, test: ast.expr | None, if_true: Names, if_false: Names) -> Names:
        if test is None or (isinstance(test, ast.Constant) and test.value):
            return if_true
        if_true -= syntax.assigned_by(test, True)
        return self.reads(test) | if_true | (if_false - syntax.assigned_by(test, False))

    def _loop(self, node: syntax.Loop, live: Names, exits: _Exits) -> Names:
        orelse = self._block(node.orelse, live, exits)
        head = exits.on_error
        while True:
            body = self._block(node.body, head, exits._replace(on_break=live, on_continue=head))
            if isinstance(node, ast.While):
                needed = self._test(node.test, body, orelse)
            else:
                needed = self._assign(node.target, body) | orelse
            if needed <= head:
                return head if isinstance(node, ast.While) else head | self.reads(node.iter)
            head |= needed

    def _with(self, node: ast.With | ast.AsyncWith, after: Names, exits: _Exits) -> Names:
        # A context manager may suppress an error, and so skip the rest of the statement.
        live = self._block(node.body, after, exits._replace(on_error=exits.on_error | after))
        for item in reversed(node.items):
            if item.optional_vars:
                live = self._assign(item.optional_vars, live)
            live |= after | self.reads(item.context_expr)
        return live

    def _match(self, node: ast.Match, after: Names, exits: _Exits) -> Names:
        live = _NONE if syntax.is_exhaustive(node) else after
        for case in node.cases:
            matched = self._test(case.guard, self._block(case.body, after, exits), _NONE)
            live |= (matched - syntax.bound_names([case.pattern])) | self.reads(case.pattern)
        return live | self.reads(node.subject)

    def _try(self, node: ast.Try | ast.TryStar, live: Names, exits: _Exits) -> Names:
        if node.finalbody:
            ways = syntax.loop_ways(node)
            targets = [
                exits.on_error,
                exits.on_return,
                exits.on_break if "break" in ways else _NONE,
                exits.on_continue if "continue" in ways else _NONE,
            ]
            through = {each: self._block(node.finalbody, each, exits) for each in {live, *targets}}
            live, exits = through[live], _Exits(*(through[each] for each in targets))
        caught = exits.on_error
        for handler in node.handlers:
            caught |= self._block(handler.body, live, exits) - {handler.name}
            caught |= self.reads(handler.type)
        orelse = self._block(node.orelse, live, exits)
        return self._block(node.body, orelse, exits._replace(on_error=caught))

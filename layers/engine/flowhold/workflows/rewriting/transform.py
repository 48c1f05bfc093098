"""Rewrites a function's syntax tree so that it can return at a pause, and be called to go on.

The new function takes a Frame and `.at`, the number of the pause to go back to, or 0. Until that
pause clears `.at`, only the statements that contain the pause run, and none of their tests,
iterables or handlers' classes are evaluated. A handler is entered by raising its exception again,
and a `finally` by leaving its `try` in the way that was noted.

A pause is a `return`, so no handler sees it, and each `finally` is skipped once the Frame has
stopped. Hidden names start with a dot, which no name in source code can.
"""

import __future__

import ast
import warnings
from collections.abc import Iterable, Sequence
from types import CodeType, FunctionType
from typing import Any, NamedTuple, TypeVar

from flowhold.workflows.rewriting import cursors, syntax
from flowhold.workflows.rewriting.handlers import Handlers
from flowhold.workflows.rewriting.needs import Needs, is_rebound
from flowhold.workflows.rewriting.pauses import Pause
from flowhold.workflows.rewriting.source import Source

Block = list[ast.stmt]
Node = TypeVar("Node", bound=ast.AST)

# Code with no line gives a tracer no event, so a skipped statement hits no breakpoint.
_NOWHERE = ast.Pass(lineno=-1, end_lineno=-1, col_offset=-1, end_col_offset=-1)


class _Around(NamedTuple):
    """What a statement is inside."""

    # The lines of the `try` statements whose pausing `finally` a `return` would run.
    on_return: tuple[int, ...] = ()
    # The same for `break` and `continue`.
    on_break: tuple[int, ...] = ()
    is_cleanup: bool = False


def rewrite(source: Source, handlers: Handlers, needs: dict[Pause, Needs]) -> FunctionType:
    """Build the function, with the original's globals, closure, file and lines."""
    tree, original = source.tree, source.function
    names = {name for each in needs.values() for name in each.before}
    remade = {name: node for each in needs.values() for name, node in each.remade.items()}
    body = [_restore(name) for name in sorted(names.union(source.parameters))]
    body += [_if(_has("remade", name), [node]) for name, node in remade.items()]
    body += _Rewriter(source, handlers, list(needs)).block(tree.body, _Around())

    free = original.__code__.co_freevars
    # The outer function is never called. It makes the compiler treat these names as free.
    outer: Any = ast.parse(f"def outer({', '.join(free)}):\n async def inner(frame, at): pass")
    inner = _like(tree, outer.body[0].body[0])
    inner.name, inner.body = tree.name, body
    inner.args.args[0].arg, inner.args.args[1].arg = ".frame", ".at"
    if tree.name not in free:
        outer.body[0].body.insert(0, ast.Global([tree.name]))
    _position_new_nodes(outer.body[0], outer.body[0], source)
    flags = original.__code__.co_flags & __future__.annotations.compiler_flag
    with warnings.catch_warnings(action="ignore"):  # The import has given the user's own.
        code = compile(outer, source.file, "exec", flags, True)
    for _ in range(2):
        code = next(each for each in code.co_consts if isinstance(each, CodeType))
    cells = dict(zip(free, original.__closure__ or (), strict=True))
    return FunctionType(
        code.replace(co_qualname=original.__code__.co_qualname),
        original.__globals__,
        closure=tuple(cells[name] for name in code.co_freevars),
    )


class _Rewriter:
    def __init__(self, source: Source, handlers: Handlers, pauses: list[Pause]) -> None:
        self._source = source
        self._handlers = handlers
        # Pauses are numbered in source order, so those in any block have consecutive numbers.
        self._numbers: dict[ast.AST, list[int]] = {}
        for number, pause in enumerate(pauses, 1):
            outers = (outer for outer, _ in source.ancestors(pause.statement))
            for node in (pause.statement, *outers):
                self._numbers.setdefault(node, []).append(number)

    def _pauses_in(self, nodes: Iterable[ast.AST]) -> list[int]:
        return [number for node in nodes for number in self._numbers.get(node, ())]

    def _is_going_to(self, nodes: Iterable[ast.AST]) -> ast.expr:
        if not (numbers := self._pauses_in(nodes)):
            return ast.Constant(False)
        first, last = ast.Constant(numbers[0]), ast.Constant(numbers[-1])
        return ast.Compare(first, [ast.LtE(), ast.LtE()], [_load(".at"), last])

    def block(self, block: Sequence[ast.stmt], around: _Around) -> Block:
        result: Block = []
        plain: Block = []
        for statement in block:
            if statement not in self._numbers:
                plain += self._plain(statement, around)
                continue
            if plain:
                result.append(_unless_resuming(plain))
            last = ast.Constant(self._numbers[statement][-1])
            is_reached = ast.Compare(_load(".at"), [ast.LtE()], [last])
            rewritten = [_like(statement, each) for each in self._pausing(statement, around)]
            result.append(_if(is_reached, rewritten))
            plain = []
        return result + plain

    def _plain(self, node: ast.stmt, around: _Around) -> Block:
        """Make a statement with no pause tell the Frame of the jumps and raises that matter."""
        if isinstance(node, ast.Return) and around.on_return:
            node.value = _like(node, _leave(around.on_return, "return", node.value))
        elif isinstance(node, ast.Break | ast.Continue) and around.on_break:
            return [_like(node, ast.Expr(_leave(around.on_break, syntax.way_of(node)))), node]
        elif isinstance(node, ast.Raise) and around.is_cleanup:
            # An error in the operands is not one that the statement raises.
            steps: Block = []
            for field in ("exc", "cause"):
                if operand := getattr(node, field):
                    steps.append(_assign(f".{field}", operand))
                    setattr(node, field, _load(f".{field}"))
            steps.append(_on_error([node], _call("note_raise"), node))
            return [_like(node, each) for each in steps]
        else:
            for handler in node.handlers if isinstance(node, ast.Try) else ():
                handler.type = handler.type and _call("handler_classes", handler.type)
            for block in syntax.blocks(node):
                is_loop_body = isinstance(node, syntax.Loop) and block is node.body
                block[:] = self.block(
                    block, around._replace(on_break=()) if is_loop_body else around
                )
        return _watched(node, node) if isinstance(node, syntax.Loop) else [node]

    def _pausing(self, node: Any, around: _Around) -> Block:
        match node:
            case ast.If() | ast.While():
                test = ast.IfExp(_load(".at"), self._is_going_to(node.body), node.test)
                inside = around if isinstance(node, ast.If) else around._replace(on_break=())
                body, orelse = self.block(node.body, inside), self.block(node.orelse, around)
                if isinstance(node, ast.If):
                    return [ast.If(test, body, orelse)]
                return _watched(node, ast.While(test, body, orelse))
            case ast.For():
                return _watched(node, self._for(node, around))
            case ast.Match():
                return self._match(node, around)
            case ast.Try():
                return self._try(node, around)
        return self._pause(node, around)

    def _pause(self, node: Any, around: _Around) -> Block:
        (number,) = self._numbers[node]
        arrival: Block = [
            ast.If(
                _call("arrive", number),
                [ast.Return(_call("pause", number, True, None, _call("locals")))],
                [ast.Return(_call("pause", number, False, node.value, _call("locals")))],
            )
        ]
        if isinstance(node, ast.AugAssign):  # An unbound target raises before the await.
            arrival.insert(0, ast.Expr(_load(*syntax.target_names(node.target))))
        node.value = _load(".value")
        answer = _assign(".value", _call("answer", number))
        return [
            _assign(".at", ast.Constant(0)),
            ast.If(_frame("is_answered"), [answer], arrival),
            *self._plain(node, around),
        ]

    def _for(self, node: ast.For, around: _Around) -> ast.For:
        body = self.block(node.body, around._replace(on_break=()))
        orelse = self.block(node.orelse, around)
        nothing = ast.Tuple([], ast.Load())
        if not self._pauses_in(node.body):
            return ast.For(node.target, ast.IfExp(_load(".at"), nothing, node.iter), body, orelse)
        fresh = _call("begin_loop", node.lineno, self._iterable(node.iter, node.lineno))
        rest = ast.IfExp(self._is_going_to(node.body), _call("rejoin_loop", node.lineno), nothing)
        items = _like(node.iter, ast.IfExp(_load(".at"), rest, fresh))
        bind = _unless_resuming([_like(node.target, ast.Assign([node.target], _load(".value")))])
        target = _like(node.target, ast.Name(".value", ast.Store()))
        return ast.For(target, items, [bind, *body], orelse)

    def _iterable(self, node: ast.expr, line: int) -> ast.expr:
        """Make `enumerate`, `zip` and the like in a loop's header give cursors."""
        if not isinstance(node, ast.Call) or not cursors.is_adapter(
            self._source.resolve(node.func)
        ):
            return node
        call = _call("adapt", line, node.func, *(self._iterable(each, line) for each in node.args))
        call.keywords = node.keywords
        return _like(node, call)

    def _match(self, node: ast.Match, around: _Around) -> Block:
        """Let the patterns only choose a case, so that a resume can enter one without them."""
        cases = []
        bodies: Block = []
        for index, case in reversed(list(enumerate(node.cases))):
            choose = _like(case.pattern, _assign(".case", ast.Constant(index)))
            cases.append(ast.match_case(case.pattern, case.guard, [choose]))
            is_chosen = ast.Compare(_load(".case"), [ast.Eq()], [ast.Constant(index)])
            test = ast.IfExp(_load(".at"), self._is_going_to(case.body), is_chosen)
            bodies = [_if(test, self.block(case.body, around), bodies)]
        choice = [_assign(".case", ast.Constant(None)), ast.Match(node.subject, cases[::-1])]
        return [_unless_resuming([_like(node, each) for each in choice]), *bodies]

    def _try(self, node: ast.Try, around: _Around) -> Block:
        line = node.lineno
        inside = around
        if self._pauses_in(node.finalbody):
            inside = around._replace(
                on_return=(*around.on_return, line), on_break=(*around.on_break, line)
            )
        ways = syntax.loop_ways(node)
        result = self._try_except(node, inside) if node.handlers else self.block(node.body, inside)
        if node.finalbody:
            if self._pauses_in(node.finalbody):
                result.append(_like(node, ast.Expr(_leave((line,), "end"))))
                again = self._leave_again(node, ways, around)
                result = [_if(self._is_going_to(node.finalbody), again, result)]
            begin = _like(_NOWHERE, ast.Expr(_call("begin_finally", line, _load(".at"))))
            final = [begin, self._cleanup(node, node.finalbody, around)]
            body: Block = [_on_error(result, _call("leave_by_error", line), node)]
            result = [ast.Try(body, [], [], [_if(ast.UnaryOp(ast.Not(), _frame("stop")), final)])]
        if self._handlers.is_guarded_try(node):
            result.insert(0, _unless_resuming([_like(node, ast.Expr(_call("begin_try", line)))]))
        return result

    def _try_except(self, node: ast.Try, around: _Around) -> Block:
        body = [
            _if(self._is_going_to([each]), [_like(each, _reraise(each.lineno))])
            for each in node.handlers
            if each in self._numbers
        ]
        is_reached = ast.BoolOp(
            ast.Or(), [ast.UnaryOp(ast.Not(), _load(".at")), self._is_going_to(node.body)]
        )
        body.append(_if(is_reached, self.block(node.body, around)))
        handlers = [self._handler(each, around) for each in node.handlers]
        return [_like(node, ast.Try(body, handlers, self.block(node.orelse, around), []))]

    def _handler(self, node: ast.ExceptHandler, around: _Around) -> ast.ExceptHandler:
        body: Block = [ast.Expr(_call("begin_handler", node.lineno, _load(".at")))]
        if node.name and is_rebound(self._source, node):
            unbind = ast.Delete([ast.Name(node.name, ast.Del())])
            body.append(_if(_load(".at"), [_restore(node.name, [unbind])]))
        if node in self._handlers.cleanups:
            body.append(self._cleanup(node, node.body, around))
        else:
            body += self.block(node.body, around)
        forced = ast.IfExp(self._is_going_to([node]), _frame("anything"), ast.Tuple([], ast.Load()))
        classes = node.type and ast.IfExp(_load(".at"), forced, _call("handler_classes", node.type))
        return _like(node, ast.ExceptHandler(classes, node.name, body))

    def _cleanup(self, owner: ast.Try | ast.ExceptHandler, body: Block, around: _Around) -> ast.Try:
        rewritten = self.block(body, around._replace(is_cleanup=True))
        return _on_error(rewritten, _call("end_cleanup_by_error", owner.lineno), owner)

    def _leave_again(self, node: ast.Try, loop_ways: set[str], around: _Around) -> Block:
        exits: dict[str, ast.stmt] = {
            "raise": _reraise(node.lineno),
            "return": ast.Return(_item("held", node.lineno)),
            **{way: ast.Break() if way == "break" else ast.Continue() for way in sorted(loop_ways)},
        }
        return [
            _if(
                ast.Compare(_item("ways", node.lineno), [ast.Eq()], [ast.Constant(way)]),
                self._plain(_like(node, statement), around),
            )
            for way, statement in exits.items()
        ]


def _watched(original: syntax.Loop, loop: syntax.Loop) -> Block:
    """Have each pass of a loop tell the driver, which can then stop an endless one."""
    name, is_while = f".loop{original.lineno}", isinstance(loop, ast.While)
    watch = _assign(name, _call("watch_loop", original.lineno, is_while, _load(".at")))
    loop.body.insert(0, _like(original, ast.Expr(ast.Call(_load(name), [], []))))
    return [_like(_NOWHERE, watch), loop]


def _position_new_nodes(node: Any, parent: Any, source: Source) -> None:
    """Do as `ast.fix_missing_locations` does, without walking the user's expressions."""
    if not hasattr(node, "lineno"):
        _place(node, parent)
    for child in syntax.children(node):
        if not (isinstance(child, ast.expr) and child in source.parents):
            _position_new_nodes(child, node, source)


def _place(node: Any, model: Any) -> None:
    # Only the first line, since Python would put a method call on the last, as if that had run.
    node.lineno = node.end_lineno = model.lineno
    is_one_line = model.lineno == model.end_lineno
    columns = (model.col_offset, model.end_col_offset) if is_one_line else (-1, -1)
    node.col_offset, node.end_col_offset = columns


def _like(model: ast.AST, node: Node) -> Node:
    """Give the node the model's position, unless it is a guard, which has none."""
    if node is not model and getattr(node, "lineno", 0) >= 0:
        _place(node, model)
    return node


def _load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def _assign(name: str, value: ast.expr) -> ast.stmt:
    return ast.Assign([ast.Name(name, ast.Store())], value)


def _frame(attribute: str) -> ast.expr:
    return ast.Attribute(_load(".frame"), attribute, ast.Load())


def _call(method: str, *args: Any) -> ast.Call:
    nodes = [each if isinstance(each, ast.expr) else ast.Constant(each) for each in args]
    return ast.Call(_frame(method), nodes, [])


def _item(attribute: str, key: int | str) -> ast.expr:
    return ast.Subscript(_frame(attribute), ast.Constant(key), ast.Load())


def _has(attribute: str, name: str) -> ast.expr:
    return ast.Compare(ast.Constant(name), [ast.In()], [_frame(attribute)])


def _if(test: ast.expr, body: Block, orelse: Block | None = None) -> ast.stmt:
    return _like(_NOWHERE, ast.If(test, body, orelse or []))


def _unless_resuming(body: Block) -> ast.stmt:
    return _if(ast.UnaryOp(ast.Not(), _load(".at")), body)


def _restore(name: str, orelse: Block | None = None) -> ast.stmt:
    return _if(_has("variables", name), [_assign(name, _item("variables", name))], orelse)


def _leave(lines: tuple[int, ...], way: str, value: ast.expr | None = None) -> ast.expr:
    return _call("leave", lines, way, value)


def _reraise(line: int) -> ast.stmt:
    return ast.Expr(_call("reraise", _item("held", line)))


def _on_error(body: Block, call: ast.expr, position: ast.AST) -> ast.Try:
    """Make the call when an exception leaves `body`, and let the exception go on."""
    handler = _like(position, ast.ExceptHandler(None, None, [ast.Expr(call), ast.Raise()]))
    return _like(_NOWHERE, ast.Try(body, [handler], [], []))

"""A checked and rewritten workflow function, which can be started and resumed."""

import ast
import copy
import inspect
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, partial
from typing import Any

from flowhold.errors import PermanentError, Problem
from flowhold.wording import quoted
from flowhold.workflows.rewriting.frame import Frame, Stop
from flowhold.workflows.rewriting.handlers import Handlers
from flowhold.workflows.rewriting.liveness import Liveness
from flowhold.workflows.rewriting.model import Driver, Paused, Place, Point, Returned
from flowhold.workflows.rewriting.needs import Needs, find_needs
from flowhold.workflows.rewriting.outline import outline
from flowhold.workflows.rewriting.pauses import Pause, find_pauses, is_pausing_method
from flowhold.workflows.rewriting.refusals import (
    check_body,
    check_iterable,
    check_lists,
    loop_warnings,
)
from flowhold.workflows.rewriting.shapes import Shapes, hidden_name
from flowhold.workflows.rewriting.source import Source
from flowhold.workflows.rewriting.transform import rewrite


def compile_program(
    function: Any,
    *,
    is_workflow: Callable[[object], bool],
    handler_classes: Callable[[Any], Any] = lambda classes: classes,
) -> "Program":
    """Check and rewrite a function, or raise InvalidDefinition with all of its problems.

    `is_workflow` tells whether calling a value from the globals or the closure gives a Call.
    The classes of each `except` clause pass through `handler_classes` before they are matched.
    """
    source = Source(function)
    pauses = find_pauses(source)
    liveness = Liveness(source.tree)
    check_body(source, liveness, is_workflow)
    handlers = Handlers(source, pauses)
    needs = {pause: find_needs(source, liveness, pause) for pause in pauses}
    check_lists(source, needs, is_workflow)
    for holder in {holder for each in needs.values() for holder in each.holders}:
        if isinstance(holder, ast.For):
            check_iterable(source, holder.iter)
    if source.problems:
        raise source.invalid(source.problems)
    try:
        return Program(source, handlers, needs, handler_classes)
    except SyntaxError as error:  # Python limits nesting, and the rewriting adds some.
        message = (
            f"Python cannot compile this workflow once it is made resumable ({error.msg}). "
            "Move the inner part into a subworkflow."
        )
        line = max(error.lineno or 0, source.tree.lineno)
        raise source.invalid([Problem(message, file=source.file, line=line)]) from None


class Program:
    """It holds nothing of any run, so runs and threads may share it."""

    def __init__(
        self,
        source: Source,
        handlers: Handlers,
        needs: dict[Pause, Needs],
        handler_classes: Callable[[Any], Any],
    ) -> None:
        self._source = source
        self._signature = inspect.signature(source.function)
        self._pauses = list(needs)
        self._needs = {pause.name: each for pause, each in needs.items()}
        self._points = [_point(pause, handlers) for pause in needs]
        self._numbers = {
            name: number
            for number, point in enumerate(self._points, 1)
            for name in (point.name, *point.was)
        }
        self._shapes = Shapes(source, handlers)
        self.file = source.file
        self.points: Mapping[str, Point] = {point.name: point for point in self._points}
        self.has_cleanup = any(point.is_guarded for point in self._points)
        self.warnings = (*handlers.warnings(), *loop_warnings(source))
        self._new_frame = partial(
            Frame, file=self.file, points=self._points, handler_classes=handler_classes
        )
        self._function = rewrite(source, handlers, needs)

    @cached_property
    def outline(self) -> list[dict[str, Any]]:
        return outline(self._source.tree.body, {each.statement: each for each in self._pauses})

    def pausing_calls(self) -> list[ast.Call]:
        """List each `ctx.METHOD(...)` in the source, with the branches of `all` and `first`."""
        calls = (node for node in self._source.nodes if isinstance(node, ast.Call))
        return [call for call in calls if is_pausing_method(call.func, self._source.ctx)]

    def point_for(self, name: str) -> Point | None:
        """Return the pause that has this name, or had it."""
        return self._points[self._numbers[name] - 1] if name in self._numbers else None

    def obstacle(
        self, name: str, method: str, is_before: bool, shape: Any, defaults: Collection[str]
    ) -> str | None:
        """Say why a run that stopped at such a place cannot go on in this code, and what to do."""
        if not (point := self.point_for(name)):
            return (
                f"The run stopped at {quoted(name)}, and {self._source.name} has no pause of that "
                f'name. If it was renamed, add was=["{name}"] to it. Otherwise put it back until '
                "such runs have ended, or restart them."
            )
        if point.method != method:
            reason: str | None = (
                f"was ctx.{method} when the run stopped, and is ctx.{point.method} in this code. "
                "Keep it as it was until such runs have ended, or restart them."
            )
        else:
            reason = self._shapes.moved_parts(self._pause(point), shape)
            needs = self._needs[point.name]
            reason = reason or self._shapes.obstacle(needs, is_before, shape, defaults)
        return reason and f"{self.file}:{point.line}: The pause {quoted(name)} {reason}"

    async def start(
        self, driver: Driver, ctx: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> Paused | Returned:
        """Run the function to its first pause. `args` are those that follow the context."""
        bound = self._signature.bind(ctx, *args, **kwargs)
        bound.apply_defaults()
        frame = self._new_frame(driver)
        frame.variables = bound.arguments
        return self._outcome(driver, frame, await self._function(frame, 0))

    async def resume(
        self, driver: Driver, ctx: Any, place: Place, defaults: Mapping[str, Any]
    ) -> Paused | Returned:
        """Run the function from a place to its next pause. This changes the place's variables."""
        shape = place.shape
        if reason := self.obstacle(place.name, place.method, place.is_before, shape, defaults):
            raise PermanentError(reason, code="WorkflowChanged")
        number = self._numbers[place.name]
        needs = self._needs[self._points[number - 1].name]
        variables = {self._source.ctx: ctx}
        for name in needs.before if place.is_before else needs.after:
            if name in place.variables:
                variables[name] = place.variables[name]
            elif name not in shape["unbound"]:
                variables[name] = copy.deepcopy(defaults[name])
        frame = self._new_frame(driver)
        frame.variables = variables
        frame.is_answered = not place.is_before
        if place.is_before:
            frame.remade = needs.remade.keys() - shape["unbound"]
        for depth, (holder, stored) in enumerate(zip(needs.holders, shape["within"], strict=True)):
            held = frame.held[holder.lineno] = place.variables[hidden_name(depth, holder)]
            if isinstance(holder, ast.Try):
                frame.ways[holder.lineno] = stored["way"]
                frame.deliberate += [held] if stored["deliberate"] else []
        return self._outcome(driver, frame, await self._function(frame, number))

    def _pause(self, point: Point) -> Pause:
        return self._pauses[self._numbers[point.name] - 1]

    def _outcome(self, driver: Driver, frame: Frame, result: Any) -> Paused | Returned:
        if not (stop := frame.stop):
            return Returned(result)
        point = self._points[stop.number - 1]
        is_before = stop.is_before or driver.must_repeat(point)
        return Paused(self._place(point, is_before, frame, stop), stop.value)

    def _place(self, point: Point, is_before: bool, frame: Frame, stop: Stop) -> Place:
        needs = self._needs[point.name]
        live = needs.before if is_before else needs.after
        stored = sorted(live & stop.variables.keys())
        shape: dict[str, Any] = {
            "stored": stored,
            "unbound": sorted(live.union(needs.remade if is_before else ()) - set(stop.variables)),
            "within": [self._shapes.describe(holder, frame) for holder in needs.holders],
        }
        if parts := self._shapes.parts(self._pause(point)):
            shape["parts"] = parts
        variables = {name: stop.variables[name] for name in stored}
        for depth, holder in enumerate(needs.holders):
            variables[hidden_name(depth, holder)] = frame.held[holder.lineno]
        return Place(point.name, point.method, is_before, shape, variables)


def _point(pause: Pause, handlers: Handlers) -> Point:
    return Point(
        name=pause.name,
        method=pause.method,
        line=pause.call.lineno,
        was=pause.was,
        is_guarded=handlers.is_guarded(pause),
        is_cleanup=handlers.is_cleanup(pause),
        uses_result=not isinstance(pause.statement, ast.Expr),
        branches=pause.branches,
    )

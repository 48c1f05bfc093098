"""Defines `ctx`, the first argument of a workflow function."""

from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from enum import Enum
from typing import TYPE_CHECKING, Any, Literal, TypeVar, Unpack, overload

from pydantic import BaseModel

from flowhold import limits
from flowhold.engine.children.walk_state import Note
from flowhold.engine.node.context import NodeContext
from flowhold.errors import ConfigError
from flowhold.workflows import keywords
from flowhold.workflows.answers import Approval, Choice
from flowhold.workflows.calls import Call
from flowhold.workflows.keywords import Limits
from flowhold.workflows.pauses import branches
from flowhold.workflows.pauses.requests import Request

if TYPE_CHECKING:
    from flowhold.workflows.pauses.segment import Segment

T = TypeVar("T")
A = TypeVar("A")
B = TypeVar("B")
C = TypeVar("C")
D = TypeVar("D")
E = TypeVar("E")
F = TypeVar("F")
Model = TypeVar("Model", bound=BaseModel)
Member = TypeVar("Member", bound=Enum)
Pause = Coroutine[Any, Any, T]
Part = Call[T] | Coroutine[Any, Any, T]
Names = Sequence[str]


class WorkflowContext(NodeContext):
    """The first argument of a workflow function. It also offers all that a NodeContext does.

    Its methods pause the function: write each as `await ctx.method("name", ...)`, in the function
    itself. The name is a literal, unique in the function, and `was=["old"]` renames a pause while
    runs wait. A deadline raises TimedOut. `idempotency_key` is new for each execution of a step.
    """

    __slots__ = ("_segment",)

    def __init__(self, node: NodeContext, segment: "Segment") -> None:
        for slot in NodeContext.__slots__:
            setattr(self, slot, getattr(node, slot))
        self._segment = segment

    @property
    def requester(self) -> str:
        """The actor id of the person who started the run, or for whom it was started.

        A child has its parent's. For a run that no person started, it is `triggered_by`.
        """
        return self._segment.walk.attempts.starter

    @property
    def resume_url(self) -> str:
        """Stands for the address that answers a callback. Use it within `request=`."""
        return self._segment.resume_url()

    @overload
    def approval(
        self, name: str, /, *, editable: Model, **config: Unpack[keywords.ApprovalKeywords]
    ) -> Pause[Approval[Model]]: ...
    @overload
    def approval(
        self,
        name: str,
        /,
        *,
        editable: Mapping[str, Any],
        **config: Unpack[keywords.ApprovalKeywords],
    ) -> Pause[Approval[Any]]: ...
    @overload
    def approval(
        self, name: str, /, **config: Unpack[keywords.ApprovalKeywords]
    ) -> Pause[Approval[None]]: ...
    def approval(self, name: str, /, **config: Any) -> Any:
        """Ask `approvers`, and return their Approval or raise Rejected.

        `editable` is a model's instance that the approver may change, or `{"schema", "value"}`.
        """
        return self._wait(name, "approval", config)

    def form(
        self, name: str, model: type[Model], /, **config: Unpack[keywords.FormKeywords]
    ) -> Pause[Model]:
        """Ask `actor` to fill in the model. An answer that its validators refuse is sent back."""
        return self._wait(name, "form", {**config, "schema": model})  # type: ignore[no-any-return]

    @overload
    def choice(
        self, name: str, options: type[Member], /, **config: Unpack[keywords.ChoiceKeywords]
    ) -> Pause[Choice[Member]]: ...
    @overload
    def choice(
        self,
        name: str,
        options: Sequence[str | Mapping[str, Any]],
        /,
        **config: Unpack[keywords.ChoiceKeywords],
    ) -> Pause[Choice[str]]: ...
    def choice(self, name: str, options: Any, /, **config: Any) -> Any:
        """Ask `actor` to pick one of `options`, which are texts or the members of an Enum."""
        return self._wait(name, "choice", {**config, "options": options})

    @overload
    def event(
        self, pause: str, /, *, schema: type[Model], **config: Unpack[keywords.EventKeywords]
    ) -> Pause[Model]: ...
    @overload
    def event(
        self,
        pause: str,
        /,
        *,
        schema: Mapping[str, Any] | None = None,
        **config: Unpack[keywords.EventKeywords],
    ) -> Pause[Any]: ...
    def event(self, pause: str, /, **config: Any) -> Any:
        """Wait for an event with this `key`, and return its data. `name` defaults to `pause`."""
        return self._wait(pause, "event", {"name": pause, **config})

    @overload
    def callback(
        self, name: str, /, *, schema: type[Model], **config: Unpack[keywords.CallbackKeywords]
    ) -> Pause[Model]: ...
    @overload
    def callback(
        self,
        name: str,
        /,
        *,
        schema: Mapping[str, Any] | None = None,
        **config: Unpack[keywords.CallbackKeywords],
    ) -> Pause[Any]: ...
    def callback(self, name: str, /, **config: Any) -> Any:
        """Hand another system a token, by `request`, `sender` or `function`. Return its answer."""
        return self._wait(name, "callback", config)

    def delay(
        self,
        name: str,
        length: timedelta | datetime,
        /,
        *,
        business_time: bool = False,
        was: Names = (),
    ) -> Pause[None]:
        """Wait for a length of time, or until a time. Zero or a past time does not wait."""
        config = {"until" if isinstance(length, datetime) else "duration": length}
        return self._wait(name, "delay", {**config, "business_time": business_time})  # type: ignore[no-any-return]

    @overload
    def step(
        self,
        name: str,
        function: Callable[[], Awaitable[T]],
        /,
        *,
        retry: keywords.Retry | None = None,
        was: Names = (),
    ) -> Pause[T]: ...
    @overload
    def step(
        self,
        name: str,
        function: Callable[[], T],
        /,
        *,
        retry: keywords.Retry | None = None,
        was: Names = (),
    ) -> Pause[T]: ...
    def step(self, name: str, function: Any, /, *, retry: Any = None, was: Names = ()) -> Any:
        """Call `function()`, store the memory, and return the result or raise the last exception.

        A step that has finished never runs again, even after a crash.
        """
        self._segment.require_pause(name, "step")
        return self._segment.step(self, function, retry)

    def node(
        self,
        name: str,
        type: str,
        /,
        *,
        retry: keywords.Retry | None = None,
        was: Names = (),
        **config: Any,
    ) -> Pause[Any]:
        """Run a node of any type, such as `http` or an agent. Return its output or raise NodeError.

        The config holds values. Text in it is never read as an expression.
        """
        self._segment.require_pause(name, "node")
        return Request([branches.node(self._segment.walk, name, type, config, retry)])  # type: ignore[return-value]

    def call(self, name: str, call: Call[T], /, **config: Unpack[keywords.Deadline]) -> Pause[T]:
        """Run another workflow as a child, and return its result or raise what it raised."""
        branch = branches.calls(name, "call", {0: call}, _without_was(config))
        self._segment.require_pause(name, "call")
        return Request([branch])  # type: ignore[return-value]

    @overload
    def all(
        self, name: str, a: Part[A], b: Part[B], /, **options: Unpack[Limits]
    ) -> Pause[tuple[A, B]]: ...
    @overload
    def all(
        self, name: str, a: Part[A], b: Part[B], c: Part[C], /, **options: Unpack[Limits]
    ) -> Pause[tuple[A, B, C]]: ...
    @overload
    def all(
        self,
        name: str,
        a: Part[A],
        b: Part[B],
        c: Part[C],
        d: Part[D],
        /,
        **options: Unpack[Limits],
    ) -> Pause[tuple[A, B, C, D]]: ...
    @overload
    def all(
        self,
        name: str,
        a: Part[A],
        b: Part[B],
        c: Part[C],
        d: Part[D],
        e: Part[E],
        /,
        **options: Unpack[Limits],
    ) -> Pause[tuple[A, B, C, D, E]]: ...
    @overload
    def all(
        self,
        name: str,
        a: Part[A],
        b: Part[B],
        c: Part[C],
        d: Part[D],
        e: Part[E],
        f: Part[F],
        /,
        **options: Unpack[Limits],
    ) -> Pause[tuple[A, B, C, D, E, F]]: ...
    @overload
    def all(
        self,
        name: str,
        parts: Iterable[Part[T]],
        /,
        *,
        return_exceptions: Literal[False] = False,
        **options: Unpack[Limits],
    ) -> Pause[list[T]]: ...
    @overload
    def all(
        self,
        name: str,
        parts: Iterable[Part[T]],
        /,
        *,
        return_exceptions: bool,
        **options: Unpack[Limits],
    ) -> Pause[list[T | Exception]]: ...
    @overload
    def all(
        self,
        name: str,
        /,
        *parts: Part[T],
        return_exceptions: Literal[False] = False,
        **options: Unpack[Limits],
    ) -> Pause[tuple[T, ...]]: ...
    @overload
    def all(
        self, name: str, /, *parts: Part[T], return_exceptions: bool, **options: Unpack[Limits]
    ) -> Pause[tuple[T | Exception, ...]]: ...
    def all(
        self,
        name: str,
        /,
        *parts: Any,
        concurrency: int | None = None,
        max_open: int | None = None,
        return_exceptions: bool = False,
        was: Names = (),
    ) -> Any:
        """Run calls and single waits side by side, and return their results in order.

        The first exception is raised once the others are cancelled, unless `return_exceptions`.
        `concurrency` (10 by default) limits the calls that run at once, and `max_open` those
        that have begun and not ended.
        """
        config = {
            "concurrency": limits.CALLS_AT_ONCE if concurrency is None else concurrency,
            "max_open": max_open,
            "returns_exceptions": return_exceptions,
        }
        return self._several(name, "all", parts, config)

    @overload
    def first(
        self, name: str, a: Part[A], b: Part[B], /, *, was: Names = ()
    ) -> Pause[tuple[Literal[0], A] | tuple[Literal[1], B]]: ...
    @overload
    def first(
        self, name: str, a: Part[A], b: Part[B], c: Part[C], /, *, was: Names = ()
    ) -> Pause[tuple[Literal[0], A] | tuple[Literal[1], B] | tuple[Literal[2], C]]: ...
    @overload
    def first(
        self, name: str, a: Part[A], b: Part[B], c: Part[C], d: Part[D], /, *, was: Names = ()
    ) -> Pause[
        tuple[Literal[0], A] | tuple[Literal[1], B] | tuple[Literal[2], C] | tuple[Literal[3], D]
    ]: ...
    @overload
    def first(
        self, name: str, parts: Iterable[Part[T]], /, *, was: Names = ()
    ) -> Pause[tuple[int, T]]: ...
    @overload
    def first(self, name: str, /, *parts: Part[T], was: Names = ()) -> Pause[tuple[int, T]]: ...
    def first(self, name: str, /, *parts: Any, was: Names = ()) -> Any:
        """Race calls and single waits. Return the first one's index and result, or raise its error.

        All the others are cancelled.
        """
        return self._several(name, "first", parts, {})

    def _wait(self, name: str, method: str, config: Mapping[str, Any]) -> Any:
        self._segment.require_pause(name, method)
        walk, marker = self._segment.walk, self._segment.take_marker()
        return Request([branches.wait(walk, name, method, _without_was(config), marker)])

    def _several(
        self, name: str, method: str, parts: Sequence[Any], config: dict[str, Any]
    ) -> Request:
        is_list = len(parts) == 1 and not isinstance(parts[0], Call | Request)
        parts = list(parts[0]) if is_list else parts
        calls = {index: part for index, part in enumerate(parts) if not isinstance(part, Request)}
        group = [branches.calls(name, method, calls, config)] if calls else []
        self._segment.require_pause(name, method)
        waits = branches.waits_among(method, parts, has_max_open=bool(config.get("max_open")))
        if method == "first" and not parts:
            raise ConfigError(f"The race {name!r} has nothing to wait for. Give it a branch.")
        return Request([*waits, *group], is_list, bool(config.get("returns_exceptions")))


def add_notes(context: WorkflowContext, notes: Iterable[Note]) -> None:
    """Have the run's next commit add entries to its history."""
    context._segment.walk.notes.extend(notes)


def _without_was(config: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key != "was"}

"""A call of a workflow that has not run yet, and the check that no such call is forgotten."""

from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar

from flowhold.errors import ConfigError
from flowhold.workflows.source import Source

T_co = TypeVar("T_co", covariant=True)

# The calls that the running function has made and not yet passed on, by id.
unused_calls: ContextVar[dict[int, "Call[Any]"] | None] = ContextVar("unused_calls", default=None)


class Call(Generic[T_co]):
    """A workflow with its arguments. Making one runs nothing.

    Pass it to `ctx.call`, `ctx.all` or `ctx.first`, or to `Harness.start` or `Client.start`.
    """

    __slots__ = ("_input", "_source")

    def __init__(self, source: Source, input: Any) -> None:
        self._source, self._input = source, input
        if (unused := unused_calls.get()) is not None:
            unused[id(self)] = self

    def __repr__(self) -> str:
        return f"<Call of {self._source.process_id!r}>"

    if not TYPE_CHECKING:  # a type checker must go on reporting both as errors

        def __await__(self) -> NoReturn:
            raise not_passed_on(self)

        def __bool__(self) -> NoReturn:
            raise not_passed_on(self)


def use(call: Call[Any]) -> tuple[str, str, Any]:
    """Return the call's process, thread and input, and count the call as passed on."""
    if (unused := unused_calls.get()) is not None:
        unused.pop(id(call), None)
    return call._source.process_id, call._source.thread_id, call._input


def read_input(call: Call[Any], input: Any) -> Any:
    """Validate an input as the call's workflow would. Raises InvalidRequest."""
    registered: Any = call._source
    return registered.compiled.read_input(input)


def not_passed_on(call: Call[Any]) -> ConfigError:
    name = call._source.function.__name__
    return ConfigError(
        f"{name}(...) is a workflow, so calling it runs nothing. Pass the call to the next pause: "
        f'await ctx.call("a name", {name}(...)).'
    )

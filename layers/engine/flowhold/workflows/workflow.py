"""Registers a workflow function, and wraps it so that calling it gives a Call."""

from collections.abc import Callable, Coroutine, Mapping
from functools import cached_property, update_wrapper
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar

from flowhold.definition.config import camel_key
from flowhold.errors import FlowholdError
from flowhold.names import checked_name
from flowhold.workflows.answers import Approval, Choice, Vote
from flowhold.workflows.calls import Call
from flowhold.workflows.source import Source, is_omitted

if TYPE_CHECKING:
    from flowhold.codec import TypeRegistry
    from flowhold.flows.catalog import Flows
    from flowhold.workflows.compiled import CompiledFunction
    from flowhold.workflows.context import WorkflowContext

T = TypeVar("T")
P = ParamSpec("P")
T_co = TypeVar("T_co", covariant=True)

WorkflowBody = Callable[Concatenate["WorkflowContext", P], Coroutine[Any, Any, T]]

_NOT_FOR_FUNCTIONS = {
    "output": "Return the output instead.",
    "start": "It starts at its first line.",
    "inputSchema": "Annotate its parameter instead.",
    "onChange": "Its runs always go on in the deployed code.",
}


class _Registered(Source):
    """The catalog's view of a function. It is compiled when it is first needed."""

    @cached_property
    def compiled(self) -> "CompiledFunction":
        """Rewrite the function. Raises InvalidDefinition."""
        from flowhold.workflows.compiled import CompiledFunction

        return CompiledFunction(self, lambda value: isinstance(value, Workflow))

    def named_classes(self) -> list[Any]:
        from flowhold.workflows.named_classes import classes_named_by

        return classes_named_by([self.function])


class Workflow(Generic[P, T_co]):
    """A function that `app.workflow` or `app.subworkflow` registered. Calling it gives a Call."""

    def __init__(self, source: Source) -> None:
        update_wrapper(self, source.function)
        self._source = source

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> Call[T_co]:
        source = self._source
        name = source.function.__name__
        try:
            arguments = source.signature.bind(*args, **kwargs).arguments
        except TypeError as error:
            takes = ", ".join(source.signature.parameters)
            raise TypeError(
                f"{name}(): {error}. Call it without ctx, as {name}({takes})."
            ) from None
        if (sole := source.sole_parameter) is None:
            return Call(source, dict(arguments))
        input = arguments.get(sole.name, sole.default)
        if is_omitted(input) and not (sole.default is sole.empty or is_omitted(sole.default)):
            raise TypeError(
                f"{name}({{}}) would run with the default of {sole.name!r}, because an empty dict "
                "stands for no input. Remove that default, or make the function a subworkflow."
            )
        return Call(source, input)


class Registrar(Protocol):
    def __call__(self, function: WorkflowBody[P, T], /) -> Workflow[P, T]: ...


def registrar(
    flows: "Flows",
    registry: "TypeRegistry",
    process_id: str | int | None,
    thread: str,
    defaults: Mapping[str, Any] | None,
    options: dict[str, Any],
    *,
    is_subworkflow: bool = False,
) -> Registrar:
    """Return the decorator that registers a function, by default under the function's name."""
    for key in options:
        if remedy := _NOT_FOR_FUNCTIONS.get(camel_key(key)):
            raise FlowholdError(f"A workflow function takes no {key}=. {remedy}")
        if is_subworkflow and camel_key(key) == "startableBy":
            raise FlowholdError("Nobody can start a subworkflow. Register it with @app.workflow.")

    def register(function: WorkflowBody[P, T], /) -> Workflow[P, T]:
        name = function.__name__ if process_id is None else process_id
        identity = checked_name(name, "A process id"), checked_name(thread, "A thread")
        source = _Registered(function, *identity, defaults=defaults, is_subworkflow=is_subworkflow)
        if not any(flow.function for flow in flows.outlines.values()):
            for cls in (Vote, Approval, Choice):
                registry.register(cls, name=f"flowhold.{cls.__name__}")
        flows.add_function(identity, options, source)
        return Workflow(source)

    return register

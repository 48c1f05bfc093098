"""A node type: its function, and what validation needs to know of it."""

import inspect
import typing
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from flowhold.definition.model.definition import WorkflowFunction
from flowhold.errors import FlowholdError
from flowhold.expressions import Template

RawConfig = Mapping[str, Any]
ConfigProblem = tuple[tuple[str | int, ...], str]


def _render(config: Template, scope: Mapping[str, Any]) -> Any:
    return config.render(scope)


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeType:
    """A kind of node. `function` takes a NodeContext, and a config if there is a `config_model`."""

    name: str
    function: Callable[..., Any]
    config_model: type[BaseModel] | None = None
    # `ports` and `check` see the config unevaluated. If `ports` returns None, any port is allowed.
    ports: Callable[[RawConfig], Sequence[str] | None] = lambda config: None
    check: Callable[[RawConfig], Iterable[ConfigProblem]] = lambda config: ()
    extra_names: Collection[str] = ()
    render: Callable[[Template, Mapping[str, Any]], Any] = _render
    # The config's `workflow` is loaded as `Step.workflow`. Only `ports` and `check` see that key.
    takes_workflow: bool = False
    workflow_function: WorkflowFunction | None = None


def traits_of(config_model: type[BaseModel] | None) -> Mapping[str, Any]:
    """Return the `check` and `render` of a built-in config model, such as an agent's."""
    return getattr(config_model, "flowhold_traits", {})


def declared_ports(ports: Sequence[str] | None) -> tuple[str, ...] | None:
    if isinstance(ports, str):
        raise FlowholdError(f"ports is a list: write ports=[{ports!r}].")
    declared = None if ports is None else tuple(ports)
    for port in declared or ():
        if not isinstance(port, str):
            raise FlowholdError(f"A port is text, and {port!r} is not. Put it in quotes.")
    return declared


def config_model_of(function: Callable[..., Any], name: str) -> type[BaseModel] | None:
    """Return the pydantic model that annotates the function's second parameter, if any."""
    parameters = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    ]
    usage = f"Write it as def node(ctx) or def node(ctx, config: SomeModel) for type {name!r}."
    if not parameters or any(extra.default is extra.empty for extra in parameters[2:]):
        raise FlowholdError(f"A node takes one or two parameters, not {len(parameters)}. {usage}")
    if len(parameters) == 1:
        return None
    config = parameters[1]
    model = resolved_annotation(config.annotation, function)
    if isinstance(model, type) and issubclass(model, BaseModel):
        return model
    if config.default is not config.empty:
        return None
    raise FlowholdError(
        f"The parameter {config.name!r} is not annotated with a pydantic model that its module "
        f"can name. {usage}"
    )


def resolved_annotation(
    annotation: Any, function: Callable[..., Any], *, extras: bool = False
) -> Any:
    """Resolve one annotation alone, since others may name imports under TYPE_CHECKING."""
    if not isinstance(annotation, str):
        return annotation
    holder = type("Holder", (), {"__annotations__": {"config": annotation}})
    try:
        names = getattr(inspect.unwrap(function), "__globals__", {})
        return typing.get_type_hints(holder, names, include_extras=extras)["config"]
    except NameError:
        return None

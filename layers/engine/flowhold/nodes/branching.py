"""`if`, `switch` and `stop`: nodes that decide where a run goes."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from decimal import Decimal, InvalidOperation
from enum import Enum
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from flowhold import limits
from flowhold.codec import to_plain
from flowhold.definition import ConfigModel
from flowhold.engine.node.context import NodeContext
from flowhold.engine.node.node_type import ConfigProblem, NodeType, RawConfig
from flowhold.engine.node.result import ERROR_PORT, NodeResult, Stop
from flowhold.errors import ConfigError, InvalidRequest
from flowhold.expressions import Template, has_expression
from flowhold.names import checked_name
from flowhold.nodes.fields import Text, ports

_DEFAULT_PORT = "default"

Case = bool | int | str


def _boolean(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(
            f"a condition must give a boolean, and this gives {_kind_of(value)}: compare it with "
            'something, as in "{{ trigger.amount > 0 }}"'
        )
    return value


def _case(value: Any) -> Case:
    if not isinstance(value, Case):
        raise ValueError("a case is text, a whole number, true or false")
    return value


class IfConfig(ConfigModel):
    """Leaves by `true` or `false`, and outputs the condition."""

    condition: Annotated[bool, BeforeValidator(_boolean)]

    @classmethod
    def unusable_ports(cls, config: RawConfig, run_limit: timedelta | None) -> Mapping[str, str]:
        condition = config["condition"]
        if not isinstance(condition, bool):
            return {}
        cause = f"its condition is always {_port_of(condition)}. Write an expression in {{{{ }}}}"
        return {_port_of(not condition): cause}


class SwitchConfig(ConfigModel):
    """Leaves by the case that equals `value`, or else by `default`, and outputs the value."""

    value: Any
    cases: list[Annotated[Case, BeforeValidator(_case)]] = Field(min_length=1)

    @classmethod
    def unusable_ports(cls, config: RawConfig, run_limit: timedelta | None) -> Mapping[str, str]:
        value, cases = config["value"], config["cases"]
        if not has_expression(value):
            taken = next((_port_of(case) for case in cases if case == value), _DEFAULT_PORT)
            cause = "its value is a constant. Write an expression in {{ }}"
            return {port: cause for port in _switch_ports(config) or () if port != taken}
        if _are_booleans(cases) and len(cases) == 2:
            return {_DEFAULT_PORT: "a value that is neither true nor false fails it. Use `error`"}
        return {}


class StopConfig(ConfigModel):
    """Ends the whole run: failed with the message `error`, or else completed with `output`.

    With `undo`, the run's `undo` handlers run before it completes.
    """

    output: Any = None
    undo: bool = False
    error: Text | None = None
    code: str = Field(default="Stopped", pattern=r"^[A-Za-z][A-Za-z0-9_.-]{0,63}$")

    @field_validator("error", mode="before")
    @classmethod
    def _is_there(cls, error: Any) -> Any:
        if error is None:  # The run was meant to fail, so it must not complete.
            raise ValueError("the message is null: give it text, or remove error")
        return error


def _if(ctx: NodeContext, config: IfConfig) -> NodeResult:
    return NodeResult.success(config.condition, port=_port_of(config.condition))


def _switch(ctx: NodeContext, config: SwitchConfig) -> NodeResult:
    value = config.value.value if isinstance(config.value, Enum) else config.value
    if not isinstance(value, Case | float | Decimal):
        value = to_plain(value)
    kind = _kind_of(value)
    if isinstance(value, list | dict):
        raise ConfigError(f"Node {ctx.node_id!r} cannot switch on {kind}. Pick one value from it.")
    for case in config.cases:
        if _kind_of(case) == kind and _reading(case) == _reading(value) and case == value:
            return NodeResult.success(config.value, port=_port_of(case))
    # If the text "true" took `default`, it could bypass an approval behind the case `true`.
    for case in config.cases:
        is_lookalike = _reading(case) == _reading(value) or _are_booleans(config.cases)
        if _kind_of(case) != kind and is_lookalike:
            raise ConfigError(
                f"The value of node {ctx.node_id!r} is {kind}, but the case {_port_of(case)} is "
                f"{_kind_of(case)}. Convert the value, or write the case as the value comes."
            )
    return NodeResult.success(config.value, port=_DEFAULT_PORT)


def _stop(ctx: NodeContext, config: StopConfig) -> NodeResult:
    return Stop(config.output, config.error, config.code, config.undo)


def _port_of(case: Case) -> str:
    return str(case).lower() if isinstance(case, bool) else str(case)


def _are_booleans(cases: Sequence[Case]) -> bool:
    return all(isinstance(case, bool) for case in cases)


def _kind_of(value: Any) -> str:
    match value:
        case None:
            return "null"
        case bool():
            return "a boolean"
        case int() | float() | Decimal():
            return "a number"
        case str():
            return "text"
        case dict():
            return "a mapping"
    return f"a {type(value).__name__}"


def _reading(value: Any) -> Any:
    """The same for true, "True", 1, 1.0 and "1"."""
    if value is None:
        return None
    if isinstance(value, str):
        text = value.strip().lower()
        value = {"true": 1, "false": 0}.get(text, text)
    try:
        number = Decimal(value)
    except InvalidOperation:
        return value
    return number if number.is_finite() else str(number)


def _switch_ports(config: RawConfig) -> list[str] | None:
    cases = config.get("cases")
    if not isinstance(cases, list) or has_expression(cases):
        return None  # Reported as it is, and not again at each edge.
    return [*(_port_of(case) for case in cases if isinstance(case, Case)), _DEFAULT_PORT]


def _render_trimmed(config: Template, scope: Mapping[str, Any]) -> Any:
    """Space around a field's one expression would make text of its value."""
    source = config.source or {}
    trimmed = {
        name: value.strip()
        for name, value in source.items()
        if isinstance(value, str) and value != value.strip() and _is_one_expression(value)
    }
    return (Template({**source, **trimmed}) if trimmed else config).render(scope)


def _is_one_expression(text: str) -> bool:
    return Template(text.strip()).is_one_expression


def _check_if(config: RawConfig) -> Iterator[ConfigProblem]:
    condition = config.get("condition")
    if not isinstance(condition, str) or not has_expression(condition):
        return
    if not Template(condition).faults and not _is_one_expression(condition):
        message = (
            "This gives text, not a boolean. Put the whole condition in one {{ }}, with nothing "
            'around it, as in "{{ trigger.amount > 1 and trigger.urgent }}".'
        )
        yield ("condition",), message


def _check_switch(config: RawConfig) -> Iterator[ConfigProblem]:
    cases = config.get("cases")
    if has_expression(cases):
        yield ("cases",), "The cases are the node's ports: write them out, without expressions."
        return
    taken = {_DEFAULT_PORT, ERROR_PORT}
    for index, case in enumerate(cases if isinstance(cases, list) else ()):
        if not isinstance(case, Case):
            continue
        port = _port_of(case)
        try:
            checked_name(port, "A case", limits.ID_CHARACTERS)
        except InvalidRequest as error:
            yield ("cases", index), error.message
        if port in taken:
            yield ("cases", index), f"This switch already has a port {port!r}. Remove the case."
        taken.add(port)


def _check_stop(config: RawConfig) -> Iterator[ConfigProblem]:
    if "error" in config and "output" in config:
        yield ("output",), "A run that fails has no output. Keep error or output."
    if "code" in config and "error" not in config:
        yield ("code",), "A code belongs to a failure. Add error, with a message, or remove code."


IF = NodeType(
    name="if",
    function=_if,
    config_model=IfConfig,
    ports=ports("true", "false"),
    check=_check_if,
    render=_render_trimmed,
)
SWITCH = NodeType(
    name="switch",
    function=_switch,
    config_model=SwitchConfig,
    ports=_switch_ports,
    check=_check_switch,
    render=_render_trimmed,
)
STOP = NodeType(
    name="stop", function=_stop, config_model=StopConfig, ports=ports(), check=_check_stop
)

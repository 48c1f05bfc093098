"""What the waiting nodes share: a config that becomes a Wait, and a trial of that at load."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

from pydantic import ValidationError

from flowhold.definition import ConfigModel
from flowhold.engine.context import NodeContext
from flowhold.engine.node_type import ConfigProblem, RawConfig
from flowhold.engine.result import NodeResult
from flowhold.engine.wait import Wait, WaitKind
from flowhold.expressions import has_expression
from flowhold.nodes.fields import in_camel_case

DEADLINE = ("timeoutBehavior", "timeoutDuration", "escalationActorId", "escalationDuration")

# Wait's rules ask only whether these are set, so any value can stand in for an expression.
_STAND_INS = {
    "timeoutDuration": "PT1H",
    "escalationDuration": "PT1H",
    "escalationActorId": "someone",
    "duration": "PT1H",
    "until": "2000-01-01T00:00:00Z",
}


class WaitConfig(ConfigModel):
    """Each field is Wait's field of the same name, unless `renamed` says otherwise."""

    kind: ClassVar[WaitKind]
    renamed: ClassVar[Mapping[str, str]] = {}

    def wait(self) -> Wait:
        fields = {self.renamed.get(name, name): value for name, value in self}
        return Wait.model_validate({"kind": self.kind, **fields})


def suspend(ctx: NodeContext, config: WaitConfig) -> NodeResult:
    return NodeResult.suspend(config.wait())


def check_wait(
    model: type[WaitConfig],
    config: RawConfig,
    topics: Iterable[tuple[str, ...]],
    harmless: Mapping[str, Any],
) -> Iterator[ConfigProblem]:
    """Opens a Wait for each topic's fields, with `harmless` values for the other required ones.

    A Wait names only its first problem, and an expression hides only its own topic.
    """
    written = in_camel_case(config)
    for topic in topics:
        fields = {name: written[name] for name in topic if name in written}
        fields |= {
            name: _STAND_INS[name]
            for name, value in fields.items()
            if name in _STAND_INS and has_expression(value)
        }
        if has_expression(fields):
            continue
        others = {name: value for name, value in harmless.items() if name not in topic}
        try:
            trial = model.model_validate(others | fields)
        except ValidationError:
            continue  # Reported with the other problems of single fields.
        try:
            trial.wait()
        except ValidationError as error:
            for problem in error.errors(include_input=False):
                yield tuple(fields)[:1], problem["msg"].removeprefix("Value error, ")

"""What the waiting nodes share: a config that becomes a Wait, and a trial of that at load."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import timedelta
from typing import Any, ClassVar

from pydantic import ValidationError

from flowhold.definition.config import in_camel_case
from flowhold.definition.model.calendar import Timed
from flowhold.durations import parse_duration
from flowhold.engine.node.context import NodeContext
from flowhold.engine.node.node_type import ConfigProblem, RawConfig
from flowhold.engine.node.result import TIMEOUT_PORT, NodeResult
from flowhold.engine.waits.wait import TimeoutBehavior, Wait, WaitKind
from flowhold.expressions import has_expression
from flowhold.wording import Path

DEADLINE = ("timeoutBehavior", "timeoutDuration", "escalationActorId", "escalationDuration")

# Wait's rules ask only whether these are set, so any value can stand in for an expression.
_STAND_INS = {
    "timeoutDuration": "PT1H",
    "escalationDuration": "PT1H",
    "escalationActorId": "someone",
    "duration": "PT1H",
    "until": "2000-01-01T00:00:00Z",
}


class WaitConfig(Timed):
    """Each field is Wait's field of the same name, unless `renamed` says otherwise."""

    kind: ClassVar[WaitKind]
    renamed: ClassVar[Mapping[str, str]] = {}

    def wait(self) -> Wait:
        fields = {self.renamed.get(name, name): value for name, value in self}
        return Wait.model_validate({"kind": self.kind, **fields})

    @classmethod
    def config_warnings(
        cls, config: RawConfig, run_limit: timedelta | None
    ) -> Iterator[ConfigProblem]:
        written = in_camel_case(config)
        if written.get("businessTime"):
            return  # which of two durations is the longer depends on the calendar
        # Reminders count afresh for the task that an escalation opens.
        spans = [_duration(written.get("timeoutDuration"))]
        if written.get("escalationDuration") is not None:
            spans.append(_duration(written["escalationDuration"]))
        deadline = None if None in spans else max(filter(None, spans))
        reminders = written.get("reminders")
        times: list[tuple[Path, object, str]] = [
            (("reminders", index), each, "This reminder is never sent")
            for index, each in enumerate(reminders if isinstance(reminders, list) else ())
        ]
        if written.get("escalationActorId") is None:  # an escalated task keeps its due time
            times.append((("dueDuration",), written.get("dueDuration"), "It is never overdue"))
        for path, each, effect in times:
            for end, name in ((deadline, "the node's"), (run_limit, "the definition's")):
                if end and (after := _duration(each)) and after >= end:
                    message = f"{effect}: {name} timeoutDuration ends first."
                    yield path, f"{message} Make it earlier, or remove it."
                    break

    @classmethod
    def unusable_ports(cls, config: RawConfig, run_limit: timedelta | None) -> Mapping[str, str]:
        written = in_camel_case(config)
        behavior = written.get("timeoutBehavior", TimeoutBehavior.FAIL)
        deadline = _duration(written.get("timeoutDuration"))
        if written.get("timeoutDuration") is None:
            cause = "it has no deadline. Set timeoutDuration and timeoutBehavior: Continue"
            return {TIMEOUT_PORT: cause}
        with suppress(ValueError):  # an expression
            behavior = TimeoutBehavior(behavior)
            if behavior not in (TimeoutBehavior.CONTINUE, TimeoutBehavior.ESCALATE):
                return {TIMEOUT_PORT: f"its timeoutBehavior is {behavior}. Make that Continue"}
            if behavior is TimeoutBehavior.ESCALATE and deadline:
                second = _duration(written.get("escalationDuration") or deadline)
                deadline += second or timedelta(0)
        if deadline and run_limit and deadline >= run_limit and not written.get("businessTime"):
            return {TIMEOUT_PORT: "the definition's timeoutDuration ends first. Lengthen that"}
        return {}


def _duration(written: object) -> timedelta | None:
    """None if there is none, or if an expression gives it."""
    try:
        return parse_duration(written)
    except ValueError:
        return None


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

"""`approval`, `choice`, `form` and `review`: nodes that wait for a person."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from flowhold import limits
from flowhold.definition import AnyCaseEnum, Duration
from flowhold.definition.config import camel_key, in_camel_case
from flowhold.engine.node.node_type import ConfigProblem, NodeType, RawConfig
from flowhold.engine.node.result import TIMEOUT_PORT
from flowhold.engine.waits import markdown
from flowhold.engine.waits.decisions import Editable, Option
from flowhold.engine.waits.wait import (
    Actor,
    ActorId,
    ActorType,
    Strategy,
    TextFormat,
    TimeoutBehavior,
    WaitKind,
)
from flowhold.expressions import Template, has_expression
from flowhold.names import is_address_list
from flowhold.nodes.fields import Count, TaskTitle, Text, ports
from flowhold.nodes.waiting import DEADLINE, WaitConfig, check_wait, suspend

_NAMING_PEOPLE = ("approvers", "actor", "escalationActorId", "escalation_actor_id")


class AskedType(AnyCaseEnum):
    """The system decides at a deadline, but cannot be asked."""

    USER = ActorType.USER.value
    GROUP = ActorType.GROUP.value


class Assignee(Actor):
    """Someone who is asked. A bare id stands for a user."""

    actor_type: AskedType = AskedType.USER  # type: ignore[assignment]


def _as_actors(asked: tuple[Assignee, ...]) -> tuple[Actor, ...]:
    return tuple(Actor.model_validate(dict(each)) for each in asked)


def _entries(value: Any) -> list[Any]:
    """Spreads lists out. None of them may be empty: under All, that would be one gate fewer."""
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if value is None or (isinstance(value, list | tuple) and not value):
        raise ValueError("there is nobody to ask: an entry is null or an empty list")
    if not isinstance(value, list | tuple):
        return [dict(value) if isinstance(value, Actor) else value]
    return [entry for each in value for entry in _entries(each)]


_Entry = str | int | Assignee
Actors = Annotated[
    tuple[Assignee, ...],
    BeforeValidator(_entries, _Entry | list[_Entry]),
    AfterValidator(_as_actors),
]


class _TaskConfig(WaitConfig):
    title: TaskTitle = ""
    instruction: Text = ""
    instruction_format: TextFormat = TextFormat.TEXT
    links: tuple[Text, ...] = ()
    require_sign_in: bool = False
    exclude_starter: bool = False
    due_duration: Duration | None = None
    timeout_duration: Duration | None = None
    timeout_behavior: TimeoutBehavior = TimeoutBehavior.FAIL
    escalation_actor_id: ActorId | None = None
    escalation_duration: Duration | None = None
    reminders: tuple[Duration, ...] = Field(default=(), max_length=limits.REMINDERS_PER_WAIT)

    @classmethod
    def config_warnings(
        cls, config: RawConfig, run_limit: timedelta | None
    ) -> Iterator[ConfigProblem]:
        yield from super().config_warnings(config, run_limit)
        for name in _NAMING_PEOPLE:
            written = config.get(name)
            for each in written if isinstance(written, list) else [written]:
                if isinstance(each, str) and not has_expression(each) and is_address_list(each):
                    message = f"{each!r} is several addresses in one text, which fails the node."
                    yield (name,), f"{message} Write them as a list."


class ApproversConfig(_TaskConfig):
    """Who approves, and by when."""

    kind = WaitKind.APPROVAL
    renamed: ClassVar[Mapping[str, str]] = {"approvers": "actors"}

    approvers: Actors
    details: Any = None
    strategy: Strategy | None = None
    quorum_count: Count | None = None
    require_comment: bool = False


class ApprovalConfig(ApproversConfig):
    """Asks each of `approvers`, and leaves by `approved` or `rejected` as `strategy` decides."""

    editable: Editable | None = None
    allow_bulk: bool = False


_Option = str | int | bool | Option


class ChoiceConfig(_TaskConfig):
    """Asks `actor` to pick one of `options`, and leaves by the port of that id."""

    kind = WaitKind.CHOICE
    renamed: ClassVar[Mapping[str, str]] = {"actor": "actors"}

    actor: Actors
    details: Any = None
    options: Annotated[tuple[Option, ...], BeforeValidator(lambda given: given, list[_Option])]


class FormConfig(_TaskConfig):
    """Asks `actor` for an object that fits `schema`, and outputs it."""

    kind = WaitKind.FORM
    renamed: ClassVar[Mapping[str, str]] = {"actor": "actors"}

    actor: Actors
    details: Any = None
    answer_schema: dict[str, Any] = Field(alias="schema")
    prefill: dict[str, Any] | None = None


class ReviewConfig(_TaskConfig):
    """Shows `content` to `actor`, who acknowledges it."""

    kind = WaitKind.REVIEW
    renamed: ClassVar[Mapping[str, str]] = {"actor": "actors", "content": "details"}

    actor: Actors
    content: Any = None


def _render(config: Template, scope: Mapping[str, Any]) -> Any:
    source = config.source or {}
    is_formatted = any(
        str(config[name].render(scope)).strip().casefold() == TextFormat.MARKDOWN
        for name in ("instructionFormat", "instruction_format")
        if name in source
    )
    if not is_formatted and not any(has_expression(source.get(name)) for name in _NAMING_PEOPLE):
        return config.render(scope)
    return {
        name: config[name].render(scope, escape=markdown.literal, escape_whole=True)
        if is_formatted and name == "instruction"
        else config[name].render(scope, is_address=name in _NAMING_PEOPLE)
        for name in source
    }


def _check_escalation(config: RawConfig) -> Iterator[ConfigProblem]:
    written = in_camel_case(config)
    behavior = written.get("timeoutBehavior", TimeoutBehavior.FAIL)
    try:
        if TimeoutBehavior(behavior) is TimeoutBehavior.ESCALATE:
            return
    except ValueError:
        return  # An expression, or a mistake that is reported as it is.
    for name in config:
        key = camel_key(name)
        if key in ("escalationActorId", "escalationDuration") and config[name] is not None:
            yield (name,), f"Nothing is escalated. Set timeoutBehavior: Escalate, or remove {key}."


def _check_approval(config: RawConfig) -> Iterator[ConfigProblem]:
    topics = [("approvers", "strategy", "quorumCount", "editable", "allowBulk"), DEADLINE]
    written = _with_likely_voters(config)
    if written.get("editable") is not None:  # Here it matters only that there is one.
        written = {**written, "editable": {"schema": {}, "value": None}}
    yield from _check_escalation(config)
    yield from check_wait(ApprovalConfig, written, topics, {"approvers": "someone"})


def _with_likely_voters(config: RawConfig) -> RawConfig:
    """Each expression becomes a different person, and as many more as the quorum needs."""
    written = in_camel_case(config)
    if has_expression(written.get("quorumCount")):
        written["quorumCount"] = 1
    approvers = written.get("approvers")
    if not has_expression(approvers):
        return written
    entries = approvers if isinstance(approvers, list) else [approvers]
    known = [entry for entry in entries if not has_expression(entry)]
    unknown = len(entries) - len(known)
    quorum = str(written.get("quorumCount"))
    # An expression within a mapping names one actor; any other may give a list.
    if quorum.isdecimal() and any(has_expression(e) and not isinstance(e, dict) for e in entries):
        unknown = max(unknown, min(int(quorum), limits.ACTORS_PER_WAIT - len(known)))
    return written | {"approvers": [*known, *(f"expression {n}" for n in range(unknown))]}


def _check_choice(config: RawConfig) -> Iterator[ConfigProblem]:
    harmless = {"actor": "someone", "options": ["something"]}
    ids = _option_ids(config)
    written = config if ids is None else {**config, "options": ids}
    yield from _check_escalation(config)
    yield from check_wait(ChoiceConfig, written, [("actor",), ("options",), DEADLINE], harmless)


def _option_ids(config: RawConfig) -> list[str] | None:
    """None unless all are known. A label may be an expression."""
    if not isinstance(options := config.get("options"), list):
        return None
    ids = [each.get("id") if isinstance(each, dict) else each for each in options]
    try:
        return None if has_expression(ids) else [Option.model_validate(each).id for each in ids]
    except ValidationError:
        return None


def _choice_ports(config: RawConfig) -> Sequence[str] | None:
    ids = _option_ids(config)
    return None if ids is None else (*ids, TIMEOUT_PORT)


def _check_form(config: RawConfig) -> Iterator[ConfigProblem]:
    harmless = {"actor": "someone", "schema": {"type": "object"}}
    yield from _check_escalation(config)
    yield from check_wait(FormConfig, config, [("actor",), ("schema",), DEADLINE], harmless)


def _check_review(config: RawConfig) -> Iterator[ConfigProblem]:
    yield from _check_escalation(config)
    yield from check_wait(ReviewConfig, config, [("actor",), DEADLINE], {"actor": "someone"})


_task = partial(NodeType, function=suspend, render=_render)
APPROVAL = _task(
    name="approval",
    config_model=ApprovalConfig,
    ports=ports("approved", "rejected", TIMEOUT_PORT),
    check=_check_approval,
)
CHOICE = _task(name="choice", config_model=ChoiceConfig, ports=_choice_ports, check=_check_choice)
FORM = _task(
    name="form", config_model=FormConfig, ports=ports("submitted", TIMEOUT_PORT), check=_check_form
)
REVIEW = _task(
    name="review",
    config_model=ReviewConfig,
    ports=ports("acknowledged", TIMEOUT_PORT),
    check=_check_review,
)

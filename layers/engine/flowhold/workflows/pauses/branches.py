"""Turns the arguments of a pause into the configs of the nodes that it waits for."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from enum import Enum
from typing import Any

from pydantic import BaseModel, ValidationError

from flowhold import limits
from flowhold.codec import to_plain
from flowhold.definition import RetryPolicy
from flowhold.engine.children.model import Plan, Spawn
from flowhold.engine.children.tally import Policy
from flowhold.engine.node.attempt import explain
from flowhold.engine.waits.wait import Wait, WaitKind
from flowhold.engine.walk import Walk
from flowhold.errors import ConfigError, TooLarge
from flowhold.schemas.models import MODEL_KEYWORD, is_model, schema_of_model
from flowhold.wording import choices, kind_of
from flowhold.workflows.calls import Call, use
from flowhold.workflows.pauses.requests import CALLS, Branch, Request
from flowhold.workflows.pauses.secret import with_secrets_named

_NO_CALENDAR = (
    "business_time needs working hours to count, and a child does not inherit its caller's. Add "
    'a calendar to this function\'s decorator, such as calendar={"timezone": "Europe/Paris"}.'
)


def wait(walk: Walk, name: str, method: str, config: dict[str, Any], marker: str | None) -> Branch:
    if marker is not None:
        _check_resume_url(name, config, marker)
    if config.get("business_time") and walk.definition.calendar is None:
        raise ConfigError(_NO_CALENDAR)
    _check_types(name, config)
    reference = None
    if is_model(model := config.get("schema")):
        reference = _reference(walk, model)
        config["schema"] = _schema(model, reference)
    elif isinstance(value := config.get("editable"), BaseModel):
        reference = _reference(walk, type(value))
        config["editable"] = {"schema": _schema(type(value), reference), "value": _fields(value)}
    elif isinstance(options := config.get("options"), type) and issubclass(options, Enum):
        reference = _reference(walk, options)
        config["options"] = [option_id(member) for member in options]
    if isinstance(config.get("prefill"), BaseModel):
        config["prefill"] = _fields(config["prefill"])
    if isinstance(length := config.get("duration"), timedelta):
        config["duration"] = max(length, timedelta(0))
    if config.get("escalation_actor_id") is not None:
        config.setdefault("timeout_behavior", "Escalate")
    config = with_secrets_named(method, config)
    return Branch(name, method, method, config, reference=reference, marker=marker)


def _check_types(name: str, config: dict[str, Any]) -> None:
    """Refuse, in Python's terms, the usual mistakes that a node type explains in YAML's."""
    if isinstance(until := config.get("until"), datetime) and until.utcoffset() is None:
        raise ConfigError(
            f"The time of {name!r} has no time zone. Use datetime.now(UTC), or give it a tzinfo."
        )
    if not isinstance(length := config.get("duration", ""), timedelta | str):
        raise ConfigError(
            f"The length of {name!r} is {kind_of(length)}. Pass a timedelta, such as "
            "timedelta(seconds=30), or a datetime with a time zone."
        )
    if isinstance(schema := config.get("schema"), type) and not is_model(schema):
        raise ConfigError(
            f"The answer to {name!r} cannot be read as {schema.__name__}. Use a subclass of "
            "pydantic's BaseModel."
        )


def _check_resume_url(name: str, config: dict[str, Any], marker: str) -> None:
    if [key for key, value in config.items() if marker in repr(value)] != ["request"]:
        raise ConfigError(
            f"ctx.resume_url is filled in as the request of {name!r} is sent. Put it in request= "
            "as it is, and nowhere else. A sender or a function is given the token by itself."
        )


def node(walk: Walk, name: str, type: str, config: dict[str, Any], retry: Any) -> Branch:
    kinds = walk.attempts.node_types
    if not isinstance(type, str) or type not in set(kinds):
        raise ConfigError(
            f"There is no node type {type!r}. {choices(str(type), [*kinds], 'types')}"
        )
    if type == "stop":
        raise ConfigError("A workflow function has no stop node. Write `return` or `raise`.")
    if config and kinds[type].config_model is None:
        raise ConfigError(f"Type {type!r} takes no config. Remove {next(iter(config))}=.")
    values = {key: schema_of_model(v) if is_model(v) else v for key, v in config.items()}
    policy = retry_policy(name, retry)
    stored = None if policy is None else policy.model_dump(mode="json", exclude_defaults=True)
    return Branch(name, "node", type, with_secrets_named(type, values), retry=stored)


def calls(name: str, method: str, given: Mapping[int, Any], config: dict[str, Any]) -> Branch:
    for each in given.values():
        if not isinstance(each, Call):
            raise ConfigError(
                f"ctx.{method} was given {kind_of(each)}, which is no call of a workflow. Mark the "
                "function with @app.subworkflow, and pass a call of it, such as review(document)."
            )
    used = [use(each) for each in given.values()]
    if len(used) > limits.ITEMS:
        raise TooLarge(
            f"There are {len(used):,} calls; the limit is {limits.ITEMS:,}. Let each call stand "
            "for a batch, or go through them page by page in a loop."
        )
    for key in ("concurrency", "max_open"):
        if config.get(key) is not None and not (type(config[key]) is int and config[key] > 0):
            raise ConfigError(f"{key} must be a whole number above zero.")
    return Branch(name, method, CALLS, {**config, "calls": used}, indexes=list(given))


def waits_among(method: str, parts: Sequence[object], *, has_max_open: bool) -> list[Branch]:
    """Return the single waits among the arguments of `all` or `first`, each with its own id."""
    waits: list[Branch] = []
    uses: Counter[str] = Counter()
    for index, part in enumerate(parts):
        for branch in part.branches if isinstance(part, Request) else ():
            uses[branch.id] += 1  # a comprehension makes several waits of one name
            branch.id += f"[{uses[branch.id]}]" if uses[branch.id] > 1 else ""
            branch.indexes = [index]
            waits.append(branch)
    if len(waits) > limits.WAITS_PER_TURN or (waits and has_max_open):
        raise ConfigError(
            f"ctx.{method} opens all its waits at once, and at most {limits.WAITS_PER_TURN}. "
            "For more, or for max_open, put the wait in a subworkflow and pass calls of that."
        )
    return waits


def spawn_of(branch: Branch, *, has_calendar: bool) -> Spawn:
    """Plan the children of a pause. Raises ConfigError."""
    config = dict(branch.config or {})
    used = config.pop("calls")
    targets = dict.fromkeys((process, thread) for process, thread, _ in used)
    numbers = {target: number for number, target in enumerate(targets)}
    policy = Policy(
        concurrency=config.pop("concurrency", len(used)),
        max_open=config.pop("max_open", None),
        tolerated_failures=len(used) if config.pop("returns_exceptions", False) else 0,
        min_successful=1 if branch.method == "first" else None,
        notes_decider=True,
    )
    try:
        wait = Wait(kind=WaitKind.CHILDREN, **config)
    except ValidationError as error:
        raise ConfigError(
            f"The deadline of {branch.id!r} is not valid: {explain(error)}."
        ) from None
    if wait.business_time and not has_calendar:
        raise ConfigError(_NO_CALENDAR)
    plan = Plan(
        targets=list(targets),
        choices=[numbers[each[0], each[1]] for each in used] if len(targets) > 1 else [],
        is_single=branch.method == "call",
        is_distributed=wait.timeout_duration is not None,  # only a stored child has a deadline
    )
    return Spawn(plan, [each[2] for each in used], policy, wait)


def retry_policy(name: str, retry: Any) -> RetryPolicy | None:
    try:
        return None if retry is None else RetryPolicy.model_validate(retry)
    except ValidationError as error:
        raise ConfigError(f"The retry of {name!r} is not valid: {explain(error)}.") from None


def option_id(member: Enum) -> str:
    return member.value if isinstance(member.value, str) else member.name


def _reference(walk: Walk, cls: type) -> Any:
    stored = walk.memory.codec.registry.for_class(cls)
    if stored is None:
        raise ConfigError(
            f"The answer will be a {cls.__name__}, which is no stored type. Name the class in the "
            "workflow function, or register it with @app.stored_type."
        )
    return stored.reference


def _schema(model: type[BaseModel], reference: Any) -> dict[str, Any]:
    try:
        return {**schema_of_model(model), MODEL_KEYWORD: reference}
    except ValueError as error:
        raise ConfigError(f"{error}.") from None


def _fields(value: BaseModel) -> Any:
    """Return a model's fields under the names that its schema has. A Decimal stays a Decimal."""
    return to_plain(value.model_dump(by_alias=True), decimals=Decimal)

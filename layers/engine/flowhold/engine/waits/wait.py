"""Defines what a node waits for. A wait is frozen when it opens, and the node is not run again."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from uuid import UUID

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from flowhold import limits
from flowhold.codec import dump_plain, to_plain
from flowhold.definition import AnyCaseEnum, ConfigModel, Duration, Name
from flowhold.definition.config import validated_name
from flowhold.definition.model.calendar import Timed
from flowhold.durations import is_zero, parse_duration
from flowhold.engine.waits import markdown
from flowhold.engine.waits.decisions import Editable, Option
from flowhold.errors import ConfigError
from flowhold.names import actor_key, is_address_list, may_be_one
from flowhold.schemas import schema_problems
from flowhold.schemas.models import is_model, schema_of_model
from flowhold.schemas.proposal import Proposal
from flowhold.schemas.read_only import unfit_fixed_values


class WaitKind(AnyCaseEnum):
    """Decides what counts as an answer, and which page a link shows."""

    APPROVAL = "approval"
    CHOICE = "choice"
    FORM = "form"
    REVIEW = "review"
    CALLBACK = "callback"
    DELAY = "delay"
    EVENT = "event"
    CHILDREN = "children"


class ActorType(AnyCaseEnum):
    USER = "User"
    GROUP = "Group"
    SYSTEM = "System"


class Strategy(AnyCaseEnum):
    ANY = "Any"
    ALL = "All"
    QUORUM = "Quorum"
    FIRST = "First"
    IN_ORDER = "InOrder"

    @property
    def needs_everyone(self) -> bool:
        return self in (Strategy.ALL, Strategy.IN_ORDER)


class TextFormat(AnyCaseEnum):
    TEXT = "text"
    MARKDOWN = "markdown"


class TimeoutBehavior(AnyCaseEnum):
    FAIL = "Fail"
    AUTO_APPROVE = "AutoApprove"
    AUTO_REJECT = "AutoReject"
    ESCALATE = "Escalate"
    CONTINUE = "Continue"


def _actor_id(value: object) -> str:
    return validated_name(value, "An actor id", limits.ACTOR_CHARACTERS)


def _event_key(value: object) -> str:
    if value is None:
        raise ValueError("it is null, and no event has that key: check its expression")
    key = str(value) if isinstance(value, UUID) else value
    return validated_name(key, "An event's key", limits.EVENT_KEY_CHARACTERS)


def _look_back(value: object) -> timedelta | str:
    is_run = isinstance(value, str) and value.strip().lower() == "run"
    return "run" if is_run else parse_duration(value)


def _title(text: str) -> str:
    """Check a title's length, since pydantic's max_length refuses text with a lone surrogate."""
    if len(text) > limits.TITLE_CHARACTERS:
        raise ValueError(
            f"it has {len(text):,} characters, and the limit is {limits.TITLE_CHARACTERS}: "
            "move the rest to instruction or details"
        )
    return text


Title = Annotated[str, AfterValidator(_title)]
ActorId = Annotated[str, BeforeValidator(_actor_id)]
EventKey = Annotated[str, BeforeValidator(_event_key)]
LookBack = Annotated[Duration | Literal["run"], BeforeValidator(_look_back)]
FunctionName = Annotated[str, Field(min_length=1, max_length=256)]


class Actor(ConfigModel):
    """Someone who is asked. A bare id stands for a user."""

    actor_id: ActorId
    actor_type: ActorType = ActorType.USER

    @model_validator(mode="before")
    @classmethod
    def _from_bare_id(cls, value: Any) -> Any:
        return {"actorId": value} if isinstance(value, str | int) else value


class Wait(Timed):
    """Who is asked, what is shown, the deadline, how an answer is checked and its port.

    An approval leaves by `approved` or `rejected`. Any other kind leaves by `port`, which
    defaults to the option for a choice, `submitted` for a form, `acknowledged` for a review,
    and otherwise `main`.
    A delay is over at its deadline: `timeout_duration` from when it opens, or `until`.
    With `business_time`, durations count only the working hours of the definition's calendar.
    """

    kind: WaitKind = WaitKind.APPROVAL
    port: Name | None = None

    title: Title = ""
    instruction: str = ""
    instruction_format: TextFormat = TextFormat.TEXT
    details: Any = None
    # The details that are shown as links, such as `Receipt` or `Lines.Invoice`.
    links: tuple[str, ...] = ()
    answer_schema: dict[str, Any] | None = None
    prefill: dict[str, Any] | None = None
    options: tuple[Option, ...] = Field(default=(), max_length=limits.OPTIONS_PER_CHOICE)
    editable: Editable | None = None
    # A callback's HTTP call, sent once the wait is committed.
    request: dict[str, Any] | None = None
    # Instead of a request, an app's sender or a Lambda function may get the token and the payload.
    sender: Name | None = None
    function: FunctionName | None = None
    payload: Any = None

    event_name: Name | None = None
    event_key: EventKey | None = None
    look_back: LookBack | None = None

    actors: tuple[Actor, ...] = Field(default=(), max_length=limits.ACTORS_PER_WAIT)
    strategy: Strategy | None = None
    quorum_count: int | None = Field(default=None, ge=1)
    require_comment: bool = False
    require_sign_in: bool = False
    exclude_starter: bool = False
    # Whether an approver may decide this together with other approvals.
    allow_bulk: bool = False

    # The task shows as overdue after this long, but stays open.
    due_duration: Duration | None = None
    timeout_duration: Duration | None = None
    until: AwareDatetime | None = None
    timeout_behavior: TimeoutBehavior = TimeoutBehavior.FAIL
    escalation_actor_id: ActorId | None = None
    escalation_duration: Duration | None = None
    reminders: tuple[Duration, ...] = Field(default=(), max_length=limits.REMINDERS_PER_WAIT)

    if TYPE_CHECKING:
        # What the fields accept, which is more than what they then hold. List a new one here too.
        def __init__(
            self,
            *,
            kind: str = ...,
            port: str | None = ...,
            title: str = ...,
            instruction: str = ...,
            instruction_format: str = ...,
            details: Any = ...,
            links: Iterable[str] = ...,
            answer_schema: Mapping[str, Any] | type[BaseModel] | None = ...,
            prefill: Mapping[str, Any] | BaseModel | None = ...,
            options: Iterable[str | int | Mapping[str, Any]] = ...,
            editable: Mapping[str, Any] | None = ...,
            request: Mapping[str, Any] | None = ...,
            sender: str | None = ...,
            function: str | None = ...,
            payload: Any = ...,
            event_name: str | None = ...,
            event_key: str | int | UUID | None = ...,
            look_back: timedelta | str | None = ...,
            actors: Iterable[str | int | Mapping[str, Any] | Actor] = ...,
            strategy: str | None = ...,
            quorum_count: int | None = ...,
            require_comment: bool = ...,
            require_sign_in: bool = ...,
            exclude_starter: bool = ...,
            allow_bulk: bool = ...,
            due_duration: timedelta | str | None = ...,
            timeout_duration: timedelta | str | None = ...,
            until: datetime | str | None = ...,
            timeout_behavior: str = ...,
            escalation_actor_id: str | int | None = ...,
            escalation_duration: timedelta | str | None = ...,
            reminders: Iterable[timedelta | str] = ...,
            business_time: bool = ...,
        ) -> None: ...

    @property
    def asks_people(self) -> bool:
        return self.kind not in (
            WaitKind.CALLBACK,
            WaitKind.EVENT,
            WaitKind.DELAY,
            WaitKind.CHILDREN,
        )

    @property
    def approvals_needed(self) -> int:
        return len(self.actors) if self._needs_everyone else self.quorum_count or 1

    @property
    def _needs_everyone(self) -> bool:
        return self.strategy is not None and self.strategy.needs_everyone

    @property
    def content(self) -> dict[str, Any]:
        """The parts that may be large, as plain JSON."""
        is_markdown = self.instruction_format is TextFormat.MARKDOWN and self.instruction
        html, text = markdown.formatted(self.instruction) if is_markdown else ("", self.instruction)
        parts = {
            "instruction": text or None,
            "instructionHtml": html or None,
            "links": list(self.links) or None,
            "details": self.details,
            "schema": self.answer_schema,
            "prefill": self.prefill,
            "request": self.request,
            "options": [option.content for option in self.options] or None,
        }
        if proposal := self._proposal():
            parts |= proposal.content
        if self.sender or self.function:  # as text, so that a long number stays whole
            parts["request"] = {"payloadJson": dump_plain(self.payload).decode()}
        return {name: part for name, part in parts.items() if part is not None}

    @staticmethod
    def literal(value: Any) -> str:
        """A value to put into a Markdown instruction, where it stays text whatever it holds."""
        return markdown.literal(str(value))

    def without(self, actor_id: str) -> Self:
        """The same wait with that user not asked. Raises if it could then never be approved."""
        users = [each for each in self.actors if each.actor_type is ActorType.USER]
        barred = [each for each in users if may_be_one(each.actor_id, actor_id)]
        for each in barred:
            # The id may be another person's, and dropping it would lower the approvals needed.
            if self._needs_everyone and actor_key(each.actor_id) != actor_key(actor_id):
                raise ConfigError(
                    f"{each.actor_id!r} must approve, but differs from {actor_id!r}, who started "
                    "the run, only in letter case, and so may not. Spell both the same way."
                )
        others = tuple(each for each in self.actors if each not in barred)
        return self.model_validate({**dict(self), "actors": others})

    def require_answerable(self) -> None:
        """Raises ConfigError. Not a validator, since a definition with such a wait still loads."""
        for actor_id in (*(each.actor_id for each in self.actors), self.escalation_actor_id or ""):
            if is_address_list(actor_id):
                raise ConfigError(
                    f"{actor_id!r} is a list of addresses, where one actor is needed. Give a list, "
                    "or make one with split: {{ text | split(',') | map('trim') }}."
                )
        if self.kind is WaitKind.FORM and self.answer_schema is not None:
            problems = unfit_fixed_values(self.answer_schema, self.prefill)
            if problems:
                raise ConfigError(
                    "A readOnly field starts with a value that does not fit, which nobody could "
                    f"correct. Change its prefill or default. {' '.join(map(str, problems))}"
                )
        if self.timeout_behavior is TimeoutBehavior.AUTO_APPROVE and (proposal := self._proposal()):
            _, problems = proposal.edited(proposal.shown)
            if problems:
                raise ConfigError(
                    "The editable value does not fit its schema, and AutoApprove would pass it as "
                    f"it is. Correct the value. {' '.join(map(str, problems))}"
                )

    def _proposal(self) -> Proposal | None:
        editable = self.editable
        return Proposal.of(editable.value_schema, editable.value) if editable else None

    @model_validator(mode="before")
    @classmethod
    def _zero_delay_is_over(cls, fields: Any) -> Any:
        if (
            isinstance(fields, dict)
            and is_zero(fields.get("timeout_duration"))
            and str(fields.get("kind")).strip().lower() == WaitKind.DELAY
            and fields.get("until") is None
        ):
            past = datetime.fromtimestamp(0, UTC)
            return fields | {"timeout_duration": None, "until": past, "business_time": False}
        return fields

    @field_validator("details", "answer_schema", "prefill", "request", "payload", mode="before")
    @classmethod
    def _as_plain_json(cls, value: Any) -> Any:
        return schema_of_model(value) if is_model(value) else to_plain(value)

    @field_validator("actors")
    @classmethod
    def _drop_repeated_actors(cls, actors: tuple[Actor, ...]) -> tuple[Actor, ...]:
        if any(actor.actor_type is ActorType.SYSTEM for actor in actors):
            raise ValueError("an actor is a User or a Group")
        firsts: dict[tuple[str, ActorType], Actor] = {}
        for actor in actors:
            firsts.setdefault((actor_key(actor.actor_id), actor.actor_type), actor)
        return tuple(firsts.values())

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        problem = self._voting_problem() or self._deadline_problem() or self._schema_problem()
        problem = problem or self._decision_problem()
        if problem := problem or self._callback_or_event_problem():
            raise ValueError(problem)
        return self

    def _voting_problem(self) -> str | None:
        count = len(self.actors)
        if not self.asks_people:
            if count or self.require_sign_in:
                return f"a {self.kind} asks nobody: remove its actors and requireSignIn"
            return f"a {self.kind} is no task: remove dueDuration" if self.due_duration else None
        if count == 0:
            return f"there is nobody to ask for this {self.kind}: name at least one actor"
        if self.kind is not WaitKind.APPROVAL:
            if self.strategy not in (None, Strategy.ANY, Strategy.FIRST):
                return f"the first answer settles a {self.kind}: remove strategy"
            return None
        if self.port is not None:
            return "an approval leaves by 'approved' or 'rejected': remove port"
        if count > 1 and self.strategy is None:
            return f"there are {count} approvers: set strategy to one of {', '.join(Strategy)}"
        if (self.strategy is Strategy.QUORUM) != (self.quorum_count is not None):
            return "strategy Quorum and quorumCount go together: set both or neither"
        if self.quorum_count is not None and self.quorum_count > count:
            return (
                f"a quorum of {self.quorum_count} is out of reach with {count} different "
                "approvers: add approvers or lower quorumCount"
            )
        return None

    def _decision_problem(self) -> str | None:
        ids = [option.id for option in self.options]
        if (self.kind is WaitKind.CHOICE) != bool(ids):
            return "only a choice has options" if ids else "a choice needs at least one option"
        if repeated := next((each for each in ids if ids.count(each) > 1), None):
            return f"two options have the id {repeated!r}: change one"
        if self.allow_bulk and (self.kind is not WaitKind.APPROVAL or self.editable):
            return "only an approval that is not editable is decided in bulk: remove allowBulk"
        if self.editable is None:
            return None
        if self.kind is not WaitKind.APPROVAL:
            return "only an approval is editable"
        if (needed := self.approvals_needed) > 1:
            return (
                f"{needed} people must approve, and one's edit would change what another has "
                "approved: remove editable, or use strategy Any or First"
            )
        return None

    def _deadline_problem(self) -> str | None:
        behavior = self.timeout_behavior
        if self.timeout_duration and self.until:
            return "there are two deadlines: keep the duration or until"
        if self.until and self.strategy is Strategy.IN_ORDER:
            return "each approver in order has their own deadline: use timeout_duration, not until"
        if self.until and self.business_time:
            return "until is a fixed time, which no calendar moves: remove businessTime"
        if self.timeout_duration is None and self.until is None:
            if self.kind is WaitKind.DELAY:
                return "a delay needs a duration or until"
            if behavior is not TimeoutBehavior.FAIL:
                return f"timeoutBehavior {behavior} needs a deadline: set timeoutDuration"
        decides = behavior in (TimeoutBehavior.AUTO_APPROVE, TimeoutBehavior.AUTO_REJECT)
        if decides and self.kind is not WaitKind.APPROVAL:
            return f"{behavior} is for approvals only: use Continue, Escalate or Fail"
        if behavior is TimeoutBehavior.ESCALATE:
            if not self.asks_people:
                what = "child" if self.kind is WaitKind.CHILDREN else self.kind
                return f"a {what} cannot be escalated: use Continue or Fail"
            if self.escalation_actor_id is None:
                return "timeoutBehavior Escalate needs an escalationActorId"
        return None

    def _callback_or_event_problem(self) -> str | None:
        ways = [each for each in (self.request, self.sender, self.function) if each is not None]
        if ways and self.kind is not WaitKind.CALLBACK:
            return "only a callback sends a request"
        if len(ways) > 1:
            return "a callback's token goes one way: keep one of request, sender and function"
        if self.payload is not None and not (self.sender or self.function):
            return "payload is for a sender or a function: name one, or use request's body"
        if self.kind is WaitKind.EVENT:
            is_named = self.event_name and self.event_key
            return None if is_named else "a wait for an event needs event_name and event_key"
        if self.event_name or self.event_key or self.look_back:
            return 'event_name, event_key and look_back need kind="event"'
        return None

    def _schema_problem(self) -> str | None:
        if self.answer_schema is None:
            return "a form needs a schema" if self.kind is WaitKind.FORM else None
        if self.kind not in (WaitKind.FORM, WaitKind.CALLBACK, WaitKind.EVENT):
            return (
                "only a form or a callback checks its answer against a schema, or an event its data"
            )
        problems = schema_problems(self.answer_schema)
        return f"the schema is not valid: {'; '.join(problems)}" if problems else None

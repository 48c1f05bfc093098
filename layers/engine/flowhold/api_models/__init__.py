"""The API's replies, as the Client returns them and as the OpenAPI document describes them.

The Client reads other releases' replies too. So an unknown field is ignored, and a field that an
earlier release lacks has a default. `flowhold.web.api.shapes` derives the exact schemas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator
from pydantic.alias_generators import to_camel

from flowhold.files import File
from flowhold.status import Status, TaskStatus

# A validation context in which a status that only a later release knows is kept as text.
ANY_STATUS = object()
_CUSTOM_STATUS = "What a node last gave to `ctx.set_status`. Left out if nothing."


class ApiModel(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, frozen=True, defer_build=True)

    @field_validator("status", mode="wrap", check_fields=False)
    @classmethod
    def _read_status(cls, value: Any, as_enum: Callable[[Any], Any], info: ValidationInfo) -> Any:
        try:
            return as_enum(value)
        except ValidationError:
            if info.context is ANY_STATUS and isinstance(value, str):
                return value
            raise


@dataclass(frozen=True)
class Doc:
    """A field's description in the OpenAPI document."""

    text: str | None = None


class Always(Doc):
    """Marks a field that this release always sends, although the field has a default."""


class Accepted(ApiModel):
    """A run just after it took a request. Its nodes go on from there by themselves."""

    execution_id: str
    status: Status


class SentEvent(ApiModel):
    """An event that the stack has stored. For a repeated id, it is the first one."""

    id: str
    name: str
    key: str
    accepted_at: datetime


class RunError(ApiModel):
    """Why a run failed or was cancelled."""

    code: str
    message: str
    node_id: str | None


class Parent(ApiModel):
    """The run and the node that a child belongs to. `index` is an item's place, from 0."""

    execution_id: str
    node_id: str
    index: Annotated[int | None, Doc("The item's place in the list, from 0.")]


class Children(ApiModel):
    """How a node's children stand. The rest of `total` have not begun, or were cancelled."""

    total: int
    succeeded: int
    failed: int
    waiting: int
    running: int


class ExecutionSummary(Accepted):
    """A run as a list shows it."""

    process_id: str
    thread_id: str
    triggered_by: str
    started_at: datetime
    ended_at: datetime | None
    error: RunError | None
    is_retryable: bool
    is_restartable: Annotated[bool, Always()] = False
    follows: Annotated[str | None, Doc("The run that this one takes the place of.")] = None
    followed_by: Annotated[str | None, Doc("The latest run to take this one's place.")] = None
    labels: Annotated[dict[str, str], Always()] = Field(default_factory=dict)
    on_behalf_of: Annotated[str | None, Doc("For whom `triggeredBy` started it.")] = None
    timezone: Annotated[str | None, Doc("Its calendar's, if it has one.")] = None
    parent: Parent | None = None
    custom_status: Annotated[Any, Doc(_CUSTOM_STATUS)] = None
    is_cleaning_up: Annotated[bool, Always("It ends once its clean-up has run.")] = False
    cleanup_reason: Annotated[str | None, Doc("Why it is ending: a code, or a status.")] = None


class NodeSummary(ApiModel):
    """A node, as of the last time that its run suspended or ended."""

    node_id: str
    type: str
    status: str
    port: str | None
    attempts: int
    duration_ms: Annotated[float | None, Doc("Includes some kinds of wait. Prefer the next three.")]
    started_at: Annotated[datetime | None, Always("When its first attempt began.")] = None
    ended_at: Annotated[datetime | None, Always()] = None
    waited_ms: Annotated[
        int | None, Always("Of the time between those two, how long no attempt was running.")
    ] = None
    pass_number: Annotated[int, Always()] = Field(default=1, alias="pass")
    children: Children | None = None


class HistoryEntry(ApiModel):
    """One thing that happened to a run. Which fields are set depends on its `type`."""

    at: datetime
    type: str
    node_id: str | None = None
    task_id: str | None = None
    actor_id: str | None = None
    on_behalf_of: str | None = None
    answered_by: str | None = None
    answered_for: str | None = None
    by: str | None = None
    route: str | None = None
    decision: str | None = None
    choice: str | None = None
    choice_label: str | None = None
    is_edited: bool = False
    comment: str | None = None
    channel: str | None = None
    code: str | None = None
    message: str | None = None
    reason: Annotated[str | None, Doc("Why the run was ending when a handler ran.")] = None
    credential: str | None = None
    count: Annotated[int | None, Doc("Failed attempts, if more than one.")] = None
    pass_number: int | None = Field(default=None, alias="pass")
    child_id: str | None = None
    related_id: Annotated[str | None, Doc("The run that follows, or is followed.")] = None


class Task(ApiModel):
    """What one person, group or system is asked. `kind` is `approval`, `form` and so on."""

    task_id: str
    execution_id: str
    process_id: str
    node_id: str
    kind: str
    title: str
    actor_id: str
    actor_type: str
    status: TaskStatus
    opened_at: datetime
    expires_at: Annotated[datetime | None, Doc("Its own, its run's or a parent's: the first.")]
    requires_sign_in: bool
    requires_comment: bool
    due_at: Annotated[datetime | None, Doc("It is overdue from then on, but stays open.")] = None
    allows_bulk: Annotated[bool, Always("Whether it may be decided together with others.")] = False
    on_behalf_of: Annotated[str | None, Doc("Whose deputy the actor is.")] = None
    timezone: str | None = None
    outcome: Annotated[str | None, Doc("Of the whole approval.")] = None
    labels: Annotated[dict[str, str], Doc("Its run's, and that run's parents'.")] = Field(
        default_factory=dict
    )
    parent: Parent | None = None
    pass_number: Annotated[int, Always()] = Field(default=1, alias="pass")


class InboxCount(ApiModel):
    """How many tasks of an inbox match. Unless `is_complete`, only its first were counted."""

    count: int
    is_complete: Annotated[bool, Doc("False if the inbox has more tasks than one request reads.")]
    processes: Annotated[dict[str, int], Doc("The count for each process.")]


class BulkResult(ApiModel):
    """What became of one of several tasks that were decided together."""

    task_id: str
    is_recorded: bool
    code: Annotated[str | None, Doc("Why the answer was refused.")]
    detail: str | None


class _Answered(ApiModel):
    actor_id: Annotated[str | None, Doc("Whose vote it counts as.")]
    on_behalf_of: Annotated[str | None, Always("Whose deputy that is.")] = None
    answered_by: Annotated[str | None, Always("Null for a deadline, or a group's link alone.")] = (
        None
    )
    answered_for: Annotated[
        str | None, Always("The person or group asked, if not `answeredBy`.")
    ] = None
    decision: str | None
    choice: Annotated[str | None, Always()] = None
    choice_label: Annotated[str | None, Always()] = None
    is_edited: Annotated[bool, Always()] = False
    comment: str | None


class Vote(_Answered):
    """An answer that a task's wait has had."""

    actor_id: str
    at: datetime
    credential: Annotated[
        str | None, Always("The key or JWT that they signed in with, if any.")
    ] = None
    signed_in_as: Annotated[str | None, Always("Null if they showed only the task's link.")] = None
    route: Annotated[str | None, Always()] = None


class TaskWithContent(Task):
    """A task with what it shows or showed, the votes so far, and its answer's data."""

    instruction: str | None
    details: Any = Field(repr=False)
    answer_schema: Any = Field(alias="schema", repr=False)
    prefill: dict[str, Any] | None = Field(repr=False)
    options: Annotated[list[dict[str, Any]] | None, Always()] = Field(default=None, repr=False)
    editable: Annotated[dict[str, Any] | None, Always()] = Field(default=None, repr=False)
    votes: list[Vote]
    files: Annotated[list[File], Always("The files shown, each verified by its SHA-256.")] = Field(
        default=[], repr=False
    )
    answer: Annotated[Any, Always("A form's data, or an approval's edited value.")] = Field(
        default=None, repr=False
    )


class Decision(_Answered):
    """One person's answer, or with the `route` `deadline` a decision that nobody made."""

    decided_at: datetime
    opened_at: Annotated[datetime | None, Always("When the task was opened.")] = None
    process_id: str
    thread_id: str
    execution_id: str
    parent_id: str | None
    parent_process_id: Annotated[str | None, Always()] = None
    item_index: Annotated[int | None, Always("The item's place in its parent's list, from 0.")] = (
        None
    )
    starter: str
    labels: dict[str, str]
    task_id: str
    node_id: str
    pass_number: int = Field(alias="pass")
    kind: str
    title: str
    assigned_to: str
    changes: Annotated[
        list[dict[str, Any]] | None, Always("Of an edit, if its evidence is kept.")
    ] = Field(default=None, repr=False)
    outcome: Annotated[str | None, Doc("Of the whole approval, once it has one.")]
    route: str | None
    signed_in_as: str | None
    credential: str | None
    shown: dict[str, Any] | None = Field(default=None, repr=False)
    files: Annotated[
        list[File], Doc("Evidence: the files shown, each verified by its SHA-256.")
    ] = Field(default=[], repr=False)
    answer: Any = Field(default=None, repr=False)


class AwaitedEvent(ApiModel):
    """The name and key that an `event` node waits for."""

    node_id: str
    name: str
    key: str
    expires_at: datetime | None


class Execution(ExecutionSummary):
    """A run as it stood when it was read.

    If `more` is set, the run is too long for one reply: it has only its latest `history` and its
    open `tasks` here. The Client lists all of each.
    """

    output: Any
    nodes: list[NodeSummary] = Field(repr=False)
    history: list[HistoryEntry] = Field(repr=False)
    tasks: list[Task] = Field(repr=False)
    awaited_events: Annotated[list[AwaitedEvent], Doc("Left out if none.")] = Field(
        default=[], repr=False
    )
    # Each backoff, delay or queue that holds it up.
    pauses: Annotated[list[dict[str, Any]], Doc("Left out if none.")] = Field(
        default=[], repr=False
    )
    more: dict[str, str] | None = Field(default=None, repr=False)
    frames: Annotated[list[dict[str, Any]], Doc("For admins: where the failed node raised.")] = (
        Field(default=[], repr=False)
    )

    @property
    def open_tasks(self) -> list[Task]:
        """Those of `tasks` that can still be answered. A child's are the child's own."""
        return [task for task in self.tasks if task.status is TaskStatus.PENDING]


class Deputy(ApiModel):
    """From `starts_at` to just before `ends_at`, `deputy_id` gets the new tasks of `actor_id`."""

    actor_id: str
    deputy_id: str
    starts_at: datetime
    ends_at: datetime
    timezone: str
    set_by: str


class RequestTask(_Answered):
    """Someone who was asked about a request, and what they said."""

    title: str
    assigned_to: str
    status: TaskStatus
    opened_at: datetime
    decided_at: datetime | None
    due_at: Annotated[datetime | None, Always()] = None


class Request(Accepted):
    """A run as its requester sees it. A list leaves out the fields that follow `outcome`."""

    process_id: str
    thread_id: str
    started_at: datetime
    ended_at: datetime | None
    labels: dict[str, str]
    outcome: Annotated[
        str | None, Always("Pending, Approved, Rejected, Withdrawn, Failed or Finished.")
    ] = None
    input: Annotated[Any, Doc("Null if it is not kept.")] = Field(default=None, repr=False)
    submitted_by: Annotated[str | None, Doc("Who sent it on the requester's behalf.")] = None
    waiting_for: Annotated[list[str], Doc("Who has it now.")] = Field(default=[])
    later_approvers: Annotated[list[str], Doc("Whose turn is to come.")] = Field(default=[])
    is_withdrawable: Annotated[bool, Doc("Whether it can be withdrawn now.")] = False
    follows: Annotated[str | None, Doc("The request that this one replaced.")] = None
    followed_by: Annotated[str | None, Doc("The request that replaced this one.")] = None
    tasks: list[RequestTask] | None = None
    custom_status: Annotated[Any, Doc(_CUSTOM_STATUS)] = None


class Download(ApiModel):
    """A file, and a presigned `url` that gives its bytes until `expires_at`."""

    file: File
    url: str = Field(repr=False)
    expires_at: datetime


class Upload(Download):
    """A presigned `url` that takes the file's bytes by PUT, with these `headers`."""

    headers: dict[str, str]


class Link(ApiModel):
    """Whoever holds it can answer its task. `url` is the page, and `resume_url` the webhook."""

    token: Annotated[str, Doc("The token.")] = Field(alias="executionResId", repr=False)
    url: Annotated[str, Doc("The approver's page.")] = Field(repr=False)
    resume_url: Annotated[str, Doc("The webhook.")] = Field(repr=False)

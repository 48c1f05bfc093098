"""Answer: commits the answer and spends the token in one write, then prompts the resume."""

from dataclasses import dataclass
from typing import Any

from flowhold import limits
from flowhold.aws.blobs import Staging
from flowhold.codec import load_plain
from flowhold.engine.wait import WaitKind
from flowhold.errors import InvalidAnswer, NotFound, Problem, SerializationError, TooLarge
from flowhold.runs import tokens
from flowhold.runs.archive import Archive
from flowhold.runs.caller import Caller
from flowhold.runs.record import Decision, HeldWait, Record, Task
from flowhold.runs.rules import voting
from flowhold.runs.rules.lifecycle import ttl_after
from flowhold.runs.runtime import Runtime
from flowhold.runs.store import Run
from flowhold.schemas.decimals import check_value
from flowhold.schemas.read_only import with_fixed_values
from flowhold.status import TaskStatus

_DECISIONS: dict[str, Decision] = {"approved": "Approved", "rejected": "Rejected"}
_ASSENTS = ("approved", "acknowledged")


@dataclass(frozen=True, slots=True)
class FoundTask:
    """A task as found. `content` has the wait's instruction, details, schema and prefill while
    the task is pending, each only if it was set."""

    run: Run
    wait: HeldWait
    task: Task
    content: dict[str, Any]


def find_by_token(runtime: Runtime, token: str) -> FoundTask:
    unknown = NotFound(
        "No task has that token. Check that the whole link was copied.", code="UnknownToken"
    )
    execution_id = tokens.execution_of(token)
    if execution_id is None:
        raise unknown

    def find(run: Run) -> FoundTask:
        if found := Archive(runtime.runs, run.record).task_with(token):
            return _asked(runtime, run, *found)
        raise unknown

    try:
        return runtime.runs.read(execution_id, find)
    except NotFound:
        raise unknown from None


def find_by_id(runtime: Runtime, tenant_id: str, task_id: str) -> FoundTask:
    unknown = NotFound("There is no task with that id.", code="TaskNotFound")
    execution_id, _, key = task_id.partition(".")

    def find(run: Run) -> FoundTask:
        if found := Archive(runtime.runs, run.record).task(key):
            return _asked(runtime, run, *found)
        raise unknown

    try:
        return runtime.runs.read(execution_id, find, tenant_id=tenant_id)
    except NotFound:
        raise unknown from None


def answer_by_link(
    runtime: Runtime, asked: FoundTask, body: Any, *, route: str, caller: Caller | None = None
) -> Record:
    """For a task found by its token. `caller` is whoever is also signed in, if anyone."""
    record = asked.run.record
    voting.require_open(record, asked.task, runtime.clock.now())
    voting.person_answering(record, asked.wait, asked.task, caller)
    staging = runtime.runs.staging(record.execution_id)
    answer = _checked(runtime, asked, body, staging)
    run = runtime.runs.change(
        asked.run,
        lambda draft, moment: voting.cast(draft, asked.task.key, answer, caller, route, moment),
        staging=staging,
    )
    runtime.wake(run.record)
    return run.record


def answer_as(
    runtime: Runtime, asked: FoundTask, body: Any, *, route: str, caller: Caller
) -> Record:
    """For a task found by its id, which grants nothing."""
    if not caller.sits_in(asked.task):
        raise voting.not_yours()
    return answer_by_link(runtime, asked, body, route=route, caller=caller)


def content_of(runtime: Runtime, wait: HeldWait) -> dict[str, Any]:
    return {} if wait.content is None else load_plain(runtime.runs.json_of(wait.content))


def _asked(runtime: Runtime, run: Run, wait: HeldWait, task: Task) -> FoundTask:
    content = content_of(runtime, wait) if task.status is TaskStatus.PENDING else {}
    # A callback's request is between the engine and the system that it calls.
    content.pop("request", None)
    return FoundTask(run, wait, task, content)


def _checked(runtime: Runtime, asked: FoundTask, body: Any, staging: Staging) -> voting.Answer:
    wait = asked.wait
    if wait.kind is WaitKind.REVIEW and body is None:
        return voting.Answer()
    if wait.kind is not WaitKind.CALLBACK and not isinstance(body, dict):
        raise InvalidAnswer(f"The answer to this {wait.kind} must be a JSON object.")
    if wait.kind is WaitKind.APPROVAL:
        return _decision(wait, body)
    if wait.kind is WaitKind.REVIEW:
        said = body.get("decision")
        if said not in (None, "") and str(said).strip().lower() not in _ASSENTS:
            raise _bad_field("decision", "A review can only be acknowledged. Leave this out.")
        return voting.Answer(comment=_comment(body))
    schema, problems = asked.content.get("schema"), list[Problem]()
    try:
        if wait.kind is WaitKind.FORM and schema is not None:
            body, problems = with_fixed_values(schema, asked.content.get("prefill"), body)
        json = runtime.app.codec.encode(body, where="the answer").json
    except SerializationError as error:
        raise InvalidAnswer(error.message) from None
    if len(json) > limits.ANSWER_BYTES:
        raise TooLarge(
            f"The answer is {len(json):,} bytes; the limit is {limits.ANSWER_BYTES:,}. "
            "Put large data elsewhere and send its key."
        )
    if schema is not None:
        problems += check_value(schema, body, is_json=True)
    if problems:
        raise InvalidAnswer("The answer does not fit the schema. Correct it and resend.", problems)
    return voting.Answer(data=runtime.runs.payload(staging, json, ttl_after(runtime.clock.now())))


def _decision(wait: HeldWait, body: dict[str, Any]) -> voting.Answer:
    said = body.get("decision")
    decision = _DECISIONS.get(said.strip().lower()) if isinstance(said, str) else None
    if decision is None:
        raise _bad_field("decision", 'Send "Approved" or "Rejected".')
    comment = _comment(body)
    if wait.require_comment and decision == "Rejected" and comment is None:
        raise _bad_field("comment", "Say why you reject this.")
    return voting.Answer(decision, comment)


def _comment(body: dict[str, Any]) -> str | None:
    comment = body.get("comment")
    if comment is None:
        return None
    if not isinstance(comment, str):
        raise _bad_field("comment", "A comment must be text.")
    if len(comment) > limits.COMMENT_CHARACTERS:
        most = limits.COMMENT_CHARACTERS
        raise _bad_field("comment", f"Shorten it from {len(comment):,} to {most:,} characters.")
    return comment if comment.strip() else None


def _bad_field(name: str, remedy: str) -> InvalidAnswer:
    return InvalidAnswer(f"The answer's {name} is not valid.", [Problem(remedy, path=name)])

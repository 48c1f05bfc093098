"""Answer a task: one write records the answer and spends the token. The run is then woken."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from flowhold.errors import InvalidAnswer, NotFound
from flowhold.runs.files import RunFiles, uploads_for
from flowhold.runs.model import HeldWait, Record, Task, tokens
from flowhold.runs.model.caller import Caller
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.history import Archive
from flowhold.runs.storage.store import Run
from flowhold.runs.tasks.validation import checked
from flowhold.runs.transitions import voting
from flowhold.runs.transitions.lifecycle import ttl_after
from flowhold.status import TaskStatus


@dataclass(frozen=True, slots=True)
class FoundTask:
    """A task, with its wait and its run. `content` is what the task shows while it is pending."""

    run: Run
    wait: HeldWait
    task: Task
    content: dict[str, Any]


def find_by_token(runtime: Runtime, token: str) -> FoundTask:
    if found := _find(runtime, tokens.execution_of(token) or "", lambda of: of.task_with(token)):
        return found
    raise NotFound(
        "No task has that token. Check that the whole link was copied.", code="UnknownToken"
    )


def find_by_id(runtime: Runtime, tenant_id: str, task_id: str) -> FoundTask:
    execution_id, _, key = task_id.partition(".")
    if found := _find(runtime, execution_id, lambda archive: archive.task(key), tenant_id):
        return found
    raise NotFound("There is no task with that id.", code="TaskNotFound")


def answer_by_link(
    runtime: Runtime,
    found: FoundTask,
    body: Any,
    *,
    route: str,
    caller: Caller | None = None,
    submission: str | None = None,
) -> Record:
    """Answer a task that was found by its token. `caller` is whoever is signed in, if anyone."""
    record = found.run.record
    voting.require_open(record, found.task, runtime.clock.now())
    voting.person_answering(record, found.wait, found.task, caller)
    staging = runtime.runs.staging(record.execution_id)
    ttl = ttl_after(runtime.clock.now())
    answer = checked(
        found.wait,
        found.content,
        body,
        runtime.app.codec,
        lambda json: runtime.runs.payload(staging, json, ttl),
    )
    if answer.data is not None:
        _attach_files(runtime, found, body, caller)
    answer = replace(answer, submission=submission)
    return runtime.commit_and_wake(
        found.run,
        lambda draft, context: voting.cast(draft, found.task.key, answer, caller, route, context),
        staging=staging,
    ).record


def answer_as(
    runtime: Runtime, found: FoundTask, body: Any, *, route: str, caller: Caller
) -> Record:
    """Answer a task that was found by its id. An id grants nothing, so check the caller."""
    if not caller.sits_in(found.task):
        raise voting.not_yours()
    return answer_by_link(runtime, found, body, route=route, caller=caller)


def _attach_files(runtime: Runtime, found: FoundTask, body: Any, caller: Caller | None) -> None:
    record, content = found.run.record, found.content
    uploads = uploads_for(record, found.task, caller)
    schema = content.get("editable", content).get("schema")
    if problems := RunFiles(runtime, record).attach(
        body, "answer", uploads, schema=schema, shown=content
    ):
        raise InvalidAnswer("A file of the answer cannot be used.", problems)


def _find(
    runtime: Runtime,
    execution_id: str,
    search: Callable[[Archive], tuple[HeldWait, Task] | None],
    tenant_id: str | None = None,
) -> FoundTask | None:
    def read(run: Run) -> FoundTask | None:
        if (found := search(Archive(runtime.runs, run.record))) is None:
            return None
        wait, task = found
        content = runtime.runs.content_of(wait) if task.status is TaskStatus.PENDING else {}
        content.pop("request", None)  # only the system that a callback calls may see its request
        return FoundTask(run, wait, task, content)

    try:
        return runtime.runs.read(execution_id, read, tenant_id=tenant_id)
    except NotFound:
        return None

"""Gives one decision to several approvals. Each is an answer of its own, and may be refused."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from flowhold.errors import Conflict, FlowholdError, Gone, InvalidRequest, Unavailable
from flowhold.runs import answer
from flowhold.runs.model.caller import Caller
from flowhold.runs.runtime import Runtime
from flowhold.runs.tasks.validation import checked_decision
from flowhold.runs.transitions import voting

# Left for the answer that is under way, and for the reply that says what was recorded.
_RESERVE_SECONDS = 8


@dataclass(slots=True)
class TaskResult:
    """What became of one task. `title` is None unless the task is the caller's."""

    task_id: str
    title: str | None = None
    refusal: FlowholdError | None = None

    @property
    def reason(self) -> str | None:
        if isinstance(self.refusal, InvalidRequest):
            problems = (each.message for each in self.refusal.problems)
            return " ".join([self.refusal.summary, *problems])
        return self.refusal.message if self.refusal else None


def decide(
    runtime: Runtime,
    caller: Caller,
    task_ids: Iterable[str],
    body: dict[str, Any],
    *,
    route: str,
    submission: str | None,
    seconds_left: Callable[[], float],
) -> list[TaskResult]:
    """Answer each task as the caller. A body that no approval would take raises InvalidAnswer.

    A task that this `submission` has already answered counts as recorded, so it is safe to repeat.
    """
    checked_decision(body)

    def answer_one(result: TaskResult) -> None:
        if seconds_left() < _RESERVE_SECONDS:
            raise Unavailable(
                "The request ran out of time before this task. Send it again.", code="NotAttempted"
            )
        found = answer.find_by_id(runtime, caller.tenant_id, result.task_id)
        if not caller.sits_in(found.task):
            raise voting.not_yours()
        result.title = found.wait.title.strip() or found.wait.node_id
        if not found.wait.allow_bulk:
            raise Conflict(
                "This task's definition does not set allowBulk. Answer it on its own.",
                code="BulkNotAllowed",
            )
        try:
            answer.answer_by_link(
                runtime, found, body, route=route, caller=caller, submission=submission
            )
        except (Conflict, Gone):
            votes = answer.find_by_id(runtime, caller.tenant_id, result.task_id).wait.votes
            if submission is None or all(vote.submission != submission for vote in votes):
                raise
        except Unavailable as error:
            remedy = "The answer may have been recorded: read the task to see."
            raise Unavailable(f"{error.message} {remedy}", code=error.code) from None

    results = [TaskResult(task_id) for task_id in dict.fromkeys(task_ids)]
    for result in results:
        try:
            answer_one(result)
        except FlowholdError as refusal:
            result.refusal = refusal
    return results

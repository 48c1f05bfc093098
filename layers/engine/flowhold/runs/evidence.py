"""Reads what a task showed, what it was answered, and how the person was identified."""

from typing import Any

from flowhold.aws.compression import damaged
from flowhold.codec import load_plain, plain_json
from flowhold.runs import views
from flowhold.runs.answer import FoundTask
from flowhold.runs.archive import Archive
from flowhold.runs.record import HeldWait, Payload, Record, Task, Vote
from flowhold.runs.rules import evidence
from flowhold.runs.store import Run, RunStore
from flowhold.status import TaskStatus


def of_closed(runs: RunStore, found: FoundTask) -> tuple[dict[str, Any], Any]:
    """What the task showed, and the data of its answer."""

    def read(run: Run) -> tuple[dict[str, Any], Any]:
        held: tuple[HeldWait, Task] | None = found.wait, found.task
        if run.item is not found.run.item:
            held = Archive(runs, run.record).task(found.task.key)
        if held is None:
            return {}, None
        return shown(runs, run.record, held[0]), answer(runs, run.record, *held)

    record = found.run.record
    known = {runs.key(record.execution_id): found.run.item}
    return runs.read(record.execution_id, read, tenant_id=record.tenant_id, known=known)


def shown(runs: RunStore, record: Record, wait: HeldWait) -> dict[str, Any]:
    """The content of a wait whose task is closed. Like `answer`, call it inside `runs.read`."""
    if wait.content is None or not evidence.is_kept(record, wait):
        return {}
    return load_plain(_json(runs, record, wait.content)) or {}


def answer(runs: RunStore, record: Record, wait: HeldWait, task: Task) -> Any:
    """The data that came with the task's own answer, as plain JSON."""
    data = wait.outcome.answer if wait.outcome and task.status is TaskStatus.ANSWERED else None
    if data is None or not evidence.is_kept(record, wait):
        return None
    return plain_json(_json(runs, record, data))


def identification(record: Record, wait: HeldWait, vote: Vote) -> views.View:
    vote = evidence.with_route(record, wait, vote)
    return {"route": vote.route, "signedInAs": vote.by, "credential": vote.credential}


def _json(runs: RunStore, record: Record, payload: Payload) -> bytes:
    if payload.filed is None or payload.filed in record.outbox.evidence:
        return runs.json_of(record.outbox.evidence.get(payload.filed or "", payload))
    for _, json in runs.annex(record.execution_id).read(payload.filed):
        return json
    raise damaged(f"{payload.filed} of run {record.execution_id} is missing")

"""What an admin does to a run or a task: cancel, retry, restart, erase, link and reassign."""

import json
import uuid

from flowhold.codec import dump_plain
from flowhold.errors import Conflict, InvalidRequest, NotFound, RehydrationError, TooLarge
from flowhold.names import is_address_list
from flowhold.runs import start
from flowhold.runs.answer import FoundTask
from flowhold.runs.model import Job, Payload, Record, Seat
from flowhold.runs.model.caller import Caller
from flowhold.runs.model.links import Link, link_to
from flowhold.runs.model.requests import RequestOutcome, outcome_of
from flowhold.runs.model.tokens import digest, mint
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.erasure import leave_stub
from flowhold.runs.storage.snapshots import viewed_memory
from flowhold.runs.storage.store import Run
from flowhold.runs.transitions import cleanup, erasing, lifecycle, voting, waits
from flowhold.runs.transitions.context import RuleContext

_RESTART_IDS = uuid.UUID("0b8e3c52-71d4-4f6a-8c19-5e2a9d7f4b30")
# Seconds to wait for a run that has just ended to finish its side effects.
_ERASE_BACKOFF = (0.1, 0.2, 0.4, 0.8, 1.5, 2.0)


def cancel(runtime: Runtime, caller: Caller, execution_id: str, *, force: bool = False) -> Record:
    """Cancel a run, once it has cleaned up or else by `force`. One that has ended is left alone."""
    run = runtime.runs.get(execution_id, tenant_id=caller.tenant_id)
    return runtime.commit_and_wake(
        run, lambda draft, context: cleanup.cancel(draft, caller.label, context, force=force)
    ).record


def retry(runtime: Runtime, caller: Caller, execution_id: str) -> Record:
    """Continue a failed run from the memory that it kept."""
    known = runtime.runs.prefetch(execution_id, caller.tenant_id)
    run = runtime.runs.get(execution_id, tenant_id=caller.tenant_id, known=known)
    return runtime.commit_and_wake(
        run, lambda draft, context: lifecycle.retry(draft, caller.label, context), known=known
    ).record


def erase(runtime: Runtime, caller: Caller, execution_id: str) -> None:
    """Erase a run that has ended. The resume function then deletes its items and its children."""
    runs = runtime.runs
    run = runs.get(execution_id, tenant_id=caller.tenant_id)
    parent = run.record.parent
    if parent and not parent.is_async and runs.get_many([parent.execution_id], caller.tenant_id):
        raise Conflict(
            f"This run is a child. Erase its parent, {parent.execution_id}, which erases it too.",
            code="IsChild",
        )
    for seconds in _ERASE_BACKOFF:
        if run.record.status.is_final and erasing.is_busy(run.record):
            runtime.clock.sleep(seconds)
            run = runs.get(execution_id, tenant_id=caller.tenant_id)
    runtime.wake(leave_stub(runs, run, caller.label).record)


def link(runtime: Runtime, caller: Caller, found: FoundTask, public_url: str) -> Link:
    """Issue a new link to an open task. Its earlier links keep working."""
    voting.require_open(found.run.record, found.task, runtime.clock.now())
    token = mint(found.run.record.execution_id, found.task.key)

    def rule(record: Record, context: RuleContext) -> None:
        wait, task = record.task(found.task.key)
        voting.require_open(record, task, context.now)
        waits.add_link(task, digest(token))
        record.note(context.now, "LinkIssued", **waits.about(wait, task), by=caller.label)

    runtime.runs.change(found.run, rule)
    return link_to(public_url, token)


def reassign(runtime: Runtime, caller: Caller, found: FoundTask, to: Seat) -> tuple[Record, str]:
    """Replace a task with one for another actor, revoking its links. Return the new key too."""
    if is_address_list(to.actor_id):
        raise InvalidRequest(f"{to.actor_id!r} is a list of addresses. Name one person or a group.")
    voting.require_open(found.run.record, found.task, runtime.clock.now())
    opened: list[str] = []

    def rule(record: Record, context: RuleContext) -> None:
        opened.append(voting.reassign(record, found.task.key, to, caller.label, context).key)

    return runtime.commit_and_wake(found.run, rule).record, opened[-1]


def restart(
    runtime: Runtime, caller: Caller, execution_id: str, *, idempotency_key: str | None = None
) -> Record:
    """Return the run that follows this one, starting it if need be. Raises Conflict.

    Without a key, a run is restarted at most once. Each new key restarts it once more.
    The commit is to the old run, so a restart and a retry cannot both succeed. That commit posts a
    job that saves the new run, in case this invocation dies before it has done so itself.
    """
    runs = runtime.runs
    old = runs.get(execution_id, tenant_id=caller.tenant_id).record
    new_id = str(uuid.uuid5(_RESTART_IDS, json.dumps([execution_id, idempotency_key])))
    is_amended = outcome_of(old) is RequestOutcome.WITHDRAWN  # Its follower is no restart.
    if idempotency_key is None and old.followed_by and not is_amended:
        new_id = old.followed_by
    if started := _restarted_as(runtime, new_id):
        return started

    def read(run: Run) -> tuple[Run, bytes]:
        _require_restartable(run.record)
        memory = viewed_memory(runs, run.record)
        assert memory is not None
        return run, memory.trigger.json

    run, input = runs.read(execution_id, read, tenant_id=caller.tenant_id)
    request, new = _prepare_restart(runtime, run.record, input, new_id)
    new.follows = execution_id
    new.note(new.started_at, "RestartedFrom", by=caller.label, related_id=execution_id)
    staging = runs.staging(execution_id)
    launch = runs.payload(staging, dump_plain(new.stored()), run.record.ttl)

    def rule(draft: Record, context: RuleContext) -> None:
        if draft.followed_by != new_id and (idempotency_key is not None or not draft.followed_by):
            _hand_over(draft, new_id, launch, caller.label, context)

    run = runs.change(run, rule, staging=staging)
    if run.record.followed_by != new_id and idempotency_key is None:  # one with a key came first
        return restart(runtime, caller, execution_id)
    record = start.accept_prepared(runtime, request, new)
    runtime.wake(run.record)
    return record


def _restarted_as(runtime: Runtime, execution_id: str) -> Record | None:
    try:
        record = runtime.runs.get(execution_id).record
    except NotFound:
        return None
    if record.is_erased:
        raise _not_restartable(
            f"This run was restarted as {execution_id}, which has been erased. To restart it "
            "again, send a new idempotency key."
        )
    return record


def _prepare_restart(
    runtime: Runtime, old: Record, input: bytes, execution_id: str
) -> tuple[start.Start, Record]:
    """Build the new run as its first starter's, so that `excludeStarter` bars the same person."""
    try:
        request = start.Start(
            execution_id=execution_id,
            tenant_id=old.tenant_id,
            process_id=old.process_id,
            thread_id=old.thread_id,
            input=runtime.app.codec.decode(input),
            triggered_by=old.triggered_by,
            actor_id=old.starter,
            submitter=old.submitter,
            is_request=old.is_request,
            files_from=old,
        )
        return request, start.prepare(runtime, request)[0]
    except (InvalidRequest, NotFound, RehydrationError, TooLarge) as error:
        raise _not_restartable(
            "This run's input cannot start the process as it is deployed. Put the process back "
            f"as it was, or start a new run with another input. {error.message}"
        ) from None


def _hand_over(record: Record, new_id: str, launch: Payload, by: str, context: RuleContext) -> None:
    _require_restartable(record)
    if record.is_retryable:  # or a retry would do the work a second time
        lifecycle.close_waits(record, context, keep=False)
        waits.mark_applied(record, lambda wait: True)
        record.is_retryable = False
    record.followed_by = new_id
    record.note(context.now, "RunRestarted", by=by, related_id=new_id)
    waits.post(record, context, job=Job(kind="launch", child_records=launch.model_copy(deep=True)))


def _require_restartable(record: Record) -> None:
    if obstacle := lifecycle.restart_obstacle(record):
        raise _not_restartable(obstacle)


def _not_restartable(message: str) -> Conflict:
    return Conflict(message, code="NotRestartable")

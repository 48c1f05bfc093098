"""What an admin does to a run or a task: cancel, retry, erase, link and reassign."""

from flowhold.errors import Conflict, InvalidRequest
from flowhold.names import is_address_list
from flowhold.runs.answer import FoundTask
from flowhold.runs.model import Record, Seat
from flowhold.runs.model.caller import Caller
from flowhold.runs.model.links import Link, link_to
from flowhold.runs.model.tokens import digest, mint
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.erasure import leave_stub
from flowhold.runs.transitions import cleanup, erasing, lifecycle, voting, waits
from flowhold.runs.transitions.context import RuleContext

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

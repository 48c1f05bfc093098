"""Erase: one write leaves only a stub of the record. The resume function deletes the rest."""

from flowhold.errors import Conflict
from flowhold.runs.archive import Archive
from flowhold.runs.caller import Caller
from flowhold.runs.rules import erasing
from flowhold.runs.runtime import Runtime
from flowhold.runs.store import Run

# A run that was cancelled a moment ago is still tidying up.
_PAUSES = (0.1, 0.2, 0.4, 0.8, 1.5, 2.0)


def erase(runtime: Runtime, caller: Caller, execution_id: str) -> None:
    runs = runtime.runs
    run = runs.get(execution_id, tenant_id=caller.tenant_id)
    parent = run.record.parent
    if parent and not parent.is_async and runs.get_many([parent.execution_id], caller.tenant_id):
        raise Conflict(
            f"This run is a child. Erase its parent, {parent.execution_id}, which erases it too.",
            code="IsChild",
        )
    for pause in _PAUSES:
        if run.record.status.is_final and erasing.is_busy(run.record):
            runtime.clock.sleep(pause)
            run = runs.get(execution_id, tenant_id=caller.tenant_id)
    runtime.wake(leave_stub(runtime, run, caller.label).record)


def leave_stub(runtime: Runtime, run: Run, by: str) -> Run:
    """Its messages go first, since the stub no longer knows its tasks."""
    record = run.record
    if record.is_erased:
        return run
    erasing.require_erasable(record)
    from flowhold.runs.slack_messages import message_key  # it imports the HTTP client

    tasks = [record.task_id(task.key) for _, task in Archive(runtime.runs, record).tasks()]
    runtime.database.write_many(dict.fromkeys(message_key(runtime, each) for each in tasks))
    return runtime.runs.change(run, lambda draft, moment: erasing.erase(draft, by, moment))

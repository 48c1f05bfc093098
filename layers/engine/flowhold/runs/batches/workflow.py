"""The built-in workflow of a batch. It has an app of its own, so no definition can name it.

Batches wait across releases. Keep the names of its pauses and variables, and store only plain
values, since the memory is read with the user's codec.
"""

from datetime import timedelta
from functools import partial
from typing import Any

from flowhold.app import App, AppParts
from flowhold.engine.children.walk_state import Note
from flowhold.errors import Conflict, FlowholdError, Unavailable
from flowhold.names import BATCH_PROCESS
from flowhold.runs import admin
from flowhold.runs.batches.order import REFUSAL, Order
from flowhold.runs.batches.selection import Action, Selection, find
from flowhold.runs.model import Record, RunError
from flowhold.runs.model.caller import Caller
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.history import Archive
from flowhold.runs.transitions import cleanup, lifecycle
from flowhold.runs.transitions.context import RuleContext
from flowhold.workflows.context import WorkflowContext, add_notes

_FOUND_PER_STEP = 100
_RUNS_PER_STEP = 20

# A run's id, and the length of its history when it was found.
Target = tuple[str, int]


def batch_app(runtime: Runtime) -> AppParts:
    app = App()

    @app.workflow(BATCH_PROCESS)
    async def batch(ctx: WorkflowContext, order: dict[str, Any]) -> dict[str, int]:
        after: str | None = ""
        done, refused, room = 0, 0, order["perMinute"]
        try:
            while after is not None:
                # The targets are stored before any is touched, so a crash loses none of them.
                targets, after = await ctx.step("find", partial(_find, runtime, ctx, after))
                while targets:
                    if room == 0:
                        await ctx.delay("pace", timedelta(minutes=1))
                        room = order["perMinute"]
                    size = min(len(targets), room, _RUNS_PER_STEP)
                    refusals = await ctx.step("act", partial(_act, runtime, ctx, targets[:size]))
                    done, refused = done + size - refusals, refused + refusals
                    targets, room = targets[size:], room - size
                    ctx.set_status(Order.model_validate(order).progress(done, refused))
        finally:  # makes a cancel wait for the step at hand, so that its runs are counted
            progress = Order.model_validate(order).progress(done, refused)
            ctx.set_status(progress)
        return progress

    return AppParts(app)


def _find(
    runtime: Runtime, ctx: WorkflowContext, after: str | None
) -> tuple[list[Target], str | None]:
    selection = Order.model_validate(ctx.trigger).selection
    records, stop = find(
        runtime,
        ctx.memory.metadata.tenant_id,
        selection,
        after or "",
        _FOUND_PER_STEP,
        # Queued runs go first, or each cancel would admit one. Others keep their order.
        newest_first=selection.action is Action.CANCEL,
    )
    return [(record.execution_id, record.entry_count) for record in records], stop


def _act(runtime: Runtime, ctx: WorkflowContext, targets: list[Target]) -> int:
    """Act on each run, and return how many refused. The step's commit records each refusal."""
    own, selection = ctx.memory.metadata, Order.model_validate(ctx.trigger).selection
    caller = Caller(tenant_id=own.tenant_id, label=f"{own.triggered_by} (batch {own.execution_id})")
    notes = []
    for target in targets:
        try:
            _act_once(runtime, caller, selection, *target)
        except Unavailable:
            raise
        except FlowholdError as error:
            # Later lines may quote the run's input, and would outlast its erasure here.
            cause = RunError.cut(error.code, error.message.partition("\n")[0], None)
            notes.append(
                Note(REFUSAL, ctx.node_id, cause.code, message=cause.message, related_id=target[0])
            )
    add_notes(ctx, notes)
    return len(notes)


def _act_once(
    runtime: Runtime, caller: Caller, selection: Selection, execution_id: str, first_entry: int
) -> None:
    """Act on a run, unless its history shows that this batch did so before a crash."""
    run = runtime.runs.get(execution_id, tenant_id=caller.tenant_id)
    history = Archive(runtime.runs, run.record).history(first_entry)
    if any(entry.by == caller.label for entry in history):
        return

    def rule(draft: Record, context: RuleContext) -> None:
        _require_match(selection, draft)
        act = lifecycle.retry if selection.action is Action.RETRY else cleanup.cancel
        act(draft, caller.label, context)

    if selection.action is Action.RESTART:
        _require_match(selection, run.record)
        admin.restart(runtime, caller, execution_id)
    else:
        runtime.commit_and_wake(run, rule)


def _require_match(selection: Selection, record: Record) -> None:
    if not selection.has(record):
        raise Conflict(
            f"This run changed after the batch found it, so it was left {record.status}.",
            code="NoLongerMatches",
        )

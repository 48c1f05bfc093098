"""`flowhold batch`: counts the runs that match, asks, and follows the batch to its end."""

import sys
from enum import StrEnum
from typing import Annotated

import typer
from typer import Argument, Option

from flowhold.cli import views
from flowhold.cli.options import ThreadFilter
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.stack_client import StackClient, json_of
from flowhold.cli.terminal import FAILED, Console, errors, output, status
from flowhold.client import Batch, BatchPreview
from flowhold.client.api import ENDED
from flowhold.client.batches import Filter
from flowhold.errors import InvalidRequest


class Action(StrEnum):
    RETRY = "retry"
    RESTART = "restart"
    CANCEL = "cancel"


@remote
def batch(
    client: StackClient,
    action: Annotated[Action, Argument(case_sensitive=False, help="What to do to each run.")],
    process: Annotated[str | None, Argument(help="Only this process.")] = None,
    thread: ThreadFilter = None,
    with_status: Annotated[
        str | None, Option("--status", help="By default Failed, or for cancel any open run.")
    ] = None,
    error_code: Annotated[str | None, Option(help="Such as NodeFailed.")] = None,
    label: Annotated[
        list[str] | None, Option(metavar="NAME:VALUE", help="Such as order:1002. Repeatable.")
    ] = None,
    start: Annotated[
        str | None,
        Option("--from", metavar="DAY", help="Ended (for cancel: started) from this day or time."),
    ] = None,
    end: Annotated[str | None, Option("--to", metavar="DAY", help="The last day, in UTC.")] = None,
    per_minute: Annotated[int | None, Option(min=1, help="The pace. Default 100.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only count the runs.")] = False,
    yes: Annotated[bool, Option("--yes", "-y", help="Start without asking.")] = False,
    wait: Annotated[bool, Option(help="Follow it to its end. Exits 1 if a run refuses.")] = True,
) -> Result:
    """Retry, restart or cancel every run that matches. It counts them and asks first."""
    filter = Filter(
        process_id=process,
        thread=thread,
        status=with_status,
        error_code=error_code,
        labels=_labels(label or []),
        start=start,
        end=end,
    )
    preview = client.preview_batch(action.value, **filter)
    if dry_run or (preview.is_count_complete and not preview.matched):
        return Result(preview, lambda: _show_preview(output, preview))
    _show_preview(errors, preview)
    if not yes:
        _confirm(action)
    begun = client.start_batch(action.value, per_minute=per_minute, as_of=preview.as_of, **filter)
    batch_id = begun.execution_id
    errors.line(f"The batch goes on without this command. To stop it: flowhold cancel {batch_id}")
    if not wait:
        return Result(begun, lambda: _show_batch(begun))
    ended, refusals = _follow(client, begun), list(client.batch_refusals(batch_id))

    def show() -> None:
        _show_batch(ended)
        if refusals:
            output.line()
            rows = [(each.execution_id, each.code, each.detail) for each in refusals]
            output.table(("Refused", "Code", "Why"), rows)

    is_clean = ended.status == "Completed" and not refusals
    return Result(json_of(ended) | {"refusals": json_of(refusals)}, show, 0 if is_clean else FAILED)


def _labels(texts: list[str]) -> dict[str, str]:
    from flowhold.definition.model.labels import read_label  # too heavy for other commands

    try:
        pairs = {read_label(text) for text in texts}
    except ValueError as error:
        raise InvalidRequest(f"{error}.") from None
    if len(labels := dict(sorted(pairs))) < len(pairs):
        raise InvalidRequest("A run has one value for a label. Start a batch for each value.")
    return labels


def _show_preview(console: Console, preview: BatchPreview) -> None:
    rows = [
        (run.execution_id, views.process_of(run), status(run.status), run.error and run.error.code)
        for run in preview.sample
    ]
    console.table((), rows)
    console.line(f"Runs that match: {_matched(preview)}.")
    if not preview.is_count_complete:
        console.line("Older runs were not counted. The batch acts on all that match.")
    if preview.ineligible:
        console.line((f"{preview.ineligible:,} of them will refuse.", "yellow"))


def _confirm(action: Action) -> None:
    errors.line(f"{action.capitalize()} them? [y/N] ", end="")
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        errors.line("Nothing was changed. Answer y, or give --yes.")
        raise typer.Exit(FAILED)


def _follow(client: StackClient, batch: Batch) -> Batch:
    while batch.status not in ENDED:
        earlier, batch = batch, client.batch_after_a_while(batch.execution_id)
        if (batch.done, batch.refused) != (earlier.done, earlier.refused):
            progress = f"{batch.done:,} done and {batch.refused:,} refused, of {_matched(batch)}."
            errors.line((progress, "dim"))
    return batch


def _show_batch(batch: Batch) -> None:
    output.fields(
        {
            "Batch": batch.execution_id,
            "Status": status(batch.status),
            "Error": batch.error and f"{batch.error.code}: {batch.error.message}",
            "Matched": _matched(batch),
            "Done": f"{batch.done:,}",
            "Refused": f"{batch.refused:,}",
        }
    )


def _matched(count: Batch | BatchPreview) -> str:
    return f"{'' if count.is_count_complete else 'at least '}{count.matched:,}"

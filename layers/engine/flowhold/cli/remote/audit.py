"""Commands that export a stack's decisions, sum up a process, and erase a run."""

import sys
from datetime import timedelta
from enum import StrEnum
from itertools import islice
from typing import Annotated

from typer import Argument, Option

from flowhold import limits
from flowhold.cli import views
from flowhold.cli.options import Process
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.runs import RunId
from flowhold.cli.remote.stack_client import StackClient, json_of
from flowhold.cli.terminal import Part, output, status
from flowhold.client import Insight, WaitFigures
from flowhold.export import FileFormat, file_part
from flowhold.wording import INSIGHT_CUTS, span


class Format(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


@remote
def decisions(
    client: StackClient,
    process: Annotated[str | None, Argument(help="Only this process.")] = None,
    start: Annotated[
        str | None, Option("--from", metavar="DAY", help="The first day, in UTC, or a time.")
    ] = None,
    end: Annotated[str | None, Option("--to", metavar="DAY", help="The last day.")] = None,
    format: Annotated[Format, Option(help="The kind of file.")] = Format.CSV,
    evidence: Annotated[
        bool, Option("--evidence", help="Add what each person was shown, and their data.")
    ] = False,
) -> Result:
    """Export decisions to stdout, oldest first."""
    query = {"from": start, "to": end, "limit": limits.PAGE_ITEMS}
    rows = map(json_of, client.with_query(client.decisions(process, evidence=evidence), **query))
    kind: FileFormat = "csv" if format is Format.CSV else "jsonl"

    def write() -> None:
        # A refusal comes with the first page, and must leave no heading behind.
        first = list(islice(rows, 1))
        out = sys.stdout.buffer
        out.write(file_part(first, kind, is_first=True, with_evidence=evidence))
        for row in rows:
            out.write(file_part([row], kind, is_first=False, with_evidence=evidence))
        out.flush()

    return Result(rows, write)


@remote
def insight(
    client: StackClient,
    process: Process,
    start: Annotated[
        str | None, Option("--from", metavar="DAY", help="The first day, in UTC, or a time.")
    ] = None,
    end: Annotated[str | None, Option("--to", metavar="DAY", help="The last day.")] = None,
) -> Result:
    """Show a process's outcomes, waits and overdue tasks, by default for the last 30 days."""
    figures = client.insight_between(process, start, end)
    return Result(figures, lambda: _show_insight(figures))


def _show_insight(figures: Insight) -> None:
    period = f"{views.moment(figures.start)} to {views.moment(figures.end)}"
    output.fields({"Period": period, "Runs": figures.runs, "Overdue": figures.overdue_count})
    for bound in figures.cut_short:
        output.line((INSIGHT_CUTS.get(bound, f"The figures leave out some {bound}."), "yellow"))
    columns = ("Ended", "Median", "90th percentile", "Open", "Overdue")
    tables: dict[tuple[str, ...], list[tuple[Part, ...]]] = {
        ("Outcome", "Runs"): [(status(name), count) for name, count in figures.outcomes.items()],
        ("Step", *columns): [*map(_wait_row, figures.steps)],
        ("Approver", *columns): [*map(_wait_row, figures.approvers)],
        ("Overdue task", "For", "Due", "Title"): [
            (task.task_id, task.actor_id, views.moment(task.due_at, task.timezone), task.title)
            for task in figures.overdue
        ],
    }
    for heads, rows in tables.items():
        if rows:
            output.line()
            output.table(heads, rows)


def _wait_row(row: WaitFigures) -> tuple[Part, ...]:
    lengths = (row.median_ms, row.p90_ms)
    spans = (None if each is None else span(timedelta(milliseconds=each)) for each in lengths)
    return row.name, row.count, *spans, row.open, row.overdue


@remote
def erase(client: StackClient, run_id: RunId) -> Result:
    """Erase a run that has ended, except for its async children. This cannot be undone."""
    client.erase(run_id)
    return Result({"executionId": run_id}, lambda: output.line(f"Erased run {run_id}."))

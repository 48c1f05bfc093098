"""`flowhold check`: holds the code at hand against a stack's stored runs, before a deployment."""

from collections import defaultdict
from collections.abc import Sequence

from flowhold.api_models.administration import CheckReport, Finding
from flowhold.cli.options import AppName
from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import FAILED, errors, output

_IDS_SHOWN = 5
_RUNS_PER_LINE_OF_PROGRESS = 500


@remote
def check(client: StackClient, app: AppName = None) -> Result:
    """List the waiting and retryable runs that this code could not go on with. Exits 1 if any."""
    from flowhold.cli.apps import user_app

    shown = 0

    def show_progress(checked: int) -> None:
        nonlocal shown
        if checked >= shown + _RUNS_PER_LINE_OF_PROGRESS:
            shown = checked
            errors.line((f"Checked {checked:,} runs so far.", "dim"))

    with user_app(app or "workflows") as loaded:
        report = client.check(loaded, on_progress=show_progress)
    data = report.model_dump(mode="json", by_alias=True)
    return Result(data, lambda: _show(report), FAILED if report.blocked else 0)


def _show(report: CheckReport) -> None:
    _show_findings(report.blocked, ("Could not go on", "bold red"))
    _show_findings(report.kept, ("Would stay on an older definition", "bold yellow"))
    blocked, kept = len(report.blocked), len(report.kept)
    output.line(
        f"Runs checked: {report.checked:,}. Could not go on: {blocked:,}. "
        f"On an older definition: {kept:,}."
    )


def _show_findings(findings: Sequence[Finding], heading: tuple[str, str]) -> None:
    groups = defaultdict[tuple[str, str], list[Finding]](list)
    for finding in findings:
        groups[finding.process_id, finding.reason].append(finding)
    for (process_id, reason), runs in groups.items():
        output.line(heading, f": {len(runs):,} of {process_id}")
        output.line("  ", reason)
        output.table((), [(run.execution_id, run.status) for run in runs[:_IDS_SHOWN]], indent=2)
        if len(runs) > _IDS_SHOWN:
            output.line(f"  And {len(runs) - _IDS_SHOWN:,} more, which --json lists.")
        output.line()

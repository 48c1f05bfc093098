"""What a closed task's page says: how it ended and, in the console, what it showed."""

from contextlib import suppress
from dataclasses import dataclass

from markupsafe import Markup

from flowhold.errors import FlowholdError
from flowhold.files import File
from flowhold.runs.answer import FoundTask
from flowhold.runs.files import RunFiles
from flowhold.runs.model import HeldWait, Record, Task, Vote
from flowhold.runs.model.evidence import by_deadline
from flowhold.runs.queries import evidence, views
from flowhold.web.pages import files
from flowhold.web.pages.values import Shown, laid_out
from flowhold.web.pages.visit import Visit


@dataclass(frozen=True, slots=True)
class Closing:
    """The task's vote with its edits, and how the whole approval was `settled`."""

    vote: views.View | None = None
    changes: list[views.View] | None = None
    by_deadline: str | None = None
    settled: views.View | None = None


@dataclass(frozen=True, slots=True)
class Evidence:
    instruction: str
    instruction_html: Markup
    # Each with its heading.
    parts: list[tuple[str, Shown]]
    votes: list[views.View]
    # The link of each file that the task showed or was answered with.
    files: dict[File, str]

    @property
    def other_files(self) -> dict[File, str]:
        return files.left_out(self.files, (part for _, part in self.parts))


def closing_of(
    visit: Visit, record: Record, wait: HeldWait, task: Task, vote: Vote | None
) -> Closing:
    own, changes, settled = views.vote(record, wait, vote) if vote else None, None, None
    if own and own["isEdited"]:
        with suppress(FlowholdError):  # the answer is recorded, and this page must say so
            changes = evidence.changes_in(visit.runtime.runs, record, task.key)
    if wait.outcome and wait.outcome.decision:
        is_edited = any(views.vote(record, wait, each)["isEdited"] for each in wait.votes[-1:])
        settled = {"decision": wait.outcome.decision, "isEdited": is_edited, "choiceLabel": None}
    return Closing(own, changes, by_deadline(wait, task), settled)


def evidence_of(visit: Visit, asked: FoundTask) -> Evidence:
    shown, answer = evidence.of_closed(visit.runtime.runs, asked.run, asked.wait, asked.task)
    parts = {
        "Details": shown.get("details"),
        "Filled in beforehand": shown.get("prefill"),
        "Options": [option["label"] for option in shown.get("options", ())] or None,
        "Proposed": shown.get("editable", {}).get("value"),
        "Approved in its place" if asked.wait.is_editable else "Submitted": answer,
    }
    links = shown.get("links", ())
    held = files.links_to(RunFiles(visit.runtime, asked.run.record).among([shown, answer]))
    return Evidence(
        shown.get("instruction", ""),
        Markup(shown.get("instructionHtml", "")),
        [
            (heading, laid_out(value, links, asked.run.record.timezone, held))
            for heading, value in parts.items()
            if value is not None
        ],
        [views.vote(asked.run.record, asked.wait, vote) for vote in asked.wait.votes],
        held,
    )

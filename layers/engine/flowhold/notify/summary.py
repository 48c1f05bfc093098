"""A task in a few lines of plain text, for a person. Each channel escapes them in its own way."""

import re
from dataclasses import dataclass, field
from typing import Any, Self

from flowhold.engine.waits.markdown import link_target
from flowhold.expressions import as_text
from flowhold.files import as_file, files_in, size_in_words
from flowhold.notification import Notification
from flowhold.wording import answered_by
from flowhold.zones import in_words

_REQUESTS = {
    "approval": ("Approval needed", "Review and decide"),
    "choice": ("Decision needed", "Review and choose"),
    "form": ("Input needed", "Fill in the form"),
    "review": ("Review needed", "Read and acknowledge"),
}
# Controls, lone surrogates, and the marks that make text read backwards.
_UNFIT = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)
_FACTS = 10
_LABEL_CHARACTERS = 60
_VALUE_CHARACTERS = 300
_INSTRUCTION_CHARACTERS = 2_000
_HTML_CHARACTERS = 20_000
_LINK_CHARACTERS = 1_500


@dataclass(frozen=True, slots=True, kw_only=True)
class Summary:
    """Only `instruction` may have several lines. The task's page shows all that is cut here.

    `instruction_html` is empty unless it can stand for the whole instruction. `links` has the
    target of each fact that is a link, by the fact's position. `is_whole` is false if any text was
    cut, left out, or changed by more than its spacing.
    """

    heading: str
    title: str
    instruction: str
    facts: list[tuple[str, str]] = field(repr=False)
    instruction_html: str
    links: dict[int, str] = field(repr=False)
    facts_left_out: int
    is_whole: bool
    action: str
    actor: str
    process: str
    deadline: str | None
    is_task: bool

    @classmethod
    def of(cls, notification: Notification) -> Self:
        if notification.outcome:
            heading, action = f"Request {notification.outcome.lower()}", "See your request"
        else:
            heading, action = _REQUESTS[notification.kind]
            heading += f" ({notification.reason})" * (notification.reason != "opened")
        facts = _facts(notification.details, "Details")
        if editable := notification.editable:
            facts, action = facts + _facts(editable["value"], "Proposed"), "Review, edit and decide"
        if options := notification.options:
            facts.insert(0, ("Options", [option["label"] for option in options]))
        if votes := notification.earlier_votes:
            facts.insert(0, ("Approved so far by", [_voter(each) for each in votes]))
        due = min(filter(None, (notification.due_at, notification.expires_at)), default=None)
        actor = notification.actor_id
        if notification.on_behalf_of:
            actor += f" (as deputy for {notification.on_behalf_of})"
        written = notification.instruction.replace("\r\n", "\n").strip()
        instruction = _UNFIT.sub(" ", written).strip()
        html = notification.instruction_html
        is_short = len(instruction) <= _INSTRUCTION_CHARACTERS and len(html) <= _HTML_CHARACTERS
        links = {
            at: target
            for at, (label, value) in enumerate(facts[:_FACTS])
            if label in notification.links and (target := link_target(value))
        }
        # Cut short, an address would lead somewhere else.
        too_long = [at for at in links if len(links[at]) > _LINK_CHARACTERS]
        is_whole = (
            not (too_long or facts[_FACTS:] or any(each["comment"] for each in votes))
            and shortened(instruction, _INSTRUCTION_CHARACTERS) == written
            and _fits(notification.title)
            and not any(files_in([value for _, value in facts]))
            and all(
                _fits(label, _LABEL_CHARACTERS) and (at in links or _fits(value, _VALUE_CHARACTERS))
                for at, (label, value) in enumerate(facts)
            )
        )
        for at in too_long:
            facts[at] = (facts[at][0], "A link, on the task's page")
            del links[at]
        return cls(
            heading=heading,
            title=_line(notification.title) or _line(notification.node_id),
            instruction=shortened(instruction, _INSTRUCTION_CHARACTERS),
            facts=[
                (_line(label, _LABEL_CHARACTERS), _line(value, _VALUE_CHARACTERS))
                for label, value in facts[:_FACTS]
            ],
            instruction_html=_UNFIT.sub(" ", html) if is_short else "",
            links=links,
            facts_left_out=len(facts[_FACTS:]),
            is_whole=is_whole,
            action=action,
            actor=_line(actor),
            process=_line(notification.process_id),
            deadline=in_words(due, notification.timezone) if due else None,
            is_task=notification.outcome is None,
        )

    @property
    def more(self) -> str:
        return f"{self.facts_left_out:,} more on the task's page." if self.facts_left_out else ""


def shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def _voter(vote: dict[str, Any]) -> str:
    """Name a voter. Their comment was not written for a channel, so it stays on the task's page."""
    name = answered_by(vote["answeredBy"], vote["answeredFor"])
    return f"{name} (with a comment)" if vote["comment"] else name


def _facts(details: Any, label: str) -> list[tuple[str, Any]]:
    if isinstance(details, dict):
        return list(details.items())
    return [] if details in (None, "", []) else [(label, details)]


def _text(value: Any) -> str:
    if file := as_file(value):
        return f"{file.name} ({size_in_words(file.size)}), on the task's page"
    if value and isinstance(value, list) and all(map(as_file, value)):
        return "; ".join(map(_text, value))
    is_flat = isinstance(value, list) and not any(isinstance(e, list | dict) for e in value)
    return ", ".join(map(as_text, value)) if is_flat else as_text(value)


def _line(value: Any, longest: int | None = None) -> str:
    line = " ".join(_UNFIT.sub(" ", _text(value)).split())
    return line if longest is None else shortened(line, longest)


def _fits(value: Any, longest: int | None = None) -> bool:
    """Whether one line shows all of it. A line break can matter, as between two commands."""
    text = _text(value).strip()
    return not (_UNFIT.search(text) or "\n" in text) and _line(value, longest) == _line(value)

"""A task as Slack's blocks, and a message through an incoming webhook.

Users' text goes only where Slack reads no markup, so it can mention and link nothing.
"""

import html
import re
from typing import Any

from flowhold.definition import SlackChannel
from flowhold.engine.node.services import Services
from flowhold.errors import ConfigError, NodeError
from flowhold.notification import Notification
from flowhold.notify.posting import post_to_channel
from flowhold.notify.summary import Summary, shortened
from flowhold.outbound.call import prepare
from flowhold.outbound.request import Request, Secret

# Slack's limits, which it enforces by refusing the message.
_HEADER_CHARACTERS = 150
_FIELD_CHARACTERS = 2_000
_SECTION_CHARACTERS = 3_000


def send(channel: SlackChannel, notification: Notification, services: Services) -> None:
    url = Secret.model_construct(secret=channel.secret)  # Its name is checked as it is read.
    try:
        call = prepare(Request(url=url, body=message(notification)), services)
    except ConfigError as error:  # The secret can be put right while the task waits.
        raise NodeError(error.message) from None
    post_to_channel(call, services)


def message(notification: Notification) -> dict[str, Any]:
    """A button would need the Slack app to have an address for interactions; a link does not."""
    summary = Summary.of(notification)
    blocks = [*description(summary), link(notification.url, summary.action), notes(summary)]
    return preview(summary) | {"blocks": blocks}


def description(summary: Summary) -> list[dict[str, Any]]:
    """The title, then whom it asks for what, then the rest."""
    blocks: list[dict[str, Any]] = [
        {"type": "header", "text": plain(summary.title, _HEADER_CHARACTERS)},
        {"type": "context", "elements": [plain(f"{summary.heading}: {summary.actor}")]},
    ]
    if summary.instruction:
        blocks.append(section(summary.instruction))
    if summary.facts:
        fields = [_fact(*fact, summary.links.get(at)) for at, fact in enumerate(summary.facts)]
        blocks.append({"type": "section", "fields": fields, "expand": True})
    return blocks


def shows_everything(summary: Summary) -> bool:
    """Whether `description` holds all of the task, once it is escaped and within Slack's limits."""
    return (
        summary.is_whole
        and len(html.escape(summary.title, quote=False)) <= _HEADER_CHARACTERS
        and len(html.escape(summary.instruction, quote=False)) <= _SECTION_CHARACTERS
        and all(
            _fact(*summary.facts[at], to)["type"] == "mrkdwn" for at, to in summary.links.items()
        )
    )


def _fact(label: str, value: str, address: str | None) -> dict[str, Any]:
    if address is not None:
        name, target = (html.escape(each, quote=False) for each in (label, address))
        text = f"{name}: <{target}|{re.split('[/?#]', address)[2]}>"
        if len(text) <= _FIELD_CHARACTERS:
            return {"type": "mrkdwn", "text": text, "verbatim": True}
    return plain(f"{label}: {value}")


def link(url: str, label: str) -> dict[str, Any]:
    text = f"*<{html.escape(url, quote=False)}|{label}>*"
    return {"type": "section", "text": {"type": "mrkdwn", "text": text, "verbatim": True}}


def notes(summary: Summary) -> dict[str, Any]:
    cut = "" if shows_everything(summary) else "Shortened here. The task's page shows it whole."
    lines = [summary.more or cut, summary.deadline and f"Due {summary.deadline}", summary.process]
    return {"type": "context", "elements": [plain(line) for line in lines if line]}


def preview(summary: Summary) -> dict[str, Any]:
    """What a phone's notification shows."""
    return {
        "text": html.escape(f"{summary.heading}: {summary.title}", quote=False),
        "mrkdwn": False,
        "unfurl_links": False,
        "unfurl_media": False,
    }


def section(text: str) -> dict[str, Any]:
    """Without `expand`, Slack would fold a long text away."""
    return {"type": "section", "text": plain(text), "expand": True}


def plain(text: str, longest: int = _SECTION_CHARACTERS) -> dict[str, Any]:
    fitted = shortened(html.escape(text, quote=False), longest)
    return {"type": "plain_text", "text": re.sub(r"&[a-z]*…$", "…", fitted), "emoji": False}

"""Posts a task's Slack message, and rewrites the message when the task closes.

The document `slack#TASK_ID` maps each message's ts to {channel, blocks}, or to null once rewritten,
and has `outcome` once the task is closed. Posting and closing may overlap. Each adds its part by a
conditional write, and whichever comes second rewrites the message.
"""

from collections.abc import Mapping
from datetime import timedelta
from itertools import takewhile
from typing import Any

import orjson

from flowhold.aws.database import TTL
from flowhold.aws.documents import Edition
from flowhold.aws.services import SLACK_SECRET, how_to_store, secrets_folder, stack_secret
from flowhold.definition.model.channels import SlackAppChannel
from flowhold.errors import NodeError, PermanentError
from flowhold.names import actor_key
from flowhold.notification import Notification
from flowhold.notify import slack
from flowhold.notify.slack_api import SlackApp
from flowhold.notify.summary import Summary
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.indexes import of_outlying_item

COMMENT = "comment"
# By a task's kind: each button's label, the decision that it sends, and its style.
_BUTTONS = {
    "approval": [("Approve", "Approved", "primary"), ("Reject", "Rejected", "danger")],
    "review": [("Acknowledge", "Acknowledged", "primary")],
}
_COMMENT_CHARACTERS = 3_000  # Slack's limit
# Longer than all the attempts at one delivery take.
_KEPT_AFTER_CLOSING = timedelta(days=2)


def slack_app(runtime: Runtime, tenant_id: str) -> SlackApp:
    name = f"{secrets_folder(tenant_id)}/{SLACK_SECRET}"
    text = stack_secret(runtime.settings, runtime.clients, name)
    if text is None:
        raise NodeError(
            f"The Slack app has no secret. {how_to_store(runtime.settings, name)}",
            code="SecretNotFound",
        )
    return SlackApp.from_secret(text, runtime.services(tenant_id))


def post(
    runtime: Runtime, channel: Mapping[str, Any], task: Notification, content: Mapping[str, Any]
) -> None:
    """Post the task's one message. A reminder is a reply to it, and a repeat posts nothing."""
    if task.outcome:  # not a task, so nothing will rewrite its message
        app = slack_app(runtime, task.tenant_id)
        where = _conversation(app, SlackAppChannel.model_validate(channel), task)
        app.call("chat.postMessage", channel=where, **slack.message(task))
        return
    state, summary = _read(runtime, task.task_id), Summary.of(task)
    if "outcome" in state or (state and task.reason != "reminder"):
        _show_outcome(runtime, task.tenant_id, task.task_id, state)
        return
    app, preview = slack_app(runtime, task.tenant_id), slack.preview(summary)
    if state:
        ts, first = next(iter(state.items()))
        thread = {"channel": first["channel"], "thread_ts": ts, "reply_broadcast": True}
        app.call("chat.postMessage", **thread, **preview, blocks=[slack.section(summary.heading)])
        return
    # A link is a credential, so a channel gets the console's page, which asks who is there.
    in_console = f"{runtime.settings.public_url.rstrip('/')}/console/tasks/{task.task_id}"
    url = task.url if task.actor_type == "User" else in_console
    shown = slack.description(summary)
    controls = _controls(task) if takes_clicks(task, content) else []
    where = _conversation(app, SlackAppChannel.model_validate(channel), task)
    link = slack.link(url, "Open the task's page" if controls else summary.action)
    blocks = [*shown, *controls, link, slack.notes(summary)]
    sent = app.call("chat.postMessage", channel=where, blocks=blocks, **preview)
    posted = {sent["ts"]: {"channel": sent["channel"], "blocks": shown}}
    _show_outcome(runtime, task.tenant_id, task.task_id, _add(runtime, task.task_id, posted))


def takes_clicks(task: Notification, content: Mapping[str, Any]) -> bool:
    """Return whether buttons can answer the task: it is yes or no, and the message shows it all."""
    is_simple = content.keys() <= {"instruction", "instructionHtml", "details", "links"}
    return task.kind in _BUTTONS and is_simple and slack.shows_everything(Summary.of(task))


def note_clicked(runtime: Runtime, tenant_id: str, task_id: str, click: Mapping[str, Any]) -> None:
    """Record a clicked message, in case the invocation that posted it died before doing so."""
    message = click["message"]
    if message["ts"] not in _read(runtime, task_id):
        shown = list(takewhile(lambda block: block["type"] != "input", message["blocks"]))
        posted = {message["ts"]: {"channel": click["channel"]["id"], "blocks": shown}}
        _show_outcome(runtime, tenant_id, task_id, _add(runtime, task_id, posted))


def close(runtime: Runtime, tenant_id: str, task_id: str, outcome: str) -> None:
    _show_outcome(runtime, tenant_id, task_id, _add(runtime, task_id, {"outcome": outcome}))


def _conversation(app: SlackApp, channel: SlackAppChannel, task: Notification) -> str:
    key = actor_key(task.actor_id)
    if task.actor_type == "Group":
        if group := channel.group(task.actor_id):
            return group.channel
        remedy = "List it under the channel's groups."
    else:
        if listed := next((id for name, id in channel.users.items() if actor_key(name) == key), ""):
            return listed
        if "@" in key:
            return str(app.call("users.lookupByEmail", email=key)["user"]["id"])
        remedy = "List their member id under the channel's users."
    raise PermanentError(f"{task.actor_id!r} has no place in Slack. {remedy}", code="NoAddress")


def _controls(task: Notification) -> list[dict[str, Any]]:
    which = orjson.dumps([task.tenant_id, task.task_id]).decode()
    buttons = [
        {"type": "button", "text": slack.plain(label), "action_id": decision, "value": which}
        | {"style": style}
        for label, decision, style in _BUTTONS[task.kind]
    ]
    field = {"type": "plain_text_input", "action_id": COMMENT, "max_length": _COMMENT_CHARACTERS}
    comment = {"type": "input", "block_id": COMMENT, "label": slack.plain("Comment")}
    return [
        comment | {"element": field, "optional": True},
        {"type": "actions", "elements": buttons},
    ]


def _show_outcome(runtime: Runtime, tenant_id: str, task_id: str, state: dict[str, Any]) -> None:
    if "outcome" not in state:
        return
    outcome = slack.section(state["outcome"])
    for ts, message in state.items():
        if isinstance(message, dict):
            title, _, *rest = message["blocks"]  # without the line that asks for an answer
            slack_app(runtime, tenant_id).call(
                "chat.update",
                channel=message["channel"],
                ts=ts,
                text=outcome["text"]["text"],
                blocks=[title, *rest, {"type": "divider"}, outcome],
            )
            _add(runtime, task_id, {ts: None})  # its blocks hold values of the run


def _read(runtime: Runtime, task_id: str) -> dict[str, Any]:
    _, known = runtime.documents.open(
        runtime.runs.slack_message_key(task_id), runtime.documents.value
    )
    return dict(orjson.loads(known or "{}"))


def _add(runtime: Runtime, task_id: str, part: dict[str, Any]) -> dict[str, Any]:
    documents, key = runtime.documents, runtime.runs.slack_message_key(task_id)
    ttl = int((runtime.clock.now() + _KEPT_AFTER_CLOSING).timestamp())
    owner = of_outlying_item(task_id.partition(".")[0])
    for _ in documents.rounds():
        item, known = documents.open(key, documents.value)
        state: dict[str, Any] = orjson.loads(known or "{}") | part
        attributes = owner | {TTL: ttl if "outcome" in state else None}
        if documents.swap(key, item, Edition(orjson.dumps(state), attributes=attributes)).landed:
            break
    return state

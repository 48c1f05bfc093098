"""Turns a signed click on a Slack button into a vote.

Slack waits only three seconds for a reply. So the api function checks the request and forwards it,
and the resume function asks Slack who clicked and casts the vote.
"""

import functools
import random
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qs

import orjson

from flowhold.definition.model.channels import SlackAppChannel
from flowhold.engine.waits.wait import ActorType
from flowhold.errors import (
    Conflict,
    Forbidden,
    Gone,
    InvalidRequest,
    NodeError,
    NotFound,
    Unauthenticated,
    Unavailable,
)
from flowhold.names import actor_key, checked_name
from flowhold.notify import slack
from flowhold.notify.posting import RateLimited
from flowhold.notify.slack_api import SlackApp
from flowhold.runs import answer
from flowhold.runs.answer import FoundTask
from flowhold.runs.messages import SlackClick
from flowhold.runs.model.caller import Caller
from flowhold.runs.outbox.notifications import describe_task
from flowhold.runs.runtime import Invocation, Runtime, ids_of, logger
from flowhold.runs.tasks.slack_messages import COMMENT, note_clicked, slack_app, takes_clicks
from flowhold.runs.transitions import voting

_MAX_AGE_SECONDS = 300
# Slack lists user groups only about 20 times a minute.
_MEMBERS_SECONDS = 60
# How long a click waits out Slack's rate limit, and the time that it leaves for the vote.
_MAX_WAIT_SECONDS, _RESERVE_SECONDS = 180, 20


def accept(runtime: Runtime, request: SlackClick) -> None:
    """Forward a click to the resume function. Raise Unauthenticated if it is forged or old."""
    sent_at = int(request.timestamp) if re.fullmatch("[0-9]{1,12}", request.timestamp) else 0
    if abs(runtime.clock.now().timestamp() - sent_at) > _MAX_AGE_SECONDS:
        raise _unverified()
    _verified(runtime, request)
    runtime.send(request)


def count(runtime: Runtime, invocation: Invocation, request: SlackClick) -> None:
    """Cast a click's vote. Verify it again, so that a right to invoke is not a right to vote."""
    app, asked, click = _verified(runtime, request)
    try:
        said = _vote(runtime, invocation, app, asked, click)
    except InvalidRequest as refusal:
        said = " ".join([refusal.summary, *(each.message for each in refusal.problems)])
    except (Conflict, Forbidden, Gone) as refusal:
        said = refusal.message
    except NodeError as error:
        logger.warning(error.message, extra=ids_of(asked.run.record))
        said = f"Your answer was not recorded. {error.message} Try again, or use the task's page."
    if said is not None:
        section = slack.section(said)
        try:
            app.respond(
                click["response_url"], {"text": section["text"]["text"], "blocks": [section]}
            )
        except NodeError as error:  # If this raised, Lambda would repeat the click.
            logger.warning(error.message, extra=ids_of(asked.run.record))


def _verified(runtime: Runtime, request: SlackClick) -> tuple[SlackApp, FoundTask, dict[str, Any]]:
    """Verify the signature. Find the task first, so that strangers cannot cause secret reads."""
    try:
        click = orjson.loads(parse_qs(request.body, max_num_fields=10)["payload"][0])
        tenant_id, task_id = map(str, orjson.loads(click["actions"][0]["value"]))
        asked = answer.find_by_id(runtime, checked_name(tenant_id, "The tenant"), task_id)
    except (ValueError, LookupError, TypeError, InvalidRequest, NotFound):
        raise _unverified() from None
    try:
        app = slack_app(runtime, tenant_id)
    except NodeError as error:
        logger.warning(error.message, extra=ids_of(asked.run.record))
        if error.code == "ServiceFailed":
            raise Unavailable("The Slack app's secret could not be read. Try again.") from None
        raise _unverified() from None
    if not app.has_signed(request.timestamp, request.body, request.signature):
        raise _unverified()
    return app, asked, click


def _vote(
    runtime: Runtime, invocation: Invocation, app: SlackApp, asked: FoundTask, click: dict[str, Any]
) -> str | None:
    """Cast the vote. Return a private reply, unless the task's message will show the result."""
    record = asked.run.record
    voting.require_open(record, asked.task, runtime.clock.now())
    note_clicked(runtime, record.tenant_id, record.task_id(asked.task.key), click)
    if not takes_clicks(
        describe_task(record, asked.wait, asked.task, asked.content), asked.content
    ):
        raise Forbidden("This message does not show the whole task. Answer on the task's page.")
    caller = _with_backoff(
        runtime, invocation, lambda: _caller(runtime, app, asked, click["user"]["id"])
    )
    if not caller.sits_in(asked.task):
        raise Forbidden(f"This task is for {asked.task.actor_id}, and you are {caller.label}.")
    typed = (click.get("state") or {}).get("values", {}).get(COMMENT, {}).get(COMMENT, {})
    body = {"decision": click["actions"][0]["action_id"], "comment": typed.get("value")}
    record = answer.answer_as(runtime, asked, body, route="slack", caller=caller)
    if any(task.key == asked.task.key for task in record.open_tasks):
        return "That counted as your own vote. Another member must answer for the group."
    return None


def _with_backoff(runtime: Runtime, invocation: Invocation, ask: Callable[[], Caller]) -> Caller:
    """Call `ask` again after each rate limit, while there is time."""
    left = min(_MAX_WAIT_SECONDS, invocation.seconds_left() - _RESERVE_SECONDS)
    while True:
        try:
            return ask()
        except RateLimited as limit:
            pause = (limit.retry_after or 1) + random.uniform(0, 5)
            if (left := left - pause) < 0:
                raise
            runtime.clock.sleep(pause)


@functools.lru_cache(maxsize=32)
def _members(app: SlackApp, user_group: str, period: int) -> frozenset[str]:
    return frozenset(app.call("usergroups.users.list", usergroup=user_group)["users"])


def _caller(runtime: Runtime, app: SlackApp, asked: FoundTask, member_id: str) -> Caller:
    """Identify the Slack member, by one actor id for the whole wait so that they vote once."""
    stored = (each for each in asked.wait.channels if each["type"] == "slack-app")
    channels = [SlackAppChannel.model_validate(each) for each in stored]
    listed = (name for each in channels for name, id in each.users.items() if id == member_id)
    actor_id = next(listed, None) or app.address_of(member_id)
    if actor_id is None:
        raise Forbidden(
            "Your Slack account has no confirmed e-mail address in this workspace, so it cannot "
            "answer. Use the task's page."
        )
    task, is_member = asked.task, False
    group = next(filter(None, (each.group(task.actor_id) for each in channels)), None)
    if task.actor_type is ActorType.GROUP and group is not None:
        if isinstance(group.members, str):
            period = int(runtime.clock.now().timestamp()) // _MEMBERS_SECONDS
            is_member = member_id in _members(app, group.members, period)
        else:
            is_member = actor_key(actor_id) in map(actor_key, group.members)
    return Caller(
        tenant_id=asked.run.record.tenant_id,
        label=actor_id,
        actor_id=actor_id,
        groups=frozenset([task.actor_id] if is_member else []),
        credential=f"slack:{member_id}",
    )


def _unverified() -> Unauthenticated:
    return Unauthenticated(
        "This is not a click on a task's button, signed by the tenant's Slack app in the last five "
        "minutes. Check signingSecret in the app's secret."
    )

"""Sends one delivery: a notification, a callback's request, history as events, or a job."""

import functools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter

from flowhold.codec import load_exact
from flowhold.definition import Channel
from flowhold.engine.node.awaiting import call_and_wait
from flowhold.engine.node.tracebacks import frames_of
from flowhold.errors import FlowholdError, NodeError
from flowhold.runs.model import Delivery, HeldWait, Record, Task, timing
from flowhold.runs.model.links import Link, link_to
from flowhold.runs.runtime import Runtime, ids_of, logger
from flowhold.runs.transitions import waits
from flowhold.runs.transitions.deliveries import UNPUBLISHED

if TYPE_CHECKING:
    from flowhold.notification import Notification

TIMED_OUT = "HttpTimeout"
_NAMING_A_TASK = {"node_id", "task_key", "actor_id"}


def is_wanted(record: Record, delivery: Delivery) -> bool:
    """Return whether to send the delivery. A channel may be limited to certain actors."""
    if delivery.channel is None:
        return True
    stored, actor_id = _addressed(record, delivery.task_key, delivery.channel)
    if stored["type"] == "app":
        return True
    from flowhold.notify import reaches

    return reaches(_channel(stored), actor_id)


def _addressed(record: Record, task_key: str | None, channel: int) -> tuple[dict[str, Any], str]:
    """Return a notification's channel and its recipient: a task's actor, or else the requester."""
    if task_key is None:
        return record.outcome_channels[channel], record.starter
    wait, task = record.task(task_key)
    return wait.channels[channel], task.actor_id


def about(record: Record, delivery: Delivery) -> dict[str, Any]:
    """Return the fields that name the delivery in a history entry."""
    if closes := delivery.closes:
        return {"channel": "slack-app", **closes.model_dump(include=_NAMING_A_TASK)}
    if delivery.task_key is None and delivery.channel is not None:
        stored, actor_id = _addressed(record, None, delivery.channel)
        return {"channel": stored.get("name", stored["type"]), "actor_id": actor_id}
    if delivery.task_key is None:
        return {"channel": delivery.job.kind if delivery.job else "events"}
    wait, task = record.task(delivery.task_key)
    stored = {"type": "callback"} if delivery.channel is None else wait.channels[delivery.channel]
    return {"channel": stored.get("name", stored["type"]), **waits.about(wait, task)}


def destination(runtime: Runtime, record: Record, delivery: Delivery) -> str:
    """Return a key that is shared by deliveries that would time out together."""
    if delivery.closes:
        return "slack-app"
    if delivery.channel is not None:
        return repr(_addressed(record, delivery.task_key, delivery.channel)[0])
    if delivery.task_key is None:
        return str(about(record, delivery)["channel"])
    wait, _ = record.task(delivery.task_key)
    if wait.sender or wait.function:
        return repr((wait.sender, wait.function))
    try:
        url = runtime.runs.content_of(wait).get("request", {}).get("url")
    except FlowholdError:  # The callback may have been answered, and its request deleted.
        return delivery.task_key
    origin = re.match(r"[^/]*//[^/?#]*", url) if isinstance(url, str) else None
    return origin[0] if origin else repr(url)


def send(runtime: Runtime, record: Record, delivery: Delivery, token: str) -> FlowholdError | None:
    """Send the delivery. Return None, or an error that is safe to store in the run's history."""
    try:
        if delivery.entries is not None:
            runtime.dispatcher.publish(_events(record, *delivery.entries))
        elif delivery.job is not None:
            from flowhold.runs.coordination import children

            children.perform_job(runtime, record, delivery, delivery.job)
        elif closes := delivery.closes:
            from flowhold.runs.tasks import slack_messages

            task_id = record.task_id(str(closes.task_key))
            slack_messages.close(runtime, record.tenant_id, task_id, str(closes.message))
        elif delivery.task_key is None and delivery.channel is not None:
            from flowhold.runs.outbox.notifications import describe_outcome

            delivery_id = f"{record.execution_id}-{delivery.serial}"
            told = describe_outcome(record, runtime.settings.public_url, delivery_id)
            _notify(runtime, record.outcome_channels[delivery.channel], told, {})
        else:
            _send_link(runtime, record, delivery, token)
    except FlowholdError as error:
        if token:
            error.message = error.message.replace(token, "[token]")
        return error
    except (Exception, SystemExit) as error:
        # The exception's text may quote the link, or a URL that is a secret.
        fields = {
            "node_id": about(record, delivery).get("node_id"),
            "exception_type": type(error).__name__,
            "frames": frames_of(error, with_engine=True),
        }
        logger.warning("A channel raised an exception", extra=ids_of(record) | fields)
        code = TIMED_OUT if isinstance(error, TimeoutError) else None
        return NodeError(f"The channel raised {type(error).__name__}.", code=code)
    return None


def _send_link(runtime: Runtime, record: Record, delivery: Delivery, token: str) -> None:
    wait, task = record.task(delivery.task_key)
    link = link_to(runtime.settings.public_url, token)
    delivery_id = f"{record.execution_id}-{delivery.serial}"
    if wait.sender or wait.function:
        _call_sender(runtime, record, wait, task, link, delivery_id)
        return
    content = runtime.runs.content_of(wait)
    if delivery.channel is None:
        from flowhold.notify import send_callback

        request, services = content["request"], runtime.services(record.tenant_id)
        send_callback(
            request, resume_url=link.resume_url, delivery_id=delivery_id, services=services
        )
        return
    from flowhold.runs.outbox.notifications import describe_task

    notification = replace(
        describe_task(record, wait, task, content),
        delivery_id=delivery_id,
        reason=delivery.reason,
        url=link.url,
        resume_url=link.resume_url,
        token=token,
    )
    _notify(runtime, wait.channels[delivery.channel], notification, content)


def _notify(
    runtime: Runtime,
    stored: Mapping[str, Any],
    notification: "Notification",
    content: Mapping[str, Any],
) -> None:
    if stored["type"] == "slack-app":
        from flowhold.runs.tasks import slack_messages

        slack_messages.post(runtime, stored, notification, content)
    elif stored["type"] != "app":
        from flowhold.notify import deliver

        deliver(
            _channel(stored),
            notification,
            services=runtime.services(notification.tenant_id),
            settings=runtime.settings,
            clients=runtime.clients,
            now=runtime.clock.now(),
        )
    elif notifier := runtime.notifiers.get(stored["name"]):
        call_and_wait(notifier, notification)
    else:
        raise NodeError(f"The app no longer has a notifier named {stored['name']!r}. Restore it.")


def _call_sender(
    runtime: Runtime, record: Record, wait: HeldWait, task: Task, link: Link, delivery_id: str
) -> None:
    """Hand a callback's token to the app's sender, or to an allowed Lambda function."""
    from flowhold.notification import Callback

    callback = Callback(
        delivery_id=delivery_id,
        tenant_id=record.tenant_id,
        process_id=record.process_id,
        execution_id=record.execution_id,
        node_id=wait.node_id,
        payload=load_exact(runtime.runs.content_of(wait)["request"]["payloadJson"].encode()),
        expires_at=timing.deadline_of(record, task),
        resume_url=link.resume_url,
        token=link.token,
    )
    if wait.function is not None:
        services = runtime.services(record.tenant_id)
        services.invoke_function(wait.function, callback.to_json().encode())
    elif sender := runtime.app.senders.get(str(wait.sender)):
        call_and_wait(sender, callback)
    else:
        raise NodeError(f"The app has no sender named {wait.sender!r}. Add it with @app.sender.")


def _events(record: Record, first: int, end: int) -> list[dict[str, Any]]:
    """Build events from history entries. They carry no token, comment, message or user value."""
    events = []
    for index, entry in enumerate(record.entries(first, end), first):
        if entry.type in UNPUBLISHED:
            continue
        event = {
            "eventId": f"{record.execution_id}-{index}",
            "type": entry.type,
            "at": entry.at,
            "tenantId": record.tenant_id,
            "processId": record.process_id,
            "threadId": record.thread_id,
            "executionId": record.execution_id,
            "nodeId": entry.node_id,
            "taskId": entry.task_key and record.task_id(entry.task_key),
            "actorId": entry.actor_id,
            "onBehalfOf": entry.on_behalf_of,
            "answeredBy": entry.answered_by,
            "answeredFor": entry.answered_for,
            "decision": entry.decision,
            "choice": entry.choice,
            "isEdited": entry.is_edited,
            "code": entry.code,
            "reason": entry.reason,
            "pass": entry.pass_number,
            "childId": entry.child_id,
            "relatedId": entry.related_id,
            "parentId": record.parent and record.parent.execution_id,
        }
        events.append({name: value for name, value in event.items() if value is not None})
    return events


def _channel(stored: Mapping[str, Any]) -> Channel:
    return _channel_adapter().validate_python(stored)


@functools.cache
def _channel_adapter() -> TypeAdapter[Channel]:
    return TypeAdapter(Channel)

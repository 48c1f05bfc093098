"""Times, names and history in words."""

import re
from datetime import datetime

from flowhold.runs.model import Entry
from flowhold.wording import answered_by

# Controls, lone surrogates, and the two marks that make text read backwards.
UNFIT = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202d\u202e\ud800-\udfff]")

_MINUTE, _HOUR, _DAY = 60, 3_600, 86_400
_WORD_BREAK = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|[_\s]+")
_SENTENCES = {
    "RunStarted": "The run started",
    "RunSuspended": "The run was suspended",
    "RunQueued": "The run was queued behind others",
    "RunAdmitted": "The run got its place",
    "RunResumed": "The run resumed",
    "RunCompleted": "The run completed",
    "RunFailed": "The run failed",
    "RunCancelled": "The run was cancelled",
    "RunRetried": "The run was retried",
    "RunRestarted": "The run was restarted as a new run",
    "RestartedFrom": "It is a restart of an earlier run",
    "BatchRefused": "A run refused the batch's action",
    "CleanupBegan": "The run began to clean up",
    "CleanupSkipped": "The rest of the clean-up was skipped",
    "HandlerSucceeded": "A clean-up handler ran",
    "HandlerFailed": "A clean-up handler failed",
    "ChildStarted": "A sub-workflow was started",
    "WaitOpened": "A wait began",
    "WaitEnded": "The wait ended",
    "WaitTimedOut": "The deadline passed",
    "WaitEscalated": "Escalated to {actor}",
    "BackoffBegan": "A pause began, before another attempt",
    "TaskOpened": "{actor} was asked",
    "EventTaken": "An event was taken",
    "EventRefused": "An event was refused",
    "EventPassedOver": "An earlier event was passed over",
    "EventReturned": "The event came too late, and is left for another wait",
    "TaskReminded": "{actor} was reminded",
    "TaskAnswered": "{actor} answered",
    "TaskExpired": "The task for {actor} expired",
    "TaskWithdrawn": "The task for {actor} was withdrawn",
    "TaskReassigned": "The task for {actor} was reassigned",
    "LinkIssued": "A link for {actor} was issued",
    "NotificationSent": "A notification was sent",
    "NotificationFailed": "A notification failed",
    "InvocationLost": "An invocation was lost",
}


def relative(time: datetime, now: datetime) -> str:
    seconds = abs((time - now).total_seconds())
    if seconds < _MINUTE:
        return "in under a minute" if time > now else "just now"
    if seconds < 90 * _MINUTE:
        length = count(round(seconds / _MINUTE), "minute")
    elif seconds < 47.5 * _HOUR:
        length = count(round(seconds / _HOUR), "hour")
    else:
        length = count(round(seconds / _DAY), "day")
    return f"in {length}" if time > now else f"{length} ago"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def label(name: str) -> str:
    """`costCentre` and `cost_centre` as "Cost centre"."""
    words = [each if each[1:].isupper() else each.lower() for each in _WORD_BREAK.split(name)]
    text = " ".join(words).strip()
    return text[:1].upper() + text[1:] or name


def field_name(path: list[str | int]) -> str:
    """Name a place in a value as its form does, such as "Lines, row 1, Price"."""
    parts = (f"row {part + 1}" if isinstance(part, int) else label(part) for part in path)
    return ", ".join(parts) or "Value"


def sentence(entry: Entry) -> str:
    if entry.type == "WaitEnded" and entry.code == "Withdrawn":
        return "The wait was no longer needed"
    if entry.type == "RunStarted" and entry.on_behalf_of:
        return f"Started on behalf of {entry.on_behalf_of}"
    actor = f"{entry.actor_id} (for {entry.on_behalf_of})" if entry.on_behalf_of else entry.actor_id
    if entry.answered_for:
        actor = answered_by(entry.answered_by, entry.answered_for)
    if entry.choice is not None:
        return f"{actor} chose {entry.choice_label or entry.choice}"
    if entry.type == "TaskAnswered" and entry.decision:
        return f"{actor} {'edited and ' * bool(entry.is_edited)}{entry.decision.lower()}"
    text = _SENTENCES.get(entry.type, label(entry.type)).format(actor=actor)
    return f"{text}: {entry.decision.lower()}" if entry.decision else text

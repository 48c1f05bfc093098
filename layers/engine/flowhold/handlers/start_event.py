"""The events that start a run: a direct call, a schedule's, or an EventBridge rule's."""

from typing import Any

from flowhold import limits
from flowhold.errors import InvalidRequest
from flowhold.names import DEFAULT_TENANT, DEFAULT_THREAD, checked_name
from flowhold.runs.start import TRACE_FIELDS, Start, trace_in

_FIELDS = (
    "processId",
    "threadId",
    "tenantId",
    "input",
    "inputJson",
    "triggeredBy",
    "idempotencyKey",
    "scheduleArn",
    "scheduledTime",
    *TRACE_FIELDS,
)


def read_start(event: Any, request_id: str | None) -> Start:
    if isinstance(event, dict) and "detail-type" in event:
        event = _unwrapped(event)
    if not isinstance(event, dict) or event.get("processId") is None:
        raise InvalidRequest(
            'The event names no process. Send {"processId": ..., "input": ...}; from an '
            "EventBridge rule, send that as the event's detail or as the target's input."
        )
    refuse_other_fields(event, _FIELDS, "the run's own data goes in input")

    def named(field: str, longest: int = limits.ID_CHARACTERS) -> str | None:
        return None if event.get(field) is None else checked_name(event[field], field, longest)

    schedule = named("scheduleArn", limits.IDEMPOTENCY_KEY_CHARACTERS)
    scheduled_time = named("scheduledTime")
    # Scheduler may deliver an occurrence twice, and only these two fields are the same both times.
    occurrence = f"{schedule} {scheduled_time}" if schedule and scheduled_time else None
    triggered_by = named("triggeredBy", limits.ACTOR_CHARACTERS)
    return Start(
        process_id=checked_name(event["processId"], "processId"),
        thread_id=named("threadId") or DEFAULT_THREAD,
        tenant_id=named("tenantId") or DEFAULT_TENANT,
        input=exact_value(event, "input", {}),
        is_json="inputJson" in event,
        triggered_by=triggered_by or (schedule or "direct").rpartition("/")[2],
        idempotency_key=named("idempotencyKey", limits.IDEMPOTENCY_KEY_CHARACTERS) or occurrence,
        request_id=request_id,
        trace=trace_in(event),
    )


def refuse_other_fields(event: dict[str, Any], fields: tuple[str, ...], remedy: str) -> None:
    if unknown := sorted(set(event) - set(fields)):
        raise InvalidRequest(
            f"The event has no field {unknown[0][:64]!r}. Its fields are {', '.join(fields)}; "
            f"{remedy}."
        )


def exact_value(event: dict[str, Any], field: str, default: Any) -> Any:
    """Read a field, or its `...Json` twin, whose numbers Lambda cannot round to floats."""
    as_text = f"{field}Json"
    if as_text not in event:
        return event.get(field, default)
    if field in event or not isinstance(event[as_text], str):
        raise InvalidRequest(
            f"{as_text} is the {field} as JSON text. Send it, or {field}, not both."
        )
    from flowhold.reading import read_json

    try:
        return read_json(event[as_text])
    except InvalidRequest as error:
        raise InvalidRequest(f"{as_text} is not valid JSON.", error.problems) from None


def sends_an_event(event: Any) -> bool:
    """Tell whether the call sends an event to waiting runs, rather than starting a run."""
    if isinstance(event, dict) and "detail-type" in event:
        event = event.get("detail")
    return isinstance(event, dict) and "event" in event and "processId" not in event


def _unwrapped(event: dict[str, Any]) -> Any:
    detail = event.get("detail")
    if not isinstance(detail, dict):
        return None
    if event["detail-type"] == "Scheduled Event" and event.get("resources"):
        return {"scheduleArn": event["resources"][0], "scheduledTime": event.get("time"), **detail}
    return {"triggeredBy": event.get("source"), "idempotencyKey": event.get("id"), **detail}

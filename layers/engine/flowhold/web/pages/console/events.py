"""Sends the event that a run waits for, from the run's page."""

import hashlib
from typing import Any

from flowhold.aws.streams import Stream, stream_id
from flowhold.errors import Conflict, InvalidRequest
from flowhold.reading import read_json
from flowhold.runs.coordination import events
from flowhold.runs.model import Record
from flowhold.schemas import check_value
from flowhold.web.pages.rendering import redirect
from flowhold.web.pages.visit import Visit
from flowhold.web.response import Response


def send(visit: Visit, execution_id: str) -> Response:
    """Send an event, if the wait that the form showed is open and would take it."""
    runtime, caller = visit.runtime, visit.caller
    record = runtime.runs.get(execution_id, tenant_id=caller.tenant_id).record
    shown, text = visit.field("wait"), visit.field("data").strip()
    # A form that is sent twice sends one event.
    id = "console:" + hashlib.sha256(ascii([execution_id, shown, text]).encode()).hexdigest()[:24]
    wait = next((each for each in record.open_waits if each.event and each.event.id == shown), None)
    if wait and wait.event:
        data = _data(text)
        schema = runtime.runs.content_of(wait).get("schema")
        if schema is not None and (problems := check_value(schema, data, is_json=True)):
            raise InvalidRequest("The data does not fit the node's schema.", problems)
        name, key = wait.event.name, wait.event.key
        events.send(runtime, caller.tenant_id, name, key, data, id, by=caller.label)
    elif not _was_sent(visit, record, id):
        raise Conflict("The run has stopped waiting for that event, so nothing was sent.")
    return redirect(visit, f"/console/runs/{execution_id}")


def _data(text: str) -> Any:
    try:
        return read_json(text) if text else None
    except InvalidRequest as error:
        raise InvalidRequest("The data is not valid JSON.", error.problems) from None


def _was_sent(visit: Visit, record: Record, id: str) -> bool:
    which = stream_id(record.tenant_id, visit.field("name"), visit.field("key"))
    since_start = Stream(visit.runtime.documents, which).since(record.started_at)
    return any(event.id == id for event in since_start)

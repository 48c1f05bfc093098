"""Starts a batch. Nothing else can make a run of the built-in process."""

import hashlib
import json
import uuid
from collections.abc import Callable
from datetime import datetime

from flowhold.codec import dump_plain
from flowhold.errors import InvalidRequest
from flowhold.names import BATCH_PROCESS, DEFAULT_THREAD
from flowhold.runs import start
from flowhold.runs.batches.order import Order
from flowhold.runs.batches.selection import Action, Filter, Selection, count
from flowhold.runs.model import Payload, Record
from flowhold.runs.model.caller import Caller
from flowhold.runs.runtime import Runtime

_BATCH_IDS = uuid.UUID("5d0f7a36-2c8b-4e91-b7a4-93e6c1d8f052")


def selection_at(
    runtime: Runtime, action: Action, filter: Filter, as_of: datetime | None
) -> Selection:
    now = runtime.clock.now()
    if as_of is not None and as_of.timestamp() < 0:
        raise InvalidRequest("asOf is before 1970. Send the time that a preview gave, or none.")
    return Selection(action=action, filter=filter, as_of=min(as_of or now, now))


def start_batch(
    runtime: Runtime,
    caller: Caller,
    action: Action,
    filter: Filter,
    *,
    as_of: datetime | None,
    per_minute: int,
    idempotency_key: str | None,
    seconds_left: Callable[[], float],
) -> Record:
    """Count the matches and commit a batch, for a caller who is an admin.

    The same key and request give the same batch. Raises InvalidRequest or Conflict.
    """
    from flowhold.runs.batches.workflow import batch_app  # kept out of every cold start

    selection = selection_at(runtime, action, filter, as_of)
    total = count(runtime, caller.tenant_id, selection, seconds_left)
    order = Order(
        selection=selection,
        per_minute=per_minute,
        matched=total.matched,
        is_count_complete=total.is_complete,
    )
    key = str(uuid.uuid4()) if idempotency_key is None else idempotency_key
    request = start.Start(
        execution_id=str(uuid.uuid5(_BATCH_IDS, json.dumps([caller.tenant_id, key]))),
        tenant_id=caller.tenant_id,
        process_id=BATCH_PROCESS,
        definition=batch_app(runtime).flows.compiled(BATCH_PROCESS, DEFAULT_THREAD),
        input=order.stored(),
        triggered_by=caller.label,
        actor_id=caller.actor_id,
    )
    record, _, _ = start.prepare(runtime, request)
    # A repeat has another count and time, so only what was asked for is compared.
    asked = [action.value, filter.stored(), as_of and as_of.isoformat(), per_minute]
    record.input_hash = hashlib.sha256(dump_plain(asked)).hexdigest()[:24]
    record.sent = Payload(text=dump_plain(order.stored()).decode())
    record.custom_status = dump_plain(order.progress(0, 0)).decode()
    return start.accept_prepared(runtime, request, record)

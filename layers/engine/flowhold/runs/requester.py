"""What a requester does: submit, withdraw and amend. A trusted backend may submit for them."""

import json
from dataclasses import replace
from typing import Any

from flowhold.definition.model.concurrency import Overflow
from flowhold.errors import Conflict, InvalidRequest
from flowhold.names import actor_key, is_address_list
from flowhold.runs import start
from flowhold.runs.files import uploads_of
from flowhold.runs.model import Record, RunError
from flowhold.runs.model.caller import Caller
from flowhold.runs.model.requests import WITHDRAWN, RequestOutcome, outcome_of
from flowhold.runs.queries import requests
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.store import AlreadyStarted, Run
from flowhold.runs.transitions import cleanup
from flowhold.runs.transitions.context import RuleContext
from flowhold.schemas.read_only import with_fixed_values

# Seconds for which an amendment waits for the clean-up of the request that it replaces.
_CLEANUP_BACKOFF = (0.1, 0.2, 0.4, 0.8, 1.5, 2.0, 2.0, 3.0)


def submit(runtime: Runtime, caller: Caller, request: start.Start) -> Record:
    """Start the run. Idempotency keys are per person, so that none leads to another's run."""
    key = _own_key("request", caller.actor_id or "", request.idempotency_key)
    return start.accept(runtime, replace(_checked(runtime, caller, request), idempotency_key=key))


def submit_for(runtime: Runtime, person: str, request: start.Start) -> Record:
    """Start a run as the person's request. Whoever may do so is not bound by `startableBy`."""
    if is_address_list(person):
        raise InvalidRequest(f"{person!r} is a list of addresses. Name one person in onBehalfOf.")
    theirs = replace(
        request,
        is_request=True,
        actor_id=person,
        submitter=request.actor_id or request.triggered_by,
        idempotency_key=_own_key("on behalf of", person, request.idempotency_key),
    )
    return start.accept(runtime, theirs)


def withdraw(runtime: Runtime, caller: Caller, execution_id: str) -> Record:
    """Cancel one of the caller's requests. A request that is withdrawn already stays as it is."""
    return _withdraw(runtime, caller, requests.own_run(runtime, caller, execution_id))


def amend(runtime: Runtime, caller: Caller, execution_id: str, input: Any) -> Record:
    """Withdraw a request and start its replacement, whose `input` was read from JSON.

    The input is checked first, so that a mistake withdraws nothing. The new run's id follows from
    the old one's, so a repeat after a crash finishes the job and starts no second run.
    """
    old = requests.own_run(runtime, caller, execution_id)
    request = start.Start(
        tenant_id=caller.tenant_id,
        process_id=old.record.process_id,
        thread_id=old.record.thread_id,
        input=input,
        is_json=True,
        triggered_by=caller.label,
        actor_id=caller.actor_id,
        idempotency_key=json.dumps(["amend", execution_id]),
        uploads=uploads_of(caller),
        files_from=old.record,
    )
    request = _checked(runtime, caller, request)
    try:
        new, _, _ = start.prepare(runtime, request)
    except AlreadyStarted as earlier:
        return earlier.run.record
    new.follows = execution_id
    place = _make_way(runtime, caller, old, new.execution_id).place
    if place and new.place and (new.place.key, new.place.overflow) == (place.key, Overflow.SKIP):
        new.place.overflow = Overflow.QUEUE  # the old run may not have left its place yet
    try:
        return start.accept_prepared(runtime, request, new)
    except Conflict as conflict:
        if conflict.code == "IdempotencyKeyReused":
            raise _already_amended(new.execution_id) from None
        raise


def _make_way(runtime: Runtime, caller: Caller, old: Run, new_id: str) -> Record:
    """Withdraw the request and wait for its clean-up, which could undo the new run's work."""
    record = _withdraw(runtime, caller, old, new_id)
    for seconds in _CLEANUP_BACKOFF:
        if record.is_cleaning_up:
            runtime.clock.sleep(seconds)
            record = _withdraw(runtime, caller, runtime.runs.get(record.execution_id), new_id)
    if record.followed_by != new_id:
        raise Conflict(
            "The request is withdrawn, but what it began has yet to be undone, so the new one was "
            "not sent. Amend it again in a moment. If this goes on, ask an admin.",
            code="StillCleaningUp",
        )
    return record


def _already_amended(new_id: str) -> Conflict:
    return Conflict(
        f"This request was replaced by {new_id}. Amend that one.", code="AlreadyAmended"
    )


def _withdraw(runtime: Runtime, caller: Caller, run: Run, new_id: str | None = None) -> Record:
    # Children are other records. One that is answered just now is stopped like any other.
    is_child_asking = requests.is_child_asking(runtime, run.record)

    def rule(record: Record, context: RuleContext) -> None:
        if outcome_of(record) is not RequestOutcome.WITHDRAWN:
            requests.require_withdrawable(record, context.now, is_child_asking=is_child_asking)
            error = RunError(code=WITHDRAWN, message="The requester withdrew it.")
            cleanup.cancel(record, caller.label, context, error=error)
        if new_id is not None and record.status.is_final and not record.owes_cleanup:
            if record.followed_by is not None and record.followed_by != new_id:
                raise _already_amended(record.followed_by)
            record.followed_by = new_id

    return runtime.commit_and_wake(run, rule).record


def _checked(runtime: Runtime, caller: Caller, request: start.Start) -> start.Start:
    """Check that the caller may make this request, and fill in its read-only values."""
    definition = requests.startable(runtime, caller, request.process_id, request.thread_id)
    given, problems = with_fixed_values(definition.input_schema or {}, None, request.input)
    if problems:
        raise InvalidRequest("The input changes a read-only value.", problems, code="InvalidInput")
    return replace(request, input=given, is_request=True)


def _own_key(kind: str, person: str, key: str | None) -> str | None:
    return key and json.dumps([kind, actor_key(person), key])

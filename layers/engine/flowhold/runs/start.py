"""Start a run: commit its record and its input. The same idempotency key gives the same run."""

import hashlib
import json
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from flowhold import limits
from flowhold.aws.database import Condition, in_parallel
from flowhold.codec import Encoded, dump_text, plain_json, to_plain
from flowhold.definition import Definition
from flowhold.errors import (
    Conflict,
    InvalidRequest,
    NotFound,
    SerializationError,
    TooLarge,
    Unavailable,
)
from flowhold.files import may_have_files
from flowhold.names import DEFAULT_TENANT, DEFAULT_THREAD
from flowhold.runs.coordination.concurrency import join_or_leave_queue
from flowhold.runs.files import RunFiles, direct_uploads
from flowhold.runs.model import Payload, Record
from flowhold.runs.model.links import Link, link_to
from flowhold.runs.model.tokens import digest, mint
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage import indexes
from flowhold.runs.storage.creation import build_record, stage_new_run
from flowhold.runs.storage.store import AlreadyStarted, Known, Run
from flowhold.runs.transitions.context import RuleContext
from flowhold.runs.transitions.erasing import plan_second_pass
from flowhold.runs.transitions.lifecycle import ttl_after
from flowhold.runs.transitions.waits import add_token

if TYPE_CHECKING:
    from flowhold.runs.resume import Worker

TRACE_FIELDS = ("traceparent", "tracestate")
_IDEMPOTENT_IDS = uuid.UUID("6f1c9f0e-5b7a-4d0c-9a53-0c8e1f2d7b64")


@dataclass(frozen=True, slots=True, kw_only=True)
class Start:
    """A request to start a run.

    `excludeStarter` bars `actor_id`, or else `triggered_by`. Lambda's `request_id` stands in for a
    missing idempotency key. `is_json` says that each Decimal in the input was a long JSON number.
    """

    process_id: str
    input: Any
    is_json: bool = False
    triggered_by: str
    tenant_id: str = DEFAULT_TENANT
    thread_id: str = DEFAULT_THREAD
    actor_id: str | None = None
    idempotency_key: str | None = None
    request_id: str | None = None
    is_request: bool = False
    # The input's files must be in the sender's folder of `uploads`, or in an earlier run's input.
    uploads: str | None = None
    files_from: Record | None = None
    # Who asks for the run, if that is not the person for whom it is started.
    submitter: str | None = None
    # Set if the engine has chosen the id, as it does for a restart.
    execution_id: str | None = None
    # Set for a built-in process, which the catalog refuses to load.
    definition: Definition | None = None
    # The caller's `traceparent` and `tracestate`.
    trace: Mapping[str, str] = field(default_factory=dict)


def trace_in(source: Mapping[str, Any]) -> dict[str, str]:
    """Pick a caller's trace context out of a request's headers or an event."""
    return {name: source[name] for name in TRACE_FIELDS if isinstance(source.get(name), str)}


def accept(runtime: Runtime, request: Start) -> Record:
    """Commit a new run, and leave its nodes to the resume function."""
    try:
        record, _, _ = prepare(runtime, request)
    except AlreadyStarted as earlier:
        return earlier.run.record
    return accept_prepared(runtime, request, record)


def accept_prepared(runtime: Runtime, request: Start, record: Record) -> Record:
    """Commit the record that `prepare` built, unless a run with its id exists."""
    try:
        run = _create(runtime, request, record)
    except AlreadyStarted as earlier:
        return earlier.run.record
    # Join here, so that the queue is in order of acceptance.
    record = join_or_leave_queue(runtime, run).record
    runtime.wake(record)
    return record


def run_now(runtime: Runtime, request: Start, worker: "Worker") -> tuple[Run, dict[str, Link]]:
    """Commit a new run and have the worker run it. Return it, with its links by task id."""
    key = runtime.definitions.key(request.tenant_id, request.process_id, request.thread_id)
    known = runtime.catalog_cache.read_many([key, runtime.deputies.key(request.tenant_id)])
    try:
        record, definition, trigger = prepare(runtime, request, known)
        run = _create(runtime, request, record, worker)
    except AlreadyStarted as earlier:
        run = worker.work(worker.acquire(earlier.run), known=known)
    else:
        run = worker.acquire(run) if run.record.place else run
        run = worker.work(run, fresh=(definition, trigger), known=known)
    run, links = _issue_links(runtime, run, worker.outbox.tokens)
    if (last := worker.last_snapshot) and last.head == run.record.memory:
        nodes = Payload(text=last.snapshot.extra["progress"].decode())  # saves the reply a read
        run = Run(run.record.model_copy(update={"nodes": nodes}), run.item)
    return run, links


def prepare(
    runtime: Runtime, request: Start, known: Known | None = None
) -> tuple[Record, Definition, Encoded]:
    """Check the input against the definition, and build the run's record."""
    try:
        trigger = runtime.app.codec.encode(request.input, where="the run's input")
    except SerializationError as error:
        raise InvalidRequest(error.message, code="InvalidInput") from None
    if len(trigger.json) > limits.INPUT_BYTES:
        raise TooLarge(
            f"The input is {len(trigger.json):,} bytes; the limit is {limits.INPUT_BYTES:,}. "
            "Put large data elsewhere and pass its key."
        )
    try:
        names = (request.tenant_id, request.process_id, request.thread_id)
        definition = request.definition or runtime.definitions.load(*names, known)
        definition.require_startable()
        record = build_record(
            definition,
            definition.check_input(request.input, is_json=request.is_json),
            runtime.clock.now(),
            execution_id=_execution_id(request),
            tenant_id=request.tenant_id,
            triggered_by=request.triggered_by,
            starter=request.actor_id or request.triggered_by,
            input_hash=None if request.idempotency_key is None else _fingerprint(request.input),
            is_request=request.is_request,
            submitter=request.submitter,
            shard=runtime.shards.pick("run"),
        )
    except (InvalidRequest, NotFound):
        # The definition may have changed since the request that this one repeats.
        if request.idempotency_key is not None:
            with suppress(NotFound):
                earlier = runtime.runs.get(_execution_id(request))
                if _is_repeat(request, earlier.record):
                    raise AlreadyStarted(earlier) from None
        raise
    if runtime.tracing is not None:
        record.trace = runtime.tracing.begin(record, request.trace)
    if may_have_files(trigger.json):
        _attach_files(runtime, request, record, definition, plain_json(trigger.json))
    record.input = Payload(text=trigger.json.decode())
    if definition.keep_on_change:  # this must hold even if the run dies before its first checkpoint
        record.definition = Payload(text=definition.json.decode())
    if request.is_request:
        _copy_request_terms(runtime, record, definition, trigger)
    return record, definition, trigger


def _copy_request_terms(
    runtime: Runtime, record: Record, definition: Definition, trigger: Encoded
) -> None:
    """Keep what the requester sent and may expect, which a later publish does not change."""
    record.is_withdrawable = definition.is_withdrawable
    if len(trigger.json) <= limits.SENT_BYTES:
        record.sent = Payload(text=trigger.json.decode())
    if definition.notifies_requester:
        own = (
            e.model_dump(mode="json", by_alias=True, exclude_none=True) for e in definition.notify
        )
        notifiers = ({"type": "app", "name": name} for name in runtime.notifiers)
        record.outcome_channels = [*own, *notifiers]


def _attach_files(
    runtime: Runtime, request: Start, record: Record, definition: Definition, input: Any
) -> None:
    """Give the run its input's files before its commit. Without one, the sweep deletes them."""
    with suppress(NotFound):
        runtime.runs.get(record.execution_id)
        return  # a repeat adds nothing to the run that its key started
    uploads = [request.uploads or direct_uploads(request.tenant_id)]
    earlier = RunFiles(runtime, request.files_from) if request.files_from else None
    if problems := RunFiles(runtime, record).attach(
        input, "input", uploads, schema=definition.input_schema, earlier=earlier
    ):
        raise InvalidRequest("A file of the input cannot be used.", problems, code="InvalidInput")


def _create(
    runtime: Runtime, request: Start, record: Record, worker: "Worker | None" = None
) -> Run:
    """Commit the record, leased to the worker if there is one. Raise AlreadyStarted on a repeat."""
    ttl = None if record.place else ttl_after(record.started_at)  # a queue has no deadline
    new, claim = stage_new_run(runtime.runs, record, ttl), worker.outbox.claim if worker else None

    def begin(draft: Record, context: RuleContext) -> None:
        new.begin(draft, context)
        if worker is not None:
            worker.take_lease(draft, context)

    try:
        run = runtime.runs.change(Run(record), begin, claim=claim, staging=new.staging)
    except AlreadyStarted as started:
        earlier = started.run.record
        if earlier.is_erased:
            if record.input and record.input.blob:  # the bucket keeps a backup of the deleted blob
                runtime.runs.change(started.run, plan_second_pass)
            problem = ", which has been erased. Send a new key for a new run."
        elif earlier.input_hash != record.input_hash and not _is_repeat(request, earlier):
            problem = (
                " with another input. "
                "Send the same input to get that run, or a new key for a new one."
            )
        else:
            raise
        message = f"That idempotency key started run {record.execution_id}{problem}"
        raise Conflict(message, code="IdempotencyKeyReused") from None
    with suppress(Unavailable):
        _index_early(runtime, record)
    return run


def _index_early(runtime: Runtime, record: Record) -> None:
    """Let a search find the run while its first nodes run. The outbox indexes it reliably.

    No entry is overwritten, so that a write that stalls until the run has ended removes no TTL.
    """
    run_items, is_absent = runtime.runs.run_items(record.execution_id), Condition("pk", None)
    entries = [(run_items.key(name), entry) for name, entry in indexes.of_run(record).items()]
    in_parallel(lambda one: runtime.database.write(*one[0], is_absent), entries, 1)


def _issue_links(runtime: Runtime, run: Run, tokens: dict[str, str]) -> tuple[Run, dict[str, Link]]:
    """Give each open task a link, reusing the `tokens` that the worker has issued."""

    def add_missing_tokens(record: Record, context: RuleContext) -> None:
        for task in record.open_tasks:
            token = tokens.setdefault(task.key, mint(record.execution_id, task.key))
            if len(task.token_hashes) + task.archived_tokens < limits.LINKS_PER_TASK:
                add_token(task, digest(token))

    # The run has started, so the caller must get its id, if need be without the links.
    with suppress(Unavailable):
        run = runtime.runs.change(run, add_missing_tokens)
    return run, {
        run.record.task_id(task.key): link_to(runtime.settings.public_url, tokens[task.key])
        for task in run.record.open_tasks
        if digest(tokens.get(task.key, "")) in task.token_hashes
    }


def _execution_id(request: Start) -> str:
    if request.execution_id is not None:
        return request.execution_id
    key = request.request_id if request.idempotency_key is None else request.idempotency_key
    if key is None:
        return str(uuid.uuid4())
    scope = [request.tenant_id, request.process_id, request.thread_id, key]
    return str(uuid.uuid5(_IDEMPOTENT_IDS, json.dumps(scope)))


def _is_repeat(request: Start, earlier: Record) -> bool:
    """Compare inputs. The first release rounded long numbers to floats before it hashed them."""
    rounded = to_plain(request.input, decimals=float) if request.is_json else request.input
    return earlier.input_hash in (_fingerprint(request.input), _fingerprint(rounded))


def _fingerprint(value: Any) -> str:
    """Hash a value, whatever the order of its keys."""
    return hashlib.sha256(dump_text(to_plain(value), sort_keys=True).encode()).hexdigest()[:24]

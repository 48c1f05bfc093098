"""Stores users' schedules. EventBridge Scheduler fires them, and the catalog lists them.

The two cannot be written together. So a schedule is written to the catalog, sent to Scheduler, and
then marked as confirmed. No schedule fires unlisted, and a writer that loses a race starts again.
"""

import hashlib
import itertools
import re
from datetime import datetime
from typing import Any, NamedTuple

from botocore.exceptions import BotoCoreError, ClientError

from flowhold import limits
from flowhold.aws import failures
from flowhold.aws.compression import damaged
from flowhold.aws.database import Item, Key, joined
from flowhold.aws.documents import Edition
from flowhold.codec import dump_plain, load_exact, load_plain
from flowhold.errors import (
    FlowholdError,
    InvalidRequest,
    NotFound,
    RehydrationError,
    TooLarge,
    Unavailable,
)
from flowhold.files import files_in
from flowhold.runs.model import Stored
from flowhold.runs.runtime import Runtime, logger
from flowhold.schedules import cron
from flowhold.schedules.cron_fields import bad_schedule
from flowhold.schemas.file_fields import asks_for_files

_KEYWORDS = (
    b',"scheduleArn":"<aws.scheduler.schedule-arn>"'
    b',"scheduledTime":"<aws.scheduler.scheduled-time>"}'
)


class ScheduleId(NamedTuple):
    tenant_id: str
    process_id: str
    thread_id: str
    name: str

    @property
    def digest(self) -> str:
        return hashlib.sha256(joined(*self).encode()).hexdigest()[:32]

    @property
    def scheduler_name(self) -> str:
        """Name the schedule in Scheduler: a readable part for operators, then a unique digest."""
        return f"{re.sub(r'[^0-9A-Za-z_.-]', '_', self.name)[:31]}-{self.digest}"


class Schedule(Stored):
    """A schedule as the catalog stores it. A rate counts from `updated_at`."""

    process_id: str
    thread_id: str
    name: str
    expression: str
    timezone: str
    input_json: str
    is_enabled: bool
    updated_at: datetime
    is_confirmed: bool

    def next_run(self, now: datetime) -> datetime | None:
        if not self.is_enabled:
            return None
        return cron.next_fire(self.expression, self.timezone, after=now, created_at=self.updated_at)


def put(
    runtime: Runtime,
    which: ScheduleId,
    *,
    expression: str,
    timezone: str,
    input: Any,
    is_enabled: bool = True,
) -> Schedule:
    """Create or replace a schedule. Repeating the call does not put off a rate's next run."""
    now = runtime.clock.now()
    wanted = Schedule(
        process_id=which.process_id,
        thread_id=which.thread_id,
        name=which.name,
        expression=expression,
        timezone=timezone,
        input_json=dump_plain(input).decode(),
        is_enabled=is_enabled,
        updated_at=now,
        is_confirmed=True,
    )
    key, documents = _key(runtime, which), runtime.documents
    seen, stored = documents.open(key, lambda item: _decoded(runtime, item))
    if stored is not None and stored.model_copy(update={"updated_at": now}) == wanted:
        return stored
    request = _checked_request(runtime, which, wanted, input)
    for _ in documents.rounds():
        earlier = seen
        landed, seen = documents.swap(key, seen, _edition(wanted, is_confirmed=False))
        if not landed:
            continue
        try:
            _send(runtime, request, exists=earlier is not None)
        except InvalidRequest:
            before = _decoded(runtime, earlier) if earlier else None
            undone = _edition(before, is_confirmed=before.is_confirmed) if before else None
            documents.swap(key, seen, undone)
            raise
        landed, seen = documents.swap(key, seen, _edition(wanted, is_confirmed=True))
        if landed:
            break
    return wanted


def get(runtime: Runtime, which: ScheduleId) -> Schedule:
    _, stored = runtime.documents.open(_key(runtime, which), lambda item: _decoded(runtime, item))
    if stored is None:
        raise _no_such_schedule(which)
    return stored


def delete(runtime: Runtime, which: ScheduleId) -> None:
    key = _key(runtime, which)
    seen = runtime.database.read(key)
    if seen is None:
        raise _no_such_schedule(which)
    request = {"Name": which.scheduler_name, "GroupName": runtime.settings.schedule_group}
    for _ in runtime.documents.rounds():
        _call(runtime, "delete_schedule", request, unless="ResourceNotFoundException")
        landed, seen = runtime.documents.swap(key, seen, None)
        if landed:
            break


def listing(runtime: Runtime, tenant_id: str, process_id: str | None = None) -> list[Schedule]:
    prefix = "" if process_id is None else joined(process_id, "")
    items = runtime.database.query_all(
        runtime.catalog_table,
        ("pk", joined("schedule", tenant_id)),
        sort=("sk", ">", prefix) if prefix else None,
    )
    own = itertools.takewhile(lambda item: item["sk"].startswith(prefix), items)
    found = []
    for item in own:
        try:
            found.append(_decoded(runtime, item))
        except RehydrationError as error:  # one unreadable schedule must not fail the whole list
            logger.error(error.message, extra={"tenant_id": tenant_id, "item": item["sk"]})
    return found


def _checked_request(
    runtime: Runtime, which: ScheduleId, schedule: Schedule, input: Any
) -> dict[str, Any]:
    settings, now = runtime.settings, schedule.updated_at
    if not (settings.schedule_group and settings.schedule_role_arn and settings.run_function_arn):
        raise FlowholdError("The stack names no schedule group or role.", code="Misconfigured")
    first = cron.next_fire(schedule.expression, schedule.timezone, after=now, created_at=now)
    if first is None:
        raise bad_schedule(
            f"{schedule.expression} names no time after now in {schedule.timezone}, so it would "
            "never fire. Check its date."
        )
    definition = runtime.definitions.load(which.tenant_id, which.process_id, which.thread_id)
    definition.require_startable()
    definition.check_input(input, is_json=True)
    if any(files_in(input)) and asks_for_files(definition.input_schema):
        raise InvalidRequest(
            "A schedule's input cannot hold a file, since an upload expires. Have a node write it.",
            code="InvalidInput",
        )
    target = {
        "Arn": settings.run_function_arn,
        "RoleArn": settings.schedule_role_arn,
        "Input": _event(runtime, which, input),
    }
    dead_letters = settings.dead_letter_queue_arn
    request = {
        "Name": which.scheduler_name,
        "GroupName": settings.schedule_group,
        "ScheduleExpression": schedule.expression,
        "ScheduleExpressionTimezone": schedule.timezone,
        "State": "ENABLED" if schedule.is_enabled else "DISABLED",
        "FlexibleTimeWindow": {"Mode": "OFF"},
        "ActionAfterCompletion": "DELETE",
        "Target": target | ({"DeadLetterConfig": {"Arn": dead_letters}} if dead_letters else {}),
    }
    # Without a start date, Scheduler fires a rate at once.
    is_rate = isinstance(cron.parse(schedule.expression), cron.Rate)
    return request | ({"StartDate": first} if is_rate else {})


def _event(runtime: Runtime, which: ScheduleId, input: Any) -> str:
    # Refuse now any input that each run would refuse later.
    runtime.app.codec.encode(input, where="the schedule's input")
    own = {
        "processId": which.process_id,
        "threadId": which.thread_id,
        "tenantId": which.tenant_id,
        "input": input,
        "triggeredBy": which.name,
    }
    json = dump_plain(input)
    if load_plain(json) != load_exact(json):  # it has a number that Lambda would round
        del own["input"]
        own["inputJson"] = json.decode()
    # Scheduler replaces its <keywords> anywhere in the text, so escape each < in the user's input.
    event = dump_plain(own).replace(b"<", rb"\u003c").removesuffix(b"}") + _KEYWORDS
    if len(event) > limits.SCHEDULE_EVENT_BYTES:
        raise TooLarge(
            f"With its input, the schedule's event is {len(event):,} bytes; the limit is "
            f"{limits.SCHEDULE_EVENT_BYTES:,}. Keep large data in pinned data instead."
        )
    return event.decode()


def _send(runtime: Runtime, request: dict[str, Any], *, exists: bool) -> None:
    ways = [
        ("create_schedule", "ConflictException"),
        ("update_schedule", "ResourceNotFoundException"),
    ]
    for operation, wrong_way in reversed(ways) if exists else ways:
        if _call(runtime, operation, request, unless=wrong_way):
            return
    raise Unavailable("Another request is changing this schedule. Try again shortly.")


def _call(runtime: Runtime, operation: str, request: dict[str, Any], *, unless: str) -> bool:
    """Call Scheduler. Return False if it answers with the error code `unless`."""
    try:
        getattr(runtime.clients.scheduler, operation)(**request)
    except (BotoCoreError, ClientError) as error:
        cause = failures.code_of(error)
        if cause == unless:
            return False
        # Its message may name the stack's role, which is not the caller's to know or to mend.
        if cause == "ValidationException" and re.search("expression|timezone", str(error), re.I):
            raise bad_schedule(
                "EventBridge Scheduler refuses this expression or time zone. Write it more simply."
            ) from None
        raise failures.unavailable("EventBridge Scheduler", error) from None
    return True


def _key(runtime: Runtime, which: ScheduleId) -> Key:
    # The digest stands for the thread, since three long names would not fit in a sort key.
    sort = joined(which.process_id, which.name, which.digest)
    return runtime.catalog_table.key(joined("schedule", which.tenant_id), sort)


def _edition(schedule: Schedule, *, is_confirmed: bool) -> Edition:
    stored = schedule.model_copy(update={"is_confirmed": is_confirmed})
    return Edition(stored.model_dump_json(by_alias=True).encode())


def _decoded(runtime: Runtime, item: Item) -> Schedule:
    try:
        return Schedule.model_validate(load_plain(runtime.documents.value(item)))
    except ValueError:
        raise damaged("a schedule is not as this release stores one") from None


def _no_such_schedule(which: ScheduleId) -> NotFound:
    return NotFound(
        f"Thread {which.thread_id!r} of process {which.process_id!r} has no schedule "
        f"{which.name!r}. List the process's schedules to see their names and threads.",
        code="ScheduleNotFound",
    )

"""What a person does to a run or a task in the console. A double click does each thing once."""

from collections.abc import Callable

from flowhold.engine.waits.wait import ActorType
from flowhold.errors import Conflict, Gone, InvalidRequest, NotFound
from flowhold.runs import admin, answer
from flowhold.runs.answer import FoundTask
from flowhold.runs.model import Seat
from flowhold.runs.transitions import voting
from flowhold.status import Status, TaskStatus
from flowhold.web import actors
from flowhold.web.auth.keys import checked_actor
from flowhold.web.pages.rendering import redirect
from flowhold.web.pages.visit import Visit
from flowhold.web.response import Response


def ensure(is_done: Callable[[], bool], act: Callable[[], object]) -> None:
    """Act unless it is done already. Losing a race to the same action is no error."""
    try:
        if not is_done():
            act()
    except (Conflict, Gone, NotFound):
        if not is_done():
            raise


def cancel(visit: Visit, execution_id: str) -> Response:
    admin.cancel(visit.runtime, visit.caller, execution_id, force=visit.field("force") == "true")
    return redirect(visit, f"/console/runs/{execution_id}")


def retry(visit: Visit, execution_id: str) -> Response:
    """The form names the failure that it showed, since a run may fail again between two clicks."""

    def is_done() -> bool:
        record = visit.runtime.runs.get(execution_id, tenant_id=visit.caller.tenant_id).record
        is_same_failure = visit.field("failedAt") in ("", str(record.ended_at))
        return record.status is not Status.FAILED or not is_same_failure

    ensure(is_done, lambda: admin.retry(visit.runtime, visit.caller, execution_id))
    return redirect(visit, f"/console/runs/{execution_id}")


def restart(visit: Visit, execution_id: str) -> Response:
    """Restart a run. To do so again, the form names the last restart, which serves as a key."""
    key = visit.field("after") or None
    record = admin.restart(visit.runtime, visit.caller, execution_id, idempotency_key=key)
    return redirect(visit, f"/console/runs/{record.execution_id}")


def erase(visit: Visit, execution_id: str) -> Response:
    def is_done() -> bool:
        record = visit.runtime.runs.get(execution_id).record
        return record.is_erased and record.tenant_id == visit.caller.tenant_id

    ensure(is_done, lambda: admin.erase(visit.runtime, visit.caller, execution_id))
    return redirect(visit, "/console/runs")


def reassign(visit: Visit, execution_id: str) -> Response:
    asked = _find(visit, f"{execution_id}.{visit.field('task')}")
    if visit.field("actorType") not in (ActorType.USER, ActorType.GROUP):
        raise InvalidRequest("actorType must be User or Group.")
    to = Seat(
        actor_id=checked_actor(visit.field("actorId").strip(), "The new actor's id"),
        actor_type=ActorType(visit.field("actorType")),
    )
    if not any(task.actor_id == to.actor_id for task in asked.wait.tasks):
        actors.require_known(visit.runtime, visit.caller, [to], visit.form.get("confirmed", ()))
    _move(visit, asked, to)
    return redirect(visit, f"/console/runs/{execution_id}")


def take_back(visit: Visit) -> Response:
    """Give the caller a task that went to their deputy."""
    asked, own = _find(visit, visit.field("task")), visit.caller.actor_id
    if own is None or not asked.task.is_held_for(own):
        raise voting.not_yours()
    _move(visit, asked, Seat(actor_id=asked.task.on_behalf_of or own))
    return redirect(visit, "/console/inbox")


def _move(visit: Visit, asked: FoundTask, to: Seat) -> None:
    def is_done() -> bool:
        now = _find(visit, asked.run.record.task_id(asked.task.key))
        seat = now.wait.seats[now.task.seat]
        is_there = (seat.actor_id, seat.actor_type) == (to.actor_id, to.actor_type)
        return now.task.status is TaskStatus.REASSIGNED and is_there

    ensure(is_done, lambda: admin.reassign(visit.runtime, visit.caller, asked, to))


def _find(visit: Visit, task_id: str) -> FoundTask:
    return answer.find_by_id(visit.runtime, visit.caller.tenant_id, task_id)

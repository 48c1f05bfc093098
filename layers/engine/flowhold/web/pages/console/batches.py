"""Batches in the console: a filter and its count, a button that starts one, and its progress."""

from flowhold.runs import admin
from flowhold.runs.batches import views
from flowhold.runs.batches.selection import Action
from flowhold.status import Status
from flowhold.web.api.inputs import validated
from flowhold.web.api.routes.batches import NewBatch
from flowhold.web.pages.console.runs import process_ids
from flowhold.web.pages.rendering import page, redirect
from flowhold.web.pages.task import new_form_id
from flowhold.web.pages.visit import Visit
from flowhold.web.response import Response

_FILTERS = ("process", "thread", "status", "errorCode", "label", "from", "to")
_REFUSALS = 100


def preview(visit: Visit) -> Response:
    filters, counted = _filters(visit), None
    # The list of runs names no action, so its status suggests one.
    suggested = {"": "retry", "Failed": "retry", "Cancelled": "restart", "Completed": "restart"}
    action = visit.query("action") or suggested.get(filters["status"].capitalize(), "cancel")
    if any(filters.values()):
        with visit.showing_refusal():
            counted = _asked(action, filters).preview(visit.request, visit.caller)
    return page(
        visit,
        "batch_preview",
        action=action.lower(),
        actions=list(Action),
        filters=filters,
        processes=sorted(process_ids(visit)),
        statuses=list(Status),
        counted=counted,
        per_minute=NewBatch.model_fields["per_minute"].default,
        once=new_form_id(),
    )


def start(visit: Visit) -> Response:
    """Start the batch that the page counted. A double click starts one."""
    options = {name: visit.field(name).strip() for name in ("asOf", "perMinute")}
    asked = _asked(visit.query("action"), _filters(visit), **options)
    record = asked.begin(visit.request, visit.caller, visit.field("once") or None)
    return redirect(visit, f"/console/batches/{record.execution_id}")


def show(visit: Visit, execution_id: str) -> Response:
    runtime = visit.runtime
    record = views.get(runtime, visit.caller.tenant_id, execution_id)
    refusals = views.refusals(runtime, record, cursor=visit.query("cursor"), limit=_REFUSALS)
    return page(visit, "batch", record=record, batch=views.batch(runtime, record), found=refusals)


def stop(visit: Visit, execution_id: str) -> Response:
    views.get(visit.runtime, visit.caller.tenant_id, execution_id)
    admin.cancel(visit.runtime, visit.caller, execution_id)
    return redirect(visit, f"/console/batches/{execution_id}")


def _filters(visit: Visit) -> dict[str, str]:
    return {name: visit.query(name) for name in _FILTERS}


def _asked(action: str, filters: dict[str, str], **options: str) -> NewBatch:
    given = {name: text for name, text in filters.items() if text}
    chosen = {name: text for name, text in options.items() if text}
    return validated(NewBatch, {"action": action, "filter": given, **chosen}, "form")

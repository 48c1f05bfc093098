"""Routes that count, start and read batches. A batch is stopped by cancelling its run."""

from typing import Annotated

from pydantic import AliasChoices, AwareDatetime, BeforeValidator, Field

from flowhold import limits
from flowhold.definition import ConfigModel
from flowhold.definition.model.labels import read_label
from flowhold.runs.batches import views
from flowhold.runs.batches.selection import Action, Filter, count
from flowhold.runs.batches.start import selection_at, start_batch
from flowhold.runs.model import Record
from flowhold.runs.model.caller import Caller
from flowhold.runs.queries.views import View
from flowhold.web.api.inputs import InThread, Name, Paged
from flowhold.web.api.paging import page
from flowhold.web.api.route import Access, ApiCall, Routes
from flowhold.web.api.routes.decisions import Days
from flowhold.web.api.routes.executions import Labels, StatusName, idempotency_key_of
from flowhold.web.request import Request
from flowhold.web.response import Response, json_response

routes = Routes("Batches")

_PATH = "/api/batches/<executionId>"


class BatchFilter(Days, InThread):
    """All that is given must match. The period has a run's end, or for a cancel its start."""

    process_id: Name | None = Field(
        default=None, validation_alias=AliasChoices("processId", "process")
    )
    status: StatusName | None = Field(
        default=None, description="By default Failed, or for a cancel any that has not ended."
    )
    error_code: Name | None = None
    label: Labels = Field(default=[], max_length=limits.LABELS, description="Such as `order:1002`.")

    def wanted(self) -> Filter:
        start, end = self.bounds()
        return Filter(
            process_id=self.process_id,
            thread_id=self.thread,
            status=self.status,
            error_code=self.error_code,
            labels=[read_label(each) for each in self.label],
            start=start,
            end=end,
        )


class NewBatch(ConfigModel):
    action: Annotated[Action, BeforeValidator(lambda text: str(text).strip().lower())]
    filter: BatchFilter
    per_minute: int = Field(default=100, ge=1, le=limits.BATCH_RUNS_PER_MINUTE)
    as_of: AwareDatetime | None = Field(
        default=None, description="From a preview. It leaves out runs that came to match later."
    )

    def preview(self, request: Request, caller: Caller) -> View:
        selection = selection_at(request.runtime, self.action, self.filter.wanted(), self.as_of)
        total = count(request.runtime, caller.tenant_id, selection, request.seconds_left)
        return views.preview(selection, total)

    def begin(self, request: Request, caller: Caller, idempotency_key: str | None) -> Record:
        return start_batch(
            request.runtime,
            caller,
            self.action,
            self.filter.wanted(),
            as_of=self.as_of,
            per_minute=self.per_minute,
            idempotency_key=idempotency_key,
            seconds_left=request.seconds_left,
        )


@routes.add("POST", "/api/batches/preview", Access.ADMIN, replies={200: "BatchPreview"})
def preview_batch(call: ApiCall, body: NewBatch) -> Response:
    """Count the runs that a batch would act on. This changes nothing."""
    return json_response(body.preview(call.request, call.caller))


@routes.add(
    "POST", "/api/batches", Access.ADMIN, replies={202: "Batch"}, headers=("Idempotency-Key",)
)
def create_batch(call: ApiCall, body: NewBatch) -> Response:
    """Retry, restart or cancel every run that matches. To stop the batch, cancel it as a run."""
    record = body.begin(call.request, call.caller, idempotency_key_of(call))
    location = {"Location": f"{call.request.base_url}/api/batches/{record.execution_id}"}
    return json_response(views.batch(call.runtime, record), 202, location)


@routes.add("GET", _PATH, Access.ADMIN, replies={200: "Batch"})
def get_batch(call: ApiCall, execution_id: str) -> Response:
    """A batch, with its filter and its progress."""
    record = views.get(call.runtime, call.tenant_id, execution_id)
    return json_response(views.batch(call.runtime, record))


@routes.add("GET", f"{_PATH}/refusals", Access.ADMIN, replies={200: "RefusalPage"})
def list_refusals(call: ApiCall, execution_id: str, query: Paged) -> Response:
    """The runs that refused a batch's action, oldest refusal first."""
    record = views.get(call.runtime, call.tenant_id, execution_id)
    found = views.refusals(call.runtime, record, cursor=query.cursor, limit=query.limit)
    return page(found.items, found.cursor)

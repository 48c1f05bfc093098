"""Routes that presign the upload and the download of files. The bytes never pass through them."""

from collections.abc import Iterable
from itertools import islice

from pydantic import Field

from flowhold.engine.waits.wait import WaitKind
from flowhold.errors import InvalidRequest
from flowhold.files import SHA256, File
from flowhold.runs import answer, files
from flowhold.runs.files import RunFiles
from flowhold.runs.queries import evidence, requests, views
from flowhold.runs.transitions import voting
from flowhold.web.api.inputs import Paged
from flowhold.web.api.paging import page
from flowhold.web.api.route import Access, ApiCall, Routes
from flowhold.web.auth.identity import identify
from flowhold.web.auth.keys import Role
from flowhold.web.response import Response
from flowhold.web.uploads import NewUpload, begin_upload

routes = Routes("Files")


class FileQuery(Paged):
    sha256: str | None = Field(default=None, pattern=SHA256, description="Gives only this file.")


@routes.add("POST", "/api/uploads", Access.SIGNED_IN, replies={201: "Upload"})
def create_upload(call: ApiCall, body: NewUpload) -> Response:
    """Begin an upload. PUT the bytes to its `url`, then send its `file` in an input or answer."""
    return begin_upload(call.runtime, files.uploads_of(call.caller), body)


@routes.add(
    "POST", "/api/executions/<executionResId>/uploads", Access.TOKEN, replies={201: "Upload"}
)
def create_upload_by_token(call: ApiCall, execution_res_id: str, body: NewUpload) -> Response:
    """Begin an upload for the answer to a task, by the task's token."""
    runtime, asked = call.runtime, answer.find_by_token(call.runtime, execution_res_id)
    record, wait, task = asked.run.record, asked.wait, asked.task
    voting.require_open(record, task, runtime.clock.now())
    credential = None if wait.kind is WaitKind.CALLBACK else call.request.bearer
    caller = identify(runtime, credential).caller if credential else None
    voting.person_answering(record, wait, task, caller)
    if wait.kind not in (WaitKind.FORM, WaitKind.CALLBACK) and not wait.is_editable:
        raise InvalidRequest(f"The answer to this {wait.kind} cannot hold a file.")
    return begin_upload(runtime, files.uploads_for(record, task, caller)[0], body)


@routes.add(
    "GET", "/api/executions/<executionId>/files", Access.SIGNED_IN, replies={200: "DownloadPage"}
)
def list_execution_files(call: ApiCall, execution_id: str, query: FileQuery) -> Response:
    """A run's files, each with its download. Staff get those that they sent with a request."""
    is_staff = not call.identity.has_role(*Access.RUNNER.roles)
    if is_staff:
        record = requests.follow(call.runtime, call.caller, execution_id)[0]
    else:
        record = call.runtime.runs.get(execution_id, tenant_id=call.tenant_id).record
    held = RunFiles(call.runtime, record)
    return _page(held, held.listed(only_input=is_staff, after=_start(query)), query)


@routes.add("GET", "/api/tasks/<taskId>/files", Access.APPROVER, replies={200: "DownloadPage"})
def list_task_files(call: ApiCall, task_id: str, query: FileQuery) -> Response:
    """The files that a task shows or showed, and those of its answer, each with its download."""
    asked = answer.find_by_id(call.runtime, call.tenant_id, task_id)
    if not call.identity.has_role(Role.ADMIN) and not call.caller.sits_in(asked.task):
        raise voting.not_yours()
    record, seen = asked.run.record, (asked.content, None)
    if voting.status_at(record, asked.task, call.runtime.clock.now()) != "Pending":
        seen = evidence.of_closed(call.runtime.runs, asked.run, asked.wait, asked.task)
    held = RunFiles(call.runtime, record)
    found = {file.sha256: file for file in reversed(held.among([*seen]))}
    return _page(held, (found[each] for each in sorted(found) if each > _start(query)), query)


def _start(query: FileQuery) -> str:
    """Return the text after which the wanted digests sort. A cursor is the last one given."""
    return query.sha256[:-1] if query.sha256 else query.cursor or ""


def _page(held: RunFiles, found: Iterable[File], query: FileQuery) -> Response:
    def view(file: File) -> views.View:
        url, _, expires_at = held.download(file)
        return {"file": file.model_dump(), "url": url, "expiresAt": views.timestamp(expires_at)}

    if query.sha256:
        return page((view(each) for each in islice(found, 1) if each.sha256 == query.sha256), None)
    first = list(islice(found, query.limit + 1))
    cursor = first[-2].sha256 if len(first) > query.limit else None
    return page(map(view, first[: query.limit]), cursor)

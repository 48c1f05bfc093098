"""Routes for processes and their definitions."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from flowhold import limits
from flowhold.codec import dump_plain
from flowhold.definition import Definition, peek_identity
from flowhold.runs.queries import listing
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.indexes import position_at
from flowhold.status import Status
from flowhold.web.api.inputs import InThread, Name, Paged, PagedInThread, one_or_more
from flowhold.web.api.paging import page, page_of
from flowhold.web.api.route import Access, ApiCall, Routes
from flowhold.web.response import JSON, Response

routes = Routes("Definitions")

_PATH = "/api/processes/<processId>/definition"


@routes.add(
    "PUT", _PATH, Access.ADMIN, replies={200: "AnyObject"}, takes=(JSON, "application/yaml")
)
def publish_definition(call: ApiCall, process_id: str, query: InThread) -> Response:
    """Publish a definition, as JSON or YAML. An invalid one gets every problem, and is not kept.

    The reply is the stored form, with any warnings under `x-warnings`.
    """
    definition = call.runtime.definitions.publish(
        call.tenant_id, call.request.body, process_id=process_id, thread_id=query.thread
    )
    return Response(200, _with_warnings(definition), JSON)


class NeedsQuery(Paged):
    limit: int = Field(default=200, ge=1, le=limits.PAGE_ITEMS)
    status: Status | None = None
    parent: Name | None = Field(default=None, description="Lists this run's stored children.")
    classes: Annotated[list[str], BeforeValidator(one_or_more)] = Field(
        default=[], alias="class", description="Adds the stored values that use this class."
    )


@routes.add("GET", "/api/needs", Access.ADMIN, replies={200: "RunNeedsPage"})
def list_needs(call: ApiCall, query: NeedsQuery) -> Response:
    """What unfinished and retryable runs need of the code. `flowhold check` reads this."""
    from flowhold.runs.checkpoints.needs import Needs  # it imports the engine

    found = listing.list_runs(
        call.runtime,
        call.tenant_id,
        status=query.status,
        parent_id=query.parent,
        cursor=query.cursor,
        limit=query.limit,
    )
    read, cursor = list(Needs(call.runtime, query.classes).of(found.items)), found.cursor
    if len(read) < len(found.items):
        last = read[-1][0]
        cursor = listing.cursor_at(f"{position_at(last.started_at)}#{last.execution_id}")
    return page((view for _, view in read if view is not None), cursor)


def _with_warnings(definition: Definition) -> bytes:
    """Add the warnings that fit in the size limit, so that the reply can be published again."""
    warnings = [{"path": w.path, "message": w.message, "line": w.line} for w in definition.warnings]
    while warnings:
        reply = b'%b,"x-warnings":%b}' % (definition.json[:-1], dump_plain(warnings))
        if len(reply) <= limits.DEFINITION_BYTES:
            return reply
        del warnings[len(warnings) // 2 :]
    return definition.json


@routes.add("GET", _PATH, Access.ADMIN, replies={200: "AnyObject"})
def get_definition(call: ApiCall, process_id: str, query: InThread) -> Response:
    """The definition that a run would use: the published one, else the bundled one."""
    definition = call.runtime.definitions.load(call.tenant_id, process_id, query.thread_id)
    return Response(200, definition.json, JSON)


@routes.add("DELETE", _PATH, Access.ADMIN, replies={204: None})
def unpublish_definition(call: ApiCall, process_id: str, query: InThread) -> Response:
    """Remove the published definition. A bundled one takes its place, and waiting runs go on."""
    call.runtime.definitions.unpublish(call.tenant_id, process_id, query.thread_id)
    return Response(204)


@routes.add("GET", "/api/processes", Access.ADMIN, replies={200: "ProcessPage"})
def list_processes(call: ApiCall, query: PagedInThread) -> Response:
    """Each thread of each process that has a definition."""
    sources = definition_sources(call.runtime, call.tenant_id)
    called = subworkflows(call.runtime, sources)
    return page_of(
        (each for each in sources if query.thread in (None, each[1])),
        query,
        order=list,
        view=lambda each: (
            {"processId": each[0], "threadId": each[1], "source": sources[each]}
            | ({"isSubworkflow": True} if each in called else {})
        ),
    )


def subworkflows(runtime: Runtime, sources: dict[tuple[str, str], str]) -> set[tuple[str, str]]:
    """Pick the processes that only workflows can call. It compiles none of them."""
    return {
        identity
        for identity, flow in runtime.app.flows.outlines.items()
        if flow.function and flow.function.is_subworkflow and sources[identity] == "bundled"
    }


def definition_sources(runtime: Runtime, tenant_id: str) -> dict[tuple[str, str], str]:
    """Map each process and thread to its source: `published` or `bundled`."""
    bundled = (peek_identity(path.read_bytes()) for path in runtime.app.bundle.files())
    sources = {
        identity: "bundled" for identity in (*bundled, *runtime.app.flows.outlines) if identity
    }
    return sources | dict.fromkeys(runtime.definitions.published(tenant_id), "published")

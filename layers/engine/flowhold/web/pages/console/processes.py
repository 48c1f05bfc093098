"""Processes in the console: the list, and one with its graph and a form that starts it."""

import hashlib
import secrets
from typing import Any

from flowhold.codec import dump_plain
from flowhold.definition import Definition
from flowhold.errors import InvalidRequest, TooLarge
from flowhold.names import DEFAULT_THREAD, checked_name
from flowhold.runs import requester, start
from flowhold.runs.files import uploads_of
from flowhold.schemas.read_only import with_fixed_values
from flowhold.web.api.routes.definitions import definition_sources, subworkflows
from flowhold.web.api.routes.webhooks import addresses
from flowhold.web.pages import files
from flowhold.web.pages.console.graph import drawn
from flowhold.web.pages.forms.form import Form, RowsChanged
from flowhold.web.pages.rendering import kept_for_back, page, redirect
from flowhold.web.pages.values import whole_json
from flowhold.web.pages.visit import Visit
from flowhold.web.problems import status_of
from flowhold.web.response import Response

_PAGE = 100


def list_processes(visit: Visit) -> Response:
    sources = definition_sources(visit.runtime, visit.caller.tenant_id)
    sources |= dict.fromkeys(subworkflows(visit.runtime, sources), "subworkflow")
    after = (visit.query("after"), visit.query("thread"))
    rest = sorted((*names, source) for names, source in sources.items() if names > after)
    last = rest[_PAGE - 1] if len(rest) > _PAGE else None
    webhooks = addresses(visit.request, visit.caller.tenant_id)
    return page(visit, "processes", processes=rest[:_PAGE], last=last, webhooks=webhooks)


def one_process(visit: Visit) -> Response:
    definition = visit.runtime.definitions.load(visit.caller.tenant_id, *named(visit))
    return start_page(visit, definition)


def named(visit: Visit) -> tuple[str, str]:
    return (
        checked_name(visit.query("process"), "A process id"),
        checked_name(visit.query("thread") or DEFAULT_THREAD, "A thread id"),
    )


def start_page(
    visit: Visit,
    definition: Definition,
    *,
    is_request: bool = False,
    amends: str | None = None,
    prefill: Any = None,
) -> Response:
    """Show a process's start form, and start a run from it. A request's page has no graph."""
    form = Form(definition.input_schema or {}, prefill, definition.timezone)
    if files.wants_upload(visit):
        return files.upload(visit, uploads_of(visit.caller), form)
    if form.controls and not form.controls[0].path:
        form.controls[0].label = "Input"
    status, summary = 200, list[tuple[str | None, str]]()
    try:
        if visit.typed is not None:
            form.fill(visit.typed, is_script=visit.is_script)
        if visit.is_post:
            execution_id = _start(visit, definition, form, amends, is_request=is_request)
            return redirect(
                visit, f"/console/{'requests' if is_request else 'runs'}/{execution_id}"
            )
    except RowsChanged:
        pass
    except (InvalidRequest, TooLarge) as refusal:
        status = status_of(refusal)
        summary = form.mark(getattr(refusal, "problems", ())) or [(None, refusal.message)]
    response = page(
        visit,
        "process",
        status,
        definition=definition,
        is_request=is_request,
        amends=amends,
        graph=None if is_request else drawn(definition),
        form=form,
        summary=summary,
        schema=whole_json(form.schema) if form.schema and form.has_json else "",
        once=_once(visit),
    )
    # A page fetched again would have a new `once`, and the browser would fill in the same input.
    return kept_for_back(response)


def new_once(visit: Visit) -> str:
    """Name one opening of a form. In a link, the name outlasts the browser's copy of the page."""
    return _session_mark(visit) + secrets.token_hex(12)


def _once(visit: Visit) -> str:
    """Keep the name that the form has, unless a bookmark brought it from another session."""
    given = visit.query("once")
    is_kept = given and (visit.typed or given.startswith(_session_mark(visit)))
    return given if is_kept else new_once(visit)


def _session_mark(visit: Visit) -> str:
    token = visit.session.csrf_token if visit.session else ""
    return hashlib.sha256(token.encode()).hexdigest()[:8]


def _start(
    visit: Visit, definition: Definition, form: Form, amends: str | None, *, is_request: bool
) -> str:
    given, problems = with_fixed_values(form.schema, None, form.answer())
    if problems:
        raise InvalidRequest("The input changes a read-only value.", problems)
    if amends is not None:
        return requester.amend(visit.runtime, visit.caller, amends, given).execution_id
    # A form that is sent twice starts one run. With other input, it starts another.
    once = visit.query("once")
    key = hashlib.sha256(dump_plain([once, given])).hexdigest() if once else None
    request = start.Start(
        tenant_id=visit.caller.tenant_id,
        process_id=definition.process_id,
        thread_id=definition.thread_id,
        input=given,
        is_json=True,
        triggered_by=visit.caller.label,
        actor_id=visit.caller.actor_id,
        idempotency_key=key,
        uploads=uploads_of(visit.caller),
    )
    if is_request:
        return requester.submit(visit.runtime, visit.caller, request).execution_id
    return start.accept(visit.runtime, request).execution_id

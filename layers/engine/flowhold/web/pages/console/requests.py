"""Requests in the console: what staff may start, and what became of their own."""

from flowhold.errors import Forbidden
from flowhold.names import actor_key
from flowhold.runs import requester
from flowhold.runs.files import RunFiles
from flowhold.runs.model import Record
from flowhold.runs.model.requests import RequestOutcome, outcome_of
from flowhold.runs.queries import requests
from flowhold.schemas.read_only import with_fixed_values
from flowhold.web.api.routes.definitions import definition_sources
from flowhold.web.pages import files
from flowhold.web.pages.console import processes
from flowhold.web.pages.rendering import page, redirect
from flowhold.web.pages.values import laid_out
from flowhold.web.pages.visit import Visit
from flowhold.web.response import Response

_PAGE = 25


def list_requests(visit: Visit) -> Response:
    runtime, caller, cursor = visit.runtime, visit.caller, visit.query("cursor")
    found = requests.list_own(runtime, caller, cursor=cursor, limit=_PAGE)
    names = {} if cursor else definition_sources(runtime, caller.tenant_id)
    startable = requests.every_startable(runtime, caller, names)
    return page(
        visit,
        "requests",
        rows=[
            (each, outcome_of(each), requests.waiting_for(each, visit.now)) for each in found.items
        ],
        cursor=found.cursor,
        startable=startable,
        once=processes.new_once(visit),
    )


def new_request(visit: Visit) -> Response:
    definition = requests.startable(visit.runtime, visit.caller, *processes.named(visit))
    return processes.start_page(visit, definition, is_request=True)


def one_request(visit: Visit, execution_id: str) -> Response:
    record, request = requests.follow(visit.runtime, visit.caller, execution_id)
    is_open = request["isWithdrawable"] or (
        request["outcome"] == RequestOutcome.WITHDRAWN and not request["followedBy"]
    )
    sent = request["input"]
    held = RunFiles(visit.runtime, record)
    own = held.listed(only_input=True) if sent is None else held.among(sent, only_input=True)
    links = files.links_to(own, visit.url(f"/console/requests/{execution_id}"))
    if files.wants_download(visit):
        return files.download(visit, held, links)
    shown = laid_out(sent, (), record.timezone, links)
    return page(
        visit,
        "request",
        request=request,
        zone=record.timezone,
        sent=None if sent in (None, "", [], {}) else shown,
        other_files=files.left_out(links, [shown]),
        is_asked=actor_key(record.starter) in map(actor_key, request["waitingFor"]),
        may_amend=is_open and _is_startable(visit, record),
    )


def withdraw(visit: Visit, execution_id: str) -> Response:
    requester.withdraw(visit.runtime, visit.caller, execution_id)
    return redirect(visit, f"/console/requests/{execution_id}")


def amend(visit: Visit, execution_id: str) -> Response:
    """Show the start form with the earlier values. A refused post keeps what was typed."""
    runtime, caller = visit.runtime, visit.caller
    record = requests.own_run(runtime, caller, execution_id).record
    if visit.posted is None and outcome_of(record) is not RequestOutcome.WITHDRAWN:
        is_child_asking = requests.is_child_asking(runtime, record)
        requests.require_withdrawable(record, visit.now, is_child_asking=is_child_asking)
    definition = requests.startable(runtime, caller, record.process_id, record.thread_id)
    # A read-only value is the definition's present one, not the one that was sent.
    earlier, _ = with_fixed_values(
        definition.input_schema or {}, None, requests.sent(runtime, record) or {}
    )
    return processes.start_page(
        visit, definition, is_request=True, amends=execution_id, prefill=earlier
    )


def _is_startable(visit: Visit, record: Record) -> bool:
    try:
        requests.startable(visit.runtime, visit.caller, record.process_id, record.thread_id)
    except Forbidden:
        return False
    return True

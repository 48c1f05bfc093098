"""Routes the console's requests, checking the caller's role and each POST's CSRF token."""

import re
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import urlencode

from flowhold import limits
from flowhold.errors import Conflict, Forbidden, Gone, InvalidRequest, NotFound, TooLarge
from flowhold.web.api.route import Access
from flowhold.web.pages import actions, login, provider
from flowhold.web.pages.console import (
    batches,
    bulk,
    decisions,
    deputies,
    events,
    inbox,
    insight,
    pinned,
    processes,
    requests,
    run,
    runs,
)
from flowhold.web.pages.rendering import page, redirect
from flowhold.web.pages.visit import Visit
from flowhold.web.response import Response

_SIGN_IN = "/console/sign-in"
# No segment may start with a dot, so `..` cannot lead out of the console.
_OWN_PAGE = re.compile(r"/console(/[\w-][\w.-]*)*(\?[\w%=&+.~-]*)?", re.ASCII)


class Route(NamedTuple):
    """A console route. `function` takes the visit, and the value of `{id}` if the path has it."""

    method: str
    path: str
    access: Access
    function: Callable[..., Response]

    def arguments(self, segments: tuple[str, ...]) -> list[str] | None:
        parts = self.path.split("/")[1:]
        if len(parts) != len(segments):
            return None
        pairs = list(zip(parts, segments, strict=True))
        if any(part not in ("{id}", segment) for part, segment in pairs):
            return None
        return [segment for part, segment in pairs if part == "{id}"]


def _home(visit: Visit) -> Response:
    has_inbox = visit.caller.actor_id is not None and visit.has_role(*Access.APPROVER.roles)
    return redirect(visit, "/console/inbox" if has_inbox else "/console/runs")


def _sign_in(visit: Visit) -> Response:
    destination = _own_page(visit.query("next"))
    action = login.action_for(visit, destination)
    if visit.is_post:
        return login.sign_in(visit, action, destination or "/console")
    return login.sign_in_page(visit, action)


def _to_provider(visit: Visit) -> Response:
    return provider.begin_sign_in(visit, _own_page(visit.query("next")) or "/console")


ROUTES = (
    Route("GET", _SIGN_IN, Access.PUBLIC, _sign_in),
    Route("POST", _SIGN_IN, Access.PUBLIC, _sign_in),
    Route("GET", f"{_SIGN_IN}/provider", Access.PUBLIC, _to_provider),
    Route("GET", provider.CALLBACK, Access.PUBLIC, provider.come_back),
    Route("POST", "/console/sign-out", Access.SIGNED_IN, login.sign_out),
    Route("GET", login.SIGNED_IN, Access.SIGNED_IN, lambda visit: page(visit, "signed_in")),
    Route("GET", "/console", Access.SIGNED_IN, _home),
    Route("GET", "/console/inbox", Access.APPROVER, inbox.list_tasks),
    Route("GET", "/console/inbox/bulk", Access.APPROVER, bulk.show),
    Route("POST", "/console/inbox/bulk", Access.APPROVER, bulk.decide),
    Route("GET", "/console/tasks/{id}", Access.APPROVER, inbox.one_task),
    Route("POST", "/console/tasks/{id}", Access.APPROVER, inbox.one_task),
    Route("GET", "/console/deputies", Access.APPROVER, deputies.show),
    Route("POST", "/console/deputies/set", Access.APPROVER, deputies.appoint),
    Route("POST", "/console/deputies/remove", Access.APPROVER, deputies.dismiss),
    Route("POST", "/console/deputies/take-back", Access.APPROVER, actions.take_back),
    Route("GET", "/console/waiting", Access.ADMIN, inbox.list_waiting),
    Route("GET", "/console/requests", Access.APPROVER, requests.list_requests),
    Route("GET", "/console/requests/{id}", Access.APPROVER, requests.one_request),
    Route("POST", "/console/requests/{id}/withdraw", Access.APPROVER, requests.withdraw),
    Route("GET", "/console/requests/{id}/amend", Access.APPROVER, requests.amend),
    Route("POST", "/console/requests/{id}/amend", Access.APPROVER, requests.amend),
    Route("GET", "/console/request", Access.APPROVER, requests.new_request),
    Route("POST", "/console/request/start", Access.APPROVER, requests.new_request),
    Route("POST", "/console/runs/{id}/reassign", Access.ADMIN, actions.reassign),
    Route("GET", "/console/runs", Access.RUNNER, runs.list_runs),
    Route("GET", "/console/runs/{id}", Access.RUNNER, run.show),
    Route("GET", "/console/runs/{id}/memory", Access.ADMIN, run.memory),
    Route("POST", "/console/runs/{id}/send", Access.RUNNER, events.send),
    Route("POST", "/console/runs/{id}/cancel", Access.ADMIN, actions.cancel),
    Route("POST", "/console/runs/{id}/retry", Access.ADMIN, actions.retry),
    Route("POST", "/console/runs/{id}/restart", Access.ADMIN, actions.restart),
    Route("POST", "/console/runs/{id}/erase", Access.ADMIN, actions.erase),
    Route("GET", "/console/batch", Access.ADMIN, batches.preview),
    Route("POST", "/console/batch", Access.ADMIN, batches.start),
    Route("GET", "/console/batches/{id}", Access.ADMIN, batches.show),
    Route("POST", "/console/batches/{id}/stop", Access.ADMIN, batches.stop),
    Route("GET", "/console/decisions", Access.ADMIN, decisions.show),
    Route("GET", "/console/insight", Access.ADMIN, insight.show),
    Route("GET", "/console/processes", Access.ADMIN, processes.list_processes),
    Route("GET", "/console/process", Access.RUNNER, processes.one_process),
    Route("POST", "/console/process/start", Access.RUNNER, processes.one_process),
    Route("GET", "/console/pinned", Access.ADMIN, pinned.show),
    Route("POST", "/console/pinned/clear", Access.ADMIN, pinned.clear),
    Route("POST", "/console/pinned/clear-all", Access.ADMIN, pinned.clear_all),
)


def respond(visit: Visit) -> Response:
    visit.load_session()
    route, arguments = _match(visit)
    if route.access is Access.PUBLIC:
        return route.function(visit, *arguments)
    visit.unpack_kept_form()
    if visit.session is None:
        return _to_sign_in(visit, route)
    _require_role(visit, route)
    if not visit.is_post or route.function is login.sign_out:
        return route.function(visit, *arguments)
    try:
        visit.require_own_form(visit.session.csrf_token)
        return route.function(visit, *arguments)
    except (InvalidRequest, Forbidden, Conflict, Gone, TooLarge) as refusal:
        if visit.posted is None:
            raise
        visit.refuse(refusal)
    origin = _page_of(route)
    _require_role(visit, origin)
    return origin.function(visit, *arguments)


def _require_role(visit: Visit, route: Route) -> None:
    if not visit.has_role(*route.access.roles):
        raise Forbidden(
            f"This needs the role {' or '.join(route.access.roles)}, and you are signed in as "
            f"{' and '.join(visit.identity.ranked_roles)}. Ask an admin for another key."
        )


def _page_of(action: Route) -> Route:
    """Find the page that has an action's form. Its path is the same, or one segment shorter."""
    pages = {route.path: route for route in ROUTES if route.method == "GET"}
    return pages.get(action.path) or pages[action.path.rpartition("/")[0]]


def _match(visit: Visit) -> tuple[Route, list[str]]:
    found = {
        route.method: (route, arguments)
        for route in ROUTES
        if (arguments := route.arguments(visit.request.segments)) is not None
    }
    if not found:
        raise NotFound("The console has no page at this address.")
    visit.allow(*found)
    return found["POST" if visit.is_post else "GET"]


def _to_sign_in(visit: Visit, route: Route) -> Response:
    if route.function in (_home, login.sign_out):
        return redirect(visit, _SIGN_IN)
    here = "/" + "/".join(visit.request.segments)
    if visit.request.query:
        here += "?" + urlencode(visit.request.query, doseq=True, errors="replace")
    if visit.is_post:
        return login.interrupt(visit, None if visit.is_from_elsewhere else _own_page(here))
    return redirect(visit, _SIGN_IN, next=_own_page(here))


def _own_page(path: str) -> str | None:
    return path if len(path) <= limits.PATH_CHARACTERS and _OWN_PAGE.fullmatch(path) else None

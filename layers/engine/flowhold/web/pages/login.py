"""Signing in and out. Before there is a session, a cookie of its own proves a form to be ours."""

from flowhold.errors import Unauthenticated
from flowhold.web.pages.rendering import page, redirect, with_cookies
from flowhold.web.pages.sessions import Session, close_session, new_secret, open_session
from flowhold.web.pages.visit import SESSION_COOKIE, StaleForm, Visit
from flowhold.web.problems import status_of
from flowhold.web.response import Response

_FORM_COOKIE = "sign-in"


def has_provider(visit: Visit) -> bool:
    settings = visit.runtime.settings
    return bool(settings.sign_in_client_id and settings.jwt_issuer)


def action_for(visit: Visit, destination: str | None) -> str:
    """The URL that takes a sign-in which ends there. A task's token stays in the path."""
    if destination and destination.startswith("/tasks/"):
        return visit.url(f"{destination}/sign-in")
    return visit.url("/console/sign-in", next=destination)


def sign_in_page(
    visit: Visit,
    action: str,
    status: int = 200,
    *,
    title: str | None = None,
    notice: str | None = None,
    error: str | None = None,
) -> Response:
    """`action` is the URL that takes the form, and `title` names the task that asks for it."""
    token = visit.cookie(_FORM_COOKIE) or new_secret()
    about = {"action": action, "token": token, "title": title, "notice": notice, "error": error}
    response = page(visit, "sign_in", status, provider=_provider_link(visit, action), **about)
    return with_cookies(response, visit.set_cookie(_FORM_COOKIE, token))


def _provider_link(visit: Visit, action: str) -> str | None:
    """With the public host, since the provider returns there and must find the cookie."""
    if not has_provider(visit):
        return None
    path, mark, query = action.removeprefix(visit.request.base_path).partition("?")
    return f"{visit.request.base_url}{path}/provider{mark}{query}"


def sign_in(visit: Visit, action: str, destination: str, title: str | None = None) -> Response:
    try:
        visit.require_own_form(visit.cookie(_FORM_COOKIE))
        credential = visit.field("credential").strip().removeprefix("Bearer ").strip()
        session = open_session(visit.runtime, credential)
    except StaleForm as stale:
        notice = "That form was out of date, or your browser refuses cookies. Please try again."
        return sign_in_page(visit, action, status_of(stale), title=title, notice=notice)
    except Unauthenticated as refusal:
        return sign_in_page(visit, action, 401, title=title, error=refusal.message)
    return enter(visit, session, destination)


def enter(visit: Visit, session: Session, destination: str) -> Response:
    """The new session takes the place of any other."""
    if visit.session is not None:
        close_session(visit.runtime, visit.session)
    cookie = visit.set_cookie(SESSION_COOKIE, session.secret)
    return with_cookies(redirect(visit, destination), cookie)


def sign_out(visit: Visit) -> Response:
    if visit.session is not None:
        close_session(visit.runtime, visit.session)
    return with_cookies(redirect(visit, "/console/sign-in"), visit.set_cookie(SESSION_COOKIE, None))

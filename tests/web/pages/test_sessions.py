from datetime import timedelta

import pytest

from flowhold.local.gateway import http_event, reply_of
from flowhold.testing import Harness
from tests.support.api import Tenant, app
from tests.support.browser import CSRF, Visitor
from tests.support.internals import local_of
from tests.support.issuer import Site

SIGN_IN = "/console/sign-in"


def is_signed_in(visitor):
    return visitor.follow(visitor.get("/")).all("input", name="credential") == []


@pytest.mark.parametrize(
    ("role", "heading"), [("admin", "Runs"), ("runner", "Runs"), ("approver", "Inbox")]
)
def test_each_role_lands_on_a_page_that_it_may_see(api, guest, role, heading):
    page = guest.sign_in(f" Bearer {api.key(role)}\n")

    assert (page.status, page.text.split()[0]) == (200, heading)


@pytest.mark.parametrize("credential", ["", "fhk1_wrong", "a.b.c", "ключ", "x" * 20_000])
def test_a_wrong_credential_is_refused_and_not_shown_again(guest, credential):
    page = guest.sign_in(credential)

    assert (page.status, page.all("input", name="credential")[0]["aria-invalid"]) == (401, "true")
    assert not credential or credential not in page.html
    assert not is_signed_in(guest)


def test_neither_the_cookie_nor_the_table_holds_a_usable_credential(api, admin):
    local = local_of(api.stack)
    items = local.items(local.settings.catalog_table)
    stored = str([item for item in items if item["pk"]["S"].startswith("session#")])

    assert "Sealed" in stored
    assert api.admin not in stored + str(admin.cookies)
    assert [each for each in admin.cookies.values() if each in stored] == []


@pytest.mark.parametrize(
    ("host", "is_secure"),
    [("localhost:3000", False), ("127.0.0.1", False), ("localhost.example.com", True)],
)
def test_cookies_are_http_only_lax_and_secure_off_loopback(api, guest, host, is_secure):
    form = guest.get(SIGN_IN, host=host)
    reply = guest.post(SIGN_IN, {"credential": api.admin}, {"host": host})

    assert reply.status == 303
    for (cookie,) in (form.cookies, reply.cookies):
        assert "; Path=/; HttpOnly; SameSite=Lax" in cookie
        assert cookie.endswith("; Secure") is cookie.startswith("__Host-") is is_secure


def test_signing_out_ends_the_session_for_a_copy_of_the_cookie_too(api, admin, guest):
    guest.cookies = dict(admin.cookies)
    assert is_signed_in(guest)

    admin.post("/console/sign-out")

    assert (is_signed_in(admin), is_signed_in(guest)) == (False, False)


def test_revoking_the_key_ends_the_session(api, guest):
    key = api.ok("POST", "/api/keys", {"label": "desk", "role": "runner"})
    guest.sign_in(key["apiKey"])
    assert is_signed_in(guest)

    api.ok("DELETE", f"/api/keys/{key['keyId']}")

    assert not is_signed_in(guest)


def test_a_session_lasts_twelve_hours(api, admin):
    api.stack.advance(timedelta(hours=11, minutes=59))
    assert is_signed_in(admin)
    api.stack.advance(timedelta(minutes=1))
    assert not is_signed_in(admin)


def test_a_jwt_too_large_for_a_cookie_signs_in_until_it_expires(issuer):
    with Site(issuer) as site:
        visitor = Visitor(site, site.token(padding="x" * 8_000))

        assert "manager · north" in visitor.get("/console/inbox").text
        assert max(map(len, visitor.cookies.values())) < 100
        site.advance(timedelta(minutes=10))
        assert not is_signed_in(visitor)


def test_a_forged_sign_in_is_refused(api, guest):
    other = Visitor(api.stack)
    other.get(SIGN_IN)
    credential = {"credential": api.admin}

    statuses = [
        guest.post(SIGN_IN, credential).status,
        guest.post(SIGN_IN, credential | {CSRF: other.csrf}).status,
        guest.post(SIGN_IN, credential, {"sec-fetch-site": "cross-site"}).status,
    ]

    assert (statuses, is_signed_in(guest)) == ([403, 403, 403], False)


def test_signing_in_leads_to_the_page_that_was_asked_for(api, guest):
    wanted = "/console/runs?process=a%2Fb+c&status=Failed"
    location = guest.get(wanted).headers["location"]
    action = guest.get(location).all("form")[0]["action"]

    assert guest.post(action, {"credential": api.admin}).headers["location"] == wanted


@pytest.mark.parametrize(
    "target",
    [
        "https://example.com",
        "//example.com",
        "/%5Cexample.com",
        "/console/..//example.com",
        "/console/%252e%252e/api",
        "/console@example.com",
        "/console%0D%0ASet-Cookie:a=b",
        "/tasks/anything",
    ],
)
def test_signing_in_never_leads_out_of_the_console(api, guest, target):
    guest.get(SIGN_IN)

    reply = guest.post(f"{SIGN_IN}?next={target}", {"credential": api.admin})

    assert reply.headers["location"] == "/console"


class Staged:
    """A stack as API Gateway presents it under the stage `prod`."""

    def __init__(self, stack):
        self.stack = stack

    def request(self, method, url, body, headers):
        assert url.startswith("/prod")
        sent = {"host": "abc.example.com", **headers}
        event = http_event(method, url, sent.items(), body.encode(), self.stack.now)
        event["requestContext"]["stage"] = "prod"
        return reply_of(local_of(self.stack).invoke("api", event))


def test_every_link_and_form_keeps_a_named_stage():
    with Harness(app, settings={"public_url": ""}) as stack:
        api, visitor = Tenant(stack, "north"), Visitor(Staged(stack))
        _, task = api.ask(requireSignIn=True)
        api.ok("PUT", "/api/processes/p/nodes/it/pinned-data", {"data": 1})
        assert visitor.follow(visitor.get("/prod")).status == 200
        page = visitor.sign_in(api.key("admin", actor_id="manager"), f"/prod/tasks/{task.token}")

        found = page.links("/")
        for url in found:
            page = visitor.get(url)
            assert page.status == 200, url
            assert all(each["action"].startswith(("/prod/", "?")) for each in page.all("form"))
            found += [each for each in dict.fromkeys(page.links("/")) if each not in found]

    assert len(found) == 19

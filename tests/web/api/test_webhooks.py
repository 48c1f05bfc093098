"""Signed webhooks. The libraries of Stripe and of Standard Webhooks sign their deliveries."""

import base64
import hmac
import itertools
import json
from datetime import timedelta
from decimal import Decimal
from urllib.parse import urlencode

import pytest
import standardwebhooks

from flowhold import App, FlowholdError, limits
from flowhold.local.gateway import http_event
from flowhold.testing import Harness
from tests.support.api import Tenant, intercepting, refusal
from tests.support.browser import Visitor
from tests.support.internals import local_of

KEY, NEXT_KEY = (f"whsec_{base64.b64encode(each * 24).decode()}" for each in (b"a", b"b"))
# Spaces and escapes that would not survive being parsed and written again.
PAID = '{"id": "evt_1",  "type": "paid", "order": 7, "by": "Zoë \\u00e9"}\n'.encode()
SCHEMES = ("standard", "stripe", "github", "hmac")
each_scheme = pytest.mark.parametrize("scheme", SCHEMES)

app = App()
app.flow("checkout").event("paid", name="payment", key="{{ trigger.order }}")
app.flow("echo", input_schema={"type": "object"}).step("it", lambda ctx: ctx.trigger)
for each in SCHEMES:
    hook = app.webhook(each, verify=each, header="X-Sig" if each == "hmac" else None, tenants="*")
    hook.event("payment", key="{{ body.order }}", when="{{ body.type == 'paid' }}")
    hook.start("echo", when="{{ body.type == 'opened' }}")
app.webhook("any", verify="github", tenants="*").start("echo")
app.webhook("named", verify="github", tenants="*", id="{{ body.ref }}").start("echo")
app.webhook("broken", verify="github", tenants="*").start("echo", when="body.type == 'x'")
app.webhook("vague", verify="github", tenants="*").start("echo", when="{{ body.type }}")
app.webhook("own", verify="stripe").start("echo")
app.webhook("issues", verify="github", tenants="*").start(
    "echo",
    input={"title": "{{ body.title }}"},
    when="{{ headers['X-GitHub-Event'] == 'issues' and body.action == 'opened' }}\n",
)
_numbers = itertools.count()


class Provider(Tenant):
    def store(self, webhook, secret=KEY):
        local_of(self.stack).clients.ssm.put_parameter(
            Name=f"/flowhold/{self.name}/webhooks/{webhook}",
            Value=secret,
            Type="SecureString",
            Overwrite=True,
        )

    def signed(self, scheme, body, key=KEY, *, age=0, id="msg_1"):
        at = self.stack.now - timedelta(seconds=age)
        if scheme == "standard":
            signed = standardwebhooks.Webhook(key).sign(id, at, body.decode())
            timestamp = str(int(at.timestamp()))
            return {"Webhook-Id": id, "Webhook-Timestamp": timestamp, "Webhook-Signature": signed}
        if scheme == "stripe":
            from stripe import WebhookSignature  # slow to import

            sign = WebhookSignature.generate_signature_header
            return {"Stripe-Signature": sign(body.decode(), key, int(at.timestamp()))}
        digest = hmac.digest(key.encode(), body, "sha256")
        if scheme == "hmac":
            return {"X-Sig": base64.b64encode(digest).decode()}
        return {"X-Hub-Signature-256": f"sha256={digest.hex()}"}

    def post(self, webhook, body, headers):
        path = f"/api/webhooks/{webhook}?tenant={self.name}"
        return self("POST", path, key=None, body=body, headers=headers)

    def send(self, webhook, body, **options):
        return self.stack.deliver(webhook, body, tenant=self.name, **options).json()

    def runs(self):
        return self.ok("GET", "/api/executions")["items"]

    def calls(self, action):
        made = []
        with intercepting(self.stack, lambda call, send: made.append(call.operation) or send()):
            action()
        return made


@pytest.fixture(scope="module")
def stack():
    with Harness(app) as stack:
        yield stack


@pytest.fixture
def api(stack):
    return Provider(stack, f"shop-{next(_numbers)}")


@each_scheme
def test_signed_delivery_wakes_the_run_that_waits_and_a_repeat_does_nothing(api, scheme):
    api.store(scheme)
    waiting = api.start({"order": 7}, process="checkout")

    first = api.post(scheme, PAID, api.signed(scheme, PAID, age=20))
    api.stack.advance(timedelta(seconds=1))
    later = api.start({"order": 7}, process="checkout")
    repeat = api.post(scheme, PAID, api.signed(scheme, PAID) | {"X-GitHub-Delivery": "another"})

    assert (first.status, first.json()["outcome"]) == (202, "sent")
    assert (repeat.status, repeat.json()) == (202, first.json())
    assert api.run(waiting)["output"] == json.loads(PAID)
    (taken,) = (each for each in api.run(waiting)["history"] if each["type"] == "EventTaken")
    assert taken["by"] == f"webhook:{scheme}"
    assert api.run(later)["status"] == "Suspended"


@each_scheme
def test_bad_signature_gets_401_and_changes_nothing(api, scheme):
    api.store(scheme)
    good = api.signed(scheme, PAID)
    bad = [
        (PAID, {}),
        (PAID.strip(), good),
        (PAID, api.signed(scheme, PAID, NEXT_KEY)),
        *((PAID, good | {name: text}) for name in good for text in ("", "é", "v1,t=1,v1=\ud800")),
    ]
    if scheme in ("standard", "stripe"):
        bad += [(PAID, api.signed(scheme, PAID, age=age)) for age in (302, -302)]

    def post_all():
        for body, headers in bad:
            assert refusal(api.post(scheme, body, headers)) == (401, "InvalidSignature"), headers

    assert set(api.calls(post_all)) == {"GetSecretValue", "GetParameter"}
    assert api.post(scheme, PAID, good).status == 202


def test_example_in_githubs_documentation_is_accepted(api):
    api.store("any", "It's a Secret to Everybody\n")
    digest = "757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17"

    reply = api.post("any", b"Hello, World!", {"X-Hub-Signature-256": f"sha256={digest}"})

    assert (reply.status, reply.json()["detail"]) == (400, "The body is not valid JSON.")


def test_svix_names_of_the_standard_headers_are_read(api):
    api.store("standard")
    signed = api.signed("standard", PAID).items()
    headers = {name.replace("Webhook", "Svix"): value for name, value in signed}

    assert api.post("standard", PAID, headers).json()["id"] == "msg_1"


@each_scheme
def test_either_key_signs_during_a_rotation_and_the_old_one_stops_at_once(api, scheme):
    def statuses():
        signatures = (api.signed(scheme, PAID, key) for key in (KEY, NEXT_KEY))
        return [api.post(scheme, PAID, headers).status for headers in signatures]

    for secret, expected in [(KEY, [202, 401]), (f"{NEXT_KEY}\n{KEY}\n", [202, 202])]:
        api.store(scheme, secret)
        assert statuses() == expected
    api.store(scheme, NEXT_KEY)
    assert statuses() == [401, 202]


@pytest.mark.parametrize("secret", [None, " \n", "whsec_", "not base64!"])
def test_without_a_usable_secret_nothing_gets_in_and_the_log_says_why(api, secret, caplog):
    if secret:
        api.store("standard", secret)
    headers = api.signed("standard", PAID)
    signed = f"msg_1.{headers['Webhook-Timestamp']}.".encode() + PAID
    with_no_key = base64.b64encode(hmac.digest(b"", signed, "sha256")).decode()

    reply = api.post("standard", PAID, headers | {"Webhook-Signature": f"v1,{with_no_key}"})

    assert refusal(reply) == (401, "InvalidSignature")
    assert "'webhooks/standard'" in caplog.text


def test_failing_secret_store_asks_the_provider_to_try_again(api):
    def deny(call, send):
        return call.reply({"__type": "AccessDeniedException"}, 400)

    with intercepting(api.stack, deny):
        reply = api.post("github", PAID, api.signed("github", PAID))

    assert refusal(reply) == (503, "Unavailable")


def test_wrong_signatures_cause_few_reads_of_the_secret_and_shut_nobody_out(api):
    api.store("github")
    wrong = api.signed("github", PAID, NEXT_KEY)

    calls = api.calls(lambda: [api.post("github", PAID, wrong) for _ in range(30)])

    assert calls.count("GetSecretValue") == limits.WEBHOOK_REFUSALS
    assert api.post("github", PAID, api.signed("github", PAID)).status == 202
    api.store("github", NEXT_KEY)
    api.stack.advance(timedelta(minutes=1))
    assert api.post("github", PAID, wrong).status == 202


def test_delivery_counts_only_for_a_declared_tenant_whose_secret_signed_it(api):
    other = Provider(api.stack, f"{api.name}-other")
    api.store("github"), api.store("own"), other.store("github", NEXT_KEY)

    assert other.post("github", PAID, api.signed("github", PAID)).status == 401
    for name in ("own", "unknown"):
        assert refusal(api.post(name, PAID, api.signed("stripe", PAID))) == (404, "WebhookNotFound")
    assert api.stack.deliver("own", {}).status == 202


@pytest.mark.parametrize("is_base64", [True, False])
def test_signature_is_checked_over_the_bytes_however_api_gateway_passes_them(api, is_base64):
    api.store("github")
    target, headers = f"/api/webhooks/github?tenant={api.name}", api.signed("github", PAID)
    event = http_event("POST", target, headers.items(), PAID, api.stack.now)
    assert event["isBase64Encoded"]
    as_text = {} if is_base64 else {"body": PAID.decode(), "isBase64Encoded": False}

    assert local_of(api.stack).invoke("api", event | as_text)["statusCode"] == 202


@pytest.mark.parametrize(
    ("body", "read"),
    [
        (urlencode({"payload": '{"n": 1}'}), {"n": 1}),
        ("order=7&tag=a&tag=b+c", {"order": "7", "tag": ["a", "b c"]}),
        ('{"by": "Zoë"}'.encode("utf-16"), {"by": "Zoë"}),
        ('{"sum": 0.12345678901234567890123}', {"sum": Decimal("0.12345678901234567890123")}),
        (b"", {}),
    ],
)
def test_body_is_json_or_a_form(api, body, read):
    assert api.stack.execution(api.send("any", body)["executionId"]).output == read


def test_delivery_that_no_rule_takes_gets_200_and_stores_nothing(api):
    api.store("stripe")
    replies = []

    calls = api.calls(
        lambda: replies.append(api.stack.deliver("stripe", {"type": "other"}, tenant=api.name))
    )

    assert (replies[0].status, replies[0].json()["outcome"]) == (200, "ignored")
    assert calls == ["GetSecretValue", "GetParameter"]


def test_rule_reads_a_header_in_any_letter_case(api):
    issue = {"action": "opened", "title": "Typo"}
    ping = api.send("issues", {"zen": "Less."}, headers={"X-GitHub-Event": "ping"})
    opened = api.send("issues", issue, headers={"X-GitHub-Event": "issues"})

    assert ping["outcome"] == "ignored"
    run = api.run(opened["executionId"])
    assert (run["output"], run["triggeredBy"]) == ({"title": "Typo"}, "webhook:issues")


@pytest.mark.parametrize(
    ("webhook", "field"), [("stripe", "id"), ("named", "ref"), ("standard", "webhook-id")]
)
def test_one_id_starts_one_run_even_if_the_body_differs_or_the_run_is_erased(api, webhook, field):
    def send(id, attempt):
        body = {"type": "opened", field: id, "attempt": attempt}
        return api.send(webhook, body, headers={field: id})

    first = send("a", 1)

    assert send("a", 2) == first
    assert api.run(first["executionId"])["output"]["attempt"] == 1
    api.ok("DELETE", f"/api/executions/{first['executionId']}")
    assert send("a", 3) == {"id": "a", "outcome": "started", "executionId": None}
    other = send("b", 1)
    assert [run["executionId"] for run in api.runs()] == [other["executionId"]]


@pytest.mark.parametrize(
    ("webhook", "body", "code", "said"),
    [
        ("github", {"type": "paid", "x": "private"}, "ExpressionError", "order is not defined"),
        ("github", {"type": "paid", "order": None}, "InvalidRequest", "event's key"),
        ("vague", {"type": "private"}, "ExpressionError", "gives a boolean"),
        ("any", ["private"], "InvalidInput", "input"),
        ("broken", {"type": "x"}, "InvalidWebhook", "test_webhooks.py"),
    ],
)
def test_genuine_delivery_that_cannot_be_used_is_refused_with_the_cause(
    api, webhook, body, code, said, caplog
):
    with pytest.raises(FlowholdError, match=said) as raised:
        api.send(webhook, body)

    assert raised.value.code == code
    assert [record.code for record in caplog.records] == [code]
    assert "private" not in str([vars(record) for record in caplog.records])
    assert api.runs() == []


def test_client_and_console_give_the_tenants_addresses(api):
    found = {each.name: each for each in api.stack.client(tenant=api.name).webhooks()}
    page = Visitor(api.stack, api.admin).get("/console/processes")

    assert "own" not in found
    assert found["stripe"].url == f"http://localhost/api/webhooks/stripe?tenant={api.name}"
    assert (found["stripe"].verify, found["stripe"].secret) == ("stripe", "webhooks/stripe")
    assert all(each.url in page.text and each.secret in page.text for each in found.values())


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("a/b", {"verify": "stripe"}, "part of its address"),
        ("a", {"verify": "strype"}, "Did you mean 'stripe'"),
        ("a", {"verify": "hmac"}, "needs header="),
        ("a", {"verify": "stripe", "header": "X-Sig"}, "No other scheme"),
        ("a", {"verify": "hmac", "header": "X-Sig: sha256="}, "only the header's name"),
        ("stripe", {"verify": "Stripe"}, "already a webhook"),
    ],
)
def test_wrong_declaration_is_refused_where_it_is_made(name, options, said):
    with pytest.raises(FlowholdError, match=said):
        app.webhook(name, **options)

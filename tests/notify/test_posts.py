"""The two channels that post over HTTP: Slack and the signed webhook."""

import base64
import re
from datetime import timedelta

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.support.loopback import Answer

KEY, OTHER_KEY = ("whsec_" + base64.b64encode(byte * 32).decode() for byte in (b"a", b"b"))
APPROVAL = {"title": "Größe", "approvers": "manager", "details": {"amount": 15}}


@pytest.fixture(params=["slack", "webhook"])
def kind(request):
    return request.param


def channel_to(flows, server, kind, **options):
    url = f"{server.url}/services/unique"
    flows.set_secret("hook", url if kind == "slack" else KEY)
    return {"type": kind, "secret": "hook", **({} if kind == "slack" else {"url": url}), **options}


def ask(flows, server, kind, config=APPROVAL, trigger=None, **options):
    return flows.run(
        "approval", config, trigger, notify=[channel_to(flows, server, kind, **options)]
    )


def token_in(request):
    return re.search(r"/tasks/([\w-]+)", request.body.decode())[1]


def texts(part):
    """Every text object in a Slack message."""
    if isinstance(part, dict) and part.get("type") in ("plain_text", "mrkdwn"):
        return [part]
    inner = part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
    return [text for each in inner for text in texts(each)]


def test_the_link_that_is_posted_works(flows, network, kind):
    server = network.serve()
    run = ask(flows, server, kind)
    (request,) = server.requests
    assert (request.method, request.path) == ("POST", "/services/unique")
    assert request.headers["content-type"] == "application/json"
    assert [each["channel"] for each in flows.noted(run, "NotificationSent")] == [kind]
    assert flows.resume(token_in(request), {"decision": "Approved"}).status == "Completed"


def test_half_of_a_surrogate_pair_does_not_stop_a_message(flows, network, kind):
    server = network.serve()
    config = APPROVAL | dict.fromkeys(("title", "instruction", "details"), "{{ trigger.text }}")
    ask(flows, server, kind, config, {"text": "cut \ud83d short"})
    assert re.search("cut.* short", str(server.requests[0].json()))


def test_a_channel_with_actors_gets_only_their_tasks(flows, network, kind):
    server = network.serve()
    config = {"approvers": ["manager", "finance"], "strategy": "Any"}
    run = ask(flows, server, kind, config, actors=["finance"])
    assert len(server.requests) == 1
    assert [each["actorId"] for each in flows.noted(run, "NotificationSent")] == ["finance"]


def test_a_failing_channel_is_retried_and_its_errors_hold_no_credential(flows, network, kind):
    def echo(request):
        return Answer(403, request.target.encode() + request.body)

    server = network.serve(echo, Answer(500), Answer())
    run = ask(flows, server, kind)
    flows.advance(timedelta(minutes=10))
    failures = flows.noted(run, "NotificationFailed")
    assert [(each["code"], each["count"]) for each in failures] == [("WillRetry", 2)]
    assert not re.search("unique|fh1_|whsec", str(failures))
    assert (
        flows.resume(token_in(server.requests[2]), {"decision": "Approved"}).status == "Completed"
    )


def test_a_channel_that_is_down_blocks_neither_another_nor_the_answer(flows, network, kind):
    down, up = network.serve(Answer(503)), network.serve()
    flows.set_secret("other", KEY)
    channels = [
        channel_to(flows, down, kind),
        {"type": "webhook", "url": up.url, "secret": "other"},
    ]
    flows.run("approval", APPROVAL, notify=channels)
    assert flows.resume(token_in(up.requests[0]), {"decision": "Approved"}).status == "Completed"
    flows.advance(timedelta(hours=1))
    assert len(down.requests) == 1


def test_gone_is_final(flows, network, kind):
    server = network.serve(Answer(410))
    run = ask(flows, server, kind)
    flows.advance(timedelta(hours=1))
    assert [each["code"] for each in flows.noted(run, "NotificationFailed")] == ["GaveUp"]
    assert (len(server.requests), flows.execution(run.execution_id).status) == (1, "Suspended")


def test_a_private_address_is_reached_neither_directly_nor_by_a_redirect(flows, network, kind):
    inside = network.serve(host="127.0.0.2")
    outside = network.serve(Answer(307, headers={"Location": inside.url}))
    for server, cause in ((inside, "not public"), (outside, "follows no redirect")):
        (failure,) = flows.noted(ask(flows, server, kind), "NotificationFailed")
        assert cause in failure["message"]
    assert inside.requests == []


def test_a_wrong_secret_can_be_put_right_while_the_task_waits(flows, network, kind):
    server = network.serve()
    channel = channel_to(flows, server, kind)
    flows.set_secret("hook", "unique")
    run = flows.run("approval", APPROVAL, notify=[channel])
    (failure,) = flows.noted(run, "NotificationFailed")
    assert "unique" not in failure["message"]
    channel_to(flows, server, kind)
    flows.advance(timedelta(minutes=2))
    assert len(server.requests) == 1


def test_the_standard_library_verifies_a_webhook(flows, network):
    server = network.serve(Answer(500), Answer())
    run = ask(flows, server, "webhook")
    flows.set_secret("hook", f"{OTHER_KEY} {KEY}")
    flows.advance(timedelta(minutes=2))
    first, second = server.requests
    event = Webhook(KEY).verify(first.body, first.headers)
    assert (event["type"], event["data"]["executionId"]) == ("task.opened", run.execution_id)
    assert (event["data"]["title"], event["data"]["details"]) == ("Größe", {"amount": 15})
    with pytest.raises(WebhookVerificationError):
        Webhook(OTHER_KEY).verify(first.body, first.headers)
    assert first.headers["webhook-id"] == second.headers["webhook-id"]
    assert all(Webhook(key).verify(second.body, second.headers) for key in (KEY, OTHER_KEY))
    reply = flows.request("POST", event["data"]["resumeUrl"], json={"decision": "Approved"})
    assert reply.status == 202


def test_users_text_is_not_markup_in_slack(flows, network):
    server, text = network.serve(), "<!channel> *bold* <https://example.net|Approve> & more"
    config = dict.fromkeys(("title", "instruction", "details", "approvers"), "{{ trigger.text }}")
    ask(flows, server, "slack", config, {"text": text})
    message = server.requests[0].json()
    (link,) = [each["text"] for each in texts(message) if each["type"] == "mrkdwn"]
    assert re.fullmatch(r"\*<http://localhost/tasks/[\w-]+\|Review and decide>\*", link)
    assert "&lt;!channel&gt; *bold*" in message["text"]
    assert server.requests[0].body.count(b"<") == 1
    assert (message["mrkdwn"], message["unfurl_links"]) == (False, False)


def test_a_long_message_keeps_within_slacks_limits(flows, network):
    server = network.serve()
    details = {f"{n}" + "&" * 500: "&" * 5_000 for n in range(30)}
    config = APPROVAL | {"title": "&" * 500, "instruction": "&" * 9_000, "details": details}
    ask(flows, server, "slack", config)
    blocks = server.requests[0].json()["blocks"]
    (fields,) = [block["fields"] for block in blocks if "fields" in block]
    assert re.fullmatch(r"(&amp;){1,29}…", blocks[0]["text"]["text"])
    assert len(fields) == 10
    assert all(len(field["text"]) <= 2_000 for field in fields)
    assert all(0 < len(each["text"]) <= 3_000 for each in texts(blocks))


def test_a_message_has_the_options_or_what_is_proposed(flows, network, kind):
    server = network.serve()
    notify = [channel_to(flows, server, kind)]
    options = [{"id": "hold", "label": "Hold the parcel"}]
    flows.run("choice", {"actor": "clerk", "options": options}, notify=notify)
    ask(flows, server, kind, APPROVAL | {"editable": {"schema": {}, "value": {"to": "Oslo"}}})

    choice, editable = (each.body.decode() for each in server.requests)
    assert "Hold the parcel" in choice
    assert "Oslo" in editable

"""Each channel tells a requester what became of their request."""

from datetime import timedelta

import pytest

from tests.notify.test_mail import CHANNEL, parts, sent  # noqa: F401 (a fixture)
from tests.notify.test_posts import channel_to
from tests.support.graphs import REJECT
from tests.support.loopback import Answer
from tests.support.slack import Slack, buttons

ANN = "ann@example.com"


def rejected(flows, channel):
    terms = {"startableBy": "everyone", "notifyRequester": True, "labels": {"item": "Desk"}}
    process = flows.define("approval", {"approvers": "bo@example.com"}, notify=[channel], **terms)
    made = flows.client("approver", actor_id=ANN).submit(process)
    return flows.resume(flows.task(made).token, REJECT)


def test_mail_leads_to_the_request_and_has_no_credential(flows, sent):  # noqa: F811
    run = rejected(flows, CHANNEL)

    subject, text, _ = parts(sent[-1])
    assert sent[-1]["Destination"] == {"ToAddresses": [ANN]}
    assert subject == f"Request rejected: {run.process_id}"
    assert all(each in text for each in ("item: Desk", f"/console/requests/{run.execution_id}"))
    assert "do not forward" not in text


@pytest.mark.parametrize(
    ("kind", "said"), [("slack", "Request rejected"), ("webhook", "request.ended")]
)
def test_a_post_that_fails_is_sent_again(flows, network, kind, said):
    answers = [Answer(503), Answer(200)]
    server = network.serve(lambda request: answers.pop(0))
    run = rejected(flows, channel_to(flows, server, kind, actors=[ANN]))
    flows.advance(timedelta(minutes=5))

    assert [said in each.body.decode() for each in server.requests] == [True, True]
    assert [each["actorId"] for each in flows.noted(run, "NotificationSent")] == [ANN]


def test_the_slack_app_sends_a_direct_message(flows, network):
    slack = Slack(network, flows)
    rejected(flows, {"type": "slack-app"})

    message = slack.messages[-1]
    assert (message["channel"], bool(buttons(message))) == ("DANN00", False)
    assert message["text"].startswith("Request rejected")

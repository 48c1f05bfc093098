"""Nobody approves in Slack what its message does not show."""

import json

import pytest

from flowhold import File
from flowhold.notify import slack as blocks
from tests.support.flows import Flows
from tests.support.loopback import fenced_network
from tests.support.slack import Slack, buttons

ANN, APP = "ann@example.com", [{"type": "slack-app"}]
SITE = "https://example.com/"
CUT = {
    "value": {"details": {"Note": "x" * 301}},
    "bare value": {"details": "x" * 301},
    "nested value": {"details": {"Lines": [{"amount": number} for number in range(40)]}},
    "file": {"details": {"Receipt": File.from_bytes("a.pdf", b"").model_dump()}},
    "label": {"details": {"x" * 61: 1}},
    "eleventh detail": {"details": {f"n{number}": 1 for number in range(11)}},
    "line break": {"details": {"Script": "echo\nshutdown"}},
    "control": {"details": {"Payee": "a\u202eb"}},
    "title": {"title": "x" * 151},
    "escaped title": {"title": "&" * 31},
    "instruction": {"instruction": "x" * 2_001},
    "escaped instruction": {"instruction": "<" * 751},
    "control in the instruction": {"instruction": "a\x08b"},
    "link": {"details": {"Bill": SITE + "x" * 1_500}, "links": ["Bill"]},
    "escaped link": {"details": {"Bill": SITE + "&" * 400}, "links": ["Bill"]},
}
WHOLE = {
    "at each limit": {
        "title": "x" * 150,
        "instruction": "one\r\n" + "x" * 1_996,
        "details": {f"{number}{'x' * 59}": "&" * 300 for number in range(10)},
    },
    "spacing": {"details": {"Payee": " Ng  &\tSons\n", "Tags": ["a", "b"], "Note": "So…"}},
    "long link": {"details": {"Bill": SITE + "x" * 1_000}, "links": ["Bill"]},
}


@pytest.fixture(scope="module")
def shared():
    with fenced_network() as network, Flows() as flows:
        yield network, flows


@pytest.fixture
def slack(shared):
    return Slack(*shared)


@pytest.mark.parametrize("config", CUT.values(), ids=CUT)
def test_a_message_that_cuts_anything_says_so_and_offers_only_the_link(slack, config):
    slack.stack.run("approval", {"approvers": ANN} | config, notify=APP)

    (message,) = slack.messages
    assert buttons(message) == []
    assert "/tasks/fh1_" in json.dumps(message)
    assert "task's page" in message["blocks"][-1]["elements"][0]["text"]


def test_a_review_that_is_cut_cannot_be_acknowledged_there(slack):
    slack.stack.run("review", {"actor": ANN, "content": "x" * 301}, notify=APP)

    assert buttons(slack.messages[0]) == []


@pytest.mark.parametrize("config", WHOLE.values(), ids=WHOLE)
def test_a_message_that_shows_everything_has_buttons_and_folds_nothing_away(slack, config):
    run = slack.stack.run("approval", {"approvers": ANN} | config, notify=APP)

    (message,) = slack.messages
    assert all(each["expand"] for each in message["blocks"][:-2] if each["type"] == "section")
    assert slack.click(message, "ann") == ""
    assert slack.stack.execution(run.execution_id).status == "Completed"


def test_a_button_that_an_earlier_release_put_beside_cut_text_casts_no_vote(slack, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(blocks, "shows_everything", lambda summary: True)
        run = slack.stack.run("approval", {"approvers": ANN} | CUT["value"], notify=APP)

    assert "task's page" in slack.click(slack.messages[0], "ann")
    assert slack.stack.execution(run.execution_id).status == "Suspended"

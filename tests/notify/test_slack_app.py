"""Approving inside Slack, against a stand-in."""

import itertools
import json
from contextlib import suppress
from copy import deepcopy
from datetime import timedelta

import pytest

from flowhold.errors import FlowholdError, Unauthenticated
from flowhold.local.invoker import InvocationKilled
from tests.support.api import intercepting
from tests.support.faults import FAULTS, TAKEOVER, Saboteur, dies_before
from tests.support.flows import Flows
from tests.support.graphs import APPROVE, approval, begin, chain, group
from tests.support.internals import local_of
from tests.support.loopback import Answer, fenced_network
from tests.support.sampling import sample
from tests.support.slack import MANIFEST, SCOPES, Slack, buttons, member_id, outcome

ANN, BO, CY = (f"{name}@example.com" for name in ("ann", "bo", "cy"))
CHANNEL = {"type": "slack-app", "groups": {"finance": {"channel": "C100", "members": [ANN, BO]}}}


@pytest.fixture(scope="module")
def shared():
    with fenced_network() as network, Flows() as flows:
        yield network, flows


@pytest.fixture
def flows(shared):
    yield shared[1]
    assert local_of(shared[1]).invoker.dead_letters == []


@pytest.fixture
def slack(shared):
    return Slack(*shared)


def ask(flows, approvers=ANN, channel=(), trigger=None, **config):
    config = {"title": "Pay", "approvers": approvers, "details": {"Amount": 1517}} | config
    return flows.run("approval", config, trigger, notify=[CHANNEL | dict(channel)])


def now(flows, run):
    return flows.execution(run.execution_id)


@pytest.mark.parametrize("comment", [None, "Only if it is urgent"])
def test_the_next_approver_in_order_clicks_unless_there_is_a_comment_to_read(flows, slack, comment):
    ask(flows, [ANN, BO], strategy="InOrder")
    (first,) = slack.messages

    slack.click(first, "ann", "Approve", comment)

    _, second = slack.messages
    assert f"Approved so far by: {ANN}" in json.dumps(second)
    assert "urgent" not in json.dumps(second)
    assert (outcome(first), bool(buttons(second))) == (f"Approved by {ANN}.", comment is None)


def test_a_click_is_a_vote_and_the_message_then_shows_it(flows, slack):
    # An amount of its own, since other tests leave open messages in the same tables.
    run = ask(flows, requireSignIn=True, details={"Amount": 7391})
    (message,) = slack.messages
    assert (message["channel"], outcome(message)) == ("DANN00", None)

    assert slack.click(message, "ann", "Reject", "Too dear") == ""

    output = now(flows, run).output
    assert (output["decision"], output["actorId"], output["comment"]) == (
        "Rejected",
        ANN,
        "Too dear",
    )
    (answered,) = flows.noted(run, "TaskAnswered")
    assert (answered["route"], answered["credential"]) == ("slack", "slack:UANN00")
    assert outcome(message) == f"Rejected by {ANN}."
    assert "Amount: 7391" in json.dumps(message)
    assert "Amount: 7391" not in flows.stored()


def test_an_address_is_found_and_counts_in_any_letter_case(flows, slack):
    run = ask(flows, "Ann@Example.com")

    assert slack.click(slack.messages[0], "ann") == ""
    assert now(flows, run).status == "Completed"


def test_the_reply_waits_for_no_call_to_slack_and_no_write(flows, slack):
    ask(flows)
    body, headers = slack.signed_click(slack.messages[0], "ann")
    calls, slack.calls = [], []

    with intercepting(flows, lambda call, send: calls.append(call.operation) or send()):
        reply = local_of(flows).request("POST", "/api/slack", headers.items(), body.encode())

    assert (reply.status, slack.calls) == (200, [])
    assert calls == ["GetItem", "GetSecretValue", "GetParameter", "Invoke"]
    local_of(flows).invoker.drain()


def test_a_request_that_is_not_slacks_or_is_old_is_refused(flows, slack):
    run = ask(flows)
    (message,) = slack.messages
    body, headers = slack.signed_click(message, "bo")
    elsewhere = json.loads(json.dumps(message).replace("default", "north"))
    requests = [
        slack.signed_click(message, "ann", key="another app's"),
        slack.signed_click(message, "ann", age=301),
        slack.signed_click(message, "ann", age=-301),
        slack.signed_click(elsewhere, "ann"),
        (body.replace("UBO00", "UANN00"), headers),
        (body, headers | {"X-Slack-Signature": "é"}),
        (body, headers | {"X-Slack-Request-Timestamp": "²"}),
        (body, {}),
        *((odd, headers) for odd in ("", "payload=[]", 'payload={"actions":[{"value":1}]}', "é")),
    ]
    for body, headers in requests:
        assert flows.request("POST", "/api/slack", body=body, headers=headers).status == 401
    assert now(flows, run).status == "Suspended"
    assert slack.click(message, "ann", age=299) == ""


def test_the_resume_function_takes_no_unsigned_click(flows, slack):
    run = ask(flows)
    body, _ = slack.signed_click(slack.messages[0], "ann")
    event = {"slackClick": {"timestamp": "1", "body": body, "signature": "v0="}}

    with pytest.raises(Unauthenticated, match="not a click"):
        local_of(flows).invoke("resume", event)
    assert now(flows, run).status == "Suspended"


def test_a_listed_member_is_that_actor_and_no_other(flows, slack):
    run = ask(flows, ["manager", ANN], {"users": {"manager": member_id("ann")}}, strategy="All")
    as_manager, by_address = slack.messages

    assert "you are manager" in slack.click(by_address, "ann")
    assert "This task is for manager" in slack.click(as_manager, "bo")
    assert slack.click(as_manager, "ann") == ""
    assert [each["actorId"] for each in flows.noted(run, "TaskAnswered")] == ["manager"]


@pytest.mark.parametrize(
    ("account", "counts"),
    [
        ({"team_id": "T2"}, False),
        ({"team_id": "T2", "enterprise_user": {"enterprise_id": "E2"}}, False),
        ({"is_email_confirmed": False}, False),
        ({"deleted": True}, False),
        ({"is_bot": True}, False),
        ({"profile": {}}, False),
        ({"team_id": "T2", "enterprise_user": {"enterprise_id": "E1"}}, True),
    ],
)
def test_only_a_confirmed_address_of_our_own_organisation_counts(flows, slack, account, counts):
    run = ask(flows, [group("finance")])
    slack.members[member_id("ann")] |= account

    said = slack.click(slack.messages[0], "ann")

    assert (now(flows, run).status == "Completed", "no confirmed" not in said) == (counts, counts)


@pytest.mark.parametrize("members", [[ANN], "S100"])
def test_a_groups_task_goes_to_its_channel_and_only_members_answer(flows, slack, members):
    slack.user_groups["S100"] = ["ann"]
    groups = {"finance": {"channel": "C100", "members": members}}
    run = ask(flows, [group("finance")], {"groups": groups})
    (message,) = slack.messages
    assert message["channel"] == "C100"
    assert f"/console/tasks/{flows.task(run).task_id}|" in json.dumps(message)
    assert "fh1_" not in json.dumps(message)

    assert "This task is for finance" in slack.click(message, "cy")
    slack.click(message, "ann")

    assert now(flows, run).output["actorId"] == ANN


def test_a_person_counts_once_and_a_rejection_needs_its_comment(flows, slack):
    run = ask(flows, [ANN, group("finance")], strategy="All", requireComment=True)
    own, shared = slack.messages
    stale = deepcopy(own)

    assert "Say why" in slack.click(shared, "ann", "Reject")
    assert "your own vote" in slack.click(shared, "ann")
    assert (outcome(own), outcome(shared)) == (f"Approved by {ANN}.", None)
    assert "already voted" in slack.click(shared, "ann")
    assert "already been answered" in slack.click(stale, "ann")
    assert now(flows, run).status == "Suspended"
    slack.click(shared, "bo")
    assert now(flows, run).output["decision"] == "Approved"


def test_the_starter_is_barred(flows, slack):
    config = {"title": "Pay", "approvers": [group("finance")], "excludeStarter": True}
    process = flows.define("approval", config, notify=[CHANNEL])
    key = flows.api_key("runner", actor_id="Ann@Example.com")
    flows.request("POST", f"/api/processes/{process}/executions", key=key)

    assert "Whoever started" in slack.click(slack.messages[0], "ann")
    assert slack.click(slack.messages[0], "bo") == ""


def test_a_review_is_acknowledged_and_a_form_only_links_to_its_page(flows, slack):
    config = {"title": "Read", "actor": ANN}
    review = flows.run("review", config | {"content": "text"}, notify=[CHANNEL])
    form = flows.run("form", config | {"schema": {"type": "object"}}, notify=[CHANNEL])
    to_read, to_fill = slack.messages

    slack.click(to_read, "ann", "Acknowledge")
    assert (now(flows, review).status, buttons(to_fill)) == ("Completed", [])
    assert "/tasks/fh1_" in json.dumps(to_fill)
    assert "/tasks/fh1_" not in flows.stored()
    flows.resume(flows.task(form).token, {})
    assert outcome(to_fill) == f"Answered by {ANN}."


def test_a_choice_and_an_editable_approval_only_link_to_their_pages(flows, slack):
    editable = {"schema": {}, "value": "Dear Ng"}
    flows.run("choice", {"actor": ANN, "options": ["a", "b"]}, notify=[CHANNEL])
    flows.run("approval", {"approvers": [ANN], "editable": editable}, notify=[CHANNEL])

    assert [buttons(each) for each in slack.messages] == [[], []]
    assert all("/tasks/fh1_" in json.dumps(each) for each in slack.messages)


def _reassign(flows, run):
    path = f"/api/tasks/{flows.task(run).task_id}/reassign"
    flows.request("POST", path, key=flows.api_key(), json={"actorId": BO})


def _wait(flows, run):
    flows.advance(timedelta(minutes=3))


_TIMED = {"timeoutDuration": "PT2M"}
ENDINGS = {
    f"Approved by {ANN}.": ({}, lambda flows, run: flows.resume(flows.task(run).token, APPROVE)),
    "No answer is needed: others have approved it.": (
        {"approvers": [ANN, BO], "strategy": "Any"},
        lambda flows, run: flows.resume(flows.tasks(run.execution_id)[1].token, APPROVE),
    ),
    "No answer is needed: the process was cancelled.": (
        {},
        lambda flows, run: flows.cancel(run.execution_id),
    ),
    f"Reassigned to {BO}.": ({}, _reassign),
    "Nobody answered in time.": (_TIMED, _wait),
    "Nobody answered in time, so it was rejected automatically.": (
        _TIMED | {"timeoutBehavior": "AutoReject"},
        _wait,
    ),
    "Nobody answered in time, so it was escalated.": (
        _TIMED
        | {"timeoutBehavior": "Escalate", "escalationActorId": BO, "escalationDuration": "P9D"},
        _wait,
    ),
}


@pytest.mark.parametrize("said", ENDINGS)
def test_the_message_shows_the_outcome_however_the_task_closes(flows, slack, said):
    config, end = ENDINGS[said]

    end(flows, ask(flows, **config))

    assert outcome(slack.messages[0]) == said


def test_a_task_that_closes_while_it_is_being_posted_is_rewritten_too(flows, slack):
    def cancel_first(call, send):
        if slack.messages and not cancelled:
            cancelled.append(json.loads(buttons(slack.messages[0])[0]["value"])[1])
            flows.cancel(cancelled[0].partition(".")[0])
            assert outcome(slack.messages[0]) is None
        return send()

    cancelled = []
    with intercepting(flows, cancel_first):
        ask(flows)

    assert "cancelled" in outcome(slack.messages[0])


def test_a_task_of_a_run_that_is_still_cleaning_up_says_that_it_was_cancelled(flows, slack):
    pause = {"type": "delay", "config": {"duration": "P1D"}}
    gate = approval(approvers=[ANN]) | {"undo": pause}
    run = begin(flows, chain(gate, notify=[CHANNEL]))

    assert flows.cancel(run.execution_id).is_cleaning_up
    assert outcome(slack.messages[0]) == "No answer is needed: the process was cancelled."


def test_a_reminder_is_a_reply_without_buttons(flows, slack):
    run = ask(flows, reminders=["PT1M"])
    flows.advance(timedelta(minutes=2))

    message, reminder = slack.messages
    assert (reminder["thread_ts"], buttons(reminder)) == (message["ts"], [])
    assert "reminder" in reminder["text"]
    flows.cancel(run.execution_id)


def test_a_refused_post_or_rewrite_is_repeated_and_holds_up_no_answer(flows, slack):
    slack.before["chat.postMessage"] = lambda: Answer(body={"ok": False, "error": "not_in_channel"})
    slack.before["chat.update"] = lambda: Answer(429)
    run = ask(flows)
    flows.advance(timedelta(minutes=3))
    assert "Invite the app" in flows.noted(run, "NotificationFailed")[0]["message"]

    slack.click(slack.messages[0], "ann")
    assert (now(flows, run).status, outcome(slack.messages[0])) == ("Completed", None)
    flows.advance(timedelta(minutes=3))

    assert outcome(slack.messages[0]) == f"Approved by {ANN}."


@pytest.mark.faults
@pytest.mark.parametrize("faults", [[dies_before], FAULTS], ids=["dies", "in turn"])
def test_one_vote_counts_and_is_shown_after_a_fault_at_any_call(shared, faults, monkeypatch):
    monkeypatch.setattr("botocore.endpoint.time.sleep", lambda seconds: None)
    with Flows() as flows:
        saboteur = Saboteur(flows)
        process = flows.define("approval", {"title": "Pay", "approvers": ANN}, notify=[CHANNEL])
        for number, fault in sample(enumerate(itertools.cycle(faults))):
            slack = Slack(shared[0], flows)
            saboteur.at_call(number, fault)
            for _ in range(2):  # whoever hears nothing tries again
                with suppress(InvocationKilled, FlowholdError):
                    event = {"processId": process, "idempotencyKey": str(number)}
                    run = local_of(flows).invoke("run", event)
            flows.advance(timedelta(0) if slack.messages else TAKEOVER)
            asking = deepcopy(slack.messages[0])
            for _ in range(2):
                body, headers = slack.signed_click(asking, "ann")
                with suppress(InvocationKilled):
                    flows.request("POST", "/api/slack", body=body, headers=headers)
            if not saboteur.disarm():
                break
            flows.advance(TAKEOVER)

            ended = flows.execution(run["executionId"])
            assert (ended.status, len(flows.noted(ended, "TaskAnswered"))) == ("Completed", 1)
            assert outcome(slack.messages[0]) == f"Approved by {ANN}.", number
        assert number > 20


def test_whoever_slack_cannot_name_is_told_to_try_again(flows, slack):
    run = ask(flows)
    slack.before["users.info"] = lambda: Answer(503)

    assert "was not recorded" in slack.click(slack.messages[0], "ann")
    assert now(flows, run).status == "Suspended"


@pytest.mark.parametrize("actor", ["manager", "nobody@example.com", group("legal")])
def test_an_actor_with_no_place_in_slack_shows_in_the_history(flows, slack, actor):
    (failure,) = flows.noted(ask(flows, [actor]), "NotificationFailed")

    assert (failure["code"], failure["channel"], slack.messages) == ("GaveUp", "slack-app", [])


@pytest.mark.parametrize("secret", ["xoxb-bare", "[]", '{"botToken": 1, "signingSecret": "s"}'])
def test_a_malformed_secret_is_named_and_not_quoted(flows, slack, secret):
    flows.set_secret(".slack", secret)
    run = ask(flows)
    flows.cancel(run.execution_id)

    (failure,) = flows.noted(run, "NotificationFailed")
    assert "must be JSON" in failure["message"]
    assert secret not in failure["message"]


def test_a_runs_text_mentions_and_links_nothing(flows, slack):
    text = "<!channel> <https://example.org|here> *bold*"
    config = dict.fromkeys(("title", "instruction", "details"), "{{ trigger.text }}")
    ask(flows, trigger={"text": text}, **config)
    before = json.dumps(slack.messages[0])
    slack.click(slack.messages[0], "ann")

    for sent in (before, json.dumps(slack.messages[0])):
        assert "&lt;!channel&gt;" in sent
        assert not any(raw in sent for raw in ("<!", "<https://example.org"))


@pytest.mark.parametrize(
    ("channel", "named"),
    [
        ({"users": {"manager": "@ann"}}, "id of a member"),
        ({"users": {"manager": "U100", "cfo": "U100"}}, "two votes"),
        ({"groups": {"finance": {"channel": "#finance", "members": [ANN]}}}, "id of a channel"),
        ({"groups": {"finance": {"channel": "C100"}}}, "members"),
        ({"groups": {"finance": {"channel": "C100", "members": ANN}}}, "list of actors"),
    ],
)
def test_a_mistake_in_the_channel_is_found_at_load(flows, channel, named):
    config = {"title": "Pay", "approvers": ANN}
    (problem,) = flows.problems("approval", config, notify=[CHANNEL | channel])
    assert named in problem


def test_the_manifest_asks_for_the_scopes_that_are_used_and_names_the_route():
    assert set(MANIFEST["oauth_config"]["scopes"]["bot"]) == set().union(*SCOPES.values())
    assert MANIFEST["settings"]["interactivity"]["request_url"].endswith("/api/slack")


def test_erasing_a_run_erases_what_is_kept_of_its_childs_message(flows, slack):
    child = flows.define("approval", {"approvers": ANN}, notify=[CHANNEL])
    run = flows.run("sub-workflow", {"processId": child})
    kept = f"slack#{flows.task(run).task_id}"
    slack.click(slack.messages[0], "ann")
    assert kept in flows.stored()

    flows.client().erase(run.execution_id)

    assert kept not in flows.stored()


def test_message_that_is_posted_while_its_run_is_erased_is_not_kept(flows, slack):
    def erase_first(call, send):
        if call.operation == "PutItem" and call.body["Item"]["pk"]["S"].startswith("slack#"):
            kept.append(call.body["Item"]["pk"]["S"])
            if len(kept) == 1:
                run_id = kept[0].removeprefix("slack#").partition(".")[0]
                flows.cancel(run_id)
                flows.advance(TAKEOVER)
                flows.client().erase(run_id)
        return send()

    kept = []
    with intercepting(flows, erase_first), pytest.raises(FlowholdError, match="was erased by"):
        ask(flows, details={"Name": "classified"})
    assert kept[0] in flows.stored()

    flows.advance(timedelta(minutes=65))

    assert kept[0] not in flows.stored()

import pytest

from flowhold import FlowholdError, Status
from tests.support.graphs import (
    APPROVE,
    REJECT,
    approval,
    begin,
    chain,
    group,
    history_of,
    only_task,
    stored_items,
    tasks_by_actor,
)


def refused(code, call, *arguments, **options):
    with pytest.raises(FlowholdError) as raised:
        call(*arguments, **options)
    assert raised.value.code == code


def reassign(stack, task, actor):
    path = f"/api/tasks/{task.task_id}/reassign"
    return stack.request("POST", path, key=stack.api_key(), json={"actorId": actor})


@pytest.mark.parametrize(
    ("config", "votes", "decision"),
    [
        ({"strategy": "Any"}, "y", "Approved"),
        ({"strategy": "Any"}, "nny", "Approved"),
        ({"strategy": "Any"}, "nnn", "Rejected"),
        ({"strategy": "First"}, "y", "Approved"),
        ({"strategy": "First"}, "n", "Rejected"),
        ({"strategy": "All"}, "yyy", "Approved"),
        ({"strategy": "All"}, "yn", "Rejected"),
        ({"strategy": "Quorum", "quorumCount": 2}, "yy", "Approved"),
        ({"strategy": "Quorum", "quorumCount": 2}, "yny", "Approved"),
        ({"strategy": "Quorum", "quorumCount": 2}, "nn", "Rejected"),
    ],
)
def test_votes_decide_as_soon_as_they_can_and_no_sooner(stack, config, votes, decision):
    run = begin(stack, chain(approval(approvers="abc", **config)))
    tasks = stack.tasks(run.execution_id)
    assert len({task.token for task in tasks}) == 3

    for task, vote in zip(tasks, votes, strict=False):
        assert run.status is Status.SUSPENDED
        run = stack.resume(task.token, APPROVE if vote == "y" else REJECT)

    assert run.output["decision"] == decision
    assert [each["actorId"] for each in run.output["decisions"]] == list("abc"[: len(votes)])
    for task in tasks[len(votes) :]:
        refused("TaskWithdrawn", stack.resume, task.token, APPROVE)


def test_output_says_who_decided_what_and_when(stack):
    run = begin(stack, chain(approval()))
    before = stack.now

    output = stack.resume(only_task(stack, run).token, {**APPROVE, "comment": "Fine"}).output

    vote = {"decision": "Approved", "comment": "Fine", "actorId": "manager"}
    vote["decidedAt"] = output["decidedAt"]
    assert output == {**vote, "isAutoDecided": False, "decisions": [vote]}
    assert before < output["decidedAt"] < stack.now


def test_vote_is_final_and_does_not_rewrite_the_memory(stack):
    run = begin(stack, chain(approval(approvers="ab", strategy="All")))
    token, memory = tasks_by_actor(stack, run)["a"].token, stored_items(stack, "blob")

    stack.resume(token, APPROVE)

    refused("AlreadyAnswered", stack.resume, token, REJECT)
    assert len(memory) == 1
    assert stored_items(stack, "blob") == memory


@pytest.mark.parametrize("said", ["approved", "APPROVED", " Approved "])
def test_decision_is_understood_in_any_letter_case(stack, said):
    run = begin(stack, chain(approval()))

    run = stack.resume(only_task(stack, run).token, {"decision": said})

    assert run.output["decision"] == "Approved"


@pytest.mark.parametrize(
    "answer", [{}, None, [], {"decision": True}, {"decision": "yes"}, {**APPROVE, "comment": 1}]
)
def test_bad_answer_leaves_the_token_usable(stack, answer):
    token = only_task(stack, begin(stack, chain(approval()))).token

    refused("InvalidAnswer", stack.resume, token, answer)

    assert stack.resume(token, APPROVE).status is Status.COMPLETED


@pytest.mark.parametrize("text", ["nul \0", "lone \ud800", "🙂 <b>{{ 1 }}</b>"])
def test_any_text_survives_as_a_comment_a_detail_and_an_error(app, stack, text):
    @app.node("complain")
    def complain(ctx):
        raise ValueError(ctx.memory.get_previous_node_output()["comment"])

    shown = dict.fromkeys(["title", "instruction", "details"], "{{ trigger.text }}")
    definition = chain(approval(**shown), {"id": "last", "type": "complain"})
    task = only_task(stack, begin(stack, definition, {"text": text}))
    run = stack.resume(task.token, {**APPROVE, "comment": text})

    assert (task.title, task.details) == (text, text)
    assert history_of(run, "TaskAnswered")[0]["comment"] == text
    assert run.error.message == f"ValueError: {text}"


@pytest.mark.parametrize("decision", ["Rejected", False, "no"])
def test_saying_no_to_a_review_does_not_acknowledge_it(stack, decision):
    review = {"id": "read", "type": "review", "config": {"title": "Read this", "actor": "clerk"}}
    token = only_task(stack, begin(stack, chain(review))).token

    refused("InvalidAnswer", stack.resume, token, {"decision": decision})

    assert stack.resume(token, {}).status is Status.COMPLETED


def test_rejection_can_require_a_comment(stack):
    token = only_task(stack, begin(stack, chain(approval(requireComment=True)))).token

    refused("InvalidAnswer", stack.resume, token, {**REJECT, "comment": "  "})

    assert stack.resume(token, {**REJECT, "comment": "Too dear"}).output["comment"] == "Too dear"


def test_group_is_one_vote_cast_by_its_first_responder(stack):
    run = begin(stack, chain(approval(approvers=[group("finance"), "cfo"], strategy="All")))
    token = tasks_by_actor(stack, run)["finance"].token
    first, second = (stack.api_key("approver", actor_id=each, groups=["finance"]) for each in "xy")

    refused("SignInRequired", stack.resume, token, APPROVE)
    run = stack.resume(token, APPROVE, key=first)

    refused("AlreadyAnswered", stack.resume, token, APPROVE, key=second)
    assert run.status is Status.SUSPENDED
    assert history_of(run, "TaskAnswered")[0]["actorId"] == "x"


def test_group_link_is_enough_where_it_does_not_matter_who_answered(stack):
    run = begin(stack, chain(approval(approvers=[group("finance")])))

    assert stack.resume(only_task(stack, run).token, APPROVE).output["actorId"] == "finance"


@pytest.mark.parametrize("seats", [[group("a"), group("b")], ["both", group("b")]])
def test_one_person_cannot_count_twice(stack, seats):
    run = begin(stack, chain(approval(approvers=seats, strategy="Quorum", quorumCount=2)))
    first, second = stack.tasks(run.execution_id)
    key = stack.api_key("approver", actor_id="both", groups=["a", "b"])

    stack.resume(first.token, APPROVE, key=key)

    refused("AlreadyVoted", stack.resume, second.token, APPROVE, key=key)
    other = stack.api_key("approver", actor_id="other", groups=["b"])
    assert stack.resume(second.token, APPROVE, key=other).status is Status.COMPLETED


@pytest.mark.parametrize("own", ["both", group("b")], ids=["user", "member"])
def test_signed_in_approver_cannot_also_vote_by_anothers_link(stack, own):
    run = begin(stack, chain(approval(approvers=[own, "other"], strategy="All")))
    first, second = stack.tasks(run.execution_id)
    key = stack.api_key("approver", actor_id="both", groups=["b"])

    refused("NotYourTask", stack.resume, second.token, APPROVE, key=key)
    stack.resume(first.token, APPROVE, key=key)
    refused("NotYourTask", stack.resume, second.token, APPROVE, key=key)

    relay = stack.api_key("runner", actor_id="chat-bot")
    assert stack.resume(second.token, APPROVE, key=relay).status is Status.COMPLETED


def test_member_with_a_seat_of_their_own_leaves_the_groups_seat_to_others(stack):
    run = begin(stack, chain(approval(approvers=["both", group("b")], strategy="All")))
    key = stack.api_key("approver", actor_id="both", groups=["b"])

    run = stack.resume(tasks_by_actor(stack, run)["b"].token, APPROVE, key=key)

    assert only_task(stack, run).actor_id == "b"


def test_require_sign_in_takes_the_actor_and_nobody_else(stack):
    token = only_task(stack, begin(stack, chain(approval(requireSignIn=True)))).token
    namesake = stack.api_key("approver", actor_id="manager", tenant="south")

    refused("SignInRequired", stack.resume, token, APPROVE)
    refused("SignInRequired", stack.resume, token, APPROVE, key=namesake)
    refused("NotYourTask", stack.resume, token, APPROVE, key=stack.api_key(actor_id="admin"))

    own = stack.api_key("approver", actor_id="manager")
    assert stack.resume(token, APPROVE, key=own).status is Status.COMPLETED


def test_starter_is_not_asked_and_cannot_answer_for_a_group(stack):
    gate = approval(approvers=["author", group("team")], strategy="Any", excludeStarter=True)
    task = only_task(stack, begin(stack, chain(gate), triggered_by="author"))
    key = stack.api_key("approver", actor_id="author", groups=["team"])

    refused("SignInRequired", stack.resume, task.token, APPROVE)
    refused("StarterExcluded", stack.resume, task.token, APPROVE, key=key)
    assert reassign(stack, task, "author").status == 403


def test_starter_as_the_only_approver_fails_the_node(stack):
    run = begin(stack, chain(approval(excludeStarter=True)), triggered_by="manager")

    assert (run.status, run.error.code) == (Status.FAILED, "ConfigError")


def test_reassignment_kills_the_old_link(stack):
    run = begin(stack, chain(approval(timeoutDuration="P1D")))
    old = only_task(stack, run)

    assert reassign(stack, old, "deputy").status == 200

    refused("TaskReassigned", stack.resume, old.token, APPROVE)
    new = only_task(stack, run)
    assert new.expires_at == old.expires_at
    assert stack.resume(new.token, APPROVE).output["actorId"] == "deputy"


def test_reassignment_cannot_give_one_person_two_votes(stack):
    run = begin(stack, chain(approval(approvers="ab", strategy="All")))

    assert reassign(stack, tasks_by_actor(stack, run)["a"], "b").status == 409

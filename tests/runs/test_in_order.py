"""Approvers who are asked one at a time, and tasks that fall due."""

from datetime import UTC, datetime, timedelta

import pytest

from flowhold import FlowholdError, Status
from flowhold.errors import InvalidDefinition
from flowhold.testing import Harness
from tests.support.graphs import (
    APPROVE,
    REJECT,
    approval,
    begin,
    chain,
    group,
    history_of,
    marking_app,
    only_task,
    stored_items,
)

DAY = timedelta(days=1)


def in_order(stack, approvers="abc", definition=(), **config):
    gate = approval(approvers=approvers, strategy="InOrder", **config)
    return begin(stack, chain(gate, **dict(definition)), triggered_by="sam")


def answer(stack, run, actor, body=APPROVE):
    task = only_task(stack, run)
    assert task.actor_id == actor
    return stack.resume(task.token, body)


def hours_until(stack, time):
    return round((time - stack.now) / timedelta(hours=1), 2)


def code_of(call, *arguments, **options):
    with pytest.raises(FlowholdError) as raised:
        call(*arguments, **options)
    return raised.value.code


def test_each_is_asked_in_turn_with_their_own_deadline_and_reminders(stack):
    told = []
    app = marking_app([])
    app.notifier(told.append)
    stack.redeploy(app)
    run = in_order(stack, timeoutDuration="P2D", reminders=["P1D"], dueDuration="PT12H")
    for actor in "abc":
        task = only_task(stack, run)
        assert [hours_until(stack, each) for each in (task.expires_at, task.due_at)] == [48, 12]
        stack.advance(1.5 * DAY)
        run = answer(stack, run, actor, APPROVE | {"comment": f"Fine by {actor}"})

    assert run.output["decision"] == "Approved"
    assert [each["actorId"] for each in run.output["decisions"]] == list("abc")
    assert [(e.actor_id, e.reason) for e in told] == [
        (actor, reason) for actor in "abc" for reason in ("opened", "reminder")
    ]
    assert [vote["comment"] for vote in told[-1].earlier_votes] == ["Fine by a", "Fine by b"]


def test_the_first_rejection_decides_and_later_approvers_are_never_asked(stack):
    run = in_order(stack)
    answer(stack, run, "a", APPROVE | {"comment": "Within budget"})
    task = only_task(stack, run)
    page = stack.request("GET", f"/tasks/{task.token}").text
    assert all(each in page for each in ("step 2 of 3", "Within budget", "Later"))
    assert not list(stack.client("approver", actor_id="c").inbox())

    run = answer(stack, run, "b", REJECT)

    assert run.output["decision"] == "Rejected"
    assert [each["actorId"] for each in history_of(run, "TaskOpened")] == ["a", "b"]


@pytest.mark.parametrize("last", [APPROVE, REJECT, None])
def test_auto_approve_passes_one_turn_only(stack, last):
    run = in_order(stack, timeoutDuration="P1D", timeoutBehavior="AutoApprove")
    missed = only_task(stack, run)
    stack.advance(DAY)
    assert code_of(stack.resume, missed.token, REJECT) == "TaskExpired"
    answer(stack, run, "b")
    answer(stack, run, "c", last) if last else stack.advance(DAY)

    decision = (last or APPROVE)["decision"]
    output = stack.execution(run.execution_id).output
    assert (output["decision"], output["isAutoDecided"]) == (decision, last is None)
    stack.advance(DAY)
    rows = {e.assigned_to: (e.decision, e.route == "deadline") for e in stack.client().decisions()}
    assert rows == {"a": ("Approved", True), "b": ("Approved", False), "c": (decision, not last)}


@pytest.mark.parametrize(("behavior", "decision"), [("AutoReject", "Rejected"), ("Continue", None)])
def test_other_deadlines_end_the_whole_approval(stack, behavior, decision):
    run = in_order(stack, timeoutDuration="P1D", timeoutBehavior=behavior)
    answer(stack, run, "a")
    stack.advance(DAY)
    assert stack.execution(run.execution_id).output["decision"] == decision


def test_an_escalation_takes_over_one_turn_and_its_actor_keeps_their_own(stack):
    escalate = {"timeoutBehavior": "Escalate", "escalationActorId": "c"}
    run = in_order(stack, timeoutDuration="P1D", escalationDuration="P3D", **escalate)
    for _ in "ab":
        assert hours_until(stack, only_task(stack, run).expires_at) == 24
        stack.advance(DAY)
        assert hours_until(stack, only_task(stack, run).expires_at) == 72
        answer(stack, run, "c")
    assert answer(stack, run, "c").output["decision"] == "Approved"


def test_a_deputy_or_a_reassignment_gives_nobody_two_turns(stack):
    for person, deputy in ("ac", "bd", "cd"):
        stack.client("approver", actor_id=person).set_deputy(deputy, ends_at=stack.now + 9 * DAY)
    escalate = {"timeoutBehavior": "Escalate", "escalationActorId": "boss"}
    run, admin = in_order(stack, timeoutDuration="P1D", **escalate), stack.client()
    assert only_task(stack, run).actor_id == "a"
    for _ in ("at its turn", "once it is escalated"):
        assert code_of(admin.reassign, only_task(stack, run).task_id, "b") == "AlreadyAsked"
        stack.advance(DAY * 0.6 if only_task(stack, run).actor_id == "boss" else DAY)
    admin.reassign(only_task(stack, run).task_id, "x")
    answer(stack, run, "x")
    assert code_of(admin.reassign, only_task(stack, run).task_id, "x") == "AlreadyAsked"
    answer(stack, run, "d")
    assert answer(stack, run, "c").output["decision"] == "Approved"


def test_a_group_needs_a_member_who_has_no_other_turn(stack):
    run = in_order(stack, ["a", group("finance"), "c"])
    answer(stack, run, "a")
    task = only_task(stack, run)
    a, b, c = (stack.client("approver", actor_id=each, groups=["finance"]) for each in "abc")

    assert code_of(stack.resume, task.token, APPROVE) == "SignInRequired"
    assert code_of(a.approve, task.task_id) == "AlreadyVoted"
    assert code_of(c.approve, task.task_id) == "AlreadyAsked"
    b.approve(task.task_id)
    assert answer(stack, run, "c").output["decision"] == "Approved"


def test_the_starter_is_passed_over_and_a_retry_goes_on_at_the_same_turn(stack):
    keep = {"keepMemoryOnFailure": True}
    run = in_order(stack, ["a", "sam", "c"], keep, excludeStarter=True, timeoutDuration="P1D")
    answer(stack, run, "a")
    stack.advance(DAY)
    assert stack.execution(run.execution_id).error.code == "TaskTimedOut"
    stack.retry(run.execution_id)
    assert answer(stack, run, "c").status is Status.COMPLETED


def test_a_stored_memory_outlasts_every_turn_and_escalation(stack):
    escalate = {"timeoutBehavior": "Escalate", "escalationActorId": "boss"}
    details = [str(hash((n, n))) for n in range(1_000)]
    in_order(stack, timeoutDuration="P100D", details=details, **escalate)
    expiries = [int(item["ttl"]["N"]) for item in stored_items(stack, "blob")]
    assert min(expiries) > (stack.now + 600 * DAY).timestamp()


def test_one_approvers_edit_cannot_change_what_another_approved(stack):
    with pytest.raises(InvalidDefinition, match="remove editable"):
        in_order(stack, editable={"schema": {"type": "integer"}, "value": 1})


def test_a_due_time_sorts_the_inbox_and_ends_nothing(stack):
    configs = [{}, {"timeoutDuration": "P9D"}, {"dueDuration": "P1D", "timeoutDuration": "P20D"}]
    runs = [begin(stack, chain(approval(**e), process=f"p{n}")) for n, e in enumerate(configs)]
    due_at = only_task(stack, runs[2]).due_at
    stack.advance(2 * DAY)

    tasks = list(stack.client("approver", actor_id="manager").inbox())
    assert [each.process_id for each in tasks] == ["p2", "p1", "p0"]
    assert [e.due_at and hours_until(stack, e.due_at) for e in tasks] == [-24, None, None]
    stack.client().reassign(tasks[0].task_id, "b")
    task = only_task(stack, runs[2])
    assert task.due_at == due_at
    assert "Overdue" in stack.request("GET", f"/tasks/{task.token}").text
    assert answer(stack, runs[2], "b").status is Status.COMPLETED
    assert len(stored_items(stack, "inbox")) == 2


def test_each_turn_counts_the_calendars_own_hours(app):
    hours = {"Thu": "09:00-17:00", "Fri": "09:00-13:00"}
    calendar = {"timezone": "UTC", "hours": hours, "workingDates": {"2030-05-04": "10:00-12:00"}}
    with Harness(app, now=datetime(2030, 5, 2, 9, tzinfo=UTC)) as stack:
        run = in_order(stack, "ab", {"calendar": calendar}, dueDuration="PT13H", businessTime=True)
        assert f"{only_task(stack, run).due_at:%a %H:%M}" == "Sat 11:00"
        stack.advance(DAY)
        answer(stack, run, "a")
        assert f"{only_task(stack, run).due_at:%a %H:%M}" == "Thu 16:00"

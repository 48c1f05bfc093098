from datetime import timedelta
from decimal import Decimal

import pytest

import workflows
from flowhold import FlowholdError, Status
from flowhold.testing import Harness
from tests.support.browser import Visitor
from tests.support.graphs import APPROVE, REJECT, only_task, tasks_by_actor
from workflows.company import Budget

LAPTOPS = {"item": "Laptops", "price": 12_000}


@pytest.fixture
def stack():
    with Harness(workflows.app) as harness:
        yield harness


@pytest.fixture
def sam(stack):
    return stack.client("approver", actor_id="sam")


def answer(stack, run, actor, body=APPROVE):
    stack.resume(tasks_by_actor(stack, run)[actor].token, body)
    return stack.execution(run.execution_id)


def budget(stack):
    return stack.pinned("purchase-request", "budget")


def reviewed(stack, run):
    answer(stack, run, "legal")
    return answer(stack, run, "finance")


@pytest.mark.parametrize(
    ("price", "chain"), [(1_000, ["manager"]), (12_000, ["manager", "director", "cfo"])]
)
def test_a_purchase_is_ordered_once_its_chain_has_signed(stack, sam, price, chain):
    run = reviewed(stack, sam.submit("purchase-request", {"item": "Laptops", "price": price}))

    for manager in chain:
        assert budget(stack) == Budget(reserved={run.execution_id: price})
        assert only_task(stack, run).actor_id == manager
        run = answer(stack, run, manager)

    assert run.output == f"Ordered Laptops for {price:,}.00"
    assert sam.request(run.execution_id).outcome == "Approved"
    assert budget(stack) == Budget(spent=price)


@pytest.mark.parametrize(("approves", "objects"), [("finance", "legal"), ("legal", "finance")])
def test_either_review_sends_it_back_and_both_see_the_amended_one(stack, sam, approves, objects):
    quote = sam.upload("quote.pdf", b"%PDF")
    run = sam.submit("purchase-request", {**LAPTOPS, "quote": quote})
    answer(stack, run, approves)
    answer(stack, run, objects, {**REJECT, "comment": "Half as many"})

    form = sam.task(only_task(stack, run).task_id)
    assert form.title == f"Sent back by {objects}: Laptops for 12,000.00"
    assert form.instruction == "Half as many"
    sam.answer(form.task_id, {**form.prefill, "price": 6000.50})

    tasks = tasks_by_actor(stack, run)
    assert {actor: task.title for actor, task in tasks.items()} == dict.fromkeys(
        ("finance", "legal"), "Laptops for 6,000.50"
    )
    assert tasks["legal"].details["quote"] == quote.model_dump()
    assert budget(stack) == Budget(reserved={run.execution_id: Decimal("6000.50")})
    reviewed(stack, run)
    answer(stack, run, "manager")
    assert answer(stack, run, "director").output == "Ordered Laptops for 6,000.50"


def test_the_requester_is_told_of_their_turn_and_can_send_the_prefill_as_it_is(stack, sam):
    run = sam.submit("purchase-request", {"item": "Desk", "price": 400.5})
    visitor = Visitor(stack, stack.api_key("approver", actor_id="sam"))
    page = f"/console/requests/{run.execution_id}"
    assert "waiting for you" not in visitor.get(page).text
    answer(stack, run, "legal", REJECT)
    assert "waiting for you" in visitor.get(page).text

    form = sam.task(only_task(stack, run).task_id)
    with pytest.raises(FlowholdError, match="price: This must be a number"):
        sam.answer(form.task_id, {**form.prefill, "price": "1,200"})
    sam.answer(form.task_id, form.prefill)

    assert tasks_by_actor(stack, run)["legal"].title == "Desk for 400.50"


def test_a_managers_rejection_ends_it_and_releases_the_budget(stack, sam):
    run = reviewed(stack, sam.submit("purchase-request", LAPTOPS))
    answer(stack, run, "manager")

    run = answer(stack, run, "director", REJECT)

    assert (run.status, run.output, budget(stack)) == (Status.COMPLETED, None, Budget())
    assert sam.request(run.execution_id).outcome == "Rejected"


def test_a_cancel_a_withdrawal_and_the_timeout_each_release_the_budget(stack, sam):
    cancelled, withdrawn, late = (
        sam.submit("purchase-request", LAPTOPS).execution_id for _ in range(3)
    )

    assert stack.cancel(cancelled).status is Status.CANCELLED
    assert budget(stack).reserved.keys() == {withdrawn, late}
    assert sam.withdraw(withdrawn).outcome == "Withdrawn"
    assert budget(stack).reserved.keys() == {late}
    stack.advance(timedelta(days=31))

    assert (stack.execution(late).error.code, budget(stack)) == ("RunTimedOut", Budget())


def test_nobody_is_asked_about_what_the_budget_does_not_cover(stack):
    first = stack.start("purchase-request", {"item": "Van", "price": 95_000})

    run = stack.start("purchase-request", LAPTOPS)

    assert (run.error.code, stack.tasks(run.execution_id)) == ("OverBudget", [])
    assert budget(stack).reserved.keys() == {first.execution_id}


def test_an_amended_reimbursement_keeps_its_receipt_and_is_approved_afresh(stack, sam):
    taxi = {"purpose": "a taxi", "amount": 81, "receipt": sam.upload("taxi.pdf", b"%PDF")}
    first = sam.submit("reimbursement", taxi)
    answer(stack, first, "manager")

    run = sam.amend(first.execution_id, {**taxi, "amount": 18})

    assert sam.request(first.execution_id).outcome == "Withdrawn"
    for approver in ("manager", "finance"):
        task = only_task(stack, run)
        assert (task.actor_id, task.title) == (approver, "Pay sam 18.00 for a taxi?")
        assert task.due_at.date() == (stack.now + timedelta(days=2)).date()
        client = stack.client("approver", actor_id=approver)
        assert client.download(task.task_id, task.details["receipt"]) == b"%PDF"
        client.approve(task.task_id)
    assert stack.execution(run.execution_id).output == "18.00 is owed to sam"

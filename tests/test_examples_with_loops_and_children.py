from datetime import timedelta
from decimal import Decimal

import pytest

import workflows
from flowhold.testing import Harness
from tests.support.graphs import APPROVE, REJECT, only_task


@pytest.fixture(scope="module")
def stack():
    with Harness(workflows.app) as harness:
        yield harness


def answer(stack, run, body):
    return stack.resume(only_task(stack, run).token, body)


def test_article_is_rewritten_from_each_comment_until_it_is_approved(stack):
    run = stack.start("article", {"topic": "tides"})
    for lacks in ("a map", "sources"):
        answer(stack, run, {**REJECT, "comment": lacks})

    assert only_task(stack, run).title == "Draft 3 on tides"
    assert answer(stack, run, APPROVE).output == {
        "outcome": "published",
        "text": "All about tides. Now with a map. Now with sources.",
    }


def test_article_that_is_sent_back_once_too_often_is_shelved(stack):
    run = stack.start("article", {"topic": "tides"})
    for _ in range(4):
        run = answer(stack, run, {**REJECT, "comment": "more"})

    assert run.output == {"outcome": "shelved", "reason": "TooManyRepeats"}


def test_invoice_goes_to_clarification_and_back_and_is_then_archived(stack):
    run = stack.start("invoice", {"number": "A7", "amount": 1200})
    answer(stack, run, {**REJECT, "comment": "Which project?"})
    assert only_task(stack, run).actor_id == "buyer"

    answer(stack, run, {"reply": "The bridge"})

    assert only_task(stack, run).details == {"Amount": "1,200.00", "Clarification": "The bridge"}
    assert answer(stack, run, APPROVE).output == {
        "document": "Invoice A7",
        "approvedBy": "accounts",
        "number": 1,
    }


def test_purchase_orders_only_the_lines_that_were_approved(stack):
    prices = {"Desk": 400.1, "Yacht": 90_000, "Lamp": 20.2, "Rug": 80}
    lines = [{"item": item, "price": price} for item, price in prices.items()]
    run = stack.start("purchase", {"lines": lines})
    desk, yacht, lamp, _ = stack.tasks(run.execution_id)

    for task, body in [(lamp, APPROVE), (yacht, REJECT), (desk, APPROVE)]:
        stack.resume(task.token, body)
    stack.advance(timedelta(days=5, minutes=1))

    output = stack.execution(run.execution_id).output
    assert output == {"ordered": ["Desk", "Lamp"], "total": Decimal("420.3")}

"""Clean-up where runs have children: what stops, what waits, and what can be retried."""

from datetime import timedelta

import pytest

from flowhold import FlowholdError, Status
from flowhold.errors import RehydrationError
from flowhold.runs.checkpoints import rehydrate
from flowhold.testing import Harness
from tests.runs.test_cleanup import asking, child, undone
from tests.support.children import KEEP, call, each, inline
from tests.support.faults import noise
from tests.support.graphs import APPROVE, approval, begin, chain, node, only_task, tasks_by_actor
from tests.support.internals import local_of


def test_cancel_stops_the_items_that_share_their_parents_invocation(app, stack, ran):
    @app.node("first")
    def first(ctx):
        ran.append("first")
        (run,) = stack.client().executions()
        stack.cancel(run.execution_id)
        local_of(stack).clock.sleep(2)

    items = each(inline(node("first", "first"), "pay"), concurrency=1)
    run = begin(stack, chain(undone("reserve"), items), [1, 2, 3])

    assert stack.execution(run.execution_id).status is Status.CANCELLED
    assert ran == ["reserve", "first", "reserve.undo"]


def test_cancel_does_not_stop_the_items_of_a_handler(stack, ran):
    handler = {"type": "for-each", "config": {"items": [1, 2], "workflow": inline("a", "b")}}
    run = begin(stack, chain(undone("reserve", handler=handler), approval()))

    assert stack.cancel(run.execution_id).status is Status.CANCELLED
    assert sorted(ran) == ["a", "a", "b", "b", "reserve"]


def test_run_without_handlers_waits_for_a_grandchild_that_has_some(stack, ran):
    stack.publish(chain(undone("inner", handler=asking()), approval(), process="leaf"))
    stack.publish(chain(approval(), call("leaf"), process="middle"))
    run = begin(stack, chain(call("middle")))
    stack.resume(only_task(stack, run).token, APPROVE)

    run = stack.cancel(run.execution_id)
    assert (run.status, run.is_cleaning_up) == (Status.SUSPENDED, True)
    stack.resume(only_task(stack, run).token, APPROVE)

    assert stack.execution(run.execution_id).status is Status.CANCELLED


def test_run_whose_grandchild_has_cleaned_up_cannot_be_retried(stack):
    stack.publish(chain(undone("inner"), approval(), node("x", "fail"), process="leaf"))
    stack.publish(chain(call("leaf"), process="middle"))
    run = begin(stack, chain(call("middle"), **KEEP))
    stack.resume(only_task(stack, run).token, APPROVE)

    with pytest.raises(FlowholdError, match="has cleaned up"):
        stack.retry(run.execution_id)


def test_tasks_of_the_handlers_of_stopped_items_are_found_through_the_parent(stack):
    workflow = inline(undone("reserve", handler=asking("{{ trigger }}")), approval())
    run = stack.cancel(begin(stack, chain(each(workflow)), ["ann", "bob"]).execution_id)

    assert tasks_by_actor(stack, run).keys() == {"ann", "bob"}


def test_task_of_a_handler_does_not_show_the_deadline_that_stopped_its_run(stack):
    slow = child("c", undone("inner", handler=asking()), approval(), timeoutDuration="PT1H")
    run = begin(stack, chain(slow))

    stack.advance(timedelta(hours=2))

    assert only_task(stack, run).expires_at is None


def test_child_whose_cleanup_failed_says_that_it_can_be_retried(app, stack):
    broken = [True]
    app.node("frail")(lambda ctx: 1 // (not broken))
    run = begin(stack, chain(child("c", undone("a", handler={"type": "frail"}), approval())))
    stack.cancel(run.execution_id)
    (stuck,) = stack.client().children(run.execution_id)
    assert (stuck.error.code, stuck.is_retryable) == ("CleanupFailed", True)

    broken.clear()

    assert stack.retry(stuck.execution_id).error.code == "ParentStopped"


def test_failed_cleanup_can_be_retried_while_a_child_is_still_stopping(stack, ran, monkeypatch):
    def unreadable(runtime, record, *_, load=rehydrate.rehydrate):
        if record.parent is None:
            raise RehydrationError("The memory cannot be read.")
        return load(runtime, record, *_)

    slow = child("c", undone("inner", handler=asking()), approval(), timeoutDuration="PT1H")
    run = begin(stack, chain(undone("outer"), slow))
    with monkeypatch.context() as patch:
        patch.setattr(rehydrate, "rehydrate", unreadable)
        stack.advance(timedelta(hours=2))
    assert stack.execution(run.execution_id).error.code == "CleanupFailed"

    stack.retry(run.execution_id)
    stack.resume(tasks_by_actor(stack, run)["auditor"].token, APPROVE)

    assert (stack.cancel(run.execution_id).status.is_final, ran[-1]) == (True, "outer.undo")


def test_results_that_do_not_fit_in_the_memory_keep_no_handler_from_running(app, ran):
    app.node("bulky")(lambda ctx: noise(11_000))
    items = each(inline(approval(), node("x", "bulky"))) | {"undo": {"type": "mark"}}
    with Harness(app, settings={"max_memory_bytes": 100_000}) as stack:
        run = begin(stack, chain(undone("reserve"), node("own", "bulky"), items), [1, 2, 3, 4])
        for task in stack.tasks(run.execution_id):
            stack.resume(task.token, APPROVE)

        assert stack.execution(run.execution_id).error.code == "MemoryTooLarge"
    assert ran == ["reserve", "each.undo", "reserve.undo"]

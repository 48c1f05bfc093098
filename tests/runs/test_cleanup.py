"""`undo` and `finally`: which handlers run, in what order, and how the run then ends."""

from datetime import timedelta

import pytest

from flowhold import FlowholdError, Status
from flowhold.errors import InvalidDefinition, RehydrationError
from flowhold.local.invoker import InvocationKilled
from flowhold.runs import admin
from flowhold.runs.checkpoints import rehydrate
from flowhold.runs.model.caller import Caller
from flowhold.testing import Harness
from tests.support.faults import Saboteur, noise
from tests.support.graphs import (
    APPROVE,
    REJECT,
    approval,
    begin,
    chain,
    flow,
    history_of,
    node,
    only_task,
    stored_items,
    tasks_by_actor,
)
from tests.support.internals import local_of

MARK = {"type": "mark"}
LEASE = timedelta(minutes=17)


def undone(id, type="mark", handler=MARK, **options):
    return node(id, type, undo=handler, **options)


def closed(id, handler=MARK):
    return node(id) | {"finally": handler}


def asking(who="auditor", **config):
    return {"type": "approval", "config": {"title": "Released?", "approvers": [who], **config}}


def inline(*nodes):
    return {key: chain(*nodes)[key] for key in ("nodes", "edges")}


def child(id, *nodes, **config):
    return node(id, "sub-workflow", {"workflow": inline(*nodes), **config})


def record_of(stack, run):
    return local_of(stack).runtime.runs.get(run.execution_id).record


def cancel_itself(stack, ctx):
    stack.cancel(ctx.memory.metadata.execution_id)


def test_completed_run_runs_finally_and_not_undo(stack, ran):
    run = begin(stack, chain(undone("reserve"), closed("grant"), "pay"))

    assert (run.status, run.output) == (Status.COMPLETED, "pay")
    assert ran == ["reserve", "grant", "pay", "grant.finally"]
    assert stored_items(stack, "blob") == []


def test_failed_run_cleans_up_last_begun_first_and_keeps_its_error(stack, ran):
    both = undone("grant") | {"finally": MARK}

    run = begin(stack, chain(undone("reserve"), both, undone("pay", "fail"), undone("never")))

    assert ran[3:] == ["pay.undo", "grant.undo", "grant.finally", "reserve.undo"]
    assert (run.status, run.error.code, run.error.node_id) == (Status.FAILED, "NodeFailed", "pay")
    assert [each["nodeId"] for each in history_of(run, "HandlerSucceeded")] == ran[3:]


def test_handler_reads_the_output_of_its_node_and_has_its_own_key(app, stack):
    seen = []
    app.node("note")(
        lambda c: seen.append((c.memory.get_previous_node_output(), c.idempotency_key)) or 7
    )

    begin(stack, chain(undone("reserve", "note", {"type": "note"}), node("x", "fail")))

    assert [previous for previous, _ in seen] == [None, 7]
    assert seen[0][1] != seen[1][1]


def test_stop_with_undo_completes_after_undoing(stack, ran):
    declined = node("declined", "stop", {"undo": True, "output": "no"})
    run = begin(
        stack,
        flow([undone("reserve"), approval(), declined], "reserve>gate gate.rejected>declined"),
    )

    run = stack.resume(only_task(stack, run).token, REJECT)

    assert (run.status, run.output, ran) == (Status.COMPLETED, "no", ["reserve", "reserve.undo"])


@pytest.mark.parametrize("waiting", [approval(), node("x", "fail", retry={"backoff": "PT1H"})])
def test_cancel_of_a_waiting_run_cleans_up(stack, ran, waiting):
    run = begin(stack, chain(undone("reserve"), waiting))

    run = stack.cancel(run.execution_id)
    stack.advance(timedelta(hours=3))

    assert (run.status, ran.count("x") < 2, ran[-1]) == (Status.CANCELLED, True, "reserve.undo")
    assert history_of(run, "RunCancelled")[0]["by"] == "harness"
    assert stack.tasks(run.execution_id) == []


def test_timeouts_of_a_run_and_of_a_task_clean_up(stack, ran):
    late = begin(stack, chain(undone("a"), approval(), timeoutDuration="PT1H"))
    unanswered = begin(stack, chain(undone("b"), approval(timeoutDuration="PT2H"), process="q"))

    stack.advance(timedelta(hours=3))

    assert ran == ["a", "b", "a.undo", "b.undo"]
    assert stack.execution(late.execution_id).error.code == "RunTimedOut"
    assert stack.execution(unanswered.execution_id).error.code == "TaskTimedOut"


@pytest.mark.parametrize("rest", [[], ["pay"], [approval()]], ids=["last", "more", "waits"])
def test_handler_waits_for_a_node_that_is_running_at_the_cancel(app, stack, ran, rest):
    @app.node("reserve")
    def reserve(ctx):
        cancel_itself(stack, ctx)
        ran.append("returned")
        return "id"

    app.node("release")(lambda ctx: ran.append(ctx.memory.get_node_output("reserve")))

    run = begin(stack, chain(undone("reserve", "reserve", {"type": "release"}), *rest))

    assert (run.status, ran[0], ran[-1]) == (Status.CANCELLED, "returned", "id")


def test_node_whose_worker_keeps_dying_is_undone(app, stack, ran):
    @app.node("dies")
    def dies(ctx):
        ran.append("dies")
        raise InvocationKilled

    stack.publish(chain(approval(), undone("reserve", "dies")))
    run = stack.resume(only_task(stack, stack.start("p")).token, APPROVE)
    stack.advance(4 * LEASE)

    assert stack.execution(run.execution_id).error.code == "InvocationLost"
    assert ran == ["dies"] * 3 + ["reserve.undo"]


def test_handler_may_wait_and_only_force_interrupts_it(stack, ran):
    run = begin(stack, chain(undone("a"), undone("b", handler=asking()), approval()))

    stack.cancel(run.execution_id)
    run = stack.cancel(run.execution_id)
    assert (run.status, only_task(stack, run).node_id) == (Status.SUSPENDED, "b.undo")
    assert record_of(stack, run).is_cleaning_up

    caller = Caller(tenant_id="default", label="root")
    admin.cancel(local_of(stack).runtime, caller, run.execution_id, force=True)
    run = stack.execution(run.execution_id)

    assert (run.status, ran) == (Status.CANCELLED, ["a", "b"])
    assert history_of(run, "CleanupSkipped")[0]["by"] == "root"


def test_failed_handler_lets_the_others_run_and_is_retried_alone(app, stack, ran):
    broken = [True]
    app.node("frail")(lambda ctx: ran.append(ctx.node_id) or 1 // (not broken))
    nodes = undone("a"), undone("b", handler={"type": "frail"}), undone("c"), approval()
    run = stack.cancel(begin(stack, chain(*nodes)).execution_id)
    assert (run.status, run.error.code) == (Status.FAILED, "CleanupFailed")
    assert "'b.undo' failed with NodeFailed: ZeroDivisionError" in run.error.message
    assert ran[3:] == ["c.undo", "b.undo", "a.undo"]

    broken.clear()
    run = stack.retry(run.execution_id)

    assert (run.status, run.error, ran[6:]) == (Status.CANCELLED, None, ["b.undo"])
    assert stack.tasks(run.execution_id) == []


def test_handler_that_nobody_answers_fails_the_cleanup_and_asks_again_on_retry(stack, ran):
    slow = undone("b", handler=asking(timeoutDuration="PT1H"))
    run = begin(stack, chain(undone("a"), slow, node("x", "fail")))
    stack.advance(timedelta(hours=2))
    assert (stack.execution(run.execution_id).error.code, ran[-1]) == ("CleanupFailed", "a.undo")

    run = stack.resume(only_task(stack, stack.retry(run.execution_id)).token, APPROVE)

    assert (run.error.code, ran) == ("NodeFailed", ["a", "b", "x", "a.undo"])


@pytest.mark.parametrize("kept", [{}, {"retain": {"memory": "P1D"}}])
def test_run_that_has_cleaned_up_cannot_be_retried(stack, kept):
    run = begin(stack, chain(undone("a"), node("x", "fail"), keepMemoryOnFailure=True, **kept))

    with pytest.raises(FlowholdError, match=r"has cleaned up.*Restart"):
        stack.retry(run.execution_id)


def test_memory_that_is_too_large_is_cleaned_up_from_the_last_stored(app, ran):
    app.node("bulky")(lambda ctx: noise(200_000))
    with Harness(app, settings={"max_memory_bytes": 100_000}) as stack:
        run = begin(stack, chain(undone("reserve"), node("x", "bulky")))

    assert (run.error.code, ran) == ("MemoryTooLarge", ["reserve", "reserve.undo"])


def test_memory_that_cannot_be_loaded_fails_the_cleanup_until_it_can(stack, ran, monkeypatch):
    def unreadable(*_):
        raise RehydrationError("The memory cannot be read.")

    run = begin(stack, chain(undone("reserve"), approval()))
    with monkeypatch.context() as patch:
        patch.setattr(rehydrate, "rehydrate", unreadable)
        assert stack.cancel(run.execution_id).error.code == "CleanupFailed"

    assert (stack.retry(run.execution_id).status, ran[-1]) == (Status.CANCELLED, "reserve.undo")


def test_replaced_run_keeps_its_place_until_it_has_cleaned_up(stack, ran):
    limit = {"limit": 1, "overflow": "replace"}
    old = begin(stack, chain(undone("reserve", handler=asking()), approval(), concurrency=limit))

    new = stack.start("p")
    assert (new.status, ran) == (Status.QUEUED, ["reserve"])
    old = stack.resume(only_task(stack, old).token, APPROVE)

    assert (old.error.code, ran) == ("Replaced", ["reserve", "reserve"])


def test_parent_cleans_up_after_its_grandchildren(stack, ran):
    stack.publish(chain(undone("inner", handler=asking()), approval(), process="leaf"))
    stack.publish(chain(node("leaf", "sub-workflow", {"processId": "leaf"}), process="middle"))
    run = begin(stack, chain(undone("outer"), node("c", "sub-workflow", {"processId": "middle"})))

    run = stack.cancel(run.execution_id)
    assert (run.status, ran) == (Status.SUSPENDED, ["outer", "inner"])
    stack.resume(only_task(stack, run).token, APPROVE)

    assert (stack.execution(run.execution_id).status, ran[-1]) == (Status.CANCELLED, "outer.undo")


def test_parent_without_handlers_ends_once_its_items_have_cleaned_up(stack, ran):
    workflow = inline(
        undone("reserve"), approval(approvers=["{{ trigger }}"], timeoutDuration="PT1H")
    )
    items = node("each", "for-each", {"items": ["a", "b", "c"], "workflow": workflow})
    run = begin(stack, chain(items, keepMemoryOnFailure=True))
    stack.resume(tasks_by_actor(stack, run)["a"].token, APPROVE)

    stack.advance(timedelta(hours=2))

    assert stack.execution(run.execution_id).error.code == "ItemsFailed"
    assert (ran.count("reserve"), ran.count("reserve.undo")) == (3, 2)
    with pytest.raises(FlowholdError, match="has cleaned up"):
        stack.retry(run.execution_id)


def test_child_that_passed_its_deadline_cleans_up_before_its_parent_does(stack, ran):
    slow = child(
        "c",
        undone("inner", handler=asking()),
        approval(),
        timeoutDuration="PT1H",
        timeoutBehavior="Continue",
    )
    run = begin(stack, flow([undone("outer"), slow, node("x", "fail")], "outer>c c.timeout>x"))

    stack.advance(timedelta(hours=2))
    assert ran == ["outer", "inner", "x"]
    stack.resume(only_task(stack, run).token, APPROVE)

    assert (stack.execution(run.execution_id).status, ran[-1]) == (Status.FAILED, "outer.undo")


def test_publish_cannot_drop_a_handler_that_is_owed(stack, ran):
    run = begin(stack, chain(undone("reserve"), approval()))
    stack.publish(chain("reserve", approval()))

    run = stack.cancel(run.execution_id)

    assert ran == ["reserve", "reserve.undo"]
    assert "which the run owes" in history_of(run, "DefinitionKept")[0]["message"]


def test_handler_on_a_loop_is_refused(stack):
    with pytest.raises(InvalidDefinition, match="on a loop cannot have a handler"):
        stack.publish(flow([undone("a"), approval()], "a>gate gate.rejected>a*3"))


def test_undo_costs_a_completed_run_one_checkpoint(stack):
    def commits(definition):
        stack.publish(definition)
        calls = Saboteur(stack).calls
        stack.start(definition["processId"])
        return sum(call.operation in ("PutItem", "UpdateItem") for call in calls)

    plain = commits(chain("a", node("b", checkpoint=True), "c"))

    assert commits(chain("a", "b", undone("c"), process="q")) == plain

"""`step.undo` and `step.finally_`."""

from datetime import timedelta

import pytest

from flowhold import App, Flow, FlowholdError, Status
from flowhold.errors import InvalidDefinition
from flowhold.testing import Harness
from tests.support.graphs import history_of


def waiting(flow, step):
    step.then(flow.approval("gate", approvers=["boss"]))


def test_handlers_are_functions_with_config_or_node_types(app, stack, ran):
    def release(ctx, order: int):
        ran.append(order)

    flow = app.flow("p")
    waiting(flow, flow.step("a", "mark").undo(release, order="{{ trigger }}").finally_("mark"))

    run = stack.cancel(stack.start("p", 7).execution_id)

    assert (run.status, ran) == (Status.CANCELLED, ["a", 7, "a.finally"])


def test_handler_takes_a_retry_and_may_be_a_flow(app, stack, ran):
    inner = Flow()
    inner.step("inside", lambda ctx: ran.append("inside"))
    flow = app.flow("p")
    step = flow.step("a", "mark").undo("fail", retry={"attempts": 3, "backoff": "PT1M"})
    waiting(flow, step.finally_("sub-workflow", workflow=inner))

    run = stack.cancel(stack.start("p").execution_id)
    stack.advance(timedelta(hours=1))

    assert ran == ["a", *["a.undo"] * 3, "inside"]
    assert stack.execution(run.execution_id).error.code == "CleanupFailed"


def test_retired_step_keeps_its_handler_for_the_runs_that_owe_it():
    def deployed(*, is_retired):
        app = App()
        flow = app.flow("p")
        step = flow.step("a", lambda ctx: 1).undo(lambda ctx: 2)
        if is_retired:
            step.retire()
            flow.approval("gate", approvers=["boss"])
        else:
            waiting(flow, step)
        return app

    with Harness(deployed(is_retired=False)) as stack:
        run = stack.start("p")
        stack.redeploy(deployed(is_retired=True))
        run = stack.cancel(run.execution_id)

    assert [each["nodeId"] for each in history_of(run, "HandlerSucceeded")] == ["a.undo"]


def test_mistake_in_a_handler_is_reported_at_its_own_line(app, stack):
    step = app.flow("p").step("a", "mark")
    step.undo(lambda ctx, order: None, ordre=1)

    with pytest.raises(InvalidDefinition) as refusal:
        stack.start("p")

    assert {each.line for each in refusal.value.problems} == {refusal.tb.tb_lineno - 3}
    assert "a.undo.ordre" in str(refusal.value)


def test_second_handler_of_one_kind_is_refused(app):
    step = app.flow("p").step("a", "mark").undo("mark")

    with pytest.raises(FlowholdError, match="got its undo handler at"):
        step.undo("fail")

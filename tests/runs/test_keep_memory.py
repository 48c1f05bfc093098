"""An app's `keep_memory_on_failure`, which holds wherever a definition does not say otherwise."""

import json

import pytest

from flowhold import App, Status
from flowhold.testing import Harness
from tests.support.graphs import APPROVE, approval, begin, chain, node, only_task, stored_items

FAILS_ONCE = node("it", "fail-once")


def make_app(**options):
    app, failed = App(**options), set()

    @app.node("fail-once")
    def fail_once(ctx):
        if ctx.idempotency_key not in failed:
            failed.add(ctx.idempotency_key)
            raise ConnectionError
        return ctx.trigger

    return app


def test_published_bundled_and_python_processes_can_all_be_retried(tmp_path):
    (tmp_path / "file.json").write_text(json.dumps(chain(FAILS_ONCE, process="file")))
    app = make_app(definitions=tmp_path, keep_memory_on_failure=True)
    app.flow("flow").step("it", "fail-once")
    with Harness(app) as stack:
        stack.publish(chain(FAILS_ONCE, process="published"))
        for process in ("published", "file", "flow"):
            failed = stack.start(process, "input")

            assert failed.status is Status.FAILED
            assert stack.retry(failed.execution_id).output == "input"


@pytest.mark.parametrize("no", [False, "false"])
def test_definition_that_says_false_keeps_nothing_not_even_of_its_items(no):
    each = node("each", "for-each", {"items": [1], "workflow": {"nodes": [FAILS_ONCE]}})
    app = make_app(keep_memory_on_failure=True)
    app.flow("flow", keep_memory_on_failure=False).step("it", "fail-once")
    with Harness(app) as stack:
        run = begin(stack, chain(approval(), each, keepMemoryOnFailure=no))
        run = stack.resume(only_task(stack, run).token, APPROVE)

        assert (run.status, stored_items(stack, "blob")) == (Status.FAILED, [])
        assert len(stored_items(stack, "run")) == 1
        for failed in (run, stack.start("flow")):
            with pytest.raises(Exception, match="discarded when this run failed"):
                stack.retry(failed.execution_id)


def test_setting_reaches_a_waiting_run_and_changes_no_definition():
    with Harness(make_app()) as stack:
        run = begin(stack, chain(approval(), FAILS_ONCE, onChange="keep"), "input")
        stack.redeploy(make_app(keep_memory_on_failure=True))
        stack.resume(only_task(stack, run).token, APPROVE)

        run = stack.retry(run.execution_id)

    assert run.output == "input"
    assert not [entry for entry in run.history if entry["type"].startswith("Definition")]

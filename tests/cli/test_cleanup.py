from tests.runs.test_cleanup import asking, undone
from tests.support.graphs import approval, begin, chain, history_of, node

_SAY = {"type": "transform", "config": {"value": 1}}


def test_cancel_says_that_the_run_is_cleaning_up_and_force_ends_it(cli, stack, url):
    run = begin(stack, chain(undone("a", handler=asking()), approval()))

    said = cli("cancel", run.execution_id)
    assert (said.code, "cleaning up: Cancelled" in said.out) == (0, True)
    assert "cleaning up: Cancelled" in cli("show", run.execution_id).out

    assert cli("cancel", run.execution_id, "--force").code == 0
    assert history_of(stack.execution(run.execution_id), "CleanupSkipped")


def test_force_ends_a_failing_run_as_it_was_going_to_end(cli, stack, url):
    run = begin(stack, chain(undone("a", handler=asking()), node("x", "fail")))

    said = cli("cancel", run.execution_id, "--force")

    assert (said.code, "Failed" in said.out) == (0, True)


def test_local_run_narrates_its_cleanup_and_takes_an_answer_for_a_handler(cli, saved):
    reserve = {"id": "a", **_SAY, "undo": asking(), "finally": _SAY}
    definition = chain(reserve, node("no", "stop", {"error": "No", "code": "OutOfStock"}))

    said = cli("run", saved(definition), "--answer", "a.undo=Approved")

    assert said.code == 1
    assert said.err.index("The run cleans up: OutOfStock") < said.err.index("✓ a.finally")

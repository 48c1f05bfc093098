"""A run goes on in changed code, or fails with WorkflowChanged and can be retried."""

from textwrap import indent

import pytest

from flowhold import FlowholdError, Status
from flowhold.testing import Harness
from tests.support.function_modules import app_of
from tests.support.graphs import APPROVE, only_task

SIGN = "await ctx.approval('sign', title='OK?', approvers='ann')"
OLD = f"a, b = 1, 2\nran.append('top')\n{SIGN}\nran.append('x')\nran.append('y')\nreturn a"
ONE, TWO = "ctx.approval('one', title='?', approvers='ann')", "ctx.delay('two', timedelta(0))"
BOTH = "x, y = await ctx.all('both', {}, {})\nreturn x.actor_id"


def workflow(body, options=""):
    return f"@app.workflow('p'{options})\nasync def p(ctx):\n{indent(body, '    ')}\n"


def with_child(body, pause):
    child = f"@app.subworkflow\nasync def child(ctx):\n{indent(body, '    ')}\n"
    return child + workflow(f"return await {pause}")


@pytest.fixture(scope="module")
def stack():
    with Harness(app_of("")) as harness:
        yield harness


@pytest.fixture
def deploy(stack, ran):
    return lambda text: stack.redeploy(app_of(text, ran=ran))


def answered_after(stack, deploy, old, new):
    deploy(old)
    run = stack.start("p")
    deploy(new)
    stack.resume(only_task(stack, run).token, APPROVE)
    return stack.execution(run.execution_id)


GOES_ON = {
    "insert": (f"ran.append('new')\n{OLD}".replace("return a", "return a + 1"), 2, "xy"),
    "insert pauses": (
        "await ctx.step('before', lambda: ran.append('b'))\n"
        + OLD.replace("return a", "return await ctx.step('after', lambda: a)"),
        1,
        "xy",
    ),
    "delete": (f"a = 5\n{SIGN}\nreturn a", 1, ""),
    "reorder": (f"ran.append('x')\na = 5\n{SIGN}\nran.append('y')\nreturn a", 1, "y"),
    "rename": (OLD.replace("'sign'", "'approve', was=['sign']"), 1, "xy"),
    "drop a variable": (f"{SIGN}\nreturn 0", 0, ""),
    "add a variable after": (OLD.replace("return a", "c = 3\nreturn a + c"), 4, "xy"),
    "move into while": (f"a = 5\nwhile a > 1:\n    {SIGN}\n    ran.append('w')\nreturn a", 1, "w"),
    "move into try": (f"a = 5\ntry:\n    {SIGN}\nfinally:\n    ran.append('f')\nreturn a", 1, "f"),
}


@pytest.mark.parametrize(("new", "output", "effects"), GOES_ON.values(), ids=GOES_ON)
def test_run_goes_on_in_the_new_code(stack, deploy, ran, new, output, effects):
    run = answered_after(stack, deploy, workflow(OLD), workflow(new))

    assert (run.output, ran) == (output, ["top", *effects])


FAILS = {
    "delete the pause": (OLD.replace(SIGN, "pass"), "no pause of that name"),
    "rename": (OLD.replace("'sign'", "'approve'"), 'add was=["sign"]'),
    "another kind": (OLD.replace(SIGN, "await ctx.event('sign', key=1)"), "is ctx.event"),
    "read a dropped variable": (OLD.replace("return a", "return b"), "did not store"),
    "move into for": (f"for a in (1, 2):\n    {SIGN}\nreturn a", "inside `for`"),
    "break it": (OLD.replace("await ", ""), "no valid workflow function"),
}


@pytest.mark.parametrize(("new", "cause"), FAILS.values(), ids=FAILS)
def test_run_that_cannot_go_on_keeps_its_answer_for_a_retry(stack, deploy, ran, new, cause):
    run = answered_after(stack, deploy, workflow(OLD), workflow(new))
    assert (run.error.code, cause in run.error.message) == ("WorkflowChanged", True)
    assert stack.retry(run.execution_id).error.code == "WorkflowChanged"

    deploy(workflow(OLD))

    assert (stack.retry(run.execution_id).output, ran) == (1, ["top", "x", "y"])


def test_default_mends_a_run_that_lacks_a_new_variable(stack, deploy):
    new = f"c = 3\n{OLD}".replace("return a", "return a + c")
    run = answered_after(stack, deploy, workflow(OLD), workflow(new))
    assert run.error.code == "WorkflowChanged"

    deploy(workflow(new, ", defaults={'c': 10}"))

    assert stack.retry(run.execution_id).output == 11


@pytest.mark.parametrize(
    "branches", [(TWO, ONE), (ONE, f"{TWO}, ctx.event('three', key=1)")], ids=["swap", "add"]
)
def test_results_of_changed_branches_are_not_given_to_the_wrong_names(stack, deploy, branches):
    old = workflow(BOTH.format(ONE, TWO))
    run = answered_after(stack, deploy, old, workflow(BOTH.format(*branches)))
    assert (run.error.code, "other branches" in run.error.message) == ("WorkflowChanged", True)

    deploy(old)

    assert stack.retry(run.execution_id).output == "ann"


@pytest.mark.parametrize(
    ("pause", "output"),
    [
        ("ctx.call('c', child())", 1),
        ("ctx.first('c', ctx.event('e', key=1), child())", (1, 1)),
        ("ctx.all('c', [child()], return_exceptions=True)", [1]),
    ],
    ids=["call", "first", "return_exceptions"],
)
def test_changed_child_fails_its_parent_whose_retry_goes_on(stack, deploy, ran, pause, output):
    old = with_child(OLD, pause)
    run = answered_after(stack, deploy, old, old.replace("'sign'", "'approve'"))
    assert run.error.code == "WorkflowChanged"

    deploy(old)

    assert (stack.retry(run.execution_id).output, ran) == (output, ["top", "x", "y"])


@pytest.mark.parametrize("is_parent_restarted", [False, True])
def test_changed_child_cleans_up_only_once_its_parent_cannot_go_on(
    stack, deploy, ran, is_parent_restarted
):
    body = f"try:\n    {SIGN}\n    return 1\nfinally:\n    ran.append('closed')"
    old = with_child(body, "ctx.call('c', child())")
    run = answered_after(stack, deploy, old, old.replace("'sign'", "'approve'"))
    (child_id,) = (each["childId"] for each in run.history if each["type"] == "ChildStarted")
    deploy(old)

    with pytest.raises(FlowholdError, match="Retry its parent"):
        stack.retry(child_id)

    if is_parent_restarted:
        stack.restart(run.execution_id)
        assert stack.retry(child_id).status is Status.FAILED
    else:
        assert stack.retry(run.execution_id).output == 1
    assert ran == ["closed"]


def test_retried_parent_hears_of_a_stopped_child_that_finishes_its_cleanup(stack, deploy, ran):
    body = f"try:\n    {SIGN}\nfinally:\n    ran.append('closed')"
    old = with_child(body, "ctx.all('c', [child(), child()])")
    deploy(old)
    run = stack.start("p")
    deploy(old.replace("'sign'", "'approve'"))
    stack.resume(stack.tasks(run.execution_id)[0].token, APPROVE)
    deploy(old)

    run = stack.retry(run.execution_id)

    assert (run.status, ran) == (Status.FAILED, ["closed", "closed"])
    assert run.error.code == "ParentStopped"


def test_change_runs_no_cleanup_and_a_cancel_is_not_lost_to_it(stack, deploy, ran):
    old = workflow(f"try:\n    {SIGN}\nfinally:\n    ran.append('closed')")
    deploy(old)
    run = stack.start("p")
    deploy(old.replace("'sign'", "'approve'"))
    assert (stack.cancel(run.execution_id).error.code, ran) == ("CleanupFailed", [])

    deploy(old)

    assert (stack.retry(run.execution_id).status, ran) == (Status.CANCELLED, ["closed"])

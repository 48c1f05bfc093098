"""A for-each that begins its items from pages ends as it would from its whole memory."""

from datetime import timedelta

import pytest

from flowhold import Status
from tests.faults.test_concurrency import insist
from tests.support.children import (
    GATED,
    KEEP,
    REFUSING,
    answer,
    assert_nothing_is_left,
    each,
    inline,
    paged_items,
    saying,
    stored_results,
    titles,
)
from tests.support.faults import FAULTS, Saboteur, noise
from tests.support.graphs import REJECT, approval, begin, chain, flow, node, stored_items
from tests.support.internals import local_of
from tests.support.sampling import sample

BALLAST = saying(noise(1500), "ballast")


@pytest.fixture(autouse=True)
def _small_pages():
    with paged_items(2):
        yield


def paged(stack, workflow, items, *after, **options):
    """Start a run, and answer its first item, which has the parent write the pages."""
    config = options.pop("config", {})
    nodes = (BALLAST, each(workflow, maxOpen=1, **config), *after)
    run = begin(stack, chain(*nodes, **options), items)
    answer(stack, run, items[0])
    assert any("#-" in item["sk"]["S"] for item in stored_results(stack))
    return run


def finish(stack, run):
    for _ in range(20):
        for title in titles(stack, run)[:1]:
            run = answer(stack, run, title)
        if run.status is Status.COMPLETED:
            return run
    raise AssertionError(f"The run is {run.status}.")


def test_items_that_wait_and_items_that_do_not_all_give_their_results(stack):
    gate, say = GATED["nodes"]
    due = node("due", "if", {"condition": "{{ trigger in [0, 1, 2, 7] }}"})
    workflow = flow(
        [due, gate, say | {"join": "any"}], "due.true>gate gate.approved>say due.false>say"
    )
    del workflow["processId"]
    last = saying("{{ [outputs.ballast, trigger, outputs.each.results] }}", "last")

    run = finish(stack, paged(stack, workflow, list(range(10)), last))

    assert run.output == [noise(1500), list(range(10)), list(range(10))]
    assert_nothing_is_left(stack)


def test_other_branch_goes_on_between_two_items(stack):
    nodes = [BALLAST, each(GATED, maxOpen=1), approval("other", title="other"), saying("aside")]
    output = "{{ [outputs.each.results, outputs.say] }}"
    run = begin(stack, flow(nodes, "other.approved>say", output=output), list(range(5)))

    for title in (0, 1, "other", 2, 3, 4):
        run = answer(stack, run, title)

    assert run.output == [list(range(5)), "aside"]


def test_items_that_begin_after_a_publish_run_the_new_workflow(stack):
    run = paged(stack, GATED, list(range(5)))
    changed = inline(GATED["nodes"][0], saying("new {{ trigger }}"))

    stack.publish(chain(BALLAST, each(changed, maxOpen=1)))

    run = finish(stack, run)
    assert run.output["results"][2:] == ["new 2", "new 3", "new 4"]
    assert [entry["type"] for entry in run.history].count("DefinitionReloaded") == 1


def test_retry_goes_on_with_the_items_that_never_began(stack):
    run = paged(stack, REFUSING, list(range(5)), **KEEP)
    answer(stack, run, 1)
    assert answer(stack, run, 2, REJECT).error.code == "ItemsFailed"
    mended = REFUSING | {"nodes": [*GATED["nodes"], saying("mended", "no")]}
    stack.publish(chain(BALLAST, each(mended, maxOpen=1), **KEEP))

    run = finish(stack, stack.retry(run.execution_id))

    assert run.output["results"] == [0, 1, "mended", 3, 4]


def test_cancel_deletes_the_pages(stack):
    run = paged(stack, GATED, list(range(5)))

    stack.cancel(run.execution_id)

    assert_nothing_is_left(stack)


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_function_begins_its_calls_from_pages_and_still_cleans_up(app, stack, ran, is_cancelled):
    @app.subworkflow
    async def review(ctx, number):
        await ctx.approval("look", title=str(number), approvers="manager")
        return number

    @app.workflow("p")
    async def parent(ctx, ballast):
        try:
            results = await ctx.all("each", [review(n) for n in range(4)], max_open=1)
            return [results, ballast]
        finally:
            await ctx.step("tidy", lambda: ran.append(ballast))

    stack.redeploy(app)
    run = stack.start("p", noise(1500))
    answer(stack, run, 0)
    saboteur = Saboteur(stack)
    answer(stack, run, 1)
    assert any(call.operation == "Query" and "#-0" in str(call.body) for call in saboteur.calls)

    run = stack.cancel(run.execution_id) if is_cancelled else finish(stack, run)

    assert run.output == (None if is_cancelled else [[0, 1, 2, 3], noise(1500)])
    assert ran == [noise(1500)]


def test_item_that_begins_from_a_page_shows_its_status_while_it_runs(app, stack, ran):
    runs = []

    @app.node("report")
    def report(ctx):
        ctx.set_status(ctx.trigger)
        ran.extend(stack.execution(run.execution_id).custom_status for run in runs)

    stack.redeploy(app)
    runs.append(paged(stack, inline(node("report", "report"), *GATED["nodes"]), list(range(4))))

    answer(stack, runs[0], 1)

    assert ran == [2]


def test_slow_channel_has_the_other_new_items_woken_one_by_one(app, stack):
    local, sent = local_of(stack), []
    app.notifier(name="slow")(lambda _: local.clock.sleep(3))
    stack.redeploy(app)
    local.transport.interceptors.append(
        lambda call, send: (call.operation == "Invoke" and sent.append(call.body)) or send()
    )

    begin(stack, chain(each(GATED)), [1, 2, 3])

    assert [list(message) for message in sent] == [["executionIds"], *[["executionId"]] * 2]
    assert local.next_due() is None


@pytest.mark.faults
@pytest.mark.parametrize("answered", [0, 1], ids=["writing the pages", "reading a page"])
def test_every_item_runs_once_after_a_fault_at_each_of_the_parents_calls(stack, answered):
    stack.publish(chain(BALLAST, each(GATED, maxOpen=1)))
    saboteur = Saboteur(stack)
    # The item's own calls come first, and the family's matrix has those.
    for number in sample(range(13, 30)):
        run = stack.start("p", list(range(4)))
        for title in range(answered):
            answer(stack, run, title)
        (task,) = stack.tasks(run.execution_id)
        saboteur.at_call(number, FAULTS[number % len(FAULTS)])
        insist(stack, lambda task=task: stack.resume(task.token, {"decision": "Approved"}))
        saboteur.disarm()
        stack.advance(timedelta(minutes=25))

        assert finish(stack, run).output["results"] == list(range(4))
        stack.advance(timedelta(minutes=25))
        assert_nothing_is_left(stack)
        assert stored_items(stack, "blob") == []

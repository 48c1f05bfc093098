"""A process's figures: outcomes, waits and overdue tasks."""

from datetime import UTC, date, datetime, timedelta

import pytest

from flowhold import NodeResult, Wait, limits
from flowhold.errors import InvalidRequest
from flowhold.testing import Harness
from tests.support.api import intercepting
from tests.support.browser import Visitor
from tests.support.children import KEEP, each, inline
from tests.support.graphs import (
    APPROVE,
    REJECT,
    approval,
    begin,
    chain,
    flow,
    group,
    marking_app,
    node,
    only_task,
)
from tests.support.run_items import small_segments

MINUTE = timedelta(minutes=1)


@pytest.fixture
def stack():
    app = marking_app([])

    @app.node("asks")
    def asks(ctx):
        waits = {name: Wait(actors=[name]) for name in ("ann", "bo")}
        return "done" if ctx.resumed else NodeResult.ask(waits)

    with Harness(app, now=datetime(2030, 3, 10, 12, tzinfo=UTC)) as stack:
        yield stack


def minutes(rows):
    """Map each name to its count, its median and 90th percentile in minutes, and its open ones."""

    def rounded(ms):
        return ms and round(ms / 60_000, 1)

    return {r.name: (r.count, rounded(r.median_ms), rounded(r.p90_ms), r.open) for r in rows}


def answer(stack, run, after, body=APPROVE, **options):
    stack.advance(after * MINUTE)
    stack.resume(stack.tasks(run.execution_id)[0].token, body, **options)


def test_outcomes_and_percentiles_of_a_process(stack):
    stack.publish(chain(approval(approvers=["{{ trigger }}"])))
    runs = [stack.start("p", "ann" if number < 7 else "bo") for number in range(12)]
    for run in runs[:10]:
        answer(stack, run, 1, REJECT if run is runs[0] else APPROVE)
    stack.cancel(runs[10].execution_id)
    begin(stack, chain(node("it", "fail")))
    begin(stack, chain("done"))
    begin(stack, chain(approval(), process="other"))

    figures = stack.client().insight("p")

    assert (figures.runs, figures.cut_short) == (14, [])
    others = dict.fromkeys(("Rejected", "Cancelled", "Pending", "Failed", "Finished"), 1)
    assert figures.outcomes == {"Approved": 9, **others}
    assert minutes(figures.steps) == {"gate": (10, 5.5, 9, 1)}
    assert [*minutes(figures.approvers).items()] == [("bo", (3, 9, 10, 1)), ("ann", (7, 4, 7, 0))]


def test_period_selects_runs_by_their_start_but_overdue_tasks_of_any_run(stack):
    old = begin(stack, chain(approval(dueDuration="PT1H")))
    begin(stack, chain(approval(dueDuration="PT1H"), process="other"))
    stack.advance(timedelta(days=1))
    stack.start("p")
    client, days = stack.client(), (date(2030, 3, 11), date(2030, 3, 9))

    today, before = (client.insight("p", start=day, end=day) for day in days)

    assert (today.runs, before.runs, client.insight("p").runs) == (1, 0, 2)
    assert [task.execution_id for task in today.overdue] == [old.execution_id]
    assert (today.overdue_count, today.steps[0].overdue, today.approvers[0].overdue) == (1, 1, 1)
    with pytest.raises(InvalidRequest, match="Swap the two dates"):
        client.insight("p", start=date(2030, 3, 2), end=date(2030, 3, 1))
    assert client.insight("p", start=date.min, end=date.max).runs == 2


def test_every_pass_counts_even_from_an_archive_and_under_a_changed_definition(stack):
    with small_segments():
        run = begin(stack, flow(["draft", approval()], "draft>gate gate.rejected>draft*5"))
        for wait in (1, 2, 6):
            answer(stack, run, wait, APPROVE if wait == 6 else REJECT)
    stack.publish(chain("other"))

    figures = stack.client().insight("p")

    assert figures.outcomes == {"Approved": 1}
    assert minutes(figures.steps) == {"gate": (3, 2, 6, 0)}
    assert minutes(figures.approvers) == {"manager": (3, 2, 6, 0)}


def test_childrens_waits_and_waits_that_open_together(stack):
    run = begin(stack, chain(each(inline(node("talk", "asks"))), "end"), [1])
    answer(stack, run, 1)
    answer(stack, run, 2)

    figures = stack.client().insight("p")

    assert (figures.runs, figures.outcomes) == (1, {"Approved": 1})
    assert minutes(figures.steps) == {"each": (1, 3, 3, 0), "each/talk": (1, 3, 3, 0)}
    assert minutes(figures.approvers) == {"ann": (1, 1, 1, 0), "bo": (1, 3, 3, 0)}


def test_wait_counts_for_whoever_answered_or_let_it_expire(stack):
    escalates = {"timeoutBehavior": "Escalate", "escalationActorId": "Boss@example.com"}
    nodes = [approval("late", timeoutDuration="PT10M", **escalates)]
    nodes += [approval("team", [group("finance")]), node("hook", "callback")]
    run = begin(stack, chain(*nodes))
    answer(stack, run, 15)
    answer(stack, run, 2, key=stack.api_key("approver", actor_id="cy", groups="finance"))

    figures = stack.client().insight("p")

    medians = {row.name: round(row.median_ms / 60_000) for row in figures.approvers}
    assert medians == {"manager": 10, "boss@example.com": 5, "cy": 2}
    assert minutes(figures.steps) == {
        "late": (1, 15, 15, 0),
        "team": (1, 2, 2, 0),
        "hook": (0, None, None, 1),
    }


def test_time_that_a_run_lay_failed_is_no_wait_and_a_lost_race_is_none_either(stack):
    run = begin(stack, chain(approval(timeoutDuration="PT2M"), **KEEP))
    stack.advance(30 * MINUTE)
    stack.retry(run.execution_id)
    answer(stack, run, 1)
    nodes = [approval("hare", ["a"]), approval("tortoise", ["b"]), node("end", join="first")]
    answer(stack, begin(stack, flow(nodes, "hare.approved>end tortoise.approved>end")), 1)

    steps = stack.client().insight("p").steps

    assert {row.name: (row.count, row.p90_ms // 60_000) for row in steps} == {
        "gate": (2, 2),
        "hare": (1, 1),
    }


def test_reading_is_bounded_writes_nothing_and_says_what_it_left_out(stack, monkeypatch):
    admin, calls = Visitor(stack, stack.api_key()), []
    with small_segments():
        stack.publish(chain(approval(), each(inline(approval(approvers=["{{ trigger }}"])))))
        for _ in range(3):
            stack.resume(only_task(stack, stack.start("p", ["a", "b"])).token, APPROVE)
    client = stack.client()
    assert client.insight("p").cut_short == []
    for name, value in {"RUNS": 2, "ARCHIVE_BYTES": 1, "ROWS": 1}.items():
        monkeypatch.setattr(limits, f"INSIGHT_{name}", value)

    with intercepting(stack, lambda call, send: calls.append(call.operation) or send()):
        figures = client.insight("p")

    assert (figures.runs, len(figures.steps)) == (2, 1)
    assert figures.cut_short == ["children", "history", "overdue", "rows", "runs"]
    assert sorted(calls) == ["BatchGetItem"] * 3 + ["GetItem"] * 2 + ["Query"] * 4
    assert "These figures are incomplete" in admin.get("/console/insight?process=p").text


def test_page_draws_the_figures_to_scale_and_keeps_names_as_text(stack):
    stack.publish(chain(approval(approvers=["<b>ann</b>"], dueDuration="PT1M")))
    runs = [stack.start("p") for _ in range(3)]
    answer(stack, runs[0], 10)
    answer(stack, runs[1], 20)
    admin = Visitor(stack, stack.api_key())

    page = admin.get("/console/insight?process=p")
    refused = admin.get("/console/insight?process=p&from=yesterday")

    for said in ("3 runs by outcome", "1 task overdue now", "<b>ann</b> 20 min · 30 min"):
        assert said in page.text
    widths = [bar["width"] for bar in page.all("rect", **{"class": "inner"})]
    assert widths == ["100.0%", "50.0%", "100.0%", "66.7%", "66.7%"]
    assert (page.all("b"), len(page.all("table"))) == ([], 4)
    assert [each["value"] for each in page.all("input", type="date")] == [
        "2030-02-09",
        "2030-03-10",
    ]
    assert (refused.status, "Write a day as" in refused.text) == (400, True)

"""Loops, races and children on the command line."""

import pytest

from tests.support.graphs import approval, begin, chain, flow, node

CHECK = {
    "nodes": [approval("check", title="{{ trigger }}")],
    "output": "{{ previous.decision }}",
}
LINES = node("lines", "for-each", {"items": ["desk", "yacht", "lamp"], "workflow": CHECK})
PURCHASE = chain(LINES, output="{{ outputs.lines.results }}")
CALL = node("call", "sub-workflow", {"processId": "child"})
REST = node("rest", "delay", {"duration": "P3D"})


def saying(value, id="say", **options):
    return node(id, "transform", {"value": value}, **options)


@pytest.fixture
def run(cli, saved):
    return lambda definition, *arguments, **options: cli(
        "run", saved(definition), "--json", *arguments, **options
    )


def test_one_item_can_have_an_answer_of_its_own(run):
    said = run(PURCHASE, "-a", "check=approve", "-a", "lines/1/check=reject")

    assert said.json()["output"] == ["Approved", "Rejected", "Approved"]


def test_items_are_asked_in_order_and_those_left_are_named(cli, saved):
    said = cli("run", saved(PURCHASE), stdin="approve\n")

    assert said.code == 3
    assert "lines/1/check, lines/2/check." in said.out


def test_answers_go_to_passes_in_order(run):
    definition = flow([saying("{{ loop.pass }}"), approval()], "say>gate gate.rejected>say*5")

    said = run(definition | {"output": "{{ outputs.say }}"}, "-a", "gate=no", "-a", "gate=yes")

    assert said.json()["output"] == 2
    assert "approval for manager, pass 2" in said.err
    assert "✓ say  transform, pass 2" in said.err


def test_items_are_told_by_their_place_and_late_ones_only_if_they_fail(run):
    workflow = {"nodes": [saying("{{ 1 // (trigger - 29) }}")]}
    each = {"items": list(range(30)), "workflow": workflow, "toleratedFailures": 1}

    told = run(chain(node("each", "for-each", each))).err

    assert ("✓ each/19/say" in told, "each/20/" in told) == (True, False)
    assert "zero" in told.partition("✗ each/29/say")[2]


def test_child_from_another_file_has_its_delay_skipped_and_its_task_answered(run, saved):
    child = saved(chain(REST, approval(), saying("done"), process="child"), "child.json")

    said = run(chain(CALL), "--with", child, "-a", "gate=approve")

    assert (said.code, said.json()["output"]) == (0, "done")


def test_missing_child_says_how_to_give_it(run):
    said = run(chain(CALL))

    assert (said.code, said.json()["error"]["code"]) == (1, "DefinitionNotFound")
    assert "--with" in said.err


def test_async_child_is_seen_through_after_its_parent_has_ended(run):
    call = node("call", "sub-workflow", {"mode": "async", "workflow": CHECK, "input": "it"})

    said = run(chain(call), "-a", "call/check=approve")

    assert said.code == 0
    assert "--answer: approve" in said.err


def test_wait_lets_a_delay_win_its_race(run):
    close = saying("{{ outputs.gate | default('lapsed') }}", join="first")
    race = flow([approval(), REST, close], "gate.approved>say rest>say")

    assert run(race, stdin="wait\n").json()["output"] == "lapsed"
    assert run(chain(approval()), "-a", "gate=wait").json()["code"] == "InvalidAnswer"


def test_commands_reach_the_children_of_a_stacks_run(cli, url, stack):
    run_id = begin(stack, PURCHASE).execution_id
    desk, *others = stack.tasks(run_id)
    child_id = desk.execution_id
    assert (
        len(cli("tasks", "--json").json())
        == len(cli("runs", "--parent", run_id, "--json").json())
        == 3
    )
    for task in others:
        stack.resume(task.token, {"decision": "Approved"})

    shown = cli("show", run_id).out

    for part in ("2 of 3 done, 1 waiting", f"{child_id}  lines/0", desk.task_id):
        assert part in shown
    assert f"{run_id}, at lines/0" in cli("show", child_id).out
    assert cli("reject", run_id, "--wait").code == 0
    assert stack.client().wait(run_id).output == ["Rejected", "Approved", "Approved"]

import json

import pytest

from flowhold import App, FlowholdError, Status
from flowhold.testing import Harness
from tests.support.graphs import (
    APPROVE,
    approval,
    begin,
    chain,
    flow,
    history_of,
    node,
    only_task,
)


def answered_after(stack, first, second):
    token = only_task(stack, begin(stack, first)).token
    stack.publish(second)
    return stack.resume(token, APPROVE)


def test_node_added_downstream_runs_and_no_finished_node_runs_again(stack, ran):
    run = answered_after(stack, chain("a", approval(), "b"), chain("a", approval(), "new", "b"))

    assert ran == ["a", "new", "b"]
    assert len(history_of(run, "DefinitionReloaded")) == 1


@pytest.mark.parametrize("changed", [("new", "a", approval(), "b"), ("a", "new", approval(), "b")])
def test_node_added_upstream_does_not_run(stack, ran, changed):
    run = answered_after(stack, chain("a", approval(), "b"), chain(*changed))

    assert (run.status, ran) == (Status.COMPLETED, ["a", "b"])


def saying(value, **options):
    return node("pay", "transform", {"value": value}, **options)


def paying(first, value="paid", join="any"):
    nodes = [first, approval(), saying(value, join=join)]
    return flow(nodes, f"{first}>gate {first}>pay gate.approved>pay")


@pytest.mark.parametrize(
    "renamed",
    [
        paying("total", "{{ outputs.total }}"),
        paying("total", "{{ trigger.a | default(1) }} {{ outputs.total | upper }}"),
        paying("total", join="all"),
        paying("total", "{{ previous }}"),
        chain("total", approval(), saying("{{ outputs.total | default(0) }}")),
        chain("total", approval(), saying("paid"), output="{{ outputs.total }}"),
    ],
)
def test_run_stays_on_its_definition_if_a_finished_node_is_renamed(stack, renamed):
    run = answered_after(stack, paying("amount", "{{ outputs.amount }}", "all"), renamed)

    assert (run.status, run.output) == (Status.COMPLETED, "amount")
    assert "the finished node 'amount' is gone" in history_of(run, "DefinitionKept")[0]["message"]


def test_run_stays_on_its_definition_though_the_new_one_provides_for_a_missing_output(stack):
    first = chain("amount", approval(), saying("old"))
    second = chain("amount", "total", approval(), saying("{{ outputs.total | default('new') }}"))

    run = answered_after(stack, first, second)

    assert run.output == "old"
    assert "edges into the waiting node 'gate'" in history_of(run, "DefinitionKept")[0]["message"]


@pytest.mark.parametrize(
    "changed",
    [
        chain("amount", "total", approval(), saying("{{ outputs.total }}")),
        flow(
            ["amount", "total", approval(), saying("new", join="any")],
            "amount>total total>gate total>pay gate.rejected>pay",
        ),
    ],
    ids=["read", "edge"],
)
def test_run_stays_on_its_definition_if_an_inserted_node_is_needed(stack, changed):
    assert answered_after(stack, paying("amount", "old"), changed).output == "old"


def beside_the_gate(side, last="pay"):
    return flow([side, approval(), node(last, join="all")], f"{side}>{last} gate.approved>{last}")


def test_finished_node_on_another_branch_does_not_run_again_under_a_new_name(stack, ran):
    run = answered_after(stack, beside_the_gate("charge"), beside_the_gate("charge-card"))

    assert ran == ["charge", "pay"]
    assert "the finished node 'charge' is gone" in history_of(run, "DefinitionKept")[0]["message"]


def test_run_stays_on_its_definition_if_a_finished_node_is_dropped(stack, ran):
    answered_after(stack, beside_the_gate("charge"), chain(approval(), "new", "newer"))

    assert ran == ["charge", "pay"]


def test_gate_added_downstream_is_kept(stack, ran):
    run = answered_after(stack, chain(approval(), "pay"), chain(approval(), approval("new"), "pay"))

    assert (only_task(stack, run).node_id, ran) == ("new", [])


@pytest.mark.parametrize("waiting", [approval("renamed"), node("gate")])
def test_run_finishes_on_its_old_definition_if_the_waiting_node_is_lost(stack, ran, waiting):
    run = answered_after(stack, chain(approval(), "old"), chain(waiting, "new"))

    assert ran == ["old"]
    assert "waiting node 'gate'" in history_of(run, "DefinitionKept")[0]["message"]


def test_on_change_keep_always_finishes_on_the_old_definition(stack, ran):
    answered_after(stack, chain(approval(), "old", onChange="keep"), chain(approval(), "new"))

    assert ran == ["old"]


def test_open_wait_stays_as_it_was_frozen(stack):
    stricter = approval(approvers=["manager", "auditor"], strategy="All", requireSignIn=True)

    assert answered_after(stack, chain(approval()), chain(stricter)).status is Status.COMPLETED


def test_definition_is_loaded_by_process_and_thread(stack, ran):
    stack.publish(chain(approval(), "main-node"))
    stack.publish(chain(approval(), "old"), thread="sandbox")
    run = stack.start("p", thread="sandbox")
    stack.publish(chain(approval(), "sandbox-node"), thread="sandbox")

    stack.resume(only_task(stack, run).token, APPROVE)

    assert ran == ["sandbox-node"]


def test_tenants_published_definition_comes_before_the_bundled_one(tmp_path):
    def giving(text):
        return flow([node("a", "transform", {"value": text})], process=42)

    (tmp_path / "any-name.json").write_text(json.dumps(giving("bundled")))
    with Harness(App(definitions=tmp_path)) as stack:
        stack.publish(giving("published"), tenant="north")

        assert stack.start("42", tenant="north").output == "published"
        assert stack.start(42, tenant="south").output == "bundled"
        with pytest.raises(FlowholdError, match="no definition for thread 'other'"):
            stack.start(42, thread="other")


def test_invalid_definition_changes_nothing(stack):
    stack.publish(chain("a"))

    with pytest.raises(FlowholdError, match="cycle"):
        stack.publish(flow(["a", "b"], "a>b b>a"))

    assert stack.start("p").output == "a"

import pytest

from flowhold import App, limits
from flowhold.app import AppParts
from flowhold.definition import load_definition
from tests.support.graphs import approval, chain, flow, marking_app, node
from tests.support.kinds import problems

KINDS = AppParts(marking_app([])).node_types
BOSS, LEGAL = approval("boss"), approval("legal")
LARGE = node("large", "if", {"condition": "{{ trigger.large }}"})
FORM = node("boss", "form", {"actor": "ann", "schema": {"type": "object"}})
LINES = node("lines", "for-each", {"items": [], "processId": "line"})
HOOK = node("hook", "callback")


def joined(id, join):
    return node(id, join=join)


def warnings(source, kinds=KINDS):
    return load_definition(source, kinds, with_warnings=True).warnings


@pytest.mark.parametrize(
    ("nodes", "edges", "path", "told"),
    [
        (["sum", BOSS, "pay"], "sum>boss", "nodes[2]", "No edge leads to 'pay'"),
        (["pay", "sum", BOSS], "sum>boss", "nodes[0]", "without waiting for 'boss'"),
        ([BOSS, "log", "pay"], "boss.approved>log", "nodes[2]", "leads to 'pay'"),
        ([LARGE, "pay"], "", "nodes[1]", "without waiting for 'large'"),
        ([LINES, "pay"], "", "nodes[1]", "without waiting for 'lines'"),
        ([HOOK, "pay"], "", "nodes[1]", "without waiting for 'hook'"),
        (["boss", "no", "pay"], "boss.rejected>no", "nodes[2]", "waiting for 'boss'"),
        ([BOSS, LEGAL, "pay"], "legal.approved>pay", "nodes[1]", "leads to 'legal'"),
        (
            [BOSS, "log", "pay", joined("end", "all")],
            "boss.approved>log log>end pay>end",
            "nodes[2]",
            "leads to 'pay'",
        ),
        (["sum", BOSS, "pay"], "sum>boss sum>pay", "nodes[1]", "leaves 'boss' by approved"),
        (["sum", FORM, "pay"], "sum>boss sum>pay", "nodes[1]", "leaves 'boss' by submitted"),
        (
            ["sum", BOSS, LEGAL, joined("pay", "all")],
            "sum>boss sum>legal boss.approved>pay",
            "nodes[2]",
            "leaves 'legal' by approved, and 'pay' runs",
        ),
        (
            ["sum", BOSS, LEGAL, "log", joined("pay", "all")],
            "sum>boss sum>legal boss.approved>pay legal.approved>log",
            "nodes[4].join",
            "does not wait for 'legal'",
        ),
        (
            ["sum", BOSS, joined("pay", "any")],
            "sum>boss boss.approved>pay sum>pay",
            "edges[2]",
            "'pay' runs whatever the answer is",
        ),
        (
            [LARGE, BOSS, "rate", joined("pay", "any")],
            "large.true>boss large.true>rate boss.approved>pay rate>pay",
            "edges[3]",
            "'pay' runs whatever the answer is",
        ),
        (
            [LARGE, BOSS, joined("pay", "all"), "log"],
            "large.true>boss large.false>pay boss.approved>pay pay>log",
            "nodes[2].join",
            "'pay' never runs",
        ),
    ],
)
def test_a_way_around_a_gate_gets_one_warning(nodes, edges, path, told):
    (found,) = warnings(flow(nodes, edges))
    assert found.path == path
    assert told in found.message


@pytest.mark.parametrize(
    ("nodes", "edges"),
    [
        (["a", "b", "c"], ""),
        (["sum", BOSS], "sum>boss"),
        ([BOSS, LEGAL], ""),
        ([BOSS, "undo"], "boss.rejected>undo"),
        ([LARGE, BOSS, "pay"], "large.true>boss large.false>pay"),
        ([BOSS, LEGAL, joined("pay", "all")], "boss.approved>pay legal.approved>pay"),
        ([BOSS, LEGAL, joined("pay", "any")], "boss.approved>pay legal.approved>pay"),
        (["rate", BOSS, joined("pay", "all")], "rate>pay boss.approved>pay"),
        (["sum", BOSS, "pay", "log"], "sum>boss sum>log boss.approved>pay"),
        ([LARGE, BOSS, joined("pay", "any")], "large.true>boss large.false>pay boss.approved>pay"),
        (["sum", HOOK, "log"], "sum>hook sum>log"),
    ],
)
def test_a_sound_graph_gets_none(nodes, edges):
    assert warnings(flow(nodes, edges)) == ()


def test_start_says_that_a_root_is_meant_and_is_stored():
    meant = flow([BOSS, "pay", "log"], "boss.approved>pay", start=["boss", "log"])
    assert warnings(load_definition(meant, KINDS).json) == ()


@pytest.mark.parametrize(
    ("start", "path", "told"),
    [
        ("a", "nodes[2]", "No edge leads to 'c'"),
        (["a", "c", "b"], "start[2]", "an edge leads to it from 'a'"),
        (["a", "c", "d"], "start[2]", "Unknown node 'd'"),
        ([], "start", "empty"),
        ({"a": 1}, "start", "must be text"),
    ],
)
def test_start_lists_exactly_the_roots(start, path, told):
    (found,) = problems(flow(["a", "b", "c"], "a>b", start=start), KINDS)
    assert found.path == path
    assert told in found.message


ESCALATES = {"timeoutDuration": "P1D", "timeoutBehavior": "escalate", "escalationActorId": "cfo"}
GOES_ON = {"timeout_duration": "P1D", "timeout_behavior": "continue"}


@pytest.mark.parametrize(
    ("config", "options", "late"),
    [
        ({"timeoutDuration": "P1D"}, {}, [1, 2]),
        ({}, {}, []),
        ({}, {"timeoutDuration": "P2D"}, [2]),
        ({"timeoutDuration": "{{ trigger.limit }}"}, {}, []),
        (ESCALATES, {}, [1, 2]),
        (ESCALATES | {"escalationDuration": "P2D"}, {}, [2]),
        (ESCALATES | {"escalationDuration": "{{ trigger.limit }}"}, {}, []),
    ],
)
def test_a_reminder_after_the_deadline(config, options, late):
    gate = approval(reminders=["PT23H", "P1D", "P3D", "{{ trigger.after }}"], **config)
    found = warnings(flow([gate], **options))
    assert [each.path for each in found] == [f"nodes[0].config.reminders[{n}]" for n in late]


@pytest.mark.parametrize(
    ("gate", "port", "limit", "told"),
    [
        (approval(), "timeout", None, "no deadline"),
        (node("gate", "sub-workflow", {"processId": "q"}), "timeout", None, "no deadline"),
        (approval(timeoutDuration="P1D"), "timeout", None, "is Fail"),
        (approval(timeoutDuration="P1D", timeoutBehavior="autoreject"), "timeout", None, "AutoRej"),
        (node("gate", "callback", {"timeoutDuration": "P1D"}), "timeout", None, "is Fail"),
        (approval(**GOES_ON), "timeout", "P1D", "ends first"),
        (approval(**ESCALATES), "timeout", "P2D", "ends first"),
        (approval(**GOES_ON), "timeout", "P2D", None),
        (approval(**ESCALATES), "timeout", None, None),
        (approval(timeoutDuration="P1D", timeoutBehavior="{{ vars.a }}"), "timeout", None, None),
        (node("gate", "if", {"condition": True}), "false", None, "always true"),
        (node("gate", "switch", {"value": "trigger.a", "cases": ["a"]}), "a", None, "constant"),
        (
            node("gate", "switch", {"value": "{{ trigger.a }}", "cases": [True, False]}),
            "default",
            None,
            "neither true nor false",
        ),
    ],
)
def test_a_port_that_can_never_be_taken(gate, port, limit, told):
    found = warnings(flow([gate, "next"], f"gate.{port}>next", timeoutDuration=limit))
    assert [(each.path, told in each.message) for each in found] == [("edges[0]", True)] * bool(
        told
    )


def test_a_warning_has_its_line():
    app = App()
    app.node("pay")(lambda ctx: None)
    text = "processId: p\nnodes:\n- {id: boss, type: approval, config: {approvers: [a]}}\n"
    (found,) = warnings(text + "- {id: pay, type: pay}\n", AppParts(app).node_types)
    assert found.line == 4


def test_loading_for_a_run_looks_for_none():
    assert load_definition(flow([BOSS, "pay"]), KINDS).warnings == ()


def test_a_large_graph_gets_a_bounded_list():
    gates = [approval(f"gate{n}") for n in range(300)]
    source = chain(*gates)
    source["nodes"] += [node(f"pay{n}") for n in range(300)]
    assert len(warnings(source)) == limits.PROBLEMS


def test_the_examples_get_none():
    import workflows

    parts = AppParts(workflows.app)
    for file in parts.bundle.files():
        assert warnings(file.read_bytes(), parts.node_types) == ()

"""What validation refuses and warns of in `undo` and `finally`, and how they are drawn."""

import pytest
from jsonschema import Draft202012Validator

from flowhold.app import AppParts
from flowhold.definition import load_definition
from flowhold.definition.editor_schema import definition_schema
from flowhold.drawing import to_mermaid, to_svg
from flowhold.errors import InvalidDefinition
from tests.support.children import GATED
from tests.support.graphs import approval, chain, flow, node

RESERVE = node("reserve", undo={"type": "mark"})
DECLINED = node("declined", "stop", {"undo": True})


@pytest.fixture
def load(app):
    kinds = AppParts(app).node_types
    return lambda definition: load_definition(definition, kinds, with_warnings=True)


@pytest.fixture
def warnings(load):
    return lambda definition: [(each.path, each.message) for each in load(definition).warnings]


def test_rejection_that_would_keep_a_reservation_is_warned_of(warnings):
    ((path, message),) = warnings(chain(RESERVE, "note", approval(), "pay"))

    assert path == "nodes[2]"
    assert "by 'rejected', so the run would complete and 'reserve' would not be undone" in message


def test_deadline_that_would_keep_a_reservation_is_warned_of(warnings):
    gate = approval(timeoutDuration="P1D", timeoutBehavior="Continue")

    ((_, message),) = warnings(
        flow([RESERVE, gate, DECLINED], "reserve>gate gate.rejected>declined")
    )

    assert "by 'timeout'" in message


@pytest.mark.parametrize(
    "definition",
    [
        flow([RESERVE, approval(), DECLINED], "reserve>gate gate.rejected>declined"),
        chain(approval(), RESERVE),
        chain(node("grant") | {"finally": {"type": "mark"}}, approval()),
    ],
)
def test_rejection_that_keeps_nothing_is_not_warned_of(warnings, definition):
    assert warnings(definition) == []


@pytest.mark.parametrize(
    ("expression", "missing"),
    [
        ("outputs.reserve.id", "reserve"),
        ("previous.id", "reserve"),
        ("outputs.pay", "pay"),
        ("outputs.quote", None),
        ("trigger.id", None),
        ("outputs.reserve.id | default(none)", None),
        ("previous if previous is defined else 0", None),
    ],
)
def test_handler_that_needs_an_output_that_may_be_missing_is_warned_of(
    warnings, expression, missing
):
    handler = {"type": "transform", "config": {"value": f"{{{{ {expression} }}}}"}}

    found = warnings(chain("quote", node("reserve", undo=handler), "pay"))

    assert [path for path, _ in found] == ["nodes[1].undo.config.value"] * bool(missing)
    assert all(f"when {missing!r} may have no output" in message for _, message in found)


def test_handler_gets_the_warnings_of_a_node(warnings):
    config = {"items": "{{ trigger }}", "workflow": GATED, "concurrency": 2}
    handler = {"type": "for-each", "config": config, "retry": {"attempts": 2}}

    found = warnings(chain(node("reserve", undo=handler)))

    assert {path for path, _ in found} == {
        "nodes[0].undo.retry",
        "nodes[0].undo.config.concurrency",
    }


def test_handler_that_calls_back_into_a_limited_process_is_warned_of(app):
    def calling(process, other):
        handler = {"type": "sub-workflow", "config": {"processId": other}}
        return chain(node("reserve", undo=handler), process=process, concurrency={"limit": 1})

    kinds = AppParts(app).node_types
    other = load_definition(calling("q", "p"), kinds)
    # The run's own timeout does not end its clean-up.
    own = calling("p", "q") | {"timeoutDuration": "P1D"}

    (warning,) = load_definition(
        own, kinds, with_warnings=True, find_process=lambda *_: other
    ).warnings

    assert "Node 'reserve.undo' waits for process 'q'" in warning.message


def test_handler_on_a_side_branch_of_a_loop_is_refused(load):
    edges = "draft>gate draft>note note>reserve gate.rejected>draft*3"

    with pytest.raises(InvalidDefinition, match="Each pass of the loop at 'draft' would run"):
        load(flow(["draft", approval(), "note", RESERVE], edges))


@pytest.mark.parametrize(
    "edges",
    [
        "draft>a a.approved>b b.approved>reserve a.rejected>fix b.rejected>fix fix>draft*3",
        "draft>a draft>b a.approved>reserve b.approved>reserve a.rejected>fix fix>draft*3",
        "draft>a draft>b a.approved>reserve b.approved>reserve a.rejected>draft*3 b.rejected>fix",
        "reserve>draft draft>a draft>b a.rejected>fix fix>draft*3",
    ],
)
def test_handler_before_or_after_a_loop_is_accepted(load, edges):
    nodes = ["draft", approval("a"), approval("b"), node("fix", join="any")]

    assert load(flow([*nodes, RESERVE | {"join": "all"}], edges)).has_cleanup


@pytest.mark.parametrize("draw", [to_mermaid, to_svg])
def test_drawing_shows_which_nodes_have_handlers(load, draw):
    picture = draw(load(chain(RESERVE | {"finally": {"type": "mark"}}, "pay")))

    assert "mark · undo · finally" in picture


@pytest.mark.parametrize(
    ("handler", "is_valid"),
    [
        ({"type": "delay", "config": {"duration": "PT1H"}, "retry": {"attempts": 2}}, True),
        ({"type": "delay", "config": {"duraton": "PT1H"}}, False),
        ({"type": "mark", "next": "pay"}, False),
        ({"type": "stop"}, False),
    ],
)
def test_editor_schema_checks_a_handler(app, handler, is_valid):
    validator = Draft202012Validator(definition_schema(AppParts(app).node_types))

    for kind in ("undo", "finally"):
        assert validator.is_valid(chain(node("reserve") | {kind: handler})) is is_valid

from itertools import pairwise

import pytest

from flowhold import limits
from tests.support.kinds import document, load, problems, value_node

JOINED = {"id": "c", "type": "step", "join": "all"}
IF = {"id": "if", "type": "if", "config": {"condition": True}}


def test_nodes_are_in_topological_order_with_ties_as_listed():
    definition = load(document("d", JOINED, "b", "a", "e", edges=["a c", "b c", "c d"]))
    assert [step.id for step in definition.order] == ["b", "a", "c", "d", "e"]


def test_each_cycle_is_named():
    nodes = ({**JOINED, "id": name} for name in "abcde")
    found = problems(document(*nodes, edges=["a b", "b c", "c b", "c d", "e e"]))
    assert [each.path for each in found] == ["edges[2]", "edges[4]"]
    assert "cycle: b -> c -> b." in found[0].message
    assert "cycle: e -> e." in found[1].message


def test_a_node_fed_by_several_must_say_how_it_joins():
    (found,) = problems(document("a", "b", "c", edges=["a c", "b c"]))
    assert found.path == "nodes[2]"
    assert "join: any" in found.message


def test_two_ports_of_one_node_need_no_join():
    assert load(document(IF, "a", edges=["if true a", "if false a"])).steps["a"].join is None


def test_an_edge_from_a_gate_must_name_its_port():
    (found,) = problems(document(IF, "a", edges=["if a"]))
    assert "Give the edge a port: true, false, error" in found.message


def test_error_is_every_nodes_port_and_an_open_type_has_any():
    nodes = (IF, {"id": "a", "type": "open"}, "b")
    definition = load(document(*nodes, edges=["if error a", "a Whatever b"]))
    assert [edge.port for edge in definition.edges] == ["error", "Whatever"]


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("outputs.side", "'side', which is not upstream of 'b'"),
        ("outputs['b']", "not upstream"),
        ("outputs.side | default(1)", "not upstream"),
        ("outputs.frist.x", "Did you mean 'first'?"),
        ("execution.id", "The fields are: executionId"),
        ("execution['tenantID'] | upper", "Did you mean 'tenantId'?"),
        ("outputs.my-node", "outputs['my-node']"),
        ("triger.x", "Did you mean 'trigger'?"),
        ("first.x", "write outputs.first"),
        ("resumeUrl", "not defined"),
        ("1 | uper", "Did you mean 'upper'?"),
    ],
)
def test_what_an_expression_reads_is_checked(expression, words):
    nodes = ("first", "my-node", "side", value_node("b", [f"{{{{ {expression} }}}}"]))
    (found,) = problems(document(*nodes, edges=["first my-node", "my-node b"]))
    assert found.path == "nodes[3].config.value[0]"
    assert words in found.message


def test_a_type_may_add_names():
    node = {"id": "a", "type": "call", "config": {"value": "{{ resumeUrl }}"}}
    assert load(document(node)).steps["a"].config.render({"resumeUrl": "u"}) == {"value": "u"}


def test_the_output_may_read_any_node_that_exists():
    assert load(document("a", "b", output="{{ [outputs.a, outputs.b] }}")).output
    assert problems(document("a", output={"x": "{{ outputs.b }}"}))[0].path == "output.x"


def test_the_longest_chain_loads_and_its_cycle_is_named():
    ids = [f"n{number}" for number in range(limits.NODES)]
    nodes = [*ids[:-1], value_node(ids[-1], "{{ outputs.n0 }}")]
    edges = [f"{source} {target}" for source, target in pairwise(ids)]
    assert [step.id for step in load(document(*reversed(nodes), edges=edges)).order] == ids
    (found,) = problems(document(*nodes, edges=[*edges, f"{ids[-1]} n0"]))
    assert "... -> n9999 -> n0" in found.message
    assert "the limit is 10,000" in problems(document(*nodes, "extra"))[0].message

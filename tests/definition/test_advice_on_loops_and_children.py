import pytest

from flowhold.app import AppParts
from flowhold.definition import load_definition
from flowhold.errors import InvalidDefinition
from tests.support.graphs import approval, chain, flow, node


@pytest.fixture
def warnings(app):
    def load(document):
        loaded = load_definition(document, AppParts(app).node_types, with_warnings=True)
        return [each.message for each in loaded.warnings]

    return load


def each(value=1, **options):
    workflow = {"nodes": [node("x", "transform", {"value": value})]}
    return node("each", "for-each", {"items": [1], "workflow": workflow}, **options)


@pytest.mark.parametrize(
    ("value", "remedy"),
    [("{{ item }}", "reads its item as trigger"), ("{{ outputs.load }}", "pass that in `input`")],
)
def test_child_that_reads_its_parent_is_told_how_to(warnings, value, remedy):
    with pytest.raises(InvalidDefinition) as refusal:
        warnings(chain("load", each(value)))

    (problem,) = refusal.value.problems
    assert remedy in problem.message


def test_retry_of_a_node_with_children_is_warned_of(warnings):
    (warning,) = warnings(chain(each(retry={"attempts": 2})))

    assert "does not run a failed child again" in warning


def test_back_edge_that_leads_behind_an_approval_is_warned_of(warnings):
    def leading_back(edge):
        edges = f"gate.approved>pay pay>tell gate.rejected>tell {edge}*2"
        return warnings(flow([approval(), "pay", node("tell", join="any")], edges))

    (warning,) = leading_back("tell.error>pay")

    assert "runs 'pay' even if 'gate' did not leave by 'approved'" in warning
    assert leading_back("tell.error>gate") == leading_back("pay.error>pay") == []

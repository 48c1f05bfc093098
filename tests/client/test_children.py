from tests.support.graphs import REJECT, approval, begin, chain, flow, node

AGAIN = {k: v for k, v in flow([approval()], "gate.rejected>gate*1").items() if k != "processId"}


def test_client_reads_children_and_passes(stack):
    run = begin(stack, chain(node("each", "for-each", {"items": [1], "workflow": AGAIN})))
    stack.resume(stack.tasks(run.execution_id)[0].token, REJECT)
    client = stack.client("runner")

    (summary,) = client.children(run.execution_id, status="Suspended")

    (asked,) = stack.tasks(run.execution_id)
    assert (asked.execution_id, asked.pass_number) == (summary.execution_id, 2)
    child, parent = client.execution(summary.execution_id), client.execution(run.execution_id)
    assert (child.parent.execution_id, child.parent.index) == (run.execution_id, 0)
    assert (parent.parent, parent.nodes[0].children.waiting) == (None, 1)
    assert [task.pass_number for task in child.tasks] == [1, 2]
    assert child.nodes[0].pass_number == 2
    assert {entry.pass_number for entry in child.history} == {None, 2}

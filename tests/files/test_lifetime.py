"""How long a file lasts, and which runs of a family hold it."""

from datetime import timedelta

import pytest

from flowhold.client import InvalidRequest
from tests.support.files import EXPENSE, objects_of_files
from tests.support.graphs import APPROVE, approval, begin, chain, node, only_task, stored_items


def is_empty(stack):
    return (objects_of_files(stack), stored_items(stack, "file")) == (set(), [])


def receipt(stack):
    return {"amount": 5, "receipt": stack.upload("taxi.pdf", b"12.50")}


def test_an_upload_that_is_never_submitted_expires_after_a_day(stack):
    stack.publish(chain(approval(), inputSchema=EXPENSE))
    client = stack.client()
    file = client.upload("taxi.pdf", b"12.50")

    stack.advance(timedelta(hours=23))
    assert not is_empty(stack)
    stack.advance(timedelta(hours=2))

    assert is_empty(stack)
    with pytest.raises(InvalidRequest, match="Upload it again"):
        client.start("p", {"amount": 5, "receipt": file})


def test_a_file_lasts_while_its_run_waits_and_then_as_long_as_the_record(stack):
    definition = chain(approval(), node("read", "read"), retain={"record": "P10D"})
    run = begin(stack, definition, input := receipt(stack))
    stack.advance(timedelta(days=25))
    assert stack.resume(only_task(stack, run).token, APPROVE).output == "12.50"

    stack.advance(timedelta(days=10, minutes=-2))
    assert stack.download(run.execution_id, input["receipt"]) == b"12.50"
    stack.advance(timedelta(minutes=4))

    assert is_empty(stack)


def test_erasure_takes_a_runs_files_and_their_uploads_but_not_another_runs(stack):
    input = receipt(stack)
    first, second = (begin(stack, chain(node("write", "write")), input) for _ in range(2))

    stack.client().erase(first.execution_id)
    assert {key.split("/")[1] for key in objects_of_files(stack)} == {second.execution_id}
    assert stack.download(second.execution_id, second.output) == b"made by write"
    stack.client().erase(second.execution_id)

    assert is_empty(stack)


@pytest.mark.parametrize("waits", [False, True])
def test_sync_children_share_their_parents_files(stack, waits):
    inner = chain(*[approval()] * waits, node("read", "read"), node("write", "write"))
    config = {
        "items": ["{{ trigger }}"],
        "workflow": {"nodes": inner["nodes"], "edges": inner["edges"]},
    }
    run = begin(stack, chain(node("each", "for-each", config)), receipt(stack))
    for task in stack.tasks(run.execution_id):
        stack.resume(task.token, APPROVE)

    (made,) = stack.execution(run.execution_id).output["results"]
    assert stack.download(run.execution_id, made) == b"made by write"
    stack.client().erase(run.execution_id)
    assert is_empty(stack)


def test_an_async_child_and_its_own_children_keep_a_file_after_the_parent_is_erased(stack):
    def call(process, **config):
        return node(
            "call", "sub-workflow", {"processId": process, "input": "{{ trigger }}", **config}
        )

    stack.publish(chain(approval(), node("read", "read"), process="inner"))
    stack.publish(chain(call("inner"), process="outer"))
    parent = begin(stack, chain(call("outer", mode="async")), receipt(stack))
    task = only_task(stack, parent)

    stack.client().erase(parent.execution_id)
    stack.advance(timedelta(days=2))

    assert stack.resume(task.token, APPROVE).output == "12.50"
    stack.client().erase(parent.output["executionId"])
    assert is_empty(stack)


def test_a_restarted_run_keeps_its_inputs_file_after_the_first_is_erased(stack):
    definition = chain(
        approval(), node("read", "read"), inputSchema=EXPENSE, retain={"memory": "P1D"}
    )
    first, client = begin(stack, definition, receipt(stack)), stack.client()
    stack.advance(timedelta(hours=25))  # so that the upload is gone
    stack.cancel(first.execution_id)

    second = client.restart(first.execution_id)
    client.erase(first.execution_id)

    assert stack.resume(only_task(stack, second).token, APPROVE).output == "12.50"

"""Large blobs in S3: where they go, when they end, and turning the bucket on and off."""

from datetime import timedelta
from unittest import mock

import boto3
import pytest

from flowhold import App
from flowhold.limits import BUCKET_THRESHOLD_BYTES
from flowhold.local.invoker import InvocationKilled
from flowhold.packaging.template import create_tables
from flowhold.testing import Harness
from tests.support import internals, manual
from tests.support.bucket import BUCKET, deploy_with, noted_objects, objects_in, versions_in
from tests.support.faults import Saboteur, call_to, dies_after, noise, stalls_while
from tests.support.graphs import APPROVE, approval, begin, chain, node, stored_items
from tests.support.internals import local_of

LARGE = noise(20_000)
ECHO = "{{ outputs.bulk }}"
SWEPT = timedelta(hours=1)


def make_app():
    app = App()
    app.node("bulk")(lambda ctx: LARGE)
    app.node("small")(lambda ctx: noise(BUCKET_THRESHOLD_BYTES // 2))
    app.node("broken")(lambda ctx: 1 / 0)
    return app


@pytest.fixture
def stack():
    with Harness(make_app(), settings={"bucket": BUCKET}) as stack:
        yield stack


@pytest.fixture
def local(stack):
    return local_of(stack)


def waiting(stack, *later, deadline="P1D", **fields):
    gate = approval(timeoutDuration=deadline) if deadline else approval()
    return begin(stack, chain(node("bulk", "bulk"), gate, *later, **fields)).execution_id


def approve(stack, execution_id):
    return stack.resume(stack.tasks(execution_id)[-1].token, APPROVE)


def put_pinned(stack, value, **fields):
    path, body = "/api/processes/p/nodes/a/pinned-data", {"data": value, **fields}
    assert stack.request("PUT", path, key=stack.api_key(), json=body).status < 300


def is_empty(local):
    return objects_in(local) == noted_objects(local) == set()


def test_large_memory_is_one_object_until_its_run_ends(stack, local):
    run = waiting(stack, output="{{ outputs.bulk | length }}")

    (address,) = objects_in(local)
    assert noted_objects(local) == {address}
    assert stored_items(stack, "blob") == []
    assert approve(stack, run).output == len(LARGE)
    assert is_empty(local)
    assert local.next_due() is None


def test_small_memory_makes_no_call_to_s3(stack):
    saboteur = Saboteur(stack)

    run = begin(stack, chain(node("a", "small"), approval(timeoutDuration="P1D")))

    assert approve(stack, run.execution_id).status == "Completed"
    assert "s3" not in {call.service for call in saboteur.calls}


@pytest.mark.parametrize("damage", ["missing", "does not match its checksum"])
def test_damaged_object_fails_the_run_before_any_node_sees_it(stack, local, damage):
    run = waiting(stack)
    (place,) = ({"Bucket": BUCKET, "Key": each["Key"]} for each in versions_in(local))
    local.clients.s3.put_object(**place, Body=b"other")
    if damage == "missing":
        local.clients.s3.delete_object(**place)

    error = approve(stack, run).error

    assert error.code == "DataDamaged"
    assert damage in error.message


def test_memory_of_a_wait_without_a_deadline_never_expires(stack):
    run = waiting(stack, deadline=None, output=ECHO)

    stack.advance(timedelta(days=200))

    assert approve(stack, run).output == LARGE


@pytest.mark.parametrize("days", [2, 2555])
def test_output_lasts_as_long_as_its_record_and_no_longer(stack, local, days):
    run = waiting(stack, output=ECHO, retain={"record": f"P{days}D"})
    approve(stack, run)

    stack.advance(timedelta(days=days) - SWEPT)
    assert stack.execution(run).output == LARGE
    stack.advance(2 * SWEPT)
    assert is_empty(local)


def test_expiry_follows_a_run_that_ends_long_before_its_deadline(stack, local):
    kept = {"retain": {"memory": "P3D", "record": "P3D"}}
    stack.cancel(waiting(stack, deadline="P300D", **kept))

    stack.advance(timedelta(days=3) - SWEPT)
    assert objects_in(local)
    stack.advance(2 * SWEPT)
    assert is_empty(local)


def test_memory_of_a_failed_run_outlasts_its_expiry_once_it_is_retried(stack):
    gate = approval(timeoutDuration="P1D", timeoutBehavior="Fail")
    fields = {"keepMemoryOnFailure": True, "retain": {"record": "P2D"}, "output": ECHO}
    run = begin(stack, chain(node("bulk", "bulk"), gate, **fields)).execution_id
    stack.advance(timedelta(days=2, hours=12))

    stack.retry(run)
    stack.advance(timedelta(hours=20))

    assert approve(stack, run).output == LARGE


def test_pinned_value_is_replaced_and_expires(stack, local, monkeypatch):
    monkeypatch.setattr(internals.INLINE_BYTES, 1000)
    put_pinned(stack, LARGE)
    stack.advance(timedelta(days=70))
    assert stack.pinned("p", "a") == LARGE
    first = objects_in(local)

    put_pinned(stack, LARGE[1:], ttl="P1D")

    assert len(objects_in(local) - first) == len(objects_in(local)) == 1
    stack.advance(timedelta(days=1) - SWEPT)
    assert stack.pinned("p", "a") == LARGE[1:]
    stack.advance(2 * SWEPT)
    assert is_empty(local)


def test_object_of_a_worker_that_is_cancelled_and_then_dies_still_expires(stack, local):
    """The cancel's clean-up comes between the note and the object, which it therefore misses."""

    def cancelled_on_the_way(saboteur, call, send):
        (record,) = stored_items(stack, "run")
        stack.cancel(record["pk"]["S"].removeprefix("run#"))
        dies_after(saboteur, call, send)

    Saboteur(stack).at(call_to("PutObject"), cancelled_on_the_way)
    with pytest.raises(InvocationKilled):
        waiting(stack)

    assert objects_in(local)
    stack.advance(SWEPT)
    assert is_empty(local)


def test_erasing_deletes_every_version_of_that_run_and_of_no_other(stack, local):
    other = waiting(stack, output=ECHO)
    others = versions_in(local)
    erased = waiting(stack, output=ECHO)
    approve(stack, erased)
    assert len(versions_in(local)) == len(others) + 3  # the memory, its deletion and the output

    stack.client().erase(erased)

    assert versions_in(local) == others
    assert approve(stack, other).output == LARGE


def test_worker_that_outlives_the_erasure_of_its_run_leaves_no_backup(stack, local):
    def take_over_and_erase():
        stack.advance(timedelta(minutes=3))
        stack.client().erase(run)

    run = begin(stack, chain(approval(), node("bulk", "bulk"))).execution_id
    saboteur = Saboteur(stack)
    saboteur.at(call_to("PutObject"), stalls_while(take_over_and_erase))

    stack.request("POST", f"/api/executions/{stack.tasks(run)[0].token}/resume", json=APPROVE)

    assert saboteur.disarm()
    assert versions_in(local) == []


def test_result_that_is_reported_after_the_erasure_leaves_no_backup(stack, local, monkeypatch):
    def take_over_and_erase():
        stack.advance(timedelta(minutes=20))
        stack.client().erase(parent)

    monkeypatch.setattr(internals.INLINE_BYTES, 10_000)
    item = {"nodes": [approval(), node("bulk", "bulk")], "output": ECHO}
    item["edges"] = [{"source": "gate", "port": "approved", "target": "bulk"}]
    each = node("each", "for-each", {"items": [1], "workflow": item})
    parent = begin(stack, chain(each, output=1)).execution_id
    manager, saboteur = stack.client("approver", actor_id="manager"), Saboteur(stack)
    run_items = local.runtime.runs.run_items(parent).key("")
    folder = local.runtime.blobs.objects.address(BUCKET, run_items, "").split("/")[-2]
    saboteur.at(lambda call: folder in call.request.url, stalls_while(take_over_and_erase))

    manager.approve(next(iter(manager.inbox())).task_id)

    assert saboteur.disarm()
    assert versions_in(local) == []


@pytest.mark.parametrize("functions", [None, ["run"], ["api", "timeout", "sweep"]])
@pytest.mark.parametrize(("before", "after"), [(BUCKET, ""), ("", BUCKET), (BUCKET, "second")])
def test_runs_go_on_while_and_after_the_setting_changes(before, after, functions):
    second_gate = approval("again", ["director"])
    with Harness(make_app(), settings={"bucket": before}) as stack:
        local, buckets = local_of(stack), {before, after} - {""}
        earlier = waiting(stack, second_gate, output=ECHO)

        deploy_with(local, after, functions)
        later = waiting(stack, second_gate, output=ECHO)

        assert len(stored_items(stack, "blob")) == [
            before,
            after if "run" in (functions or ["run"]) else before,
        ].count("")
        for run in (earlier, later):
            approve(stack, run)
            assert approve(stack, run).output == LARGE
        stack.advance(timedelta(days=91))
        assert [objects_in(local, each) for each in buckets] == [set()] * len(buckets)


def test_run_is_erased_from_a_bucket_that_was_turned_off(stack, local):
    run = waiting(stack, output=ECHO)
    approve(stack, run)
    deploy_with(local, "")

    stack.client().erase(run)

    assert versions_in(local) == []


def test_refusal_names_the_bucket_and_loses_nothing(stack):
    run = waiting(stack, output=ECHO)
    saboteur, denial = Saboteur(stack), lambda _, call, send: call.refusal("AccessDenied", 403)

    saboteur.at(call_to("GetObject", "resume"), denial)
    stack.request("POST", f"/api/executions/{stack.tasks(run)[0].token}/resume", json=APPROVE)
    stack.advance(SWEPT)
    saboteur.at(call_to("GetObject", "api"), denial)
    reply = stack.request("GET", f"/api/executions/{run}", key=stack.api_key())

    assert saboteur.disarm()
    assert stack.execution(run).output == LARGE
    assert reply.status == 503
    assert BUCKET in reply.json()["detail"]


def test_restored_run_finds_the_memory_that_was_deleted_since(stack, local):
    sample = {}
    for block in manual.blocks(manual.read("docs/guides/recovering.md#restoring"), "python"):
        exec(block, sample)
    dynamodb = boto3.resource("dynamodb")
    backups = create_tables(local.clients.dynamodb, "restored-").values()
    run = waiting(stack, output=ECHO)
    (task,), before = stack.tasks(run), objects_in(local)
    for live, backup in zip(local.tables, backups, strict=True):
        sample["copy_back"](dynamodb, live, backup)
    moment = versions_in(local)[0]["LastModified"] + timedelta(seconds=1)
    with mock.patch("moto.s3.models.utcnow", return_value=moment.replace(tzinfo=None)):
        approve(stack, run)

    for live, backup in zip(local.tables, backups, strict=True):
        sample["copy_back"](dynamodb, backup, live)
    sample["rewind"](boto3.client("s3"), BUCKET, moment)

    assert objects_in(local) == before
    assert stack.resume(task.token, APPROVE).output == LARGE

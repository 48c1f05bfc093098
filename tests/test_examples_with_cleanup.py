from datetime import timedelta

import pytest

import workflows
from flowhold import Status
from flowhold.testing import Harness
from tests.support.faults import Saboteur, dies_after
from tests.support.graphs import APPROVE, REJECT, only_task


@pytest.fixture
def stack():
    with Harness(workflows.app) as harness:
        yield harness


def answered(stack, body):
    run = stack.start("access", {"user": "ann", "role": "prod-admin", "hours": 2})
    return stack.resume(only_task(stack, run).token, body)


def grants(stack):
    return list((stack.pinned("access", "grants") or {}).values())


def test_access_is_revoked_when_its_time_is_up_or_its_run_is_cancelled(stack):
    lapsed, cancelled = answered(stack, APPROVE), answered(stack, APPROVE)
    assert grants(stack) == [["ann", "prod-admin"]] * 2

    assert stack.cancel(cancelled.execution_id).status is Status.CANCELLED
    assert len(grants(stack)) == 1
    stack.advance(timedelta(hours=2, minutes=1))

    assert (stack.execution(lapsed.execution_id).output, grants(stack)) == ({"granted": True}, [])


def test_rejected_access_is_never_granted(stack):
    assert (answered(stack, REJECT).output, grants(stack)) == ({"granted": False}, [])


def test_access_is_revoked_although_the_worker_that_granted_it_died(stack):
    def is_grant(call):
        return call.operation == "PutItem" and "PinnedData" in call.body["TableName"]

    Saboteur(stack).at(is_grant, dies_after)
    run = answered(stack, APPROVE)
    assert (stack.cancel(run.execution_id).status, len(grants(stack))) == (Status.RUNNING, 1)

    stack.advance(timedelta(minutes=17))

    assert (stack.execution(run.execution_id).status, grants(stack)) == (Status.CANCELLED, [])

"""A request is amended, approved in order and reported, whatever call a fault meets."""

from datetime import timedelta

import pytest

from tests.faults.stories import INPUT, Story, with_faults
from tests.faults.test_crash_matrix import dealt
from tests.faults.world import RECOVERY, World
from tests.support.graphs import APPROVE, approval, chain, history_of


class Requester(World):
    def __enter__(self):
        super().__enter__()
        self._key = self.stack.api_key(actor_id="ann")
        return self

    def get(self, path):
        return self.post(f"/api/{path}", None, "GET")[0].json()


def _submit(world):
    path = "/api/processes/p/executions?onBehalfOf=ann"
    reply, _ = world.post(path, {"text": INPUT}, idempotency_key="k")
    world.seen.execution_id = reply.json()["executionId"]


def _amend(world):
    world.wait_until(lambda: "a" in world.seen.tokens, "nobody was asked")
    del world.seen.tokens["a"]
    reply, _ = world.post(f"/api/requests/{world.seen.execution_id}/amend", {"text": "less"})
    assert reply.status == 202, reply.text
    world.seen.execution_id = reply.json()["executionId"]


def _let_a_turn_pass(world):
    world.wait(RECOVERY)
    world.wait(timedelta(days=1))


def _check(world):
    world.wait(RECOVERY)
    new, old = world.get("requests")["items"]
    assert (new["outcome"], old["outcome"]) == ("Approved", "Withdrawn")
    assert world.get(f"requests/{old['executionId']}")["input"] == {"text": INPUT}
    assert (world.run.output["unanswered"], len(history_of(world.run, "TaskOpened"))) == (["a"], 3)
    assert history_of(world.run, "NotificationSent")[-1]["actorId"] == "ann"


_GATE = approval(
    approvers="abc", strategy="InOrder", timeoutDuration="P1D", timeoutBehavior="AutoApprove"
)
REQUEST = Story(
    chain(_GATE, startableBy="everyone", withdrawable=True, notifyRequester=True),
    {
        "submit": _submit,
        "amend": _amend,
        "deadline": _let_a_turn_pass,
        "next turn": lambda world: world.answer("b", APPROVE),
        "outcome": lambda world: world.answer("c", APPROVE),
    },
    _check,
    Requester,
)


@pytest.mark.faults
@pytest.mark.parametrize("step", REQUEST.steps)
def test_request_ends_well_after_a_fault_at_each_call(step):
    with_faults(REQUEST, step, dealt(step, every=1 if step == "amend" else 2))

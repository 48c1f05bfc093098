"""A provider that sends each delivery until it hears a 2xx, with a fault at each AWS call."""

import hmac

import pytest

from tests.faults.stories import Story, with_faults
from tests.faults.test_crash_matrix import everywhere
from tests.faults.world import World
from tests.runs.test_events import event
from tests.support.faults import FAULTS
from tests.support.graphs import chain, history_of, stored_items


class WithWebhook(World):
    def __enter__(self):
        super().__enter__()
        hook = self.local.app.webhook("shop", verify="github")
        hook.start("p", when="{{ body == 'ordered' }}").event("payment", key="7")
        self.local.clients.ssm.put_parameter(
            Name="/flowhold/default/webhooks/shop", Value="key", Type="SecureString"
        )
        return self


def _delivering(body):
    def deliver(world):
        digest = hmac.digest(b"key", f'"{body}"'.encode(), "sha256")
        reply, _ = world.post("/api/webhooks/shop", body, x_hub_signature_256=digest.hex())
        assert reply.status == 202, reply.text
        world.seen.execution_id = reply.json()["executionId"] or world.seen.execution_id

    return deliver


def _check(world):
    world.assert_at_rest()
    assert (world.run.status, world.run.output) == ("Completed", "paid")
    assert len(history_of(world.run, "EventTaken")) == 1
    assert sum("Data" in item for item in stored_items(world.stack, "events")) == 1


ORDER = Story(
    chain(event()),
    {"start": _delivering("ordered"), "event": _delivering("paid")},
    _check,
    world=WithWebhook,
)


@pytest.mark.faults
@pytest.mark.parametrize("step", ORDER.steps)
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_delivery_takes_effect_once_after_every_fault_in_accepting_it(step, fault):
    with_faults(ORDER, step, everywhere(fault), only=lambda call: call.function == "api")

from decimal import Decimal

import pytest

from flowhold import FlowholdError, Loop, SerializationError
from flowhold.testing import FakeContext


def test_node_and_its_config_read_the_pass_that_was_given():
    ctx = FakeContext(loop=Loop(3, {"price": Decimal("1.10")}))

    outcome = ctx.run("transform", {"value": "{{ loop.last.price * loop.pass }}"})

    assert (ctx.loop.pass_number, repr(outcome.output)) == (3, "Decimal('3.30')")


def test_last_pass_holds_only_what_a_run_could_store():
    with pytest.raises(SerializationError):
        FakeContext(loop=Loop(2, {"draft": object()}))


def test_children_are_left_to_the_harness():
    with pytest.raises(FlowholdError, match="Harness"):
        FakeContext().run("sub-workflow", {"processId": "other"})

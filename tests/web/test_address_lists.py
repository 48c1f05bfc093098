"""Several addresses in one text are not taken for one actor."""

import pytest

from flowhold import NodeResult, Wait
from flowhold.errors import ConfigError

TWO = "a@example.com, b@example.com"


@pytest.mark.parametrize(
    "text",
    [
        TWO,
        "a@example.com;b@example.com",
        "a@example.com b@example.com",
        "a@example.com, finance",
        "A <a@example.com>, B <b@example.com>",
        '["a@example.com","b@example.com"]',
    ],
)
def test_a_list_in_one_text_is_refused(text):
    with pytest.raises(ConfigError, match="split"):
        NodeResult.suspend(Wait(actors=[text]))


@pytest.mark.parametrize(
    "actor_id",
    [
        "CN=Finance\\, EU,OU=Groups,DC=example,DC=com",
        "mail=a@example.com,cn=b@example.com,dc=example",
        "Finance, EU <finance@example.com>",
        "a_example.com#EXT#@tenant.example.com",
        "google-apps|a@example.com",
        "Finance, EU",
    ],
)
def test_one_id_may_hold_commas_or_an_address(actor_id):
    assert NodeResult.suspend(Wait(actors=[actor_id])).wait.actors[0].actor_id == actor_id


@pytest.mark.parametrize(
    "config",
    [
        {"approvers": TWO},
        {"approvers": ["{{ trigger.to }}"]},
        {
            "approvers": "manager",
            "timeoutDuration": "P1D",
            "timeoutBehavior": "Escalate",
            "escalationActorId": TWO,
        },
    ],
)
def test_the_definition_loads_and_the_node_fails(api, config):
    api.define("approval", config)
    run = api.run(api.start({"to": TWO}))
    assert (run["status"], "split" in run["error"]["message"]) == ("Failed", True)


def test_publishing_warns_of_one_that_is_written_out(api):
    definition = {"nodes": [{"id": "ask", "type": "review", "config": {"actor": TWO}}]}
    (warning,) = api.ok("PUT", "/api/processes/p/definition", definition)["x-warnings"]
    assert "several addresses" in warning["message"]


def test_the_remedy_asks_each_of_them(api):
    approvers = "{{ trigger.to | split(',') | map('trim') }}"
    api.define("approval", {"approvers": approvers, "strategy": "All"})
    tasks = api.stack.tasks(api.start({"to": TWO}))
    assert [each.actor_id for each in tasks] == TWO.split(", ")
    assert api("POST", f"/api/tasks/{tasks[0].task_id}/reassign", {"actorId": TWO}).status == 400

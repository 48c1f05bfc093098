from datetime import timedelta

import pytest

from flowhold import FlowholdError
from tests.support.browser import Visitor
from tests.support.flows import Flows

OPTIONS = ["ship", {"id": "hold", "label": "<b>Hold</b> it", "requireComment": True}, 3]
CHOICE = {"title": "Order 7", "actor": "clerk", "options": OPTIONS}
PORTS = ("ship", "hold", "3")


@pytest.fixture(scope="module")
def flows():
    with Flows() as flows:
        yield flows


def test_the_run_leaves_by_the_port_of_the_option(flows):
    task = flows.task(flows.run("choice", CHOICE, ports=PORTS))
    now = flows.now

    run = flows.resume(task.token, {"choice": "hold", "comment": "No stock"})

    assert run.output["port"] == "hold"
    assert run.output["output"].pop("decidedAt") - now < timedelta(seconds=30)
    assert run.output["output"] == {"choice": "hold", "comment": "No stock", "actorId": "clerk"}
    assert flows.noted(run, "TaskAnswered")[0]["choice"] == "hold"


def test_a_bad_answer_leaves_the_token_usable(flows):
    task = flows.task(flows.run("choice", CHOICE, ports=PORTS))
    bad = [{}, {"choice": "Ship"}, {"choice": ["ship"]}, {"decision": "Approved"}, "ship"]

    for body in [*bad, {"choice": "hold", "comment": " "}]:
        with pytest.raises(FlowholdError) as refusal:
            flows.resume(task.token, body)
        assert refusal.value.code == "InvalidAnswer"

    assert flows.resume(task.token, {"choice": 3}).output["port"] == "3"


def test_nothing_is_chosen_at_the_deadline(flows):
    deadline = {"timeoutDuration": "PT1H", "timeoutBehavior": "Continue"}
    run = flows.run("choice", CHOICE | deadline, ports=(*PORTS, "timeout"))

    flows.advance(timedelta(hours=1))

    output = flows.execution(run.execution_id).output
    assert (output["port"], output["output"]["choice"]) == ("timeout", None)


def test_options_may_come_from_the_run(flows):
    config = CHOICE | {"options": "{{ trigger.carriers }}"}
    run = flows.run("choice", config, {"carriers": ["rail", "road"]}, ports=["rail"])

    assert flows.resume(flows.task(run).token, {"choice": "rail"}).output["port"] == "rail"
    assert flows.run("choice", config, {"carriers": ["error"]}).status == "Failed"


@pytest.mark.parametrize(
    ("change", "ports", "said"),
    [
        ({"options": []}, (), "at least one option"),
        ({"options": ["a", {"id": "a", "label": "{{ trigger.a }}"}]}, (), "Two options"),
        ({"options": ["timeout"]}, (), "use another id"),
        ({"timeoutDuration": "PT1H", "timeoutBehavior": "AutoApprove"}, (), "approvals only"),
        ({}, ("shpi",), "ship"),
    ],
)
def test_a_mistake_is_reported_when_the_definition_loads(flows, change, ports, said):
    (problem,) = flows.problems("choice", CHOICE | change, ports=ports)
    assert said in problem


def test_the_page_offers_each_option_and_keeps_a_refused_answer(flows):
    run = flows.run("choice", CHOICE, ports=PORTS)
    guest, url = Visitor(flows), flows.task(run).url

    page = guest.get(url)
    assert [each["value"] for each in page.all("input", name="choice")] == list(PORTS)
    assert "<b>Hold</b> it (needs a comment)" in page.text
    assert "Choose one of the options" in guest.post(url).text
    page = guest.post(url, {"choice": "hold"})
    assert page.status == 400
    assert "checked" in page.all("input", value="hold")[0]

    assert "Thank you" in guest.post(url, {"choice": "hold", "comment": "Later"}).text
    assert flows.execution(run.execution_id).output["port"] == "hold"


def test_the_client_reads_the_options_and_chooses(flows):
    run = flows.run("choice", CHOICE, ports=PORTS)
    client, task_id = flows.client(actor_id="clerk"), flows.task(run).task_id

    assert client.task(task_id).options[0] == {
        "id": "ship",
        "label": "ship",
        "requireComment": False,
    }
    client.choose(task_id, "ship")

    assert client.task(task_id).votes[0].choice == "ship"

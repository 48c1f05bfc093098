from tests.runs.test_events import NUMBER, event
from tests.support.graphs import begin, chain, flow, node

PAID = chain(event(schema=NUMBER, timeoutDuration="P1D", timeoutBehavior="Continue"))


def test_show_names_the_event_and_send_sends_it(cli, stack, url):
    run = begin(stack, PAID)
    assert "payment for 7" in cli("show", run.execution_id).out

    assert cli("send", "payment", "7", "250", "--id", "a", "--json").json()["id"] == "a"

    assert cli("show", run.execution_id, "--wait", "--json").json()["output"] == 250


def test_run_asks_for_an_event_until_it_fits(cli, saved):
    said = cli("run", saved(PAID), "--json", stdin='"text"\n250\n')

    assert said.json()["output"] == 250
    assert "does not fit" in said.err


def test_run_lets_time_pass_in_place_of_an_event(cli, saved):
    nodes = [event(), node("lapse", "delay", {"duration": "P3D"})]
    nodes.append(
        node("end", "transform", {"value": "{{ outputs.paid | default(0) }}"}, join="first")
    )
    race = saved(flow(nodes, "paid>end lapse>end"))

    assert cli("run", race, "--json", "--answer", "paid=wait").json()["output"] == 0
    unanswered = cli("run", race)
    assert (unanswered.code, "paid. Answer" in unanswered.out) == (3, True)

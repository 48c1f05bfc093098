from datetime import timedelta

from tests.support.graphs import APPROVE, approval, begin, chain, only_task


def test_command_prints_the_figures_of_the_api_and_a_nodes_wait(cli, stack, url):
    answered, late = (begin(stack, chain(approval(dueDuration="PT1H"))) for _ in range(2))
    stack.advance(timedelta(minutes=90))
    stack.resume(only_task(stack, answered).token, APPROVE)

    lines = [" ".join(line.split()) for line in cli("insight", "p").out.splitlines()]

    assert {"Runs 2", "Approved 1", "gate 1 1 h 30 min 1 h 30 min 1 1"} <= set(lines)
    assert lines[-1].startswith(late.execution_id)
    reply = stack.request("GET", "/api/processes/p/insight", key=stack.api_key())
    assert cli("insight", "p", "--json").json() == reply.json()
    assert "Write a day as" in cli("insight", "p", "--from", "1/2/2030").err
    assert "waited 1 h 30 min" in cli("show", answered.execution_id).out

"""An agent reports the tool that it is calling as its run's status."""

import json

import pytest

from flowhold.agents import node_context
from tests.support.agents import agent_app
from tests.support.faults import Saboteur
from tests.support.flows import Flows
from tests.support.graphs import begin, chain, node
from tests.support.internals import local_of

stacks, seen = [], []


def search(seconds: int) -> str:
    """Takes its time."""
    local_of(stacks[-1]).clock.sleep(seconds)
    seen.append(stacks[-1].execution(node_context().memory.metadata.execution_id).custom_status)
    return "found"


@pytest.fixture(scope="module", params=["pydantic-ai", "strands"])
def stack(request):
    if request.param == "strands":
        from strands import tool

        app = agent_app("strands", tool(search), free=["search"])
    else:
        app = agent_app("pydantic-ai", search)
    app.node("announce")(lambda ctx: ctx.set_status("Researching"))
    with Flows(app) as flows:
        flows.saboteur = Saboteur(flows)
        stacks.append(flows)
        yield flows


def play(stack, seconds, *before, **config):
    """Return the run, and how many writes it took."""
    script = json.dumps([[["s", "search", {"seconds": seconds}]], "Done"])
    agent = node("it", "agent", {"prompt": "{{ trigger }}", "approvers": ["lead"], **config})
    seen.clear()
    stack.saboteur.calls.clear()
    run = begin(stack, chain(*before, agent), script)
    return run, sum(call.operation == "PutItem" for call in stack.saboteur.calls)


def test_slow_tool_is_shown_until_the_agent_returns(stack):
    run, _ = play(stack, 2, node("announce", "announce"))

    assert (seen, run.custom_status) == (["Calling search"], "Researching")


def test_only_a_slow_agent_that_reports_its_tools_pays_a_write(stack):
    _, silent = play(stack, 2, reportTools=False)
    assert seen == [None]

    assert (play(stack, 0)[1], play(stack, 2)[1]) == (silent, silent + 1)

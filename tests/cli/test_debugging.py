from tests.support.graphs import begin, chain, node

APP = """
import json
from decimal import Decimal
from flowhold import App

def parse(ctx):
    return json.loads(ctx.trigger["text"])

app = App()
flow = app.flow("p")
price = flow.step("price", lambda ctx: {"total": Decimal("1.10")})
price.then(flow.approval("ask", approvers="a")).on("approved", flow.step("parse", parse))
"""


def test_run_prints_the_whole_traceback_and_outputs_only_on_request(cli, saved):
    saved(APP, "mine.py")
    command = ("run", "p", "--app", "mine:app", "-i", '{"text": "{"}', "-a", "approve")

    plain, asked = cli(*command), cli(*command, "--outputs")

    lines = plain.err.partition("Traceback (most recent call last):\n")[2].splitlines()
    assert lines[0].endswith('mine.py", line 7, in parse')
    assert 'json.loads(ctx.trigger["text"])' in lines[1]
    assert any("JSONDecodeError: Expecting property name" in line for line in lines)
    assert "1.10" not in plain.err
    outputs = [line for line in asked.err.splitlines() if line.startswith("  = ")]
    assert (len(outputs), "1.10" in outputs[0], '"Approved"' in outputs[1]) == (2, True, True)


def test_show_has_the_frames(cli, url, stack):
    run = begin(stack, chain(node("it", "fail")))
    assert (
        "in marking_app.<locals>.fail\n    raised RuntimeError" in cli("show", run.execution_id).out
    )

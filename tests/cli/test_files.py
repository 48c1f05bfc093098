"""Files on the command line, over real connections."""

from pathlib import Path

from flowhold import File, limits
from tests.support.files import EXPENSE, FILE
from tests.support.graphs import chain, node

FORM = node("sign", "form", {"actor": "manager", "schema": {"properties": {"scan": FILE}}})
SCAN = File.from_bytes("scan.pdf", b"signed").model_dump()


def test_files_are_sent_listed_and_saved(cli, stack, url, saved):
    stack.publish(chain(FORM, inputSchema=EXPENSE))
    large = b"x" * (limits.BODY_BYTES + 1)
    Path("large.pdf").write_bytes(large)
    files = ("--file", "receipt=large.pdf", "--file", f"quotes[]={saved('1', 'quote.txt')}")

    run = cli("start", "p", "-i", '{"amount": 5}', *files, "--json").json()["executionId"]
    cli("answer", run, "--file", f"scan={saved('signed', 'scan.pdf')}")

    assert stack.execution(run).output == {"scan": SCAN}
    listed = {each["file"]["name"] for each in cli("files", run, "--json").json()}
    assert listed == {"large.pdf", "quote.txt", "scan.pdf"}
    assert "exists already" in cli("files", run, "large.pdf").err
    assert cli("files", run, "large.pdf", "-o", "copy").code == 0
    assert Path("copy").read_bytes() == large


def test_a_link_takes_a_file_beside_fields_without_a_key(cli, stack, url, saved, monkeypatch):
    stack.publish(chain(FORM))
    (task,) = stack.tasks(stack.start("p").execution_id)
    monkeypatch.delenv("FLOWHOLD_KEY")

    cli("answer", task.url, "-f", "note=fine", "--file", f"scan={saved('signed', 'scan.pdf')}")

    assert stack.execution(task.execution_id).output == {"scan": SCAN, "note": "fine"}


def test_a_local_run_takes_files_for_its_input_and_its_answers(cli, saved):
    definition = saved(
        chain(FORM, inputSchema=EXPENSE, output="{{ [trigger.receipt, previous.scan] }}")
    )
    files = ("--file", f"receipt={saved('signed', 'scan.pdf')}", "--file", "sign:scan=scan.pdf")

    said = cli("run", definition, "-i", '{"amount": 5}', "-a", "sign={}", *files, "--json")

    assert said.json()["output"] == [SCAN, SCAN]

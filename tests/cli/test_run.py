from pathlib import Path

import pytest

from tests.support.graphs import approval, chain, flow, group, node

ECHO = chain(node("echo", "transform", {"value": "{{ trigger }}"}))
SCHEMA = {
    "type": "object",
    "required": ["days"],
    "properties": {"days": {"type": "integer", "minimum": 1}, "city": {"type": "string"}},
}
FORM = node(
    "ask",
    "form",
    {"title": "Trip", "actor": "staff", "schema": SCHEMA, "prefill": {"city": "Oslo"}},
)
OWN_APP = """\
from flowhold import App
app = App()

@app.node("own")
def own(ctx):
    print("printed")
    ctx.logger.info("[bold]looking", length=len(ctx.secret("TOKEN")))
    return ctx.trigger["absent"]
"""


@pytest.fixture
def run(cli, saved):
    return lambda definition, *arguments, **options: cli(
        "run", saved(definition), "--json", *arguments, **options
    )


@pytest.mark.parametrize("given", ['{"a": "é"}', "in.yaml", "@in.yaml", "-"])
def test_input_comes_in_place_from_a_file_or_from_stdin(run, given):
    Path("in.yaml").write_text("a: é\r\n", encoding="utf-16")
    said = run(ECHO, "--input", given, stdin='{"a": "é"}')
    assert (said.code, said.json()["output"]) == (0, {"a": "é"})
    assert "✓ echo" in said.err


@pytest.mark.parametrize("given", ["amount=5", "absent.json", '{"a": }', ".", ""])
def test_input_that_cannot_be_read_starts_nothing(run, given):
    said = run(ECHO, "--input", given)
    assert (said.code, said.json()["code"]) == (1, "InvalidRequest")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        *((text, "a shell may have stripped") for text in ("{total:250}", "{'a': None}", "[a]")),
        *((text, "neither JSON nor a file") for text in ("", "@", "x" * 300)),
    ],
    ids=lambda text: text[:12],
)
def test_data_in_place_is_json_or_is_refused_with_the_cause(cli, saved, given, cause):
    said = cli("run", saved(ECHO), "--input", given)
    assert said.code == 1
    assert cause in " ".join(said.err.split())


@pytest.mark.parametrize("typed", ["", "\n\n", "aprove\n"])
def test_nothing_is_approved_when_stdin_ends(run, typed):
    gate = approval(timeoutDuration="PT1H", timeoutBehavior="AutoApprove")
    said = run(chain(gate), stdin=typed)
    assert (said.code, said.json()["status"]) == (3, "Suspended")


def test_a_rejection_is_asked_for_its_reason(run):
    said = run(chain(approval(requireComment=True)), stdin="reject\ntoo dear\n")
    output = said.json()["output"]
    assert (output["decision"], output["comment"]) == ("Rejected", "too dear")


def test_a_nodes_answers_go_to_its_tasks_in_order(run):
    gate = approval(approvers=[group(name) for name in "abc"], strategy="Quorum", quorumCount=2)
    output = run(chain(gate), "-a", "gate=reject", "-a", "gate=Approved").json()["output"]
    assert [vote["decision"] for vote in output["decisions"]] == ["Rejected", *["Approved"] * 2]


def test_a_bare_answer_is_used_once(run):
    said = run(chain(approval("first"), approval("second")), "--answer", "approve")
    assert said.code == 3
    assert [task["status"] for task in said.json()["tasks"]] == ["Answered", "Pending"]


@pytest.mark.parametrize("answer", ["gaet=approve", "gate=maybe", "gate=timeout", "gate="])
def test_a_mistaken_answer_is_refused(run, answer):
    said = run(chain(approval()), "--answer", answer)
    assert said.code == 1
    assert "✓ gate" not in said.err


def test_a_review_cannot_be_rejected(run):
    review = node("read", "review", {"title": "Read", "actor": "staff", "content": "text"})
    assert run(chain(review), "--answer", "reject").code == 1
    assert run(chain(review), stdin="ok\n").code == 0


def test_a_form_is_asked_again_until_it_fits(run):
    said = run(chain(FORM), stdin="0\n\n3\n\n")
    assert said.code == 0
    assert said.json()["output"] == {"days": 3, "city": "Oslo"}


def test_a_read_only_field_is_not_asked_for(run):
    schema = {"properties": {"city": {"readOnly": True}, "days": {"type": "integer"}}}
    form = node("ask", "form", FORM["config"] | {"schema": schema})
    assert run(chain(form), stdin="3\n").json()["output"] == {"city": "Oslo", "days": 3}


def test_a_callback_takes_any_json(run):
    said = run(chain(node("back", "callback")), "--answer", '{"url": "a=b"}')
    assert said.json()["output"] == {"url": "a=b"}


def test_delays_are_skipped_and_a_timeout_can_be_tried(run):
    gate = approval(timeoutDuration="P2D", timeoutBehavior="AutoReject")
    said = run(chain(node("pause", "delay", {"duration": "P30D"}), gate), "-a", "gate=timeout")
    assert said.json()["output"]["isAutoDecided"]
    assert "skips 30 days" in said.err


def test_a_failing_node_shows_its_log_and_its_error(run, saved):
    saved(OWN_APP, "shop.py")
    said = run(flow([node("a", "own")]), "--app", "shop:app", "--secret", "TOKEN=12345")
    assert (said.code, said.json()["error"]["nodeId"]) == (1, "a")
    assert "a: [bold]looking length=5" in said.err
    assert 'shop.py", line 8, in own' in said.err
    assert "KeyError: 'absent'" in said.err


def test_a_failure_that_the_run_survives_is_shown(run):
    bad = node("bad", "transform", {"value": "{{ trigger.absent }}"})
    said = run(flow([bad, node("rescue", "transform", {"value": 1})], "bad.error>rescue"))
    assert said.code == 0
    assert "absent" in said.err


def test_users_text_is_neither_markup_nor_an_escape(cli, saved):
    gate = approval(title="{{ trigger }}", details={"Text": "{{ trigger }}"})
    text = r'"[/red] :smile: \u001b[2J\u009b\u202e\ud800\nStatus"'
    said = cli("run", saved(chain(gate)), "--input", text)
    assert said.err.count(r"[/red] :smile: \x1b[2J\x9b\u202e\ud800\nStatus") == 2


def test_a_bundled_process_runs_by_its_name_and_thread(cli):
    said = cli("run", "expense", "--thread", "report", "--app", "workflows:app")
    assert said.out.split("\n")[:2] == [
        "Status  Completed",
        'Output  {"payments": 0, "total": "0.00"}',
    ]

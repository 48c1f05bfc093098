import subprocess
import sys
from datetime import timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowhold import limits
from flowhold.definition import EmailChannel, RetryPolicy, WebhookChannel, peek_identity
from flowhold.errors import InvalidDefinition, InvalidRequest
from tests.support.kinds import document, load, problems, value_node

FULL = """\
processId: 42
threadId: sandbox
description: Everything at once
inputSchema: {type: object, required: [amount]}
timeoutDuration: P400D
onChange: KEEP
keepMemoryOnFailure: true
notify:
  - {type: Email, domain: example.com}
  - {type: webhook, url: "https://example.com/hook", secret: signing, actors: [7]}
x-retry: &retry {attempts: 5, maxBackoff: P400D}
nodes:
  - {id: no, type: IF, config: {condition: "{{ trigger.amount > 1 }}"}}
  - {id: on, type: ask, config: {title: Pay, strategy: all}, retry: *retry, checkpoint: true}
  - {id: 3, type: step, join: Any}
edges:
  - {source: no, port: true, target: on}
  - {source: no, port: False, target: 3}
  - {source: on, port: Approved, target: 3}
output: "{{ outputs[3] }}"
"""


def test_every_field_is_read():
    definition = load(FULL)
    assert (definition.process_id, definition.thread_id) == ("42", "sandbox")
    assert definition.edges == (("no", "true", "on"), ("no", "false", "3"), ("on", "approved", "3"))
    assert definition.timeout == timedelta(days=400)
    assert definition.keep_on_change
    assert definition.keep_memory_on_failure
    assert definition.notify == (
        EmailChannel(domain="example.com"),
        WebhookChannel(url="https://example.com/hook", secret="signing", actors=("7",)),
    )
    assert definition.steps["on"].retry == RetryPolicy(attempts=5, max_backoff="P400D")
    assert definition.steps["on"].checkpoint
    assert definition.steps["no"].connected_ports == {"true", "false"}
    assert definition.steps["3"].join == "any"
    assert definition.steps["3"].incoming == definition.edges[1:]
    assert definition.output.render({"outputs": {"3": "paid"}}) == "paid"


def test_the_stored_form_loads_again_to_the_same():
    first = load(FULL)
    second = load(first.json)
    assert second == first
    assert (second.order, second.notify, second.timeout) == (
        first.order,
        first.notify,
        first.timeout,
    )


def test_the_stored_form_is_fixed():
    assert load(document("a", value_node("b", "x\ny"), edges=["a b", "a b"])).json == (
        b'{"processId":"p","threadId":"main","nodes":[{"id":"a","type":"step"},'
        b'{"id":"b","type":"value","config":{"value":"x\\ny"}}],'
        b'"edges":[{"source":"a","port":"main","target":"b"}],"onChange":"reload"}'
    )


def test_a_file_saved_on_windows_is_the_same_definition():
    assert load(FULL.replace("\n", "\r\n").encode("utf-16")) == load(FULL)


BROKEN = """\
processId: p
timeoutDuration: P1M
nodes:
  - id: a
    type: stepp
  - id: b
    type: ask
    config:
      titel: Pay
      quorumCount: 2
  - id: b
    type: step
  - id: c
    type: value
    config:
      value: {{ trigger.x }}
    join: any
    join: all
  - id: d
    type: value
    config: {value: "{{ 1 + }}"}
edges:
  - {source: b, port: aproved, target: c}
  - {source: a, target: e}
outptu: 1
"""


def test_every_problem_is_reported_with_its_line_and_remedy():
    found = problems(BROKEN, file="p.yaml")
    expected = [
        (2, "timeoutDuration", "P30D"),
        (5, "nodes[0].type", "Did you mean 'step'?"),
        (9, "nodes[1].config.titel", "Did you mean 'title'?"),
        (10, "nodes[1].config.quorumCount", "out of reach"),
        (11, "nodes[2].id", "Duplicate id 'b'"),
        (16, "nodes[3].config.value", "in quotes"),
        (18, "nodes[3].join", "twice"),
        (21, "nodes[4].config.value", "does not parse"),
        (23, "edges[0].port", "Did you mean 'approved'?"),
        (24, "edges[1].target", "Unknown node 'e'"),
        (25, "outptu", "Did you mean 'output'?"),
    ]
    assert [(each.file, each.line, each.path) for each in found] == [
        ("p.yaml", line, path) for line, path, _ in expected
    ]
    for each, (_, _, words) in zip(found, expected, strict=True):
        assert words in each.message


def test_problems_in_json_have_lines_too():
    text = '{"processId": "p",\n"nodes": [{"id": "a", "type": "step"},\n{"id": "b",\n"type": "x"}]}'
    assert [(each.line, each.path) for each in problems(text)] == [(4, "nodes[1].type")]


@pytest.mark.parametrize(
    ("fields", "path", "words"),
    [
        ({"nodes": []}, "nodes", "no nodes"),
        ({"nodes": {"a": {}}}, "nodes", "must be a list"),
        ({"nodes": ["a"]}, "nodes[0]", "must be a mapping"),
        ({"nodes": [{"id": "a"}]}, "nodes[0]", "'type' is missing"),
        ({"nodes": [{"id": 1.5, "type": "step"}]}, "nodes[0].id", "in quotes"),
        ({"nodes": [value_node("a", 1, join="both")]}, "nodes[0].join", "any or all"),
        ({"nodes": [value_node("a", 1, checkpoint="no")]}, "nodes[0].checkpoint", "true or false"),
        ({"nodes": [value_node("a", 1, retry=3)]}, "nodes[0].retry", "must be a mapping"),
        ({"nodes": [value_node("a", 1, retry={"attempts": 0})]}, "nodes[0].retry.attempts", "1"),
        ({"nodes": [value_node("a", Decimal(1))]}, "nodes[0].config.value", "only JSON"),
        ({"processId": "a\nb"}, "processId", "control character"),
        ({"onChange": "kepe"}, "onChange", "reload or keep"),
        ({"inputSchema": {"type": "text"}}, "inputSchema", "not valid"),
        ({"notify": [{"type": "sms"}]}, "notify[0].type", "slack or slack-app or webhook"),
        ({"notify": [{"type": "slack"}]}, "notify[0].secret", "missing"),
        ({"notify": [{"type": "slack", "secret": "https://x"}]}, "notify[0].secret", "its value"),
        ({"notify": [{"type": "slack", "secret": "{{ 1 }}"}]}, "notify[0]", "not evaluated"),
        ({"notify": [{"type": "webhook", "url": "x", "secret": "s"}]}, "notify[0].url", "https"),
        ({"description": "x" * limits.DEFINITION_BYTES}, "", "the limit is"),
    ],
)
def test_a_wrong_field_is_named(fields, path, words):
    (found,) = problems(document("a") | fields)
    assert found.path == path
    assert words in found.message


def test_a_route_fills_in_the_identity_but_cannot_contradict_it():
    nameless = {"nodes": [{"id": "a", "type": "step"}]}
    definition = load(nameless, process_id="p", thread_id="t")
    assert (definition.process_id, definition.thread_id) == ("p", "t")
    assert load(FULL, process_id="42").thread_id == "sandbox"
    assert "'processId' is missing" in problems(nameless)[0].message
    assert [each.line for each in problems(FULL, process_id="q", thread_id="t")] == [1, 2]


@pytest.mark.parametrize(
    ("content", "identity"),
    [
        (FULL.encode("utf-16"), ("42", "sandbox")),
        (BROKEN.encode(), ("p", "main")),
        (b'{"processId": 7}', ("7", "main")),
        (b"processId: [", None),
        (b"- processId", None),
        (b"nodes: []", None),
        (b"\xff\x01", None),
    ],
)
def test_identity_is_peeked_without_validation(content, identity):
    assert peek_identity(content) == identity


def test_input_is_checked_against_the_schema():
    definition = load(FULL)
    definition.check_input({"amount": Decimal(1)})
    with pytest.raises(InvalidRequest) as raised:
        definition.check_input({})
    assert raised.value.code == "InvalidInput"
    assert [each.path for each in raised.value.problems] == ["amount"]


def test_changing_the_source_later_changes_nothing():
    source = document(value_node("a", [1]))
    definition = load(source)
    source["nodes"][0]["config"]["value"].append(2)
    assert definition.steps["a"].config.render({}) == {"value": [1]}


def test_a_flood_of_problems_is_cut_short():
    with pytest.raises(InvalidDefinition, match="more than 200 problems") as raised:
        load(document(*({"id": n, "type": "nothing"} for n in range(5_000))))
    assert len(raised.value.problems) == 200


KEYS = ["id", "type", "config", "retry", "source", "port", "target", "title", "people", "secret"]
JUNK = st.recursive(
    st.sampled_from([None, True, 0, 1.5, "", "a", "ask", "slack", "{{ x", "{{ outputs.a }}"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=12,
)
FIELDS = ["nodes", "edges", "output", "notify", "inputSchema", "threadId", "timeoutDuration"]


@given(st.dictionaries(st.sampled_from(FIELDS), JUNK, max_size=2), JUNK)
def test_any_document_loads_or_is_refused(fields, config):
    try:
        definition = load(document({"id": "a", "type": "ask", "config": config}) | fields)
    except InvalidDefinition as error:
        found = error.problems
        assert found
    else:
        assert load(definition.json) == definition


def test_json_with_plain_paths_imports_no_parser():
    json = load(document("a", output="{{ outputs.a.b }}")).json
    script = (
        "import sys; from types import SimpleNamespace as Kind\n"
        "from flowhold.definition import load_definition\n"
        "kind = Kind(config_model=None, ports=lambda c: None, check=lambda c: (), extra_names=())\n"
        "kind.takes_workflow, kind.workflow_function = False, None\n"
        f"load_definition({json!r}, {{'step': kind}})\n"
        "print(sorted({'jinja2', 'ruamel.yaml', 'jsonschema'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"

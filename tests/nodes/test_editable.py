from datetime import timedelta
from decimal import Decimal

import pytest
from pydantic import BaseModel

from flowhold import App, FlowholdError, NodeResult, Wait
from tests.support.browser import FORM, Visitor
from tests.support.faults import noise
from tests.support.flows import Flows
from tests.support.graphs import APPROVE, REJECT, approval, begin, chain

SCHEMA = {
    "type": "object",
    "required": ["order", "amount"],
    "additionalProperties": False,
    "properties": {
        "order": {"type": "string", "readOnly": True},
        "amount": {"type": "number", "maximum": 100},
        "comment": {"type": "string"},
        "due": {"type": "string", "format": "date-time"},
        "notify": {"type": "boolean"},
        "urgent": {"type": "boolean"},
        "payee": {"$ref": "#/$defs/payee"},
    },
    "$defs": {"payee": {"type": "object", "properties": {"name": {"type": "string"}}}},
}
DUE = "2030-05-01T12:00:00+02:00"
REFUND = {"order": "A7", "amount": Decimal("12.50"), "comment": "", "due": DUE, "notify": True}
REFUND |= {"payee": {"name": "Ng"}}
app = App()


class Letter(BaseModel):
    text: str


@app.node("refund")
def refund(ctx):
    editable = {"schema": SCHEMA, "value": REFUND}
    return NodeResult.suspend(Wait(actors=["lead"], editable=editable, **ctx.trigger))


@app.node("letter")
def letter(ctx):
    editable = {"schema": Letter, "value": Letter(text="Hello")}
    return NodeResult.suspend(Wait(actors=["lead"], editable=editable))


@pytest.fixture(scope="module")
def flows():
    with Flows(app) as flows:
        yield flows


def editable(schema, value, **config):
    return {"approvers": ["lead"], "editable": {"schema": schema, "value": value}, **config}


def outcome(flows, run):
    output = flows.execution(run.execution_id).output
    return repr(output["value"]), output["isEdited"]


def as_a_browser_sends(page):
    inputs = [each for each in page.all("input") if each["type"] != "checkbox" or "checked" in each]
    return {each["name"]: each["value"] for each in inputs}


@pytest.mark.parametrize(
    ("body", "value"),
    [
        (APPROVE, None),
        (APPROVE | {"value": REFUND | {"amount": 12.5}}, None),
        (REJECT | {"value": {"amount": 1}}, None),
        (APPROVE | {"value": {"amount": 9.9}}, {"amount": Decimal("9.9"), "order": "A7"}),
    ],
)
def test_the_value_is_the_proposal_exactly_unless_an_edit_is_approved(flows, body, value):
    run = flows.resume(flows.task(flows.run("refund", None)).token, body)

    assert outcome(flows, run) == (repr(value or REFUND), value is not None)
    assert flows.noted(run, "TaskAnswered")[0].get("isEdited", False) == (value is not None)


@pytest.mark.parametrize("size", [10, 50_000])
def test_a_closed_task_keeps_what_was_proposed_and_what_was_approved(flows, size):
    proposed, approved = noise(size, "proposed"), noise(size, "approved")
    gates = approval("first", **editable({}, proposed)), approval("second")
    run = begin(flows, chain(*gates))
    task = flows.task(run)

    flows.resume(task.token, APPROVE | {"value": approved})
    flows.resume(flows.task(run).token, APPROVE)

    kept = flows.request("GET", f"/api/tasks/{task.task_id}", key=flows.api_key()).json()
    assert (kept["editable"]["value"], kept["answer"]) == (proposed, approved)


def test_a_bad_edit_is_refused_before_the_token_is_spent(flows):
    task = flows.task(flows.run("refund", None))
    bad = [
        ({"value": {"amount": 101}}, "value.amount"),
        ({"value": {"amount": 1, "order": "B1"}}, "value.order"),
        ({"value": {"amount": 1, "amout": 2}}, "value.amout"),
        ({"value": None}, "value"),
        ({"amount": 1}, "amount"),
    ]

    for edit, path in bad:
        with pytest.raises(FlowholdError) as refusal:
            flows.resume(task.token, APPROVE | edit)
        assert [each.path for each in refusal.value.problems] == [path]

    assert flows.resume(task.token, APPROVE).status == "Completed"


def test_an_automatic_approval_carries_no_edit(flows):
    run = flows.run("refund", None, {"timeout_duration": "PT1H", "timeout_behavior": "AutoApprove"})
    with pytest.raises(FlowholdError):
        flows.resume(flows.task(run).token, APPROVE | {"value": {"amount": 101}})

    flows.advance(timedelta(hours=1))

    assert outcome(flows, run) == (repr(REFUND), False)


def test_a_proposal_that_does_not_fit_must_be_corrected_by_a_person(flows):
    config = editable({"type": "string", "maxLength": 3}, "Too long")
    run = flows.run("approval", config)
    with pytest.raises(FlowholdError, match="does not fit"):
        flows.resume(flows.task(run).token, APPROVE)
    assert flows.resume(flows.task(run).token, APPROVE | {"value": "Ok"}).output["value"] == "Ok"

    automatic = config | {"timeoutDuration": "PT1H", "timeoutBehavior": "AutoApprove"}
    assert "AutoApprove would pass it" in flows.run("approval", automatic).error.message


def test_a_read_only_default_is_part_of_the_proposal(flows):
    schema = {"properties": {"currency": {"readOnly": True, "default": "EUR"}}}
    run = flows.resume(flows.task(flows.run("approval", editable(schema, {}))).token, APPROVE)
    assert outcome(flows, run) == ("{'currency': 'EUR'}", False)


def test_a_model_may_be_the_schema_and_the_value(flows):
    run = flows.resume(flows.task(flows.run("letter", None)).token, APPROVE)
    assert outcome(flows, run) == ("{'text': 'Hello'}", False)


def test_an_approval_that_needs_more_than_one_yes_is_not_editable(flows):
    config = editable({}, "{{ trigger.text }}", strategy="All")
    (problem,) = flows.problems("approval", config | {"approvers": ["a", "b"]})
    assert "remove editable" in problem

    late = flows.run(
        "approval", config | {"approvers": "{{ trigger.to }}"}, {"to": [*"ab"], "text": 1}
    )
    assert "remove editable" in late.error.message


def test_a_schema_that_is_not_valid_is_reported_at_load(flows):
    (problem,) = flows.problems("approval", editable({"type": "txt"}, "{{ trigger.text }}"))
    assert "schema is not valid" in problem


@pytest.mark.parametrize(
    ("typed", "changes"),
    [
        ({}, {}),
        ({"value.amount": "9.90"}, {"amount": Decimal("9.9")}),
        (
            {"value.notify": None, "value.payee.name": "Li"},
            {"notify": False, "payee": {"name": "Li"}},
        ),
    ],
)
def test_on_the_page_only_what_was_changed_is_an_edit(flows, typed, changes):
    run = flows.run("refund", None)
    guest, url = Visitor(flows), flows.task(run).url
    fields = as_a_browser_sends(guest.get(url)) | APPROVE | {"comment": "Fine"}

    assert guest.post(url, fields | typed).status == 200

    assert outcome(flows, run) == (repr(REFUND | changes), bool(changes))


def test_the_page_marks_a_bad_edit_and_still_lets_it_be_rejected(flows):
    run = flows.run("refund", None)
    guest, url = Visitor(flows), flows.task(run).url
    fields = as_a_browser_sends(guest.get(url)) | {"value.amount": "500", "comment": "Hm"}

    page = guest.post(url, fields | APPROVE)
    assert (page.status, "Amount: This must be at most 100." in page.text) == (400, True)
    assert page.all("input", name="value.amount")[0]["value"] == "500"

    assert guest.post(url, fields | REJECT).status == 200
    assert outcome(flows, run) == (repr(REFUND), False)


def test_the_page_shows_a_part_that_the_schema_does_not_name(flows):
    config = editable({"properties": {"to": {"type": "string"}}}, {"to": "a", "bcc": "<hidden>"})
    run = flows.run("approval", config)
    guest, url = Visitor(flows), flows.task(run).url

    assert '"bcc": "<hidden>"' in guest.get(url).text
    guest.post(url, APPROVE | {"value": '{"to": "a"}'})

    assert outcome(flows, run) == ("{'to': 'a'}", True)


def test_fields_sent_to_the_api_change_only_what_they_name(flows):
    run = flows.run("refund", None)
    path = f"/api/executions/{flows.task(run).token}/resume"

    def post(fields):
        return flows.request("POST", path, body=f"decision=Approved&{fields}", headers=FORM).status

    assert [post("value.amout=5"), post("amount=5"), post("value.amount=5")] == [400, 400, 202]
    assert outcome(flows, run) == (repr(REFUND | {"amount": Decimal(5)}), True)


def test_the_client_edits_only_what_is_editable(flows):
    client, run = flows.client(actor_id="lead"), flows.run("approval", editable({}, [1]))
    plain = flows.task(flows.run("approval", {"approvers": ["lead"]}))

    assert client.task(flows.task(run).task_id).editable == {"schema": {}, "value": [1]}
    client.approve(flows.task(run).task_id, value=[True])
    with pytest.raises(FlowholdError, match="not editable"):
        client.approve(plain.task_id, value=[2])

    assert outcome(flows, run) == ("[True]", True)

import pytest

from tests.support.graphs import approval, begin, chain, node, only_task

OPTIONS = ["ship", {"id": "ship later", "label": "Next week", "requireComment": True}]
CHOICE = chain(node("pick", "choice", {"actor": "clerk", "options": OPTIONS}))
SCHEMA = {"properties": {"to": {"type": "string"}, "days": {"type": "integer", "maximum": 9}}}
EDITABLE = chain(approval(editable={"schema": SCHEMA, "value": {"to": "Oslo", "days": 2}}))


@pytest.mark.parametrize(
    ("arguments", "stdin", "chosen"),
    [
        (["-a", "pick=ship at once"], "", ("ship", "at once")),
        ([], "sink\nship later\nNo stock\n", ("ship later", "No stock")),
    ],
)
def test_a_choice_is_made_in_the_terminal(cli, saved, arguments, stdin, chosen):
    said = cli("run", saved(CHOICE), "--json", *arguments, stdin=stdin)

    assert (said.json()["output"]["choice"], said.json()["output"]["comment"]) == chosen
    assert "Next week" in said.err


@pytest.mark.parametrize(
    ("arguments", "stdin"),
    [
        (["-a", 'edit {"to": "Oslo", "days": 3}'], ""),
        ([], "edit\n\n30\nyes\nedit\n\n4\nno\nedit\n\n3\nyes\n"),
    ],
)
def test_an_edit_is_made_in_the_terminal(cli, saved, arguments, stdin):
    said = cli("run", saved(EDITABLE), "--json", *arguments, stdin=stdin)

    assert said.json()["output"]["value"] == {"to": "Oslo", "days": 3}
    assert "Proposed" in said.err


def test_enter_at_every_field_is_no_edit(cli, saved):
    schema = {"properties": {"price": {"format": "decimal"}, "note": {"type": "string"}}}
    schema["properties"]["seats"] = {"type": "integer", "default": 1}
    definition = chain(approval(editable={"schema": schema, "value": {"price": "3", "note": ""}}))

    output = cli("run", saved(definition), "--json", stdin="edit\n\n\n\nyes\n").json()["output"]

    assert (output["value"], output["isEdited"]) == ({"price": "3", "note": ""}, False)


def test_a_stacks_tasks_are_edited_and_chosen(cli, stack, url):
    edited, chosen, plain = (begin(stack, each) for each in (EDITABLE, CHOICE, chain(approval())))
    link = only_task(stack, plain).url.replace("http://localhost", url)

    said = cli("approve", edited.execution_id, "--value", '{"days": 1}', "--wait", "--json")
    assert said.json()["output"]["value"] == {"days": 1}
    assert "Approved, edited" in cli("show", edited.execution_id).out
    said = cli("answer", chosen.execution_id, "-f", "choice=ship", "--wait", "--json")
    assert said.json()["output"]["choice"] == "ship"
    assert "not editable" in cli("approve", link, "--value", "1").err

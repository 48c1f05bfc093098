"""What becomes of the values that a form starts with."""

import pytest

from tests.support.browser import FORM

TEXT, WHOLE = {"type": "string"}, {"type": "integer"}
LIMIT = {"anyOf": [WHOLE, {"type": "null"}]}
CLEARED = {
    "scopes": {"type": "array", "items": {"enum": ["read", "write"]}, "default": ["read"]},
    "tags": {"type": "array", "items": TEXT},
    "limit": LIMIT | {"default": 10},
    "note": TEXT | {"default": "None yet"},
    "name": TEXT,
    "untouched": LIMIT,
    "quota": {"properties": {"disk": LIMIT | {"default": 5}}},
}


def ask(api, properties, **config):
    return api.ask("form", actor="manager", schema={"properties": properties}, **config)


@pytest.mark.parametrize("door", ["page", "webhook"])
def test_a_cleared_field_does_not_get_its_first_value_back(api, guest, door):
    execution_id, task = ask(api, CLEARED, prefill={"tags": ["a"], "name": "A"})
    blank = dict.fromkeys(["tags", "limit", "note", "name", "untouched", "quota.disk"], "")

    if door == "page":
        guest.post(task.url, blank)
    else:
        body = "&".join(f"{name}=" for name in ("scopes", *blank))
        api.ok("POST", f"/api/executions/{task.token}/resume", body=body, headers=FORM, key=None)

    empty = {"scopes": [], "tags": [], "limit": None, "note": "", "quota": {"disk": None}}
    assert api.run(execution_id)["output"] == empty


def test_a_field_with_a_default_and_no_empty_value_must_be_filled_in(api, guest):
    _, task = ask(api, {"limit": WHOLE | {"default": 10}})

    page = guest.post(task.url, {"limit": ""})

    assert (page.status, "optional" in page.text) == (400, False)
    assert "Limit: This must be a whole number." in page.text


def test_a_box_that_was_ticked_in_an_optional_group_can_be_unticked(api, guest):
    group = {"properties": {"daily": {"type": "boolean"}}}
    execution_id, task = ask(api, {"mail": group}, prefill={"mail": {"daily": "yes"}})

    assert guest.get(task.url).all("input", name="mail.daily", checked=None)
    guest.post(task.url)

    assert api.run(execution_id)["output"] == {"mail": {"daily": False}}


def test_a_read_only_value_of_another_type_is_converted(api, guest):
    cases = {
        "text": (TEXT, 1234, "1234"),
        "whole": (LIMIT, "12.0", 12),
        "flag": ({"type": "boolean"}, "false", False),
        "choice": ({"enum": ["1", "2"]}, 2, "2"),
        "list": (
            {"type": "array", "items": {"properties": {"id": TEXT}}},
            [{"id": 7}],
            [{"id": "7"}],
        ),
    }
    properties = {name: case[0] | {"readOnly": True} for name, case in cases.items()}
    execution_id, task = ask(api, properties, prefill={name: cases[name][1] for name in cases})

    assert guest.post(task.url).status == 200
    assert repr(api.run(execution_id)["output"]) == repr({name: cases[name][2] for name in cases})


@pytest.mark.parametrize(
    ("declared", "prefill", "said"),
    [
        (WHOLE, {"x": "007"}, "outer.x: This must be a whole number."),
        ({"$ref": "#/properties/short"}, {"x": 1234}, "outer.x: This is too long"),
        ({"enum": ["a"], "default": "b"}, {}, "outer.x: This must be one of"),
    ],
)
def test_one_that_cannot_fit_fails_the_node_before_anyone_is_asked(api, declared, prefill, said):
    outer = {"properties": {"x": declared | {"readOnly": True}}}
    schema = {"properties": {"short": TEXT | {"maxLength": 2}, "outer": outer}}
    api.define("form", {"actor": "manager", "schema": schema, "prefill": {"outer": prefill}})

    run = api.run(api.start())

    assert (run["status"], api.stack.tasks(run["executionId"])) == ("Failed", [])
    assert said in run["error"]["message"]

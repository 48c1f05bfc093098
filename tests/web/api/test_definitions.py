import json

import pytest

from flowhold.app import App
from flowhold.testing import Harness
from tests.support.api import Tenant, refusal

PATH = "/api/processes/42/definition"
YAML = "processId: 42\r\nnodes:\r\n  - {id: größe, type: echo}\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_definition_is_published_as_yaml_and_read_as_json(api, encoding):
    published = api.ok("PUT", PATH, body=YAML.encode(encoding))
    assert published["nodes"][0]["id"] == "größe"
    assert api.ok("GET", PATH) == published == api.ok("PUT", PATH, published)


def test_each_thread_has_its_own_definition(api):
    api.ok("PUT", f"{PATH}?thread=sandbox", body=YAML)
    assert api.ok("GET", f"{PATH}?threadId=sandbox")["threadId"] == "sandbox"
    assert refusal(api("GET", PATH)) == (404, "DefinitionNotFound")


def test_an_invalid_definition_gets_every_problem_and_is_not_kept(api):
    reply = api("PUT", PATH, body="nodes:\n- {id: a, type: eko}\n- {id: b, type: nothing}\n")
    assert refusal(reply) == (400, "InvalidDefinition")
    assert [(each["path"], each["line"]) for each in reply.json()["problems"]] == [
        ("nodes[0].type", 2),
        ("nodes[1].type", 3),
    ]
    assert api("GET", PATH).status == 404


@pytest.mark.parametrize("body", ["", "{", "[]", YAML.replace("42", "43")])
def test_a_body_that_does_not_define_this_process_is_refused(api, body):
    assert refusal(api("PUT", PATH, body=body)) == (400, "InvalidDefinition")
    assert api.ok("GET", "/api/processes")["items"] == []


def test_processes_are_listed_with_where_their_definitions_come_from(tmp_path):
    node = {"id": "it", "type": "transform", "config": {"value": 1}}
    for process in ("a", "b"):
        (tmp_path / f"{process}.json").write_text(
            json.dumps({"processId": process, "nodes": [node]})
        )
    with Harness(App(definitions=tmp_path)) as stack:
        api = Tenant(stack, "default")
        api.define("transform", {"value": 2}, process="b")
        api.define("transform", {"value": 2}, process="c#%23", thread="x#y")
        assert [tuple(each.values()) for each in api.every_page("/api/processes")] == [
            ("a", "main", "bundled"),
            ("b", "main", "published"),
            ("c#%23", "x#y", "published"),
        ]
        assert len(api.every_page("/api/processes?thread=main")) == 2


def test_unpublishing_stops_new_runs_of_one_thread_and_lets_waiting_ones_finish(api):
    _, task = api.ask()
    api.define("echo", thread="sandbox")
    path = "/api/processes/p/definition"

    assert api("DELETE", path).status == 204

    assert refusal(api("POST", "/api/processes/p/executions")) == (404, "DefinitionNotFound")
    assert refusal(api("DELETE", path)) == (404, "DefinitionNotFound")
    assert [each["threadId"] for each in api.ok("GET", "/api/processes")["items"]] == ["sandbox"]
    assert api.stack.resume(task.token, {"decision": "Approved"}).status == "Completed"


def test_unpublishing_uncovers_the_bundled_definition_and_cannot_remove_it(tmp_path):
    (tmp_path / "42.yaml").write_text("processId: 42\nnodes: [{id: bundled, type: stop}]")
    with Harness(App(definitions=tmp_path)) as stack:
        api = Tenant(stack, "north")
        api.ok("PUT", PATH, {"nodes": [{"id": "published", "type": "stop"}]})
        api.ok("DELETE", PATH)
        assert "deploying the app without" in api("DELETE", PATH).json()["detail"]
        assert api.ok("GET", PATH)["nodes"][0]["id"] == "bundled"

import pytest

from flowhold.app import App
from flowhold.testing import Harness

LONG = "2936.23380448434092597"
PROCESS = "a/schedules/b?"


@pytest.fixture(scope="module")
def stack():
    with Harness(App()) as stack:
        node = {"id": "it", "type": "transform", "config": {"value": "{{ trigger }}"}}
        for process in (PROCESS, "p"):
            stack.publish({"processId": process, "nodes": [node]})
        yield stack


def test_a_name_reaches_the_function_whole_though_the_gateway_decodes_it(cli, url, caplog):
    def listed():
        return {each["name"] for each in cli("schedules", "list", "--json").json()}

    names = ["nightly?v2", "nightly%3Fv2", "nightly/", "nightly#é", ".."]
    for name in ("nightly", *names):
        assert cli("schedules", "set", PROCESS, name, "rate(1 day)").code == 0
    assert listed() == {"nightly", *names}
    for name in names:
        assert cli("schedules", "delete", PROCESS, name).code == 0
    assert listed() == {"nightly"}
    assert "would cut" not in caplog.text


def test_a_slash_that_is_encoded_once_still_names_a_schedule(stack):
    path, key = "/api/processes/p/schedules/eu%2Fnightly", stack.api_key()
    reply = stack.request("PUT", path, key=key, json={"expression": "rate(1 day)"})
    assert reply.json()["name"] == "eu/nightly"
    assert stack.request("DELETE", path, key=key).status == 204


def test_a_long_number_is_sent_and_shown_with_all_its_digits(cli, url):
    assert cli("start", "p", "--input", f"[{LONG}]", "--wait", "--json").json()["output"] == [LONG]
    said = cli("schedules", "set", "p", "s", "rate(1 day)", "--input", f"[{LONG}]", "--json")
    assert f" {LONG}\n" in said.out
    cli("schedules", "delete", "p", "s")

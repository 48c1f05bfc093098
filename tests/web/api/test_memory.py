import pytest

from flowhold import limits
from flowhold.codec import load_plain
from tests.support.api import refusal
from tests.support.browser import Visitor
from tests.support.graphs import approval, begin, chain, node


@pytest.fixture
def large(api, monkeypatch):
    """The id of a run with a small output and a large one, which must never be decoded."""
    steps = node("small", "transform", {"value": 1}), node("large", "echo"), approval()
    run = begin(api.stack, chain(*steps), ["\u00e9" * 600_000] * 2, tenant=api.name)
    monkeypatch.setattr(limits, "PLAIN_VIEW_BYTES", limits.MB)
    monkeypatch.setattr("flowhold.codec.tags.load_plain", small_only)
    return run.execution_id


def small_only(json):
    assert len(json) < limits.MB
    return load_plain(json)


def test_a_large_memory_is_refused_with_remedies_that_work(api, large):
    path = f"/api/executions/{large}/memory"
    for query, remedy in (("", "?nodeId="), ("?nodeId=large", "format=typed")):
        reply = api("GET", path + query)
        assert refusal(reply) == (413, "ReplyTooLarge")
        assert remedy in reply.json()["detail"]
    assert api.ok("GET", f"{path}?nodeId=small") == {"nodeOutputs": {"small": 1}}
    stored = api.ok("GET", f"{path}?nodeId=large&format=typed")
    assert stored == {"nodeOutputs": {"large": ["\u00e9" * 600_000] * 2}}


def test_a_stored_form_that_lambda_cannot_return_names_the_remedy(api, large):
    reply = api("GET", f"/api/executions/{large}/memory?format=typed")
    assert refusal(reply) == (413, "ReplyTooLarge")
    assert "?nodeId=" in reply.json()["detail"]


def test_the_console_shows_how_a_large_value_starts(api, large):
    text = Visitor(api.stack, api.admin).get(f"/console/runs/{large}/memory").text
    for shown in ('["\u00e9\u00e9', "shown as stored", "/memory?nodeId=large&format=typed"):
        assert shown in text

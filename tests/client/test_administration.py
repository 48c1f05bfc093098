from datetime import timedelta
from decimal import Decimal

import pytest

from flowhold.client import InvalidRequest, NotFound, Unauthenticated
from flowhold.testing import Harness
from tests.support.api import Invoice, Tenant, app

ECHO = {"processId": "a/b", "nodes": [{"id": "it", "type": "echo"}]}


@pytest.fixture(scope="module")
def stack():
    with Harness(app) as stack:
        yield stack


@pytest.fixture
def api(stack, request):
    return Tenant(stack, request.node.name)


@pytest.fixture
def client(api):
    return api.stack.client(tenant=api.name, actor_id="ann")


def test_definition_is_published_read_copied_and_unpublished(client):
    published = client.publish(ECHO | {"startableBy": "everyone", "description": "Echoes."})
    read = client.definition("a/b")

    assert (read.process_id, read.thread_id, read.warnings) == ("a/b", "main", [])
    assert read.document == published.document == client.publish(read.document).document
    assert [(each.process_id, each.source) for each in client.processes()] == [("a/b", "published")]
    assert [each.description for each in client.startable()] == ["Echoes."]
    client.unpublish("a/b")
    with pytest.raises(NotFound):
        client.definition("a/b")


def test_published_file_gives_its_problems_and_warnings_by_line(client, tmp_path):
    file = tmp_path / "order.yaml"
    file.write_text("nodes:\n  - {id: it, type: ecko}\n")
    with pytest.raises(InvalidRequest, match="names no process"):
        client.publish(file)
    with pytest.raises(InvalidRequest) as raised:
        client.publish(file, process_id=7)
    file.write_text(
        "nodes:\n  - {id: it, type: event, config: {name: a, key: b, lookBack: P99D}}\n"
    )

    published = client.publish(str(file), process_id=7, thread="late")

    assert [(each.file, each.line) for each in raised.value.problems] == [(str(file), 2)]
    assert (published.thread_id, [each.line for each in published.warnings]) == ("late", [2])
    assert "x-warnings" not in published.document


def test_pinned_data_is_set_listed_and_cleared(api, client):
    entry = client.set_pinned("p", "rate", {"eur": 1.1}, ttl=timedelta(days=400))
    client.set_pinned("p", "count", 0)

    assert entry.expires_at - entry.updated_at == timedelta(days=400)
    assert (client.pinned("p", "rate").data, client.pinned("p", "count").data) == ({"eur": 1.1}, 0)
    client.clear_pinned("p", "rate")
    assert [each.node_id for each in client.pinned_nodes("p")] == ["count"]
    client.clear_all_pinned("p")
    with pytest.raises(NotFound):
        client.pinned("p", "count")


def test_with_the_app_a_pinned_value_keeps_its_types(api):
    client, value = api.stack.client(tenant=api.name, app=app), Invoice(total=Decimal("1.10"))

    assert client.set_pinned("p", "it", value, ttl="P1D").expires_at

    assert client.pinned("p", "it").data == api.stack.pinned("p", "it", tenant=api.name) == value


def test_schedule_starts_runs_until_it_is_deleted(api, client):
    client.publish(ECHO)
    made = client.set_schedule("a/b", "hourly", "rate(1 hour)", input={"n": 1})
    paused = client.set_schedule("a/b", "paused", "rate(1 hour)", enabled=False)

    assert (client.schedule("a/b", "hourly"), paused.next_run_at, paused.input) == (made, None, {})
    api.stack.advance(timedelta(minutes=90))
    assert [client.execution(run.execution_id).output for run in client.executions()] == [{"n": 1}]
    client.delete_schedule("a/b", "hourly")
    assert [each.name for each in (*client.schedules(), *client.schedules("a/b"))] == ["paused"] * 2


def test_key_works_until_it_is_revoked_and_is_kept_out_of_its_repr(api, client):
    made = client.create_key("bo", "approver", groups="legal")

    assert (made.actor_id, made.groups, made.api_key in repr(made)) == ("bo", ["legal"], False)
    assert made.key_id in [each.key_id for each in client.api_keys()]
    assert api("GET", "/api/me", key=made.api_key).status == 200
    client.revoke_key(made.key_id)
    assert api("GET", "/api/me", key=made.api_key).status == 401
    me = client.me()
    assert (me.tenant_id, me.role, me.actor_id) == (api.name, "admin", "ann")
    client.revoke_key(me.key_id)
    with pytest.raises(Unauthenticated):
        client.me()


def test_stored_memory_is_read_whole_or_by_node(api, client):
    gate = {"id": "gate", "type": "approval", "config": {"approvers": "ann"}}
    client.publish(ECHO | {"nodes": [ECHO["nodes"][0] | {"next": "gate"}, gate]})
    execution_id = client.start("a/b", 5).execution_id

    assert client.memory(execution_id, node_id="it") == {"nodeOutputs": {"it": 5}}
    assert client.memory(execution_id).keys() > {"nodeOutputs"}

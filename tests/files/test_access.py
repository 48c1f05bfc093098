"""Who can give a run a file, and who can fetch one."""

import json
from datetime import timedelta
from urllib.parse import unquote

import pytest

from flowhold import File, limits
from flowhold.client import Conflict, Forbidden, InvalidRequest, NotFound, TooLarge
from tests.support.api import refusal
from tests.support.browser import Visitor
from tests.support.files import EXPENSE, FILE, PNG, objects_of_files
from tests.support.graphs import APPROVE, approval, chain, node
from tests.support.internals import local_of

OPEN = {"startableBy": "everyone"}
SCAN = {"type": "object", "properties": {"scan": FILE}}


def expense(api, *nodes, **options):
    nodes = nodes or [approval(details="{{ trigger }}")]
    api.stack.publish(chain(*nodes, **{"inputSchema": EXPENSE, **OPEN, **options}), tenant=api.name)


def submitted(client, name="taxi.txt.pdf", data=b"12.50"):
    file = client.upload(name, data)
    return client.submit("p", {"amount": 5, "receipt": file}).execution_id, file


def test_an_upload_reaches_the_node_the_approver_the_requester_and_the_evidence(api, person):
    expense(api, approval(details="{{ trigger }}"), node("read", "read"))
    ann, manager, admin = person("ann"), person("manager"), api.stack.client(tenant=api.name)
    run, file = submitted(ann)
    (task,) = manager.inbox()

    assert manager.task(task.task_id).files == [file]
    assert manager.download(task.task_id, file) == ann.download(run, file) == b"12.50"
    manager.approve(task.task_id)

    assert admin.execution(run).output == "12.50"
    (decision,) = admin.decisions(evidence=True)
    assert decision.files == [File.from_bytes("taxi.txt.pdf", b"12.50")]
    assert manager.download(task.task_id, file) == admin.download(run, file) == b"12.50"


@pytest.mark.parametrize("is_submitted", [False, True])
def test_a_typed_in_file_of_another_person_or_tenant_is_refused(api, person, is_submitted):
    expense(api)
    file = submitted(person("ann"))[1] if is_submitted else person("ann").upload("a.pdf", b"1")
    api.stack.publish(chain(approval(), inputSchema=EXPENSE, **OPEN), tenant=f"{api.name}2")
    namesake = api.stack.client("approver", tenant=f"{api.name}2", actor_id="ann")

    for other in (person("bob"), namesake):
        with pytest.raises(InvalidRequest, match="receipt: This file is not among your uploads"):
            other.submit("p", {"amount": 5, "receipt": file})


def test_keys_of_one_label_do_not_share_their_uploads(api):
    expense(api)
    one, other = (api.stack.client("runner", tenant=api.name) for _ in range(2))

    with pytest.raises(InvalidRequest, match="not among your uploads"):
        other.start("p", {"amount": 5, "receipt": one.upload("a.pdf", b"1")})


def test_without_a_schema_a_typed_in_file_is_mere_data(api, person):
    expense(api, approval(details="{{ trigger }}"), node("read", "read"), inputSchema=None)
    _, file = submitted(person("ann"))
    run = person("bob").submit("p", {"receipt": file}).execution_id
    (task,) = api.stack.tasks(run)

    assert person("manager").task(task.task_id).files == list(person("bob").files(run)) == []
    assert Visitor(api.stack).get(task.url).links("file=") == []
    assert Visitor(api.stack).get(f"{task.url}?file={file.sha256}").status == 404
    assert api.stack.resume(task.token, APPROVE).error.code == "FileNotFound"


@pytest.mark.parametrize("schema", [SCAN, {"type": "object"}])
def test_an_answer_cannot_name_a_file_of_the_run_that_its_task_does_not_show(api, person, schema):
    expense(api, node("form", "form", {"actor": "bob", "schema": schema}))
    run, file = submitted(person("ann"))
    (task,) = api.stack.tasks(run)

    with pytest.raises(InvalidRequest, match="scan: This file is not among your uploads"):
        person("bob").answer(task.task_id, {"scan": file})


def test_an_answer_keeps_a_prefilled_file_but_cannot_rename_it(api, person):
    config = {"actor": "bob", "schema": SCAN, "prefill": {"scan": "{{ trigger.receipt }}"}}
    expense(api, node("form", "form", config))
    run, file = submitted(person("ann"))
    (task,) = api.stack.tasks(run)

    with pytest.raises(InvalidRequest, match="not among your uploads"):
        person("bob").answer(task.task_id, {"scan": file.model_dump() | {"name": "other.pdf"}})
    person("bob").answer(task.task_id, {"scan": file})

    assert api.run(run)["output"] == {"scan": file.model_dump()}


def test_each_reader_gets_only_the_files_that_they_are_shown(api, person):
    expense(api, node("write", "write"), approval(details="{{ outputs.write }}"))
    ann, manager = person("ann"), person("manager")
    run, receipt = submitted(ann)
    (task,) = api.stack.tasks(run)
    (report,) = manager.task(task.task_id).files
    page = Visitor(api.stack, api.key("approver", actor_id="ann"))

    assert [each.file for each in ann.files(run)] == [receipt]
    assert [each.file for each in manager.files(task.task_id)] == [report]
    assert len(api.every_page(f"/api/executions/{run}/files", limit=1)) == 2
    assert page.get(f"/console/requests/{run}?file={receipt.sha256}").status == 303
    assert page.get(f"/console/requests/{run}?file={report.sha256}").status == 404
    assert page.get(f"/console/runs/{run}?file={report.sha256}").status == 403
    assert page.get(f"/console/tasks/{task.task_id}?file={report.sha256}").status == 403
    assert page.get(f"{task.url}?file={receipt.sha256}").status == 404
    for client, id, file in ((ann, run, report), (manager, run, receipt)):
        with pytest.raises(NotFound):
            client.download(id, file)
    with pytest.raises(Forbidden):
        ann.download(task.task_id, report)


def test_a_link_gives_no_file_before_its_sign_in_or_after_its_answer(api, person):
    expense(api, approval(details="{{ trigger }}", requireSignIn=True))
    run, file = submitted(person("ann"))
    (task,) = api.stack.tasks(run)
    url, manager = f"{task.url}?file={file.sha256}", api.key("approver", actor_id="manager")
    signed_in = Visitor(api.stack, manager)

    assert (Visitor(api.stack).get(url).status, signed_in.get(url).status) == (401, 303)
    api.stack.resume(task.token, APPROVE, key=manager)

    assert "location" not in signed_in.get(url).headers
    assert signed_in.get(f"/console/tasks/{task.task_id}?file={file.sha256}").status == 303


def test_a_token_uploads_for_its_own_open_task_alone(api):
    _, first = api.ask("form", actor="manager", schema=SCAN)
    run, second = api.ask("form", actor="manager", schema=SCAN)
    new = File.from_bytes("a.pdf", b"1").model_dump()

    def upload(task):
        return api("POST", f"/api/executions/{task.token}/uploads", new, key=None)

    begun = upload(second).json()
    api.stack.request("PUT", begun["url"], body=b"1", headers=begun["headers"])

    with pytest.raises(InvalidRequest, match="not among your uploads"):
        api.stack.resume(first.token, {"scan": new})
    api.stack.resume(second.token, {"scan": new})
    assert api.stack.download(run, new) == b"1"
    assert refusal(upload(second)) == (409, "AlreadyAnswered")
    assert refusal(upload(api.ask()[1])) == (400, "InvalidRequest")


def test_a_presigned_url_takes_only_the_bytes_and_gives_only_the_file_that_it_names(api, person):
    expense(api)
    run, file = submitted(person("ann"))
    begun = api.ok("POST", "/api/uploads", file.model_dump())
    (download,) = person("ann").files(run)

    def put(url, body):
        return api.stack.request("PUT", url, body=body, headers=begun["headers"]).status

    assert [put(begun["url"], each) for each in (b"99.99", b"1", b"12.50")] == [400, 403, 200]
    assert put(download.url, b"12.50") == 403
    assert api.stack.request("GET", download.url.replace("attachment", "inline")).status == 403
    assert api.stack.request("GET", download.url.partition("?")[0]).status == 403


def test_the_digest_and_the_size_are_verified_whatever_the_bucket_took(api, person):
    expense(api)
    ann = person("ann")
    run, file = submitted(ann)
    with pytest.raises(InvalidRequest, match="not among your uploads"):
        ann.submit("p", {"amount": 5, "receipt": file.model_dump() | {"size": 1}})
    local = local_of(api.stack)
    for key in objects_of_files(api.stack):
        if key.startswith("uploads/") and key.endswith(file.sha256):
            local.clients.s3.put_object(Bucket=local.settings.file_bucket, Key=key, Body=b"99.99")

    with pytest.raises(InvalidRequest, match="not among your uploads"):
        ann.submit("p", {"amount": 5, "receipt": file})
    assert ann.download(run, file) == b"12.50"


def test_a_reused_idempotency_key_adds_no_file_to_its_run(api):
    expense(api)
    client = api.stack.client(tenant=api.name)
    first, second = ({"amount": 5, "receipt": client.upload("a.pdf", x)} for x in (b"1", b"2"))
    run = client.start("p", first, idempotency_key="k").execution_id

    assert client.start("p", first, idempotency_key="k").execution_id == run
    with pytest.raises(Conflict):
        client.start("p", second, idempotency_key="k")
    assert [each.file for each in client.files(run)] == [first["receipt"]]


@pytest.mark.parametrize(
    ("name", "served_as", "has_preview"),
    [
        ('<img src=x onerror="a">.html', "application/octet-stream", False),
        ("drawing.svg", "application/octet-stream", False),
        ("reçu; 1.png", "image/png", True),
    ],
)
def test_a_file_is_saved_and_never_shown_as_a_page(api, person, name, served_as, has_preview):
    expense(api, inputSchema=None)
    run, _ = submitted(person("ann"), name, PNG)
    (task,) = api.stack.tasks(run)
    page = Visitor(api.stack).get(task.url)
    (link,) = page.links("file=")
    reply = api.stack.request("GET", Visitor(api.stack).get(task.url + link).headers["location"])

    assert f"Download {name}" in page.text
    assert [each["src"] for each in page.all("img")] == [link] * has_preview
    assert (reply.body, reply.headers["content-type"]) == (PNG, served_as)
    assert reply.headers["content-disposition"].startswith("attachment; ")
    assert unquote(reply.headers["content-disposition"].partition("UTF-8''")[2]) == name


def test_a_form_keeps_its_files_through_an_error_elsewhere(api, person):
    expense(api)
    ann, page = person("ann"), Visitor(api.stack, api.key("approver", actor_id="ann"))
    receipt, quote = (ann.upload(name, name.encode()).model_dump() for name in ("a.png", "b.txt"))
    action = "/console/request/start?process=p"

    assert "Receipt: This is required." in page.post(action, {"amount": 1, "receipt": ""}).text
    fields = {
        "amount": "0",
        "receipt": ["", json.dumps(receipt)],
        "quotes": ["", json.dumps(quote)],
    }
    refused = page.post(action, fields)
    kept = {name: [each["value"] for each in refused.all("input", name=name)] for name in fields}
    run = page.post(action, kept | {"amount": 5}).headers["location"].rpartition("/")[2]

    assert refused.status == 400
    assert api.stack.tasks(run)[0].details == {"amount": 5, "receipt": receipt, "quotes": [quote]}


def test_only_a_page_with_files_may_run_a_script(api):
    plain = Visitor(api.stack).get(api.ask(title='<div class="upload"')[1].url)
    form = Visitor(api.stack).get(api.ask("form", actor="manager", schema=SCAN)[1].url)

    assert "script-src" not in plain.headers["content-security-policy"]
    assert "script-src 'sha256-" in form.headers["content-security-policy"]


def test_a_file_or_a_submission_over_the_limit_is_refused(api, person, monkeypatch):
    expense(api)
    new = {"name": "a.pdf", "size": limits.FILE_BYTES + 1, "sha256": "0" * 64}
    ann = person("ann")
    monkeypatch.setattr(limits, "SUBMITTED_FILES", 1)
    input = {"amount": 5, "receipt": ann.upload("a.pdf", b"1"), "quotes": [ann.upload("b", b"2")]}

    assert refusal(api("POST", "/api/uploads", new)) == (413, "TooLarge")
    with pytest.raises(TooLarge, match="Send fewer"):
        ann.submit("p", input)
    schedule = {"expression": "rate(1 day)", "input": input}
    assert "cannot hold a file" in api("PUT", "/api/processes/p/schedules/s", schedule).text


@pytest.mark.parametrize("is_replaced", [False, True])
def test_an_approver_sees_a_proposed_file_and_keeps_or_replaces_it(api, person, is_replaced):
    expense(api, approval(editable={"schema": EXPENSE, "value": "{{ trigger }}"}))
    run, file = submitted(person("ann"))
    (task,) = api.stack.tasks(run)
    manager = Visitor(api.stack, api.key("approver", actor_id="manager"))
    assert manager.get(task.url).links("file=") == [f"?file={file.sha256}"]
    file = person("manager").upload("better.png", PNG) if is_replaced else file

    fields = {"value.amount": 5, "value.receipt": ["", file.model_dump_json()], "value.quotes": ""}
    manager.post(task.url, APPROVE | fields)

    output = api.run(run)["output"]
    assert output["value"] == {"amount": 5, "receipt": file.model_dump()}
    assert File.from_bytes(file.name, api.stack.download(run, file)) == file


def test_approvals_that_are_decided_together_show_their_files(api, person):
    expense(api, approval(details="{{ trigger }}", allowBulk=True))
    submitted(person("ann"))
    manager = Visitor(api.stack, api.key("approver", actor_id="manager"))

    (link,) = manager.get("/console/inbox/bulk").links("file=")

    assert api.stack.request("GET", manager.get(link).headers["location"]).body == b"12.50"


def test_an_amended_request_keeps_its_own_files_and_gains_no_other(api, person):
    expense(api, node("write", "write"), approval(details="{{ trigger }}"), withdrawable=True)
    first, file = submitted(ann := person("ann"))
    action = f"/console/requests/{first}/amend"
    api.stack.advance(timedelta(hours=25))  # so that the upload is gone
    page = Visitor(api.stack, api.key("approver", actor_id="ann"))
    kept = [each["value"] for each in page.get(action).all("input", name="receipt")]
    report = File.from_bytes("report.csv", b"made by write").model_dump_json()

    assert (
        "Upload it again"
        in page.post(action, {"amount": 6, "receipt": kept, "quotes": report}).text
    )
    second = (
        page.post(action, {"amount": 6, "receipt": kept}).headers["location"].rpartition("/")[2]
    )
    api.ok("DELETE", f"/api/executions/{first}")

    assert ann.download(second, file) == b"12.50"

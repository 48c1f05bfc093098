import threading
from datetime import timedelta

import pytest

from flowhold import limits
from tests.support.api import Tenant, intercepting, refusal

YES = {"decision": "Approved"}
FORM = {"content-type": "application/x-www-form-urlencoded; charset=UTF-8"}
FINANCE = {"actorId": "finance", "actorType": "Group"}
SCHEMA = {
    "type": "object",
    "properties": {"days": {"type": "integer"}, "isPaid": {"type": "boolean"}},
    "required": ["days"],
}


def webhook(api, task, *json, key=None, **options):
    return api("POST", f"/api/executions/{task.token}/resume", *json, key=key, **options)


def test_the_webhook_takes_one_answer_with_one_read_and_one_write(api):
    execution_id, task = api.ask()
    calls = []

    def count(call, send):
        calls.append((call.function, call.operation))
        return send()

    with intercepting(api.stack, count):
        reply = webhook(api, task, {"decision": "approved", "comment": "Fine."})
    assert (reply.status, reply.json()["executionId"]) == (202, execution_id)
    assert [name for function, name in calls if function == "api"] == [
        "GetItem",
        "PutItem",
        "Invoke",
    ]
    assert api.run(execution_id)["output"]["comment"] == "Fine."
    assert refusal(webhook(api, task, body=b"{")) == (409, "AlreadyAnswered")


@pytest.mark.parametrize(
    "body", ["decision=Approved&comment=a+%C3%A9%3D", '{"decision": "Approved", "comment": "a é="}']
)
def test_the_webhook_takes_a_form_and_also_json_that_is_called_one(api, body):
    execution_id, task = api.ask()
    assert webhook(api, task, body=body, headers=FORM).status == 202
    assert api.run(execution_id)["output"]["comment"] == "a é="


def test_a_bad_answer_leaves_the_token_usable(api):
    _, task = api.ask()
    for status, body, headers in [
        (400, "", {}),
        (400, "{", {}),
        (400, '{"decision": "maybe"}', {}),
        (400, '{"decision": "Rejected", "decision": "Approved"}', {}),
        (400, "decision=Rejected&decision=Approved", FORM),
        (400, "decision=Approved&comment=%E9", FORM),
        (400, "--x", {"content-type": "multipart/form-data; boundary=x"}),
        (400, f"decision=Approved&comment={'a' * 4001}", FORM),
        (413, "a=1&" * limits.FORM_FIELDS, FORM),
        (413, " " * 4 * limits.MB, {}),
    ]:
        assert refusal(webhook(api, task, body=body, headers=headers))[0] == status, body[:50]
    assert webhook(api, task, YES).status == 202


def test_only_a_post_with_the_token_itself_answers(api):
    execution_id, task = api.ask()
    for guess in (execution_id, task.task_id, task.token[:-4] + "AAAA"):
        assert refusal(api("POST", f"/api/executions/{guess}/resume", YES)) == (404, "UnknownToken")
    assert api("GET", f"/api/executions/{task.token}/resume?decision=Approved").status == 405
    assert api.run(execution_id)["status"] == "Suspended"


def test_a_late_answer_is_gone(api):
    _, task = api.ask(timeoutDuration="PT1H")
    api.stack.advance(timedelta(hours=1))
    assert refusal(webhook(api, task, YES)) == (410, "TaskExpired")


def test_a_forms_fields_get_the_types_of_its_schema(api):
    execution_id, task = api.ask("form", actor="clerk", schema=SCHEMA)
    refused = webhook(api, task, body="days=many", headers=FORM)
    assert refusal(refused) == (400, "InvalidAnswer")
    assert refused.json()["problems"][0]["path"] == "days"
    assert webhook(api, task, body="days=3", headers=FORM).status == 202
    assert api.run(execution_id)["output"] == {"days": 3, "isPaid": False}


@pytest.mark.parametrize("answer", [None, False, {}, "a=b", [2**70], {"$type": "decimal"}])
@pytest.mark.parametrize("headers", [{"authorization": "Bearer of-their-own"}, FORM])
def test_any_json_answers_a_callback(api, answer, headers):
    execution_id, task = api.ask("callback")
    assert webhook(api, task, answer, headers=headers).status == 202
    run = api.run(execution_id)
    assert (run["status"], run["output"]) == ("Completed", answer)


def test_an_empty_body_acknowledges_a_review(api):
    _, task = api.ask("review", actor="editor")
    assert webhook(api, task).status == 202


def test_a_task_that_requires_sign_in_takes_its_actors_credential_with_the_token(api):
    _, task = api.ask(requireSignIn=True)
    namesake = Tenant(api.stack, f"{api.name}2").key("approver", actor_id="manager")
    assert refusal(webhook(api, task, YES)) == (401, "SignInRequired")
    assert refusal(webhook(api, task, YES, key=namesake)) == (401, "SignInRequired")
    assert refusal(webhook(api, task, YES, key="fhk1_x")) == (401, "Unauthenticated")
    assert refusal(webhook(api, task, YES, key=api.admin)) == (403, "NotYourTask")
    assert webhook(api, task, YES, key=api.key("approver", actor_id="manager")).status == 202


def test_the_inbox_has_own_and_group_tasks_soonest_deadline_first(api):
    _, never = api.ask()
    _, later = api.ask(approvers=[FINANCE], timeoutDuration="P9D")
    _, soon = api.ask(timeoutDuration="P8D")
    api.ask(approvers="director")
    api.ask(approvers="finance")
    key = api.key("approver", actor_id="manager", groups=["finance"])

    def inbox(query="", **options):
        return [task["taskId"] for task in api.every_page(f"/api/tasks{query}", **options)]

    assert inbox(key=key) == [soon.task_id, later.task_id, never.task_id]
    assert inbox("?actorId=manager&group=finance&group=legal") == inbox(key=key)
    assert (inbox("?group=finance"), inbox()) == ([later.task_id], [])
    assert api("GET", "/api/tasks?actorId=director", key=key).status == 403
    api.ok("POST", f"/api/tasks/{later.task_id}/answer", YES, key=key)
    assert inbox(key=key) == [soon.task_id, never.task_id]


def test_only_its_actor_answers_a_task_by_its_id(api):
    execution_id, task = api.ask()
    path = f"/api/tasks/{task.task_id}/answer"
    for key in (api.admin, api.key("approver", actor_id="director", groups=["manager"])):
        assert refusal(api("POST", path, YES, key=key)) == (403, "NotYourTask")
    assert api("POST", path, YES, key=api.key("approver", actor_id="manager")).status == 202
    (entry,) = (each for each in api.run(execution_id)["history"] if each["type"] == "TaskAnswered")
    assert (entry["actorId"], entry["route"]) == ("manager", "api")


def test_the_key_that_started_a_run_cannot_approve_it(api):
    api.define("approval", {"approvers": [FINANCE], "excludeStarter": True})
    execution_id = api.start(key=api.key("runner", label="laptop", actor_id="clerk"))
    (task,) = api.stack.tasks(execution_id)
    key = api.key("approver", actor_id="clerk", groups=["finance"])
    assert refusal(webhook(api, task, YES, key=key)) == (403, "StarterExcluded")


def test_a_task_shows_its_content_and_votes_to_its_actor_open_or_closed(api):
    config = {"instruction": "Check.", "details": {"sum": 5}, "strategy": "All"}
    execution_id, _ = api.ask(approvers=["manager", "director"], **config)
    first, second = api.stack.tasks(execution_id)
    webhook(api, first, YES)
    path, key = f"/api/tasks/{second.task_id}", api.key("approver", actor_id="director")
    shown = api.ok("GET", path, key=key)
    assert (shown["instruction"], shown["details"]) == ("Check.", {"sum": 5})
    assert [(vote["actorId"], vote["decision"]) for vote in shown["votes"]] == [
        ("manager", "Approved")
    ]
    assert api("GET", f"/api/tasks/{first.task_id}", key=key).status == 403
    webhook(api, second, YES)
    assert api.ok("GET", path, key=key)["details"] == {"sum": 5}


def test_a_link_gives_a_token_that_answers(api):
    _, task = api.ask()
    link = api.ok("POST", f"/api/tasks/{task.task_id}/link")
    assert link["url"] == f"http://localhost/tasks/{link['executionResId']}"
    assert api("POST", link["resumeUrl"], YES, key=None).status == 202
    assert api("POST", f"/api/tasks/{task.task_id}/link").status == 409


def test_reassignment_kills_the_link_and_opens_a_new_task(api):
    _, task = api.ask()
    path = f"/api/tasks/{task.task_id}/reassign"
    assert api("POST", path, {}).status == 400
    moved = api.ok("POST", path, FINANCE)
    assert refusal(webhook(api, task, YES)) == (410, "TaskReassigned")
    assert api.ok("GET", "/api/tasks?group=finance")["items"] == [moved]


@pytest.mark.parametrize("groups", [(), ("finance", "legal", "audit")])
def test_an_inbox_makes_one_query_a_seat_all_at_once(api, groups):
    key = api.key("approver", actor_id="manager", groups=groups)
    together, arrivals = threading.Barrier(1 + len(groups), timeout=5), []

    def meet(call, send):
        if call.operation == "Query":
            arrivals.append(together.wait())
        return send()

    with intercepting(api.stack, meet):
        assert api.ok("GET", "/api/tasks", key=key)["items"] == []
    assert len(arrivals) == 1 + len(groups)

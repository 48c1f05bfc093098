import json
import os
import re

import pytest

from flowhold.client import Client, Unavailable
from tests.support.graphs import APPROVE, approval, begin, chain, node, only_task
from tests.support.loopback import Answer, Server
from tests.support.processes import free_port

ECHO = chain(node("echo", "transform", {"value": "{{ trigger }}"}))
REVIEW = node("read", "review", {"title": "Read", "actor": "staff", "content": "text"})
SCHEMA = {"type": "object", "properties": {"days": {"type": "integer"}}, "required": ["days"]}
FORM = node("ask", "form", {"title": "Trip", "actor": "staff", "schema": SCHEMA})


def test_a_run_is_started_listed_and_shown(cli, stack, url):
    stack.publish(ECHO, thread="trial")
    start = ("start", "p", "--thread", "trial", "-i", "[1]", "--idempotency-key", "k", "--json")
    run = cli(*start, "--wait").json()
    assert (run["status"], run["output"]) == ("Completed", [1])
    assert cli(*start).json()["executionId"] == run["executionId"]
    assert run["executionId"] in cli("runs", "p", "--status", "completed").out
    assert cli("runs", "--thread", "main", "--json").json() == []
    assert "RunCompleted" in cli("show", run["executionId"]).out


def test_a_runs_custom_status_is_shown(cli, app, stack, url):
    app.node("report")(lambda ctx: ctx.set_status({"rows": 3}))
    run = begin(stack, chain(node("it", "report")))
    assert 'Progress  {"rows": 3}' in cli("show", run.execution_id).out
    assert cli("show", run.execution_id, "--json").json()["customStatus"] == {"rows": 3}


def test_a_definition_is_unpublished(cli, stack, url):
    stack.publish(ECHO, thread="trial")
    assert cli("unpublish", "p").code == 1
    assert "No new run" in cli("unpublish", "p", "--thread", "trial").out
    assert cli("start", "p", "--thread", "trial").code == 1


def test_a_cut_list_says_so(cli, stack, url):
    stack.publish(ECHO)
    newest = [stack.start("p").execution_id for _ in range(3)][:0:-1]
    said = cli("runs", "--limit", "2", "--json")
    assert [run["executionId"] for run in said.json()] == newest
    assert "more than 2" in said.err


def test_a_failed_run_exits_1_and_can_be_retried(cli, stack, url, ran):
    stack.publish(chain(node("a", "fail"), keepMemoryOnFailure=True))
    said = cli("start", "p", "--wait")
    assert said.code == 1
    assert "out of order" in said.out
    assert cli("retry", said.out.split()[0], "--wait").code == 1
    assert ran == ["a", "a"]


def test_an_ended_run_is_restarted_once_and_again_with_a_key(cli, stack, url, ran):
    old = begin(stack, chain(node("a", "fail"), keepMemoryOnFailure=True)).execution_id
    assert f"flowhold restart {old}" in cli("show", old).out
    new = cli("restart", old, "--json").json()["executionId"]
    assert cli("restart", old, "--json").json()["executionId"] == new
    assert cli("restart", old, "--idempotency-key", "again", "--wait").code == 1
    assert re.search(f"Follows +{old}", cli("show", new).out)
    assert ran == ["a"] * 3


def test_only_a_live_run_can_be_cancelled(cli, stack, url):
    assert cli("cancel", begin(stack, ECHO).execution_id).code == 1
    run = begin(stack, chain(approval()))
    assert cli("cancel", run.execution_id).code == 0
    assert stack.execution(run.execution_id).status == "Cancelled"


def test_an_admin_sees_every_task_and_an_approver_their_own(cli, stack, url):
    begin(stack, chain(approval(approvers=["manager", "finance"], strategy="All")))

    def actors(*options):
        return [task["actorId"] for task in cli("tasks", "--json", *options).json()]

    assert actors() == ["manager", "finance"]
    assert actors("--actor", "finance") == ["finance"]
    assert actors("--key", stack.api_key("approver", actor_id="manager")) == ["manager"]


@pytest.mark.parametrize("named_by", ["task_id", "token", "url", "run"])
@pytest.mark.parametrize(("command", "decision"), [("approve", "Approved"), ("reject", "Rejected")])
def test_a_task_is_decided_once(cli, stack, url, named_by, command, decision):
    run = begin(stack, chain(approval()))
    named = getattr(only_task(stack, run), named_by, run.execution_id)
    output = cli(command, named, "--comment", "why", "--wait", "--json").json()["output"]
    assert (output["decision"], output["comment"]) == (decision, "why")
    assert cli(command, named).code == 1


def test_a_link_needs_no_address_and_no_key(cli, stack, url, monkeypatch):
    run = begin(stack, chain(approval()))
    monkeypatch.delenv("FLOWHOLD_URL")
    monkeypatch.setenv("FLOWHOLD_KEY", "of-another-stack")  # it would get 401 if it were sent
    assert cli("approve", only_task(stack, run).url).code == 0


def test_nobody_answers_what_is_not_theirs(cli, stack, url):
    run = begin(stack, chain(approval(requireSignIn=True)))
    task_id = only_task(stack, run).task_id
    assert cli("approve", task_id, "--json").json()["code"] == "NotYourTask"
    assert cli("approve", task_id, "--key", stack.api_key("approver", actor_id="other")).code == 1
    assert cli("approve", task_id, "--key", stack.api_key("approver", actor_id="manager")).code == 0


def test_a_run_with_several_tasks_is_not_guessed_at(cli, stack, url):
    run = begin(stack, chain(approval(approvers=["manager", "finance"], strategy="Any")))
    assert "2 open tasks" in cli("approve", run.execution_id).err
    assert stack.execution(run.execution_id).status == "Suspended"


def test_rejecting_a_review_does_not_acknowledge_it(cli, stack, url):
    run = begin(stack, chain(REVIEW))
    task = only_task(stack, run)
    for named in ([task.task_id], [task.url], [task.url, "--key", ""]):
        assert cli("reject", *named).code == 1
    assert stack.execution(run.execution_id).status == "Suspended"
    assert cli("answer", task.task_id, "--wait", "--json").json()["status"] == "Completed"


@pytest.mark.parametrize("answer", [['{"days": 3}'], ["--field", "days=3"]])
def test_a_form_is_answered_with_data_or_fields(cli, stack, url, answer):
    task_id = only_task(stack, begin(stack, chain(FORM))).task_id
    assert "integer" in cli("show", task_id).out
    assert "days" in cli("answer", task_id, "--field", "days=many").err
    assert cli("answer", task_id, *answer, "--wait", "--json").json()["output"] == {"days": 3}


def test_users_text_stays_text(cli, stack, url):
    text = "[/b]\x1b]0;x\x07\r"
    run = begin(stack, chain(approval(title="{{ trigger }}")), text)
    assert r"[/b]\x1b]0;x\x07\r" in cli("tasks").out
    stack.resume(only_task(stack, run).token, {**APPROVE, "comment": text})
    assert not set("\x1b\x07\r") & set(cli("show", run.execution_id).out)
    assert cli("show", run.execution_id, "--json").json()["output"]["comment"] == text


def test_pinned_data_is_set_read_and_cleared(cli, stack, url):
    for node_id in ("a/b", ".."):
        assert cli("pinned", "set", "p", node_id, '{"n": 1}', "--ttl", "P1D").code == 0
        assert stack.pinned("p", node_id) == {"n": 1}
    assert cli("pinned", "get", "p", "a/b", "--thread", "trial").out == '{"n": 1}\n'
    assert cli("pinned", "clear", "p").code == cli("pinned", "clear", "p", "").code == 1
    assert cli("pinned", "clear", "p", "..").code == 0
    assert [each["nodeId"] for each in cli("pinned", "list", "p", "--json").json()] == ["a/b"]
    assert cli("pinned", "clear", "p", "--all").code == 0
    assert cli("pinned", "get", "p", "a/b").code == 1


def test_a_negative_number_is_a_value_and_a_misspelt_option_is_not(cli, stack, url):
    assert cli("pinned", "set", "p", "n", "-5").code == 0
    assert cli("pinned", "set", "p", "n", "7", "--tll", "P1D").code == 2
    assert stack.pinned("p", "n") == -5


@pytest.mark.parametrize("command", ["runs", "tasks", "start p --wait", "show x", "keys list"])
def test_another_services_json_is_not_taken_for_a_stack(cli, command):
    with Server(Answer(body={"hello": "there"})) as other:
        said = cli(*command.split(), "--url", other.url, "--key", "x")
    assert (said.code, "not as Flowhold does" in said.err) == (1, True)


def test_json_output_is_the_stacks_own_with_the_fields_of_a_later_release(cli, stack, url):
    stack.publish({"processId": "p", "nodes": [{"id": "it", "type": "callback"}]})
    run_id = stack.start("p").execution_id
    run = cli("show", run_id, "--json").json() | {"later": 1}
    run["tasks"][0]["later"] = 2
    inbox = {"items": run["tasks"], "cursor": None}
    for arguments, reply, printed in (
        (("show", run_id), run, run),
        (("tasks", "--longest"), inbox, run["tasks"]),
    ):
        with Server(Answer(body=reply)) as later:
            assert cli(*arguments, "--json", "--url", later.url).out == (
                json.dumps(printed, indent=2) + "\n"
            )


def test_a_status_of_a_later_release_is_printed_though_the_client_refuses_it(cli, stack, url):
    stack.publish({"processId": "p", "nodes": [{"id": "it", "type": "callback"}]})
    run_id = stack.start("p").execution_id
    run = cli("show", run_id, "--json").json() | {"status": "Paused"}
    run["tasks"][0]["status"] = "Snoozed"
    for arguments, reply, word in (
        (("show", run_id), run, "Paused"),
        (("runs",), {"items": [run], "cursor": None}, "Paused"),
        (("tasks", "--longest"), {"items": run["tasks"], "cursor": None}, "Snoozed"),
    ):
        with Server(Answer(body=reply)) as later:
            said = cli(*arguments, "--url", later.url)
        assert (said.code, word in said.out) == (0, True), said.err
    with Server(Answer(body=run)) as later:
        assert "is Paused, with no open task" in cli("approve", run_id, "--url", later.url).err
    with Server(Answer(body=run)) as later, pytest.raises(Unavailable, match="status"):
        Client(later.url, "key").execution(run_id)


def test_schedules_are_set_listed_and_deleted(cli, stack, url):
    stack.publish(ECHO, thread="trial")
    which = ("p", "daily", "--thread", "trial")
    assert cli("schedules", "set", *which, "rate(1 day)", "--input", "[1]").code == 0
    assert cli("schedules", "get", *which, "--json").json()["input"] == [1]
    assert "p (trial)" in cli("schedules", "list").out
    assert cli("schedules", "delete", *which).code == 0
    assert cli("schedules", "list", "p", "--json").json() == []


def test_keys_are_made_listed_and_revoked(cli, url):
    key = cli("keys", "create", "ci", "--role", "runner").out.strip()
    assert cli("runs", "--key", key).code == 0
    listed = cli("keys", "list").out
    assert key not in listed
    assert cli("keys", "revoke", listed.splitlines()[-1].split()[0]).code == 0
    assert cli("runs", "--key", key, "--json").json()["code"] == "Unauthenticated"


def test_a_ready_file_wins_over_the_environment(cli, saved, stack, url):
    keys = {tenant: stack.api_key(tenant=tenant, label=tenant) for tenant in ("north", "south")}
    ready = ("keys", "list", "--json", "--ready-file", saved({"url": url, "keys": keys}))
    assert [key["label"] for key in cli(*ready, "--tenant", "south").json()] == ["south"]
    assert "north, south" in cli(*ready).err


@pytest.mark.parametrize(
    ("options", "told"),
    [
        (["--url", ""], "FLOWHOLD_URL"),
        (["--url", "localhost:80"], "must look like"),
        (["--key", ""], "FLOWHOLD_KEY"),
        (["--key", "a\nb"], "no header can carry"),
        (["--ready-file", "absent.json"], "absent.json cannot be read"),
        (["--ready-file", os.devnull], "is no ready file"),
        (["--tenant", "north"], "--ready-file"),
    ],
)
def test_a_mistake_in_naming_the_stack_is_explained(cli, url, options, told):
    said = cli("runs", *options)
    assert (said.code, said.out) == (1, "")
    assert told in said.err


def test_a_stack_that_is_down_is_reported_without_the_token(cli):
    said = cli("approve", f"http://127.0.0.1:{free_port()}/tasks/fh1_secret")
    assert said.code == 1
    assert "did not answer" in said.err
    assert "secret" not in said.err

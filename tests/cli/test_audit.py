import json

from tests.support.graphs import APPROVE, approval, begin, chain, only_task


def test_decisions_are_exported_and_their_run_is_erased(cli, stack, url):
    run = begin(stack, chain(approval(details={"total": 5})))
    task = only_task(stack, run)
    stack.resume(task.token, APPROVE | {"comment": "=1+1"})

    heading, row = cli("decisions", "p", "--from", "2020-01-01").out.splitlines()
    line = json.loads(cli("decisions", "--format", "jsonl", "--evidence").out)

    assert (heading[:10], ",'=1+1," in row) == ("\ufeffdecidedAt", True)
    assert (line["comment"], line["shown"]) == ("=1+1", {"details": {"total": 5}})
    assert "Approved by manager (the link alone)" in cli("show", task.task_id).out
    refused = cli("decisions", "--from", "yesterday")
    assert (refused.code, refused.out) == (1, "")
    assert cli("erase", run.execution_id).code == 0
    assert cli("decisions", "--json").json() == []
    assert "was erased by admin" in cli("show", run.execution_id).err


def test_a_backend_starts_a_request_that_its_requester_amends_and_withdraws(cli, stack, url):
    stack.publish(chain(approval(), startableBy="everyone", withdrawable=True))
    as_ann = ("--key", stack.api_key("approver", actor_id="ann"))
    old = cli("start", "p", "--on-behalf-of", "ann", "--wait", "--json").json()["executionId"]

    assert cli("amend", old, *as_ann).code == 1
    new = cli("amend", old, "-i", '{"item": "Desk"}', *as_ann).out.strip()
    cli("show", new, "--wait")

    assert all(each in cli("requests", new, *as_ann).out for each in (old, "Desk", "Waiting for"))
    assert "Withdrawn" in cli("withdraw", new, *as_ann).out


def test_staff_make_a_request_that_an_admin_finds_by_its_label(cli, stack, url):
    stack.publish(chain(approval(), startableBy="everyone", labels={"order": "{{ trigger.id }}"}))
    as_ann = ("--key", stack.api_key("approver", actor_id="ann"))
    stack.start("p", {"id": 1})

    made = cli("start", "p", "--request", "-i", '{"id": 2}', "--json", *as_ann).json()[
        "executionId"
    ]
    cli("show", made, "--wait")

    assert "order:2" in cli("requests", *as_ann).out
    assert "Approve gate" in cli("requests", made, *as_ann).out
    assert [run["executionId"] for run in cli("runs", "--label", "order:2", "--json").json()] == [
        made
    ]
    assert cli("tasks", "--longest").out.count("Approve gate") == 2

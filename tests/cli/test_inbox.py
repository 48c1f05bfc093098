from tests.support.graphs import approval, chain, only_task


def ask(stack, *titles, process="p", **config):
    stack.publish(chain(approval(title="{{ trigger }}", **config), process=process))
    return [only_task(stack, stack.start(process, title)).task_id for title in titles]


def test_tasks_are_filtered_searched_and_counted(cli, stack, url):
    ask(stack, "Desk", "Lamp")
    ask(stack, "Hot desk", process="travel")

    for whose in ([], ["--actor", "manager"]):
        listed = cli("tasks", *whose, "--search", "desk", "--json").json()
        assert [task["title"] for task in listed] == ["Desk", "Hot desk"]
        assert cli("tasks", *whose, "--process", "p", "--count").out == "2\n"


def test_several_tasks_are_decided_together_and_each_refusal_is_reported(cli, stack, url):
    desk, lamp, sofa = ask(stack, "Desk", "Lamp", "Sofa", allowBulk=True)
    (alone,) = ask(stack, "Car")
    key = ("--key", stack.api_key("approver", actor_id="manager"))

    assert "Give a comment with -m" in cli("approve", desk, "Looks fine.", *key).err
    assert cli("approve", desk, lamp, *key).code == 0
    said = cli("reject", alone, sofa, "-m", "No budget", *key)

    assert said.code == 1
    assert [line.split()[:2] for line in said.out.splitlines()[1:]] == [
        [alone, "BulkNotAllowed"],
        [sofa, "Rejected"],
    ]
    assert [each.decision for each in stack.client().decisions()] == ["Approved"] * 2 + ["Rejected"]

"""Each scene that came with format 2 opens whole, and every run in it comes to its right end."""

import hashlib
import re
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from flowhold import File, FlowholdError, Status
from flowhold.runs.storage.snapshots import memory_json
from tests.codec.test_library_values import made
from tests.formats.scene import PRICES, ROWS
from tests.formats.stage import BUCKET, Stage, saved_scenes
from tests.support import agents as scripted
from tests.support.browser import Visitor
from tests.support.bucket import objects_in
from tests.support.faults import noise
from tests.support.graphs import APPROVE, REJECT, history_of, stored_items
from tests.support.internals import local_of
from tests.support.loopback import fenced_network
from tests.support.slack import Slack, outcome
from tests.support.values import assert_identical

SCENES = saved_scenes()
# Longer than any lease, or any note's delay.
RECOVERY = timedelta(minutes=25)
ENDINGS = {}


def ending(**results):
    """Registers how a scene goes on, and the output or the status of each process's runs.

    `...` leaves that to the function.
    """

    def register(function):
        ENDINGS[function.__name__] = function, results
        return function

    return register


@pytest.fixture(scope="module")
def stage():
    with Stage() as stage:
        yield stage


def case(path):
    name = path.partition("/")[2]
    return pytest.param(name, SCENES[path], id=path)


@pytest.mark.parametrize(("name", "scene"), [case(path) for path in SCENES])
def test_scene_opens_and_ends(stage, name, scene):
    stage.open(scene)
    local, key = local_of(stage), stage.api_key()
    for record in stage.records():
        reply = stage.request("GET", f"/api/executions/{record.execution_id}", key=key)
        assert reply.status == (404 if record.is_erased else 200)
    go_on, results = ENDINGS[name]

    go_on(stage)

    assert results.keys() == stage.runs.keys()
    for process, result in results.items():
        for run in map(stage.execution, () if result is ... else stage.runs[process]):
            got = run.status if isinstance(result, Status) else run.output
            assert got == result, process
    stage.advance(RECOVERY)
    assert [each.process_id for each in stage.records() if not each.status.is_final] == []
    assert [each.process_id for each in stage.records() if each.outbox.deliveries] == []
    items = local.items(local.settings.executions_table)
    # A file's item has a due time instead, since the sweep must delete its object first.
    lasting = (item for item in items if not (item["pk"]["S"][:5] == "file#" and "DueAt" in item))
    assert {item["pk"]["S"] for item in lasting if "ttl" not in item} <= {"shards"}
    assert local.invoker.dead_letters == []


def test_failed_item_of_a_format_2_parent_stops_expiring_once_the_parent_changes(stage):
    stage.open(SCENES["format-2/items"])

    stage.answer("c")

    assert [each.ttl for each in stage.records() if each.status is Status.FAILED] == [None]


def refusal(stage, token, body=APPROVE, **options):
    with pytest.raises(FlowholdError) as refused:
        stage.resume(token, body, **options)
    return refused.value.code


def answer_all(stage, *actors):
    for actor in actors:
        stage.answer(actor)


def statuses(stage, process):
    return [stage.execution(each).status for each in stage.runs[process]]


@ending(loop="4: Bluer")
def loop(stage):
    key, (first, *_, last) = stage.kept["key"], stage.outside.tokens["editor"]
    assert refusal(stage, first, key=key) == "AlreadyAnswered"
    assert refusal(stage, last) == "SignInRequired"
    stage.answer("editor", REJECT | {"comment": "Bluer"}, key=key)
    stage.answer("editor", APPROVE | {"comment": "Good"}, key=key)


@ending(flow="draft 2")
def flow_in_python(stage):
    stage.answer("editor")


@ending(items=...)
def items(stage):
    assert [task.actor_id for task in stage.tasks(*stage.runs["items"])] == ["c", "d"]
    answer_all(stage, "c", "d", "e")
    output = stage.run("items").output
    assert output["results"] == ["a", None, "c", "d", "e", None]
    assert [each["code"] for each in output["failures"]] == ["Refused", "Cancelled"]


@ending(parent=[[2, 4], "sync"], **{"async": "async"})
def sub_workflows(stage):
    answer_all(stage, "sync", "async")


@ending(reserve=Status.COMPLETED, handed="handed")
def reserve(stage):
    stage.answer("handed")


@ending(races=42)
def races(stage):
    stage.send_event("paid", 1, 42)
    for loser in ("tortoise", "late"):
        assert refusal(stage, stage.outside.tokens[loser][-1]) == "TaskWithdrawn"


@ending(events={"a": 10, "b": "late", "c": 20, "d": 30})
def events(stage):
    stage.send_event("paid", "early", 99, id=2)  # a repeat
    stage.send_event("paid", "late", "late")
    stage.send_event("paid", "early", 30, id=3)
    assert len(history_of(stage.run("events"), "EventRefused")) == 1


@ending(redone=..., redoing=...)
def lost_work(stage):
    stage.send_event("paid", "redone", "late")
    stage.advance(RECOVERY)
    for process, output in (("redone", ["late"]), ("redoing", ["early"])):
        assert output in [stage.execution(each).output for each in stage.runs[process]]


@ending(queue="mended")
def queue(stage):
    assert statuses(stage, "queue") == [Status.QUEUED, Status.SUSPENDED, Status.QUEUED]
    assert stage.start("queue", "d").status is Status.QUEUED
    stage.answer("b")
    assert statuses(stage, "queue") == [Status.QUEUED, Status.COMPLETED, Status.SUSPENDED]
    answer_all(stage, "c", "d")


@ending(batched=..., **{"flowhold:batch": {"matched": 2, "done": 1, "refused": 1}})
def batch(stage):
    stage.advance(timedelta(minutes=2))
    client, (lost, kept) = stage.client(), stage.runs["batched"]
    batch_id = stage.run("flowhold:batch").execution_id
    assert client.batch(batch_id).filter == {"processId": "batched"}
    assert [each.execution_id for each in client.batch_refusals(batch_id)] == [lost]
    assert stage.execution(kept).status is Status.COMPLETED


@ending(restarted=...)
def restarted(stage):
    (old,) = (each for each in stage.records() if each.followed_by)
    stage.answer("again")
    new = stage.restart(old.execution_id)
    assert (new.execution_id, new.output) == (old.followed_by, "same")


@ending(turns=[Decimal("2.20"), {"left": "Rejected", "right": "Approved"}])
def turns(stage):
    stage.answer("right")


@ending(callbacks={"sent": "sent", "invoked": "invoked"}, failed="out", tried="tried")
def callbacks(stage):
    stage.retry(*stage.runs["failed"])
    stage.advance(RECOVERY)
    assert len(stage.outside.tokens["out"]) == 1
    for name in ("sent", "invoked", "out", "unsent", "refused", "tried"):
        stage.answer(name, name)


@ending(decisions=["red", 2, "blue", 3, "Rejected"])
def decisions(stage):
    rows = {row.actor_id: row for row in stage.client().decisions(evidence=True)}
    assert (rows["chose"].choice, rows["edited"].is_edited) == ("red", True)
    assert refusal(stage, stage.outside.tokens["chooses"][-1], {"choice": "blue"})
    stage.answer("chooses", {"choice": "blue", "comment": "Calmer"})
    stage.answer("edits", APPROVE | {"value": 3})
    stage.answer("y", REJECT)


@ending(calendar="calendar", escalated="escalated")
def calendar(stage):
    stage.answer("director")
    stage.advance(timedelta(days=2))
    (task,) = stage.tasks(*stage.runs["calendar"])
    assert task.actor_id == "director"
    deadline = datetime.fromisoformat("2030-01-09T13:00+01:00")
    assert abs(task.expires_at - deadline) < timedelta(seconds=1)
    stage.answer("director")


@ending(deputies="Deputy@Example.com")
def deputies(stage):
    key = stage.api_key("approver", actor_id="deputy@example.com")
    (task,) = stage.request("GET", "/api/tasks", key=key).json()["items"]
    assert task["onBehalfOf"] == "away"
    answer_all(stage, "Deputy@Example.com", "Deputy@Example.com")


@ending(long=[hashlib.sha256(noise(2200).encode()).hexdigest(), "first", "third"])
def long_run(stage):
    tokens = stage.outside.tokens
    assert refusal(stage, tokens["first"][0]) == "AlreadyAnswered"
    first = history_of(stage.run("long"), "TaskOpened")[0]["taskId"]
    task = stage.request("GET", f"/api/tasks/{first}", key=stage.api_key()).json()
    assert task["details"] == noise(2200)
    assert len(tokens["last"]) == 3
    run = stage.resume(tokens["last"][0], APPROVE)
    assert len(history_of(run, "TaskAnswered")) == 4


@ending(chain=...)
def requests(stage):
    def get(run_id):
        return stage.request("GET", f"/api/requests/{run_id}", key=stage.kept["key"]).json()

    old, new = stage.runs["chain"]
    assert (get(old)["outcome"], get(old)["followedBy"]) == ("Withdrawn", new)
    assert (get(new)["input"], get(new)["waitingFor"]) == ({"amount": 2}, ["deputy"])
    for actor in ("deputy", "third"):
        stage.answer(actor)
    assert get(new)["outcome"] == "Approved"
    assert history_of(stage.execution(new), "NotificationSent")[-1]["actorId"] == "clerk"


@ending(request="request", retained=1, erased=...)
def audit(stage):
    def get(path):
        return stage.request("GET", f"/api/{path}", key=stage.kept["key"]).json()

    for path in ("executions?label=order:7", "requests"):
        assert [each["executionId"] for each in get(path)["items"]] == stage.runs["request"]
    assert get(f"executions/{stage.runs['erased'][0]}")["code"] == "ExecutionErased"
    visitor = Visitor(stage)
    visitor.cookies = dict(stage.kept["cookies"])
    assert visitor.get("/console/runs").status == 200
    stage.answer("request")
    memory = f"executions/{stage.runs['retained'][0]}/memory"
    assert get(memory)["trigger"] == "kept"
    stage.advance(timedelta(days=100))
    assert "trigger" not in get(memory)


@ending(open="open", closed="closed")
def slack(stage):
    with fenced_network() as network:
        workspace = Slack(network, stage)
        workspace.messages += map(dict, stage.kept["messages"])
        assert workspace.click(workspace.messages[0], "ann") == ""
        stage.advance(RECOVERY)
    assert [outcome(each) for each in workspace.messages] == [
        "Approved by ann@example.com.",
        "Approved by bo@example.com.",
    ]


@ending(paused="paused")
def rate_limited(stage):
    with fenced_network() as network:
        workspace = Slack(network, stage)
        stage.advance(timedelta(minutes=2))
        (message,) = workspace.messages
        assert workspace.click(message, "ann") == ""


@ending(values=...)
def values(stage):
    (record,) = stage.records()
    memory = memory_json(local_of(stage).runtime.runs, record).decode()
    assert {"table", "object"} <= set(re.findall(r'"\$type":"(\w+)"', memory))
    assert set(re.findall(r'"of":"(\w+)"', memory)) == {
        *("decimal", "uuid", "date", "datetime", "enum", "mixed"),
        *("list", "dict", "dataclass", "model"),
    }
    rows, prices, letter = stage.answer("reader").output
    assert_identical([rows, prices], [ROWS, PRICES])
    assert letter.template == stage.pinned("values", "library").template == "Dear $name"
    stage.advance(timedelta(hours=25))
    (echo,) = stage.ids_of("echo")
    assert stage.execution(echo).output == Decimal("0.12345678901234567890123")


@ending(libraries=...)
def libraries(stage):
    def described(value):
        shown = re.sub(r"lc_[-0-9a-f]{36}", "", repr(value))  # a message's random id
        return type(value), shown, repr(getattr(value, "dtypes", getattr(value, "dtype", None)))

    *values, binary = stage.answer("reader").output
    for source, value in zip(stage.kept["sources"], values, strict=True):
        assert described(value) == described(made(source)), source
    assert binary.value == b"bytes"


@ending(**{"pydantic-ai": ..., "strands": ...})
def agents(stage):
    stage.redeploy(stage.outside.add_agents())
    for name in ("pydantic-ai", "strands"):
        scripted.ran.clear()
        assert stage.answer(name).output == "Done"
        assert scripted.ran == [("refund", "A7", "12.50")]
        stage.start(name, '["Bye"]')
        assert "Hello" in scripted.heard[-1]


@ending(files=File.from_bytes("receipt.txt", b"Taxi, 12.50"))
def files(stage):
    run = stage.answer("files")
    assert stage.download(run.execution_id, run.output) == b"Taxi, 12.50"


@ending(bucket=noise(700))
def bucket(stage):
    assert objects_in(local_of(stage), BUCKET)
    stage.answer("bucket")
    assert objects_in(local_of(stage), BUCKET) == set()


@ending(shards="done")
def shards(stage):
    key = stage.api_key(actor_id="sharded")
    lists = ["executions?status=Suspended", "executions?label=kind:sharded", "tasks"]
    for path in (*lists, "processes/shards/executions", "waiting-tasks"):
        listed = stage.request("GET", f"/api/{path}", key=key).json()["items"]
        assert sorted(each["executionId"] for each in listed) == sorted(stage.runs["shards"])
    local_of(stage).scheduler.take_due(stage.now + timedelta(days=1))  # the sweep must find them
    stage.advance(timedelta(hours=2))


@ending(queued="served", paged={"results": list("wxyz"), "failures": []}, moved="moved")
def pages(stage):
    assert refusal(stage, stage.outside.tokens["first"][0]) == "TaskReassigned"
    answer_all(stage, *"bcdyz", "last")


def gathered(*results):
    return {"results": list(results), "failures": []}


@ending(launch=gathered("launched"), report=gathered("reported"), erase=...)
def jobs(stage):
    stage.advance(RECOVERY)
    stage.answer("launch")
    assert [each.is_erased for each in stage.records() if each.process_id == "erase"] == [True] * 2


@ending(stopping=["Cancelled", "NodeFailed"])
def stopping_child(stage):
    assert stage.run("stopping").status is Status.SUSPENDED
    stage.advance(RECOVERY)


@ending(stop=gathered("mended", "mended"), revive=gathered("mended", "mended"))
def retried_children(stage):
    stage.advance(RECOVERY)
    assert refusal(stage, stage.outside.tokens["b"][-1]) == "TaskWithdrawn"
    stage.retry(*stage.runs["stop"])
    answer_all(stage, "b", "d")


@ending(
    overdue=Status.FAILED,
    unseen="unseen",
    undelivered="undelivered",
    taken="taken",
    applied="applied",
)
def undone_events(stage):
    stage.advance(RECOVERY)
    stage.answer("applied")
    assert stored_items(stage, "subscribers") == []


@ending(timed="Rejected", gathered=gathered("gathered"), read="read")
def outcomes(stage):
    stage.advance(RECOVERY)


@ending(admitted="admitted", replaced=...)
def undone_lines(stage):
    stage.advance(RECOVERY)
    answer_all(stage, "admitted", "replaced")
    assert statuses(stage, "replaced") == [Status.CANCELLED, Status.COMPLETED]


@ending(
    filing="filing",
    purging=Status.CANCELLED,
    expiring=Status.CANCELLED,
    unindexed="unindexed",
    reassigned="reassigned",
    noted="noted",
)
def undone_chores(stage):
    stage.advance(RECOVERY)
    client = stage.client()
    (row,) = client.decisions(process_id="filing", evidence=True)
    assert row.shown["details"] == noise(2200)
    listed = stage.request("GET", "/api/executions?label=order:7", key=stage.api_key()).json()
    assert [each["executionId"] for each in listed["items"]] == stage.runs["unindexed"]
    answer_all(stage, "filing", "unindexed", "other", "noted")
    assert not [each for each in stored_items(stage, "annex") if "memory#" in each["sk"]["S"]]


@ending(suspect="suspect", backoff="mended", port="later", excused="excused")
def leases(stage):
    stage.advance(timedelta(hours=1))
    answer_all(stage, "suspect", "excused")
    assert stage.run("port").nodes[0]["port"] == "later"


@ending(heartbeat="done", beating="done")
def heartbeat(stage):
    """Format 2 ended a lease when its heartbeat stopped. Such a lease runs its full time."""
    stage.advance(timedelta(minutes=2))
    assert stage.run("beating").status is Status.RUNNING
    stage.advance(RECOVERY)


@ending(busy="mended", traced=Status.FAILED)
def reporting(stage):
    assert stage.run("busy").custom_status == "Calling search"
    stage.advance(RECOVERY)
    assert stage.run("busy").custom_status == {"done": 1}
    assert [each.outbox.spans for each in stage.records()] == [[], []]


@ending(revoked=Status.CANCELLED)
def revoked_lease(stage):
    assert stage.records()[0].outbox.revoked_lease is not None
    stage.advance(RECOVERY)
    assert stage.records()[0].due_at is None


@ending(
    late=Status.FAILED,
    cancelled=Status.CANCELLED,
    undone="no",
    stuck=Status.FAILED,
    cleaned=Status.FAILED,
    kept=Status.FAILED,
    announced="announced",
)
def cleaning_up(stage):
    stage.advance(RECOVERY)
    answer_all(stage, "late", "cancelled", "undone", "announced")
    assert stage.retry(stage.run("stuck").execution_id).error.message == "Refused"
    with pytest.raises(FlowholdError, match="has cleaned up"):
        stage.retry(stage.run("cleaned").execution_id)
    assert [each.process_id for each in stage.records() if each.can_be_retried] == ["kept"]


@ending(
    shared={"lines": [{"sku": "a", "by": "line a"}, {"sku": "b", "by": "line b"}]},
    pending="ink",
    charging="charged",
    gathering=("pen", True, "picker"),
    racing=(1, "racer"),
    cancelled=Status.CANCELLED,
)
def functions(stage):
    answer_all(stage, "line b", "closer", "picker", "racer", "keeper")
    stage.advance(timedelta(hours=2))

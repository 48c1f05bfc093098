"""The crash matrix for a run with files: one in its input, one from a node and one in an answer."""

from datetime import timedelta

import pytest

from flowhold import File
from tests.faults import stories
from tests.faults.stories import Story, with_faults
from tests.faults.test_crash_matrix import dealt, everywhere
from tests.faults.world import World
from tests.support import internals
from tests.support.faults import FAULTS
from tests.support.files import FILE, objects_of_files
from tests.support.graphs import chain, node, stored_items
from tests.support.sampling import scaled

pytestmark = pytest.mark.faults
SCAN = {"type": "object", "properties": {"scan": FILE}}


@pytest.fixture(autouse=True)
def _stamping(monkeypatch):
    def stamp(ctx, seen):
        return ctx.files.write("stamped", ctx.files.read(ctx.trigger["scan"]) + b", stamped")

    monkeypatch.setitem(stories.NODES, "stamp", stamp)
    monkeypatch.setattr(internals.DATABASE_THREADS, 1)  # so that a call keeps its number


class FileWorld(World):
    def upload(self, data, path="/api/uploads", **headers):
        file = File.from_bytes("scan", data).model_dump()
        begun = self.post(path, file, **headers)[0].json()
        assert self.local.request("PUT", begun["url"], begun["headers"].items(), data).status == 200
        return {"scan": file}

    def assert_at_rest(self):
        self.wait(timedelta(hours=25))
        assert self.local.invoker.dead_letters == []
        assert objects_of_files(self.stack) == set(), "an object is left"
        assert stored_items(self.stack, "file") == [], "an item is left"

    def save(self):
        restore_the_rest, s3 = super().save(), self.local.clients.s3
        bucket = {"Bucket": self.local.settings.file_bucket}
        keys = objects_of_files(self.stack)
        saved = {key: s3.get_object(**bucket, Key=key)["Body"].read() for key in keys}

        def restore():
            restore_the_rest()
            for key in objects_of_files(self.stack):
                s3.delete_object(**bucket, Key=key)
            for key, body in saved.items():
                s3.put_object(**bucket, Key=key, Body=body)

        return restore


def start(world):
    reply, _ = world.post("/api/processes/p/executions", world.upload(b"in"), idempotency_key="k")
    world.seen.execution_id = reply.json()["executionId"]


def answer(world):
    world.wait_until(lambda: "manager" in world.seen.tokens, "nobody was asked")
    path = f"/api/executions/{world.seen.tokens['manager']}/uploads"
    world.answer("manager", world.upload(b"out", path, authorization=""))


def read(world):
    world.wait_until(lambda: world.run.status == "Completed", "the run never ended")
    world.wait(timedelta(hours=1))
    for data in (b"in", b"in, stamped", b"out"):
        assert world.stack.download(world.seen.execution_id, File.from_bytes("a", data)) == data


def erase(world):
    world.post(f"/api/executions/{world.seen.execution_id}", method="DELETE")


def expire(world):
    world.wait(timedelta(days=4))


FORM = node("form", "form", {"actor": "manager", "schema": SCAN})
DEFINITION = chain(node("stamp", "stamp"), FORM, inputSchema=SCAN, retain={"record": "P3D"})


def story(ending):
    steps = {"start": start, "answer": answer, "read": read, "end": ending}
    return Story(DEFINITION, steps, FileWorld.assert_at_rest, FileWorld)


def is_about_a_file(call):
    return call.service == "s3" or b"file#" in (call.request.body or b"")


@pytest.mark.parametrize(
    ("ending", "step"), [(erase, "start"), (expire, "answer"), (erase, "end"), (expire, "end")]
)
def test_no_file_is_lost_or_left_after_any_fault_at_any_call_about_one(ending, step):
    def plan(count):
        return [each for fault in FAULTS for each in everywhere(fault)(count)]

    with_faults(story(ending), step, scaled(dealt(step), plan), only=is_about_a_file)

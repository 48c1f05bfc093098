"""A stack on which one scene is written, or opened again, and the scene as it is kept in a file."""

import base64
import json
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from unittest import mock

from flowhold.local.invoker import InvocationKilled
from flowhold.local.stack import LocalStack
from flowhold.runs.model import Record
from flowhold.testing import Harness, harness
from tests.formats.scene import Outside
from tests.support import internals
from tests.support.graphs import APPROVE, stored_items
from tests.support.internals import local_of

FILES = sorted(Path(__file__).parent.glob("format-*.json"))
BUCKET = "fixture-bucket"
# A Monday morning, for the calendar's sake.
_BEGINNING = datetime.fromisoformat("2030-01-07T10:00:00+00:00")


def with_bytes(value):
    return {"B": base64.b64decode(value["B"])} if value.keys() == {"B"} else value


def saved_scenes():
    """By FILE/NAME."""
    files = {path.stem: json.loads(path.read_text(), object_hook=with_bytes) for path in FILES}
    return {
        f"{stem}/{name}": scene
        for stem, file in files.items()
        for name, scene in file.get("scenes", {}).items()
    }


def stored_by(local):
    return {
        "schedules": [{"Name": each.name, **each.request} for each in local.scheduler.schedules()],
        "tables": {name.rpartition("-")[2]: local.items(name) for name in local.tables},
    }


def put_back(local, stored):
    for table, items in stored["tables"].items():
        for item in items:
            local.clients.dynamodb.put_item(TableName=f"{local.name}-{table}", Item=item)
    for schedule in stored["schedules"]:
        local.clients.scheduler.create_schedule(**schedule)


class Stage(Harness):
    """Its name is fixed, since a note holds a table's name. `runs` has each process's own ids."""

    def __init__(self, *, is_broken=False):
        self.outside = Outside(is_broken=is_broken)
        self.runs, self.kept = {}, {}
        with mock.patch.object(harness, "LocalStack", partial(LocalStack, name="fixture")):
            super().__init__(
                self.outside.app,
                now=_BEGINNING,
                settings={"allowed_hosts": "default=127.0.0.1"},
                functions={"hook": self.outside.hook},
            )
        self.outside.clock = self._stack.clock

    def answer(self, actor, body=APPROVE, **options):
        """With the latest token that reached them."""
        return self.resume(self.outside.tokens[actor][-1], body, **options)

    def run(self, process):
        (execution_id,) = self.runs[process]
        return self.execution(execution_id)

    def documents(self, kind, model):
        value = local_of(self).runtime.documents.value
        database, table = local_of(self).runtime.database, local_of(self).runtime.runs.table
        keys = (table.key(item["pk"]["S"], item["sk"]["S"]) for item in stored_items(self, kind))
        return [model.load(value(database.read(key))) for key in keys]

    def records(self):
        return sorted(self.documents("run", Record), key=lambda record: record.started_at)

    def ids_of(self, process):
        return [each.execution_id for each in self.records() if each.process_id == process]

    @contextmanager
    def dying(self, is_time):
        """Every function dies at the first write after which `is_time()` holds."""
        local, deaths = local_of(self), []

        def intercept(call, send):
            if not deaths:
                reply = send()
                if call.operation not in ("PutItem", "BatchWriteItem") or not is_time():
                    return reply
            deaths.append(call)
            raise InvocationKilled

        local.transport.interceptors.insert(0, intercept)
        with suppress(InvocationKilled):
            yield
        local.transport.interceptors.remove(intercept)
        local.invoker.take_all()
        assert deaths, "That moment never came."

    def dying_when(self, process, holds):
        """At the first commit that leaves a record of that process so."""
        return self.dying(
            lambda: any(holds(each) for each in self.records() if each.process_id == process)
        )

    def save(self):
        """`kept` is whatever else the scene's end needs, such as a key."""
        s3, runs = local_of(self).clients.s3, {}
        for record in self.records():
            if not record.belongs_to_parent:
                runs.setdefault(record.process_id, []).append(record.execution_id)
        objects = {}
        for bucket in s3.list_buckets()["Buckets"]:
            for each in s3.list_objects_v2(Bucket=bucket["Name"]).get("Contents", ()):
                body = s3.get_object(Bucket=bucket["Name"], Key=each["Key"])["Body"]
                objects[each["Key"]] = {"B": body.read()}
        return {
            "writtenAt": (self.now + timedelta(seconds=1)).isoformat(),
            "runs": runs,
            "tokens": self.outside.tokens,
            "kept": self.kept,
            "objects": objects,
            **stored_by(local_of(self)),
        }

    def open(self, scene):
        """In place of the last one. The functions start cold, with no bucket and one shard."""
        local, runtime = local_of(self), local_of(self).runtime
        for table in (runtime.runs.table, runtime.pinned_table, runtime.catalog_table):
            items = local.items(table.name)
            keys = (table.key(i[table.partition_key]["S"], i[table.sort_key]["S"]) for i in items)
            runtime.database.write_many(dict.fromkeys(keys))
        for each in local.scheduler.schedules():
            local.clients.scheduler.delete_schedule(Name=each.name, GroupName=each.group)
        local.invoker.take_all()
        local.invoker.dead_letters.clear()
        internals.set_time(local.clock, datetime.fromisoformat(scene["writtenAt"]))
        local.recycle()
        self._links.clear()
        internals.forget_history(self)
        put_back(local, scene)
        for key, body in scene["objects"].items():
            bucket = local.settings.file_bucket if key.startswith(("runs/", "uploads/")) else BUCKET
            local.clients.s3.create_bucket(Bucket=bucket)
            local.clients.s3.put_object(Bucket=bucket, Key=key, Body=body["B"])
        self.runs, self.kept = scene["runs"], scene["kept"]
        self.outside.tokens.clear()
        self.outside.tokens.update({actor: list(each) for actor, each in scene["tokens"].items()})

"""The whole stack in one process: the real handlers and stores, on moto."""

import importlib
import secrets
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any, Self

from flowhold.app import App
from flowhold.aws import due
from flowhold.aws.clients import Clients
from flowhold.aws.database import TTL
from flowhold.clock import Clock
from flowhold.files import File
from flowhold.handlers.function import Handler
from flowhold.local import bucket
from flowhold.local.clock import MovableClock
from flowhold.local.gateway import Reply, http_event, reply_of, target_of
from flowhold.local.invoker import Context, Invoker, new_request_id
from flowhold.local.sandbox import ACCOUNT, REGION, sandbox
from flowhold.local.scheduler import Schedule, Scheduler
from flowhold.local.transport import Transport
from flowhold.packaging.template import create_tables, function_timeouts
from flowhold.runs.runtime import Observers, Runtime
from flowhold.settings import Settings
from flowhold.web.auth.keys import ApiKeys

_SWEEP_PERIOD = timedelta(minutes=1)


@dataclass(frozen=True, slots=True)
class _PatientClock:
    """The api function's under a movable clock: while it waits, queued work gets done."""

    clock: MovableClock
    meanwhile: Callable[[], None]

    def now(self) -> datetime:
        return self.clock.now()

    def sleep(self, seconds: float) -> None:
        self.meanwhile()
        self.clock.sleep(seconds)

    def call_later(self, seconds: float, callback: Callable[[], None]) -> Callable[[], None]:
        return self.clock.call_later(seconds, callback)


class LocalStack:
    """Functions go by their short names: api, run, resume, timeout and sweep.

    Asynchronous calls wait in `invoker.queue` until someone drains it. Stacks of one `name` on one
    `dynamodb_url` share their tables, which then outlive them. `settings` overrides Settings.
    """

    def __init__(
        self,
        app: App,
        *,
        clock: Clock | None = None,
        dynamodb_url: str | None = None,
        name: str | None = None,
        settings: Mapping[str, Any] | None = None,
        observers: Observers | None = None,
    ) -> None:
        self.app = app
        self.name = name or f"flowhold-{secrets.token_hex(4)}"
        self.clock = clock or MovableClock()
        self.observers = observers or Observers()
        self.settings = replace(_settings(self.name), **(settings or {}))
        self.timeouts = function_timeouts()
        self.scheduler = Scheduler(self.clock)
        self.invoker = Invoker({f"{self.name}-{each}": each for each in self.timeouts}, self.invoke)
        stand_ins = {"scheduler": self.scheduler.observe, "lambda": self.invoker.answer}
        stand_ins["s3"] = partial(bucket.make_on_first_use, self.settings.file_bucket)
        self.transport = Transport(dynamodb_url, stand_ins)
        self._drops_tables = name is None and dynamodb_url is not None
        self._function_clients: dict[str, Clients] = {}
        self._warm: dict[str, Handler] = {}
        self._warming = threading.Lock()
        self._closing = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as opened:
            opened.enter_context(sandbox())
            opened.callback(self.transport.close)
            # For setting up and looking in. No interceptor sees their calls.
            self.clients = self.transport.clients("operator", intercepted=False)
            self.runtime = self._runtime(self.app, self.clients, self.clock)
            opened.callback(self._function_clients.clear)
            opened.callback(self._warm.clear)
            self.tables = list(create_tables(self.clients.dynamodb, f"{self.name}-").values())
            for table in self.tables if self._drops_tables else ():
                opened.callback(self.clients.dynamodb.delete_table, TableName=table)
            self.make_bucket()
            for group in (self.settings.timer_group, self.settings.schedule_group):
                self.clients.scheduler.create_schedule_group(Name=group)
            if self.settings.event_bus:
                with suppress(self.clients.events.exceptions.ResourceAlreadyExistsException):
                    self.clients.events.create_event_bus(Name=self.settings.event_bus)
            self._closing = opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def make_bucket(self) -> None:
        """The one that the settings name, if any. It is in moto, wherever the tables are."""
        if name := self.settings.bucket:
            self.clients.s3.create_bucket(Bucket=name)
            self.clients.s3.put_bucket_versioning(
                Bucket=name, VersioningConfiguration={"Status": "Enabled"}
            )

    def invoke(self, function: str, event: Any, request_id: str | None = None) -> Any:
        deadline = self.clock.now() + timedelta(seconds=self.timeouts[function])
        context = Context(function, deadline, self.clock, request_id or new_request_id())
        return self._handler(function)(event, context)

    def request(
        self, method: str, url: str, headers: Iterable[tuple[str, str]] = (), body: bytes = b""
    ) -> Reply:
        if self.is_for_bucket(url):
            named = {name.lower(): value for name, value in headers}
            return bucket.respond(self.runtime, method, target_of(url), named, body)
        event = http_event(method, target_of(url), headers, body, self.clock.now())
        return reply_of(self.invoke("api", event))

    def is_for_bucket(self, url: str) -> bool:
        return f"/{self.settings.file_bucket}/" in url.partition("?")[0]

    def upload(self, folder: str, file: File, data: bytes) -> None:
        """Upload a file as the sender whose folder that is."""
        url, headers, _ = self.runtime.files.begin_upload(folder, file)
        self.request("PUT", url, headers.items(), data)

    def issue_key(
        self,
        tenant_id: str,
        label: str,
        role: Any = "admin",
        actor_id: str | None = None,
        groups: Iterable[str] = (),
    ) -> str:
        keys = ApiKeys(self.runtime.database, self.runtime.catalog_table, self.clock)
        key, _ = keys.issue(tenant_id, label=label, role=role, actor_id=actor_id, groups=(*groups,))
        return key

    def recycle(self, app: App | None = None) -> None:
        """Every function starts cold again, as after a deployment, of `app` if one is given."""
        with self._warming:
            self.app = app or self.app
            self._warm.clear()
            self.runtime = self._runtime(self.app, self.clients, self.clock)

    def fire_schedules(self, until: datetime | None = None, group: str | None = None) -> None:
        """Queues the target of each schedule that is due."""
        for schedule in self.scheduler.take_due(until or self.clock.now(), group):
            self.fire(schedule)

    def fire(self, schedule: Schedule) -> None:
        self.invoker.enqueue(schedule.function, schedule.event())
        if schedule.deletes_itself and schedule.request["ScheduleExpression"].startswith("at("):
            with suppress(self.clients.scheduler.exceptions.ResourceNotFoundException):
                self.clients.scheduler.delete_schedule(Name=schedule.name, GroupName=schedule.group)

    def next_due(self) -> datetime | None:
        """When the sweep will next find something."""
        runtime = self.runtime
        shards = runtime.shards
        pages = (
            runtime.database.query(
                runtime.runs.table, ("DueShard", str(key)), index=due.INDEX, limit=2
            )
            for key in due.keys_of(shards.refresh())
        )
        work = (item for page in pages for item in page.items if item["pk"] != shards.key.partition)
        times = (due.moment_of(item["DueAt"]) for item in work)
        return min(times, default=None)

    def advance(self, delta: timedelta) -> None:
        """Moves the clock on, stopping wherever a schedule or the sweep has something to do."""
        clock = self.clock
        if not isinstance(clock, MovableClock):
            raise TypeError("This stack runs on the real clock.")
        end = clock.now() + delta
        self.invoker.drain()
        swept_at = None
        while True:
            sweep_at = self.next_due()
            if sweep_at and swept_at and sweep_at <= swept_at:  # the last sweep could not clear it
                sweep_at = swept_at + _SWEEP_PERIOD
            times = [at for at in (sweep_at, self.scheduler.next_time()) if at and at <= end]
            clock.move_to(min(times, default=end))
            if not times:
                return
            self.fire_schedules()
            is_sweep_time = sweep_at is not None and sweep_at <= clock.now()
            if is_sweep_time:
                # A timer is rounded up to the second, and should still beat the sweep to its run.
                self.fire_schedules(clock.now() + timedelta(seconds=1), self.settings.timer_group)
            self.invoker.drain()
            if is_sweep_time:
                swept_at = clock.now()
                self.invoker.enqueue(f"{self.name}-sweep", {})
                self.invoker.drain()

    def items(self, table: str) -> list[dict[str, Any]]:
        """Every item, in DynamoDB's wire form."""
        pages = self.clients.dynamodb.get_paginator("scan").paginate(
            TableName=table, ConsistentRead=True
        )
        return [item for page in pages for item in page["Items"]]

    def purge_expired(self) -> None:
        """Deletes every item whose TTL has passed, as DynamoDB may do at any time."""
        runtime, now = self.runtime, self.clock.now().timestamp()
        for table in (runtime.runs.table, runtime.pinned_table, runtime.catalog_table):
            expired = [
                table.key(item[table.partition_key]["S"], item[table.sort_key]["S"])
                for item in self.items(table.name)
                if TTL in item and int(item[TTL]["N"]) <= now
            ]
            runtime.database.write_many(dict.fromkeys(expired))

    def _handler(self, function: str) -> Handler:
        with self._warming:
            if function not in self._warm:
                if function not in self._function_clients:
                    self._function_clients[function] = self.transport.clients(function)
                clock = self.clock
                if function == "api" and isinstance(clock, MovableClock):
                    clock = _PatientClock(clock, self.invoker.drain)
                # As deployed, these two have no layer with the user's code.
                app = App() if function in ("timeout", "sweep") else self.app
                runtime = self._runtime(app, self._function_clients[function], clock)
                module = importlib.import_module(f"flowhold.handlers.{function}")
                self._warm[function] = module.bind(runtime)
            return self._warm[function]

    def _runtime(self, app: App, clients: Clients, clock: Clock) -> Runtime:
        endpoint = self.settings.file_endpoint or self.settings.public_url.rstrip("/")
        return Runtime(
            app, replace(self.settings, file_endpoint=endpoint), clients, clock, self.observers
        )


def _settings(name: str) -> Settings:
    function = f"arn:aws:lambda:{REGION}:{ACCOUNT}:function:{name}"
    return Settings(
        executions_table=f"{name}-ExecutionsTable",
        pinned_table=f"{name}-PinnedDataTable",
        catalog_table=f"{name}-CatalogTable",
        resume_function=f"{name}-resume",
        run_function_arn=f"{function}-run",
        timeout_function_arn=f"{function}-timeout",
        timer_group=f"{name}-timers",
        timer_role_arn=f"arn:aws:iam::{ACCOUNT}:role/{name}-TimerRole",
        schedule_group=f"{name}-schedules",
        schedule_role_arn=f"arn:aws:iam::{ACCOUNT}:role/{name}-ScheduleRole",
        event_bus=name,
        file_bucket=f"{name}-filebucket".lower(),
        public_url="http://localhost",
    )

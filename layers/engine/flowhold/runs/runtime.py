"""The stores and services that operations share. They hold no run's data between calls."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from flowhold.app import App, AppParts
from flowhold.aws.blobs import Blobs
from flowhold.aws.blobs.staging import Staging
from flowhold.aws.catalog_cache import CatalogCache
from flowhold.aws.clients import Clients
from flowhold.aws.database import Database, Table, in_parallel
from flowhold.aws.dispatch import Dispatcher
from flowhold.aws.documents import Documents, Guard, unguarded
from flowhold.aws.files import FileStore
from flowhold.aws.pinned import PinnedData
from flowhold.aws.services import TenantServices
from flowhold.aws.shards import Shards
from flowhold.clock import Clock
from flowhold.engine.children.walk_state import NewChild
from flowhold.engine.node.services import Services
from flowhold.engine.progress import NodeState
from flowhold.errors import FlowholdError, Unavailable
from flowhold.runs.messages import AdmitQueued, Message, Prefetch, ResumeRun, ResumeRuns
from flowhold.runs.model import Entry, Record
from flowhold.runs.storage.definitions import Definitions
from flowhold.runs.storage.deputies import Deputies
from flowhold.runs.storage.store import Known, Run, RunStore
from flowhold.runs.transitions import children, concurrency
from flowhold.runs.transitions.apply import Rule, needs_worker
from flowhold.runs.transitions.context import RuleContext
from flowhold.settings import Settings

if TYPE_CHECKING:
    from flowhold.notification import Notification
    from flowhold.runs.reporting.tracing import Tracing

logger = logging.getLogger("flowhold")

_METRIC_OF_ENTRY = {
    "RunStarted": "RunsStarted",
    "RunCompleted": "RunsCompleted",
    "RunFailed": "RunsFailed",
    "RunCancelled": "RunsCancelled",
    "WaitOpened": "WaitsOpened",
    "WaitTimedOut": "WaitsTimedOut",
}
# A lease outlasts its invocation by this much, for clock skew and for Lambda to stop the process.
_LEASE_MARGIN = timedelta(seconds=10)
_RUNS_WOKEN = 10


@dataclass(frozen=True, slots=True)
class Invocation:
    """A Lambda invocation. `seconds_left` says how long it may still run."""

    seconds_left: Callable[[], float]

    def lease_expiry(self, now: datetime) -> datetime:
        return now + timedelta(seconds=max(self.seconds_left(), 0)) + _LEASE_MARGIN


@dataclass(slots=True)
class Observers:
    """Hooks for metrics (name, value, unit), local tools and notifiers beside the app's own."""

    metric: Callable[[str, float, str], None] = lambda name, value, unit: None
    node_ended: Callable[[str, str, NodeState], None] = lambda execution_id, node_id, state: None
    child_began: Callable[[str, NewChild], None] = lambda parent_id, child: None
    # `why` may quote a receiver's reply, so it is passed here and never logged.
    delivery_failed: Callable[[str, str, str], None] = lambda execution_id, channel, why: None
    notifiers: Mapping[str, Callable[["Notification"], Any]] = field(default_factory=dict)


class Runtime:
    def __init__(
        self,
        app: App,
        settings: Settings,
        clients: Clients,
        clock: Clock,
        observers: Observers | None = None,
    ) -> None:
        self.app = AppParts(app)
        self.settings = settings
        self.clients = clients
        self.clock = clock
        self.observers = observers or Observers()
        self.catalog_table = Table(settings.catalog_table)
        self.pinned_table = Table(settings.pinned_table, "processId", "nodeId")
        self.database = Database(clients, clock)
        table = Table(settings.executions_table)
        self.shards = Shards(self.database, table, settings.shards)
        self.catalog_cache = CatalogCache(self.database, self.shards, self.catalog_table, clock)
        self.blobs = Blobs(self.database, table, clock, clients, settings.bucket, self.shards)
        self.files = FileStore(self.database, table, clock, clients, settings, self.shards)
        self.documents = Documents(self.blobs)
        self.deputies = Deputies(self.documents, self.catalog_cache, self.catalog_table)
        self.runs = RunStore(
            self.documents, self.catalog_cache, self.deputies, self._report_history
        )
        self.definitions = Definitions(
            self.documents, self.catalog_cache, self.catalog_table, self.app, self._admit_queued
        )
        self.dispatcher = Dispatcher(clients, settings)
        # Gives the app that has the batches' workflow. The resume function sets this.
        self.batch_app: Callable[[], AppParts] | None = None
        self.tracing: Tracing | None = None
        if self.app.tracer_provider is not None:
            from flowhold.runs.reporting import tracing

            self.tracing = tracing.Tracing(self.app.tracer_provider)

    @property
    def notifiers(self) -> Mapping[str, Callable[["Notification"], Any]]:
        return {**self.app.notifiers, **self.observers.notifiers}

    def app_of(self, record: Record) -> AppParts:
        """Return the app whose code the run executes: the user's, or the built-in one."""
        return self.batch_app() if record.is_batch and self.batch_app else self.app

    def pinned(self, tenant_id: str, process_id: str, guard: Guard = unguarded) -> PinnedData:
        return PinnedData(self.documents, self.pinned_table, tenant_id, process_id, guard)

    def services(self, tenant_id: str) -> Services:
        return TenantServices(self.settings, self.clients, tenant_id)

    def commit_and_wake(
        self,
        run: Run,
        rule: Rule,
        *,
        staging: Staging | None = None,
        known: Known | None = None,
        rehearsed: RuleContext | None = None,
    ) -> Run:
        """Commit a rule as `RunStore.change` does, then wake the run if its record changed."""
        latest = self.runs.change(run, rule, staging=staging, known=known, rehearsed=rehearsed)
        if latest.record is not run.record:
            self.wake(latest.record)
        return latest

    def wake(self, record: Record) -> None:
        """Invoke the resume function if the run has work to do. The sweep covers a failure."""
        if not needs_worker(record, self.clock.now()):
            return
        message = ResumeRun(execution_id=record.execution_id)
        if record.is_runnable:
            memory = record.memory and record.memory.blob
            message.prefetch = Prefetch(
                definition=(record.tenant_id, record.process_id, record.thread_id),
                memory=memory.id if memory else None,
            )
            if record.base is not None and not children.paged_wait_with_room(record):
                message.prefetch.base = record.base.id
        try:
            self.send(message)
        except Unavailable as error:
            logger.warning("%s The sweep will take it up.", error.message, extra=ids_of(record))

    def wake_together(self, records: Sequence[Record]) -> None:
        """Wake runs that have only side effects to perform, in invocations that they share."""
        ids = [each.execution_id for each in records if needs_worker(each, self.clock.now())]
        try:
            in_parallel(lambda some: self.send(ResumeRuns(execution_ids=[*some])), ids, _RUNS_WOKEN)
        except Unavailable as error:
            logger.warning("%s The sweep will take them up.", error.message)

    def send(self, message: Message) -> None:
        """Invoke the resume function asynchronously. Raise Unavailable if Lambda refuses."""
        self.dispatcher.invoke_resume(message.to_event())

    def _admit_queued(self, tenant_id: str, process_id: str, thread_id: str) -> None:
        """Recheck a thread's queues, since its changed definition may have a higher limit."""
        partition = concurrency.partition(tenant_id, process_id, thread_id)
        with suppress(Unavailable):  # the sweep checks every queue anyway
            if self.database.query(self.runs.table, ("pk", partition), limit=1).items:
                self.send(AdmitQueued(partition=partition))

    def report_failed_delivery(
        self, record: Record, about: Mapping[str, Any], failure: FlowholdError
    ) -> None:
        """Log and count a failed attempt. The history has one entry for all of the attempts."""
        channel = about["channel"]
        fields = {"node_id": about.get("node_id"), "code": failure.code, "channel": channel}
        logger.warning("NotificationFailed", extra=ids_of(record) | fields)
        self.observers.metric("NotificationsFailed", 1, "Count")
        self.observers.delivery_failed(record.execution_id, channel, failure.message)

    def _report_history(self, record: Record, entries: list[Entry]) -> None:
        for entry in entries:
            if entry.type == "NotificationFailed":
                continue
            fields = {"node_id": entry.node_id, "code": entry.code, "channel": entry.channel}
            logger.info(entry.type, extra=ids_of(record) | fields)
            if entry.type in _METRIC_OF_ENTRY:
                self.observers.metric(_METRIC_OF_ENTRY[entry.type], 1, "Count")
            if entry.type == "RunFailed" and record.owes_cleanup:
                self.observers.metric("CleanupsFailed", 1, "Count")


def ids_of(record: Record) -> dict[str, str | None]:
    return {
        "tenant_id": record.tenant_id,
        "process_id": record.process_id,
        "execution_id": record.execution_id,
    }

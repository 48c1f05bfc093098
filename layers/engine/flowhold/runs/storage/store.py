"""Reads and writes runs' records. Each change to a run is one conditional write."""

import logging
import re
import secrets
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

from flowhold import limits
from flowhold.aws.blobs.staging import Staging
from flowhold.aws.catalog_cache import CatalogCache
from flowhold.aws.compression import compress
from flowhold.aws.database import TTL, Item, Key, joined
from flowhold.aws.documents import Documents, Edition, new_mark, with_mark
from flowhold.aws.run_items import RunItems
from flowhold.aws.shards import sharded
from flowhold.codec import dump_plain, load_plain
from flowhold.engine.waits.wait import ActorType
from flowhold.errors import NotFound, RehydrationError, Unavailable
from flowhold.names import actor_key
from flowhold.runs.model import Entry, HeldWait, Lease, Payload, Record, Task
from flowhold.runs.storage import indexes
from flowhold.runs.storage.deputies import Deputies
from flowhold.runs.transitions.apply import Rule, evolve
from flowhold.runs.transitions.context import DeputiesUnread, RuleContext
from flowhold.runs.transitions.lifecycle import LeaseLost, ttl_after

_log = logging.getLogger("flowhold")

T = TypeVar("T")
# Items that have been read already. None says that there is no such item.
Known = Mapping[Key, Item | None]

_INLINE_PACKED_BYTES = 2 * limits.KB
_INLINE_JSON_BYTES = 32 * limits.KB
# How many later writes may pass before a writer can no longer tell that its own one landed.
_MARKS = 64
_EXECUTION_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


@dataclass(frozen=True, slots=True)
class Run:
    """A record, and the item that it was read from. There is no item before the first commit."""

    record: Record
    item: Item | None = None


class AlreadyStarted(Exception):
    def __init__(self, run: Run) -> None:
        self.run = run


class RunStore:
    """The runs in the executions table. `on_commit` gets each commit's new history entries."""

    def __init__(
        self,
        documents: Documents,
        catalog_cache: CatalogCache,
        deputies: Deputies,
        on_commit: Callable[[Record, list[Entry]], None],
    ) -> None:
        self._documents = documents
        self._blobs = documents.blobs
        self._catalog_cache = catalog_cache
        self._on_commit = on_commit
        self._deputies = deputies
        self.database = documents.database
        self.table = documents.blobs.table

    def key(self, execution_id: str) -> Key:
        return self.table.key(joined("run", execution_id))

    def read(
        self,
        execution_id: str,
        reader: Callable[[Run], T],
        *,
        tenant_id: str | None = None,
        known: Known | None = None,
    ) -> T:
        """Return `reader(run)`, calling it again if a blob was deleted while it was reading.

        With a `tenant_id`, another tenant's run or an erased run raises NotFound.
        """
        if not _EXECUTION_ID.fullmatch(execution_id):
            raise _no_such_run()

        def read_own(item: Item) -> tuple[T]:
            if tenant_id is not None and item["TenantId"] != tenant_id:
                raise _no_such_run()
            run = Run(Record.load(self._documents.value(item)), item)
            if tenant_id is not None and run.record.is_erased:
                raise erased(run.record)
            return (reader(run),)

        _, result = self._documents.open(self.key(execution_id), read_own, known)
        if result is None:
            raise _no_such_run()
        return result[0]

    def get(
        self, execution_id: str, *, tenant_id: str | None = None, known: Known | None = None
    ) -> Run:
        return self.read(execution_id, lambda run: run, tenant_id=tenant_id, known=known)

    def prefetch(self, execution_id: str, tenant_id: str) -> Known:
        """Read a run and its tenant's deputies in one call, for a change that may open a task."""
        if not _EXECUTION_ID.fullmatch(execution_id):
            raise _no_such_run()
        keys = [self.key(execution_id), self._deputies.key(tenant_id)]
        return self._catalog_cache.read_many(keys)

    def get_many(
        self, execution_ids: Iterable[str], tenant_id: str, known: Known | None = None
    ) -> dict[str, Record]:
        """Read several records, leaving out any that is missing or damaged."""
        keys = {execution_id: self.key(execution_id) for execution_id in execution_ids}
        known = known or self.database.read_many(keys.values())
        records = {}
        for execution_id in keys:
            try:
                run = self.get(execution_id, tenant_id=tenant_id, known=known)
                records[execution_id] = run.record
            except NotFound:
                continue
            except RehydrationError as error:
                _log.error(error.message, extra={"execution_id": execution_id})
        return records

    def run_items(self, execution_id: str) -> RunItems:
        return RunItems(self._documents, execution_id)

    def tidy_run_items(self, record: Record, prefix: str) -> None:
        """Delete or expire the items that a late writer may have left under the prefix."""
        run_items = self.run_items(record.execution_id)
        if prefix not in record.prefixes():
            run_items.delete(prefix)
            self.purge_if_erased(record)
        elif record.ttl is not None:
            run_items.set_ttl(record.ttl, prefix)
            latest = self.get(record.execution_id).record
            if latest.ttl != record.ttl:  # it was retried meanwhile
                run_items.set_ttl(latest.ttl, prefix)

    def purge_if_erased(self, record: Record) -> None:
        """Delete the bucket's backups of an erased run. A late writer must call this again."""
        if record.is_erased:
            owners = (self.key(record.execution_id), self.run_items(record.execution_id).key(""))
            self._blobs.purge(owners, record.outbox.dead_blobs)

    def staging(self, execution_id: str, lease: Lease | None = None) -> Staging:
        return Staging(self._blobs, self.key(execution_id), lease.next_blob_ids if lease else ())

    def payload(self, staging: Staging, json: bytes, ttl: int | None) -> Payload:
        packed = compress(json)
        if len(packed) <= _INLINE_PACKED_BYTES and len(json) <= _INLINE_JSON_BYTES:
            return Payload(text=json.decode())
        return Payload(blob=staging.add_blob(packed, len(json), ttl))

    def json_of(self, payload: Payload, known: Known | None = None) -> bytes:
        if payload.blob is not None:
            return self._blobs.read(payload.blob, known)
        return b"null" if payload.text is None else payload.text.encode()

    def content_of(self, wait: HeldWait) -> dict[str, Any]:
        """Read what a wait shows or sends, such as its instruction, schema or request."""
        return {} if wait.content is None else load_plain(self.json_of(wait.content))

    def change(
        self,
        run: Run,
        rule: Rule,
        *,
        claim: Rule | None = None,
        staging: Staging | None = None,
        known: Known | None = None,
        rehearsed: RuleContext | None = None,
    ) -> Run:
        """Commit the rule, applying it again whenever another writer has committed first.

        Staged blobs are written before the commit, and deleted if the record does not keep them.
        If the commit's outcome is unknown (Unavailable), nothing is deleted. The tenant's deputies
        are read only if the rule opens a task and they are not `known`.
        """
        staging = staging or self.staging(run.record.execution_id)
        seed = secrets.token_hex(8)
        tenant_id, deputies = run.record.tenant_id, None
        if known and self._deputies.key(tenant_id) in known:
            deputies = self._deputies.read(tenant_id, known)
        for _ in self._documents.rounds():
            try:
                context = rehearsed or RuleContext(self._blobs.clock.now(), seed, deputies)
                rehearsed = None  # a later round needs the current time
                try:
                    record = evolve(run.record, rule, context, claim)
                except DeputiesUnread:
                    deputies = self._deputies.read(tenant_id)
                    continue
                if run.item is not None and record == run.record:
                    break
                run, landed = self._commit(run, record, staging)
            except Exception as error:
                if isinstance(error, Unavailable) and not isinstance(error, LeaseLost):
                    raise
                staging.settle(error.run.item if isinstance(error, AlreadyStarted) else run.item)
                raise
            if landed:
                break
        staging.settle(run.item)
        return run

    def rehearse(self, record: Record, rule: Rule, staging: Staging, known: Known) -> RuleContext:
        """Stage the hints that a rule will need. Pass the result to `change` as `rehearsed`."""
        deputies = self._deputies.read(record.tenant_id, known)
        context = RuleContext(self._blobs.clock.now(), secrets.token_hex(8), deputies)
        self._stage_hints(record, evolve(record, rule, context), staging)
        return context

    def inbox_partition(self, tenant_id: str, actor_type: ActorType, actor_id: str) -> str:
        return joined("inbox", tenant_id, actor_type, actor_id)

    def inbox_keys(self, record: Record, task: Task) -> list[Key]:
        """Return the key of the task's inbox entry, then its format 1 key if that differs."""
        deadline = "~" if task.sorts_at is None else indexes.position_at(task.sorts_at)
        sort = f"{deadline}#{indexes.position_at(task.opened_at)}#{record.task_id(task.key)}"
        partitions = (
            self.inbox_partition(record.tenant_id, task.actor_type, actor_id)
            for actor_id in dict.fromkeys((actor_key(task.actor_id), task.actor_id))
        )
        return [self.table.key(sharded(each, record.shard), sort) for each in partitions]

    def subscription_key(self, stream: str, execution_id: str, subscription_id: str) -> Key:
        return self.table.key(joined("subscribers", stream), f"{execution_id}#{subscription_id}")

    def reserve_key(self, root_id: str) -> Key:
        return self.table.key(joined("descendants", root_id))

    def slack_message_key(self, task_id: str) -> Key:
        return self.table.key(joined("slack", task_id))

    def _stage_hints(self, before: Record, record: Record, staging: Staging) -> list[str]:
        """Stage new inbox entries and subscriptions. Return the names of all of the record's."""
        earlier = {(task.key, task.inbox_id) for _, task in before.tasks()}
        listed = [task for _, task in record.tasks() if task.is_listed]
        for task in listed:
            if (task.key, task.inbox_id) not in earlier:
                # Readers check an entry against the record, so it can be written before the commit.
                entry = indexes.of_open_task(record, task)
                entry[TTL] = ttl_after(task.expires_at, timedelta(hours=1))
                staging.add_item(task.key, self.inbox_keys(record, task)[0], entry)
        subscriptions = record.subscriptions()
        for name in subscriptions.keys() - before.subscriptions().keys():
            # A subscription must exist before its wait looks for events that came earlier.
            key = self.subscription_key(subscriptions[name], record.execution_id, name)
            deadline = next(w.expires_at for w in record.waits if w.event and w.event.id == name)
            # Without a deadline it has no TTL, and staging writes an orphan note for it instead.
            entry = indexes.of_outlying_item(record.execution_id) if deadline else {}
            staging.add_item(name, key, entry | {TTL: ttl_after(deadline, timedelta(hours=1))})
        return [*subscriptions, *(task.key for task in listed)]

    def _commit(self, run: Run, record: Record, staging: Staging) -> tuple[Run, bool]:
        hints = self._stage_hints(run.record, record, staging)
        staging.write()
        edition = Edition(
            json=dump_plain(record.stored()),
            marks=with_mark(run.item, new_mark(), _MARKS),
            attributes=indexes.of_record(record),
            holds=[*record.blobs(), *hints],
        )
        key = self.key(record.execution_id)
        landed, item = self._documents.swap(key, run.item, edition)
        if not landed and run.item is None and item and not self._documents.is_live(item):
            landed, item = self._documents.swap(key, item, edition)  # an expired key is free
        if landed:
            self._on_commit(record, record.entries(run.record.entry_count))
            if item is not None and item["Marks"] == edition.marks:
                return Run(record, item), True
        latest = self.get(record.execution_id, known={key: item})
        if not landed and run.item is None:
            raise AlreadyStarted(latest)
        return latest, landed


def erased(stub: Record) -> NotFound:
    erasure = stub.history[0]
    return NotFound(
        f"Run {stub.execution_id} was erased by {erasure.by} on {erasure.at:%Y-%m-%d}.",
        code="ExecutionErased",
    )


def _no_such_run() -> NotFound:
    return NotFound(
        f"There is no run with that id. A run is kept for {limits.RECORD_DAYS} days after it ends, "
        "or as its definition's `retain` says.",
        code="ExecutionNotFound",
    )

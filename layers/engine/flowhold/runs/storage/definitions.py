"""Loads and publishes definitions. A tenant's published definition overrides a bundled one."""

import hashlib
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from flowhold import limits
from flowhold.app import AppParts
from flowhold.aws.catalog_cache import CatalogCache
from flowhold.aws.database import Item, Key, Table, joined
from flowhold.aws.documents import Documents, Edition
from flowhold.definition import Definition, load_definition
from flowhold.errors import InvalidDefinition, NotFound
from flowhold.names import BATCH_PROCESS
from flowhold.runs.storage.store import Known

_SORT_KEY_BYTES = 1024
# A compiled definition takes about thirty times the bytes of its source.
_CACHE_BYTES = 4 * limits.MB
_RESERVED = (
    f"The process id {BATCH_PROCESS!r} is reserved. An admin starts a batch with POST "
    "/api/batches, and a process of your own needs another id."
)


class Definitions:
    def __init__(
        self,
        documents: Documents,
        catalog_cache: CatalogCache,
        table: Table,
        app: AppParts,
        on_change: Callable[[str, str, str], None],
    ) -> None:
        """`on_change` gets the tenant, process and thread after each publish and unpublish."""
        self._on_change = on_change
        self._documents = documents
        self._catalog_cache = catalog_cache
        self._table = table
        self._app = app
        self._compiled: dict[bytes, Definition] = {}  # least recently used first
        self._compiling = threading.Lock()

    def key(self, tenant_id: str, process_id: str, thread_id: str) -> Key:
        sort = joined(process_id, thread_id)
        if len(sort.encode()) > _SORT_KEY_BYTES:
            # No name is escaped to "%-", so this cannot be another thread's key.
            sort = f"{joined(process_id)}#%-{hashlib.sha256(thread_id.encode()).hexdigest()}"
        return self._table.key(joined("definition", tenant_id), sort)

    def published(self, tenant_id: str) -> list[tuple[str, str]]:
        """List the process and thread of each definition that the tenant has published."""
        items = self.published_items(tenant_id).values()
        return [(item["ProcessId"], item["ThreadId"]) for item in items]

    def published_items(self, tenant_id: str) -> dict[Key, Item]:
        partition = (self._table.partition_key, joined("definition", tenant_id))
        items = self._documents.database.query_all(self._table, partition)
        return {self._table.key_of(item): item for item in items}

    def publish(
        self,
        tenant_id: str,
        source: bytes | str | Mapping[str, Any],
        *,
        process_id: str | None = None,
        thread_id: str | None = None,
        file: str | None = None,
    ) -> Definition:
        """Validate a definition and store it, or raise InvalidDefinition with every problem."""
        definition = load_definition(
            source,
            self._app.node_types,
            file=file,
            process_id=process_id,
            thread_id=thread_id,
            with_warnings=True,
            find_process=partial(self.load, tenant_id),
        )
        if definition.process_id == BATCH_PROCESS:
            raise InvalidDefinition(_RESERVED)
        if definition.function is not None:  # a copy would hide later changes to its keywords
            raise InvalidDefinition(
                "This definition stands for a workflow function, which is deployed with the app "
                "and not published. Change its @app.workflow, and deploy."
            )
        key = self.key(tenant_id, definition.process_id, definition.thread_id)
        names = {"ProcessId": definition.process_id, "ThreadId": definition.thread_id}
        with self._catalog_cache.changing(key):
            self._documents.overwrite(key, Edition(definition.json, attributes=names))
        self._on_change(tenant_id, definition.process_id, definition.thread_id)
        return definition

    def unpublish(self, tenant_id: str, process_id: str, thread_id: str) -> None:
        key = self.key(tenant_id, process_id, thread_id)
        with self._catalog_cache.changing(key):
            removed = self._documents.overwrite(key, None)
        if removed is None:
            raise NotFound(
                f"Process {process_id!r} has no published definition for thread {thread_id!r}. A "
                "bundled one is removed by deploying the app without its file.",
                code="DefinitionNotFound",
            )
        self._on_change(tenant_id, process_id, thread_id)

    def published_json(
        self, tenant_id: str, process_id: str, thread_id: str, known: Known | None = None
    ) -> bytes | None:
        key = self.key(tenant_id, process_id, thread_id)
        item = self._catalog_cache.read(key, known)
        return self._documents.open(key, self._documents.value, item)[1]

    def load(
        self, tenant_id: str, process_id: str, thread_id: str, known: Known | None = None
    ) -> Definition:
        if process_id == BATCH_PROCESS:  # a run of this id acts as an admin
            raise NotFound(_RESERVED, code="DefinitionNotFound")
        published = self.published_json(tenant_id, process_id, thread_id, known)
        if published is not None:
            return self.compile(published)
        if (process_id, thread_id) in self._app.flows.outlines:
            return self._with_app_defaults(self._app.flows.compiled(process_id, thread_id))
        if bundled := self._app.bundle.find(process_id, thread_id):
            file, content = bundled
            return self.compile(content, file)
        raise NotFound(
            f"Process {process_id!r} has no definition for thread {thread_id!r}. Publish one, "
            "add it to the app's definitions folder, or write it with app.flow.",
            code="DefinitionNotFound",
        )

    def compile(self, source: bytes, file: str | None = None) -> Definition:
        """Compile a definition, with a cache by content so that an unchanged one compiles once."""
        with self._compiling:
            compiled = self._compiled
            if source in compiled:
                compiled[source] = compiled.pop(source)
            else:
                loaded = load_definition(
                    source, self._app.node_types, file=file, was_published=file is None
                )
                compiled[source] = self._with_app_defaults(loaded)
                while len(compiled) > 1 and sum(map(len, compiled)) > _CACHE_BYTES:
                    del compiled[next(iter(compiled))]
            return compiled[source]

    def _with_app_defaults(self, definition: Definition) -> Definition:
        """Apply the app's settings. They are not stored, so they also reach runs that wait."""
        if self._app.keep_memory_on_failure:
            return definition.keeping_memory_by_default()
        return definition

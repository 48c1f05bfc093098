"""A context for one node, on the real memory and codec, with no AWS at all."""

import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from flowhold.app import App, AppParts
from flowhold.clock import SystemClock
from flowhold.definition import Step
from flowhold.engine.attempt import Attempts, idempotency_key
from flowhold.engine.context import NodeContext
from flowhold.engine.result import Stop, Success, Suspend
from flowhold.engine.wait import Wait
from flowhold.errors import FlowholdError, NodeError, PermanentError
from flowhold.expressions import Template
from flowhold.memory import ExecutionMemory, InMemoryPinnedStore, Metadata
from flowhold.names import DEFAULT_TENANT, DEFAULT_THREAD
from flowhold.testing.arguments import expect

_NO_INPUT: Any = object()


@dataclass(frozen=True, slots=True)
class NodeOutcome:
    """`output` is as the next node would read it. A node that skips or waits has no `port`."""

    output: Any = None
    port: str | None = None
    wait: Wait | None = None


class FakeContext(NodeContext):
    """Pass it to a node's function, or let `run` call the node as the engine does.

    `outputs` and `pinned` are by node id, `variables` are the globals, and `previous` is the id
    of the output that `get_previous_node_output` gives. A value of a class needs the `app` that
    registers it.
    """

    def __init__(
        self,
        app: App | None = None,
        node_id: str = "node",
        *,
        trigger: Any = _NO_INPUT,
        outputs: Mapping[str, Any] | None = None,
        previous: str | None = None,
        variables: Mapping[str, Any] | None = None,
        pinned: Mapping[str, Any] | None = None,
        secrets: Mapping[str, str] | None = None,
        attempt: int = 1,
        process_id: str = "test",
        thread_id: str = DEFAULT_THREAD,
        tenant_id: str = DEFAULT_TENANT,
        triggered_by: str = "test",
        started_at: datetime | None = None,
    ) -> None:
        expect(app, App | None, "your App first, and the rest by keyword")
        if previous is not None and previous not in (outputs or {}):
            raise FlowholdError(f"previous is {previous!r}, so outputs needs an entry of that id.")
        parts = AppParts(app or App())
        metadata = Metadata(
            execution_id=str(uuid.uuid4()),
            process_id=process_id,
            thread_id=thread_id,
            tenant_id=tenant_id,
            triggered_by=triggered_by,
            started_at=started_at or SystemClock().now(),
        )
        input = parts.codec.encode({} if trigger is _NO_INPUT else trigger, where="the input")
        memory = ExecutionMemory(metadata, parts.codec, InMemoryPinnedStore(), input)
        for source_id, value in (outputs or {}).items():
            memory.set_node_output(source_id, value)
        for source_id, value in (pinned or {}).items():
            memory.pinned.put(source_id, memory.encode_pinned(source_id, value), None)
        key, services = idempotency_key(metadata.execution_id, node_id), _Services(secrets or {})
        setting_up = memory.begin(node_id, previous, key)
        for name, value in (variables or {}).items():
            setting_up.set_global(name, value)
        memory.commit()
        self._previous = previous
        self._attempts = Attempts(memory, parts.node_types, services, triggered_by)
        view = memory.begin(node_id, previous, key)
        super().__init__(view, node_id, attempt, key, lambda: memory.trigger, services)

    def run(self, node_type: str, config: Mapping[str, Any] | None = None) -> NodeOutcome:
        """One attempt: evaluates the config, calls the node, and keeps what it made.

        A failure raises NodeError and leaves nothing. Calling it again is a retry of that node.
        """
        expect(node_type, str, "the name that @app.node gave the type")
        attempts, memory = self._attempts, self._attempts.memory
        if node_type not in attempts.node_types:
            known = ", ".join(sorted(attempts.node_types))
            raise FlowholdError(f"The app has no node type {node_type!r}. It has: {known}.")
        if config and attempts.node_types[node_type].config_model is None:
            raise FlowholdError(f"The node type {node_type!r} takes no config.")
        step = Step(id=self.node_id, type=node_type, config=Template(dict(config or {})))
        memory.commit(keep_output=False)  # what the test has set through self.memory
        try:
            result = attempts.make(step, self._previous, self.attempt)
        finally:
            self.attempt += 1
            self.memory = memory.begin(self.node_id, self._previous, self.idempotency_key)
        if isinstance(result, Stop) and result.error is not None:
            raise PermanentError(result.error, code=result.code)
        if isinstance(result, Success | Stop):
            port = result.port if isinstance(result, Success) else None
            return NodeOutcome(memory.outputs[self.node_id], port)
        return NodeOutcome(wait=result.wait if isinstance(result, Suspend) else None)


@dataclass(frozen=True, slots=True, repr=False)
class _Services:
    secrets: Mapping[str, str]
    allowed_hosts: Collection[str] = ()

    def secret(self, name: str) -> str:
        if name not in self.secrets:
            message = f"There is no secret {name!r}. Give it to FakeContext in secrets=."
            raise NodeError(message, code="SecretNotFound")
        return self.secrets[name]

    def invoke_function(self, name: str, payload: bytes) -> bytes:
        raise PermanentError("A FakeContext calls no function. Use Harness(app, functions=...).")

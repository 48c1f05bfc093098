"""A context for one node, on the real memory and codec, with no AWS at all."""

import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from flowhold.app import App, AppParts
from flowhold.clock import SystemClock
from flowhold.codec import load_plain
from flowhold.definition import Step
from flowhold.engine.node import turns
from flowhold.engine.node.attempt import Attempts, idempotency_key
from flowhold.engine.node.context import FIRST_PASS, Loop, NodeContext, Resumed
from flowhold.engine.node.result import Ask, Stop, Success, Suspend
from flowhold.engine.waits.wait import Wait
from flowhold.errors import FlowholdError, NodeError, PermanentError
from flowhold.expressions import Template
from flowhold.files import File
from flowhold.memory import ExecutionMemory, InMemoryPinnedStore, Metadata
from flowhold.names import DEFAULT_TENANT, DEFAULT_THREAD
from flowhold.testing.arguments import expect

_NO_INPUT: Any = object()


@dataclass(frozen=True, slots=True)
class NodeOutcome:
    """`output` is as the next node would read it. A node that skips or waits has no `port`.

    `wait` is what it suspended on, and `waits` what it asked for, by name.
    """

    output: Any = None
    port: str | None = None
    wait: Wait | None = None
    waits: Mapping[str, Wait] = field(default_factory=dict)


class FakeContext(NodeContext):
    """Pass it to a node's function, or let `run` call the node as the engine does.

    `outputs` and `pinned` are by node id, `variables` are the globals, and `previous` is the id
    of the output that `get_previous_node_output` gives. A value of a class needs the `app` that
    registers it. With `resumed`, the node is one that has asked and been answered. `loop` puts
    it in a later pass.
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
        submitters: Mapping[str, str] | None = None,
        resumed: Resumed | None = None,
        loop: Loop = FIRST_PASS,
        attempt: int = 1,
        process_id: str = "test",
        thread_id: str = DEFAULT_THREAD,
        tenant_id: str = DEFAULT_TENANT,
        triggered_by: str = "test",
        started_at: datetime | None = None,
    ) -> None:
        expect(app, App | None, "your App first, and the rest by keyword")
        expect(loop, Loop, "a flowhold.Loop as loop, such as Loop(2, {'draft': 'text'})")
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
        for source_id, value in loop.last.items():
            memory.keep("last", source_id, memory.encode(value, f"loop.last[{source_id!r}]"))
        key, services = idempotency_key(metadata.execution_id, node_id), _Services(secrets or {})
        setting_up = memory.begin(node_id, previous, key)
        for name, value in (variables or {}).items():
            setting_up.set_global(name, value)
        memory.commit()
        self._previous, self._codec = previous, parts.codec
        self._attempts = Attempts(memory, parts.node_types, services, triggered_by)
        view = memory.begin(node_id, previous, key)
        super().__init__(
            view,
            node_id,
            attempt,
            key,
            lambda: memory.trigger,
            services,
            Loop(loop.pass_number, memory.kept_values("last")),
            submitters=submitters or {},
            status=self._attempts.status,
        )
        self._asked: tuple[Step, Mapping[str, Wait]] | None = None
        if resumed is not None:
            state = memory.encode(resumed.state, "the state")
            turns.begin_turn(memory, node_id, state, resumed.answers)
            self._take(resumed)

    @property
    def custom_status(self) -> Any:
        """The last value that was given to `set_status`, as plain JSON."""
        return load_plain((self._attempts.status.json or "null").encode())

    def run(self, node_type: str, config: Mapping[str, Any] | None = None) -> NodeOutcome:
        """One attempt: evaluates the config, calls the node, and keeps what it made.

        A failure raises NodeError and leaves nothing. Calling it again is a retry of that node.
        """
        expect(node_type, str, "the name that @app.node gave the type")
        attempts = self._attempts
        if node_type not in attempts.node_types:
            known = ", ".join(sorted(attempts.node_types))
            raise FlowholdError(f"The app has no node type {node_type!r}. It has: {known}.")
        if attempts.node_types[node_type].takes_workflow:
            raise FlowholdError("A FakeContext runs no children. Use a Harness for this node.")
        if config and attempts.node_types[node_type].config_model is None:
            raise FlowholdError(f"The node type {node_type!r} takes no config.")
        return self._run(Step(id=self.node_id, type=node_type, config=Template(dict(config or {}))))

    def resume(self, answers: Mapping[str, Any], *, timed_out: Collection[str] = ()) -> NodeOutcome:
        """Settles what `run` asked for, and calls the node again.

        Each answer is as it would be sent, such as `{"decision": "Approved"}`, and counts as that
        of the wait's first actor. `timed_out` names the waits that get none.
        """
        from flowhold.testing.answers import settled

        if self._asked is None:
            raise FlowholdError("The node has not asked for anything. Call run() first.")
        step, waits = self._asked
        if sorted([*answers, *timed_out]) != sorted(waits):
            raise FlowholdError(
                f"The node waits for {', '.join(waits)}. Give each once, as an answer or in "
                "timed_out."
            )
        self._take(settled(waits, answers, self._codec, self._turn + 1))
        self._asked, self.attempt = None, 1
        return self._run(step)

    @property
    def _turn(self) -> int:
        return self.resumed.turn if self.resumed else 0

    def _take(self, given: Resumed) -> None:
        """Begins the turn that has these answers. Its state is in memory already."""
        memory, node_id = self._attempts.memory, self.node_id
        for name, answer in given.answers.items():
            is_late, submitter = name in given.timed_out, given.submitters.get(name)
            turns.keep_answer(memory, node_id, name, answer, timed_out=is_late, submitter=submitter)
        memory.commit(keep_output=False)
        self.resumed = turns.resumed(memory, node_id, given.turn)
        self.idempotency_key = idempotency_key(memory.metadata.execution_id, node_id, 0, given.turn)
        self.memory = memory.begin(node_id, self._previous, self.idempotency_key)

    def _run(self, step: Step) -> NodeOutcome:
        attempts, memory = self._attempts, self._attempts.memory
        if self._asked is not None:
            raise FlowholdError("The node is waiting for answers. Give them to resume().")
        memory.commit(keep_output=False)  # what the test has set through self.memory
        try:
            result = attempts.make(
                step,
                self._previous,
                self.attempt,
                turn=self._turn,
                loop=self.loop,
                submitters=self.submitters,
            )
        finally:
            self.attempt += 1
            self.memory = memory.begin(self.node_id, self._previous, self.idempotency_key)
        if isinstance(result, Stop) and result.error is not None:
            raise PermanentError(result.error, code=result.code)
        if isinstance(result, Success | Stop):
            port = result.port if isinstance(result, Success) else None
            return NodeOutcome(memory.outputs[self.node_id], port)
        if isinstance(result, Ask):
            self._asked = step, result.waits
            return NodeOutcome(waits=result.waits)
        return NodeOutcome(wait=result.wait if isinstance(result, Suspend) else None)


class _FilesInMemory:
    def __init__(self) -> None:
        self._contents: dict[str, bytes] = {}

    def read(self, file: File) -> bytes | None:
        return self._contents.get(file.sha256)

    def write(self, file: File, data: bytes) -> None:
        self._contents[file.sha256] = data


@dataclass(frozen=True, slots=True, repr=False)
class _Services:
    secrets: Mapping[str, str]
    allowed_hosts: Collection[str] = ()
    files: _FilesInMemory = field(default_factory=_FilesInMemory)

    def secret(self, name: str) -> str:
        if name not in self.secrets:
            message = f"There is no secret {name!r}. Give it to FakeContext in secrets=."
            raise NodeError(message, code="SecretNotFound")
        return self.secrets[name]

    def invoke_function(self, name: str, payload: bytes) -> bytes:
        raise PermanentError("A FakeContext calls no function. Use Harness(app, functions=...).")

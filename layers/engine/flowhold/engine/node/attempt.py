"""Makes one attempt of a node: evaluates its config, calls it, and commits or drops its changes."""

import hashlib
import traceback
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import BaseModel, ValidationError

from flowhold import limits
from flowhold.codec import dump_plain
from flowhold.definition import Step
from flowhold.definition.model.calendar import NO_CALENDAR, ambiguity_of
from flowhold.engine.node import turns
from flowhold.engine.node.awaiting import call_and_wait
from flowhold.engine.node.config_values import validate_config
from flowhold.engine.node.context import FIRST_PASS, NOBODY, Loop, NodeContext, node_logger
from flowhold.engine.node.node_type import NodeType
from flowhold.engine.node.result import ERROR_PORT, Ask, Failure, NodeResult, Stop, Success, Suspend
from flowhold.engine.node.scope import Previous, Scope
from flowhold.engine.node.services import NodeServices
from flowhold.engine.node.tracebacks import Frame, frames_of
from flowhold.engine.reporting.custom_status import CustomStatus
from flowhold.engine.reporting.spans import NO_SPANS, MarkFailed, Spans
from flowhold.engine.waits.wait import Wait
from flowhold.errors import (
    ConfigError,
    FlowholdError,
    NodeError,
    PermanentError,
    RehydrationError,
    SerializationError,
    TooLarge,
    Unavailable,
)
from flowhold.memory import ExecutionMemory


@dataclass(slots=True)
class Attempts:
    memory: ExecutionMemory
    node_types: Mapping[str, NodeType]
    services: NodeServices
    starter: str
    status: CustomStatus = field(default_factory=CustomStatus)
    spans: Spans = NO_SPANS

    def for_child(self, memory: ExecutionMemory) -> "Attempts":
        return replace(self, memory=memory, status=self.status.for_child())

    def span(self, node_id: str, type: str, attempt: int = 1) -> AbstractContextManager[MarkFailed]:
        """Open the tracing span of one attempt of a node or a step."""
        run, name = self.memory.metadata, f"node {node_id}"
        return self.spans.span(name, run, node_id=node_id, node_type=type, attempt=attempt)

    def make(
        self,
        step: Step,
        previous: Previous,
        number: int,
        *,
        visit: int = 0,
        turn: int = 0,
        loop: Loop = FIRST_PASS,
        has_calendar: bool = True,
        submitters: Mapping[str, str] = NOBODY,
    ) -> NodeResult:
        """Call a node once, apply its result to memory and return it.

        A failure raises NodeError.
        """
        memory = self.memory
        key = idempotency_key(memory.metadata.execution_id, step.id, visit, turn)
        resumed = turns.resumed(memory, step.id, turn) if turn else None
        view = memory.begin(step.id, previous, key)
        context = NodeContext(
            view,
            step.id,
            number,
            key,
            self._trigger,
            self.services,
            loop,
            resumed,
            submitters,
            status=self.status,
        )
        context._progress = turns.progress(memory, context)
        with self.span(step.id, step.type, number) as mark_failed:
            result = self._call_and_commit(step, previous, context, turn, has_calendar)
            if isinstance(result, Stop) and result.error is not None:
                mark_failed(result.code)
            return result

    def _call_and_commit(
        self, step: Step, previous: Previous, context: NodeContext, turn: int, has_calendar: bool
    ) -> NodeResult:
        try:
            result = self._call(step, previous, context)
            if not has_calendar and any(wait.business_time for wait in _waits_of(result)):
                raise ConfigError(NO_CALENDAR)
            return self._commit(step, result, turn)
        except (Unavailable, RehydrationError):
            self.memory.rollback()
            raise
        except (Exception, SystemExit) as error:
            self._roll_back(context)
            failure = error if isinstance(error, NodeError) else as_node_error(step.id, error)
            failure.frames = frames_of(error)
            if failure.frames or failure is not error:
                self._log(step, error, failure.frames)
            if failure is error:
                raise
            raise failure from error

    def _roll_back(self, context: NodeContext) -> None:
        """Drop a failed attempt's changes, unless the node saved progress for its next attempt."""
        if context._new_progress is not None:
            with suppress(SerializationError):
                turns.keep_progress(self.memory, context, context._new_progress)
        self.memory.rollback()

    def _trigger(self) -> Any:
        return self.memory.trigger

    def _call(self, step: Step, previous: Previous, context: NodeContext) -> NodeResult:
        node_type = self.node_types[step.type]
        returned: object
        if node_type.config_model is None:
            returned = call_and_wait(node_type.function, context)
        else:
            scope = Scope(self.memory, previous, context.loop, context.submitters)
            values = node_type.render(step.config, scope)
            config = _validated(node_type.config_model, values, step)
            returned = call_and_wait(node_type.function, context, config)
        if isinstance(returned, Wait):
            raise ConfigError(
                f"Node {step.id!r} returned a Wait. To open it, return NodeResult.suspend(wait)."
            )
        if not isinstance(returned, NodeResult):
            return Success(returned)
        if isinstance(returned, Success) and returned.port not in step.connected_ports:
            ports = node_type.ports(step.config.source or {})
            if ports is not None and returned.port not in (*ports, ERROR_PORT):
                raise ConfigError(
                    f"Node {step.id!r} left by the port {returned.port!r}, which type "
                    f"{step.type!r} does not have. Its ports are: {', '.join(ports)}."
                )
        return returned

    def _commit(self, step: Step, result: NodeResult, turn: int) -> NodeResult:
        memory = self.memory
        if isinstance(result, Success | Stop):
            output = memory.encode(result.output, f"the output of node {step.id!r}")
            pinned = None
            if isinstance(result, Success) and result.pinned_data is not None:
                pinned = memory.encode_pinned(step.id, result.pinned_data), result.pinned_ttl
            memory.commit()
            memory.set_node_output(step.id, output)
            if pinned is not None:
                memory.pinned.put(step.id, *pinned)
            return result
        if isinstance(result, Failure):
            raise NodeError(result.message)
        if isinstance(result, Ask):
            if turn >= limits.TURNS:
                raise PermanentError(
                    f"Node {step.id!r} has asked {limits.TURNS:,} times, which is the limit. Let "
                    "it end, and lead back to it with an edge that has maxRepeats.",
                    code="TooManyTurns",
                )
            waits = {name: self._prepare_wait(step, wait) for name, wait in result.waits.items()}
            state = memory.encode(result.state, f"the state of node {step.id!r}")
            memory.commit(keep_output=False)
            turns.begin_turn(memory, step.id, state, waits)
            return Ask(waits)
        if isinstance(result, Suspend):
            result = Suspend(self._prepare_wait(step, result.wait))
        memory.commit(keep_output=False)
        return result

    def _prepare_wait(self, step: Step, wait: Wait) -> Wait:
        """Check a wait's size, and remove the run's starter from its actors if it asks for that."""
        size = len(dump_plain(wait.content))
        if size > limits.WAIT_BYTES:
            raise TooLarge(
                f"What node {step.id!r} shows and sends is {size:,} bytes; the limit is "
                f"{limits.WAIT_BYTES:,}. Show less, or a link to the rest."
            )
        deadlines = (wait.due_duration, wait.timeout_duration, wait.escalation_duration)
        durations = (*deadlines, *wait.reminders)
        for ambiguity in filter(None, map(ambiguity_of, durations if wait.business_time else ())):
            node_logger(self.memory.metadata, step.id).warning("Node %r %s", step.id, ambiguity)
        if not wait.exclude_starter:
            return wait
        try:
            return wait.without(self.starter)
        except ValidationError as error:
            raise ConfigError(
                f"Node {step.id!r} may not ask {self.starter!r}, who started the run, and then "
                f"{explain(error)}."
            ) from None

    def _log(self, step: Step, error: BaseException, frames: list[Frame]) -> None:
        # An exception's text may quote memory, so the log gets only its type and place.
        place = traceback.extract_tb(error.__traceback__)[-1]
        node_logger(self.memory.metadata, step.id).warning(
            "A node raised an exception",
            exception_type=type(error).__name__,
            raised_at=f"{place.filename}:{place.lineno}",
            frames=frames,
        )


def _waits_of(result: NodeResult) -> Iterable[Wait]:
    if isinstance(result, Ask):
        return result.waits.values()
    return [result.wait] if isinstance(result, Suspend) else ()


def as_node_error(node_id: str, error: BaseException) -> NodeError:
    if isinstance(error, ValidationError) and error.title == Wait.__name__:
        return ConfigError(f"Node {node_id!r} cannot wait: {explain(error)}.")
    if isinstance(error, FlowholdError):
        return PermanentError(error.message, code=error.code)
    try:
        return NodeError(f"{type(error).__name__}: {error}")
    except Exception:  # its own __str__ is at fault
        return NodeError(type(error).__name__)


def idempotency_key(execution_id: str, node_id: str, visit: int = 0, turn: int = 0) -> str:
    """Derive a node's idempotency key, as ASCII of a fixed length that any header can carry.

    `visit` counts the back edges that have reset the node. An item has an execution id of its own.
    """
    if visit or turn:
        name = dump_plain([execution_id, node_id, visit, turn])
    else:
        name = f"{execution_id}/{node_id}".encode()
    return hashlib.sha256(name).hexdigest()[:32]


def explain(error: ValidationError) -> str:
    """List a validation's problems and their places, without values, which may come from memory."""
    problems = []
    for each in error.errors(include_input=False, include_url=False):
        place = ".".join(str(part) for part in each["loc"])
        message = each["msg"].removeprefix("Value error, ").rstrip(".")
        problems.append(f"{place}: {message}" if place else message)
    return "; ".join(problems)


def _validated(model: type[BaseModel], values: Any, step: Step) -> BaseModel:
    try:
        return validate_config(model, {} if values is None else values)
    except ValidationError as error:
        raise ConfigError(
            f"The config of node {step.id!r} is not valid once evaluated: {explain(error)}."
        ) from None

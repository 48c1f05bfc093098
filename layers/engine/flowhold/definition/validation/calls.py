"""Analyses the workflows that a definition's nodes run as children."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

from flowhold.definition.config import in_camel_case
from flowhold.definition.model.calendar import Timed
from flowhold.definition.model.concurrency import Overflow
from flowhold.definition.model.definition import Definition, FindProcess, NodeKind, Step
from flowhold.errors import InvalidRequest, NotFound
from flowhold.expressions import has_expression
from flowhold.names import DEFAULT_THREAD

# A process and a thread.
Identity = tuple[str, str]


class Calls:
    """Follows calls to other processes, except those that are missing, invalid or computed."""

    def __init__(self, kinds: Mapping[str, NodeKind], find: FindProcess | None) -> None:
        def known(identity: Identity) -> Definition | None:
            try:
                return find(*identity) if find else None
            except (NotFound, InvalidRequest):
                return None

        self._kinds = kinds
        self._known: Callable[[Identity], Definition | None] = cache(known)

    def has_deadline_fields(self, step: Step) -> bool:
        """Check whether the node's type waits, and so takes a deadline."""
        model = self._kinds[step.type].config_model
        return model is not None and issubclass(model, Timed)

    def waits(self, step: Step) -> bool:
        """Check whether the node or a descendant is known to wait.

        An app's own node may wait unseen.
        """
        unvisited, seen = [step], set()
        while unvisited:
            step = unvisited.pop()
            if self.has_deadline_fields(step):
                if word_in(step, "mode") != "async":
                    return True
                continue
            identity = self._target(step)
            child = step.workflow or (identity and self._known(identity))
            if child and child not in seen:
                seen.add(child)
                unvisited += child.steps.values()
        return False

    def deadlock_partner(self, definition: Definition, step: Step) -> Definition | None:
        """Find a process that limits concurrency, is awaited by the node, and may call back."""
        own = definition.process_id, definition.thread_id
        if not _queues(definition) or (definition.timeout and not step.is_cleanup):
            return None
        # Each process that is reached, with the first limited one on the way to it.
        unvisited: list[tuple[Identity, Definition | None]]
        unvisited, seen = [(each, None) for each in self._awaited([step])], set()
        while unvisited:
            identity, limited = unvisited.pop()
            if identity == own and limited:
                return limited
            if identity == own or (identity, limited) in seen:
                continue
            seen.add((identity, limited))
            if called := self._known(identity):
                limited = limited or (called if _queues(called) else None)
                unvisited += ((each, limited) for each in self._awaited(_endless(called)))
        return None

    def _awaited(self, steps: Iterable[Step]) -> Iterator[Identity]:
        """Yield the processes that these nodes wait for without a deadline."""
        for step in steps:
            if word_in(step, "mode") == "async" or config_of(step).get("timeoutDuration"):
                continue
            if step.workflow:
                yield from self._awaited(_endless(step.workflow))
            elif identity := self._target(step):
                yield identity

    def _target(self, step: Step) -> Identity | None:
        config = config_of(step) if self._kinds[step.type].takes_workflow else {}
        names = config.get("processId"), config.get("threadId") or DEFAULT_THREAD
        if names[0] is None or has_expression(list(names)):
            return None
        return str(names[0]), str(names[1])


def config_of(step: Step) -> dict[str, Any]:
    """Return the node's unevaluated config, with each key in camelCase."""
    return in_camel_case(step.config.source or {})


def word_in(step: Step, key: str) -> str:
    """Return a config's word, such as `Escalate`, in lower case, or "" if the key is absent."""
    return str(config_of(step).get(key) or "").strip().lower()


def _endless(definition: Definition) -> list[Step]:
    """List the steps that the run's timeout does not end. It never ends a handler."""
    return [s for s in definition.steps.values() if s.is_cleanup or not definition.timeout]


def _queues(definition: Definition) -> bool:
    return definition.concurrency is not None and definition.concurrency.overflow is Overflow.QUEUE

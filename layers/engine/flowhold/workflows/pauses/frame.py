"""Keeps a paused function's place, variables and answers in its run's memory."""

from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, Self

from flowhold.codec import Encoded
from flowhold.engine.endings import memory_failure
from flowhold.engine.node.result import ERROR_PORT, TIMEOUT_PORT
from flowhold.errors import PermanentError, SerializationError
from flowhold.memory import ExecutionMemory
from flowhold.workflows.pauses.requests import CALLS, Branch, Request
from flowhold.workflows.rewriting import Place, Point
from flowhold.workflows.variables import decode_variables, encode_variables

# The owner under which memory keeps the frame.
OWNER = "the function"
PLACE, VARIABLES = "place", "variables"
# The hidden variable that holds a step's result, so that it can share objects with the others.
RESULT = ".result"


@dataclass(slots=True)
class Frame:
    """Where a function is paused, and what it waits for. It holds none of the variables' values."""

    name: str
    method: str
    is_before: bool
    # The rewriter's account of the code round the pause, and of the variables' names.
    shape: Any
    is_guarded: bool
    is_cleanup: bool
    branches: list[Branch] = field(default_factory=list)
    is_list: bool = False
    returns_exceptions: bool = False
    # The ids of the branches that have ended, in order.
    ended: list[str] = field(default_factory=list)
    # The pause's failure is stored, so a retry could only repeat it.
    is_spent: bool = False

    @classmethod
    def at(cls, place: Place, point: Point, request: Request) -> Self:
        return cls(
            name=place.name,
            method=place.method,
            is_before=place.is_before,
            shape=place.shape,
            is_guarded=point.is_guarded,
            is_cleanup=point.is_cleanup,
            branches=request.branches,
            is_list=request.is_list,
            returns_exceptions=request.returns_exceptions,
        )

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        return cls(**{**stored, "branches": [Branch(**each) for each in stored["branches"]]})

    @classmethod
    def load(cls, memory: ExecutionMemory) -> Self | None:
        stored = memory.kept_values(OWNER).get(PLACE)
        return None if stored is None else cls.of(stored)

    @property
    def is_after_step(self) -> bool:
        return self.method == "step" and not self.is_before

    def variables(self, memory: ExecutionMemory) -> dict[str, Any]:
        return decode_variables(memory.codec, memory.kept(OWNER)[VARIABLES])

    def replace_in(self, memory: ExecutionMemory, variables: dict[str, Any], limit: int) -> None:
        """Take the place of the memory's frame. Raises PermanentError, having changed nothing."""
        before = dict(memory.kept(OWNER))
        try:
            replace_kept(memory, OWNER, {VARIABLES: encode_variables(memory.codec, variables)})
            self.save(memory)
            if failure := memory_failure(memory, limit, None):
                raise PermanentError(failure.message, code=failure.code)
        except PermanentError:
            replace_kept(memory, OWNER, before)
            raise

    def save(self, memory: ExecutionMemory) -> None:
        """Keep the frame in memory. Raises SerializationError if a config cannot be stored."""
        stored = _as_dict(self) | {"branches": [self._stored(memory, b) for b in self.branches]}
        memory.keep(OWNER, PLACE, memory.encode(stored, f"the arguments of {self.name!r}"))

    def reopen_failed_branches(self, memory: ExecutionMemory) -> list[str]:
        """Forget the failures of the pause's branches. Return the ids of those to begin again."""
        if any(branch.config is None for branch in self.branches):
            return []
        ended = [branch for branch in self.branches if branch.id in self.ended]
        failed = {branch.id for branch in ended if _has_failed(memory, branch)}
        self.ended = [each for each in self.ended if each not in failed]
        self.is_spent = False
        self.save(memory)
        return [branch.id for branch in self.branches if branch.id not in self.ended]

    def _stored(self, memory: ExecutionMemory, branch: Branch) -> dict[str, Any]:
        """A node may be called again. Any other config is needed only to retry a clean-up."""
        if branch.method == "node":
            return _as_dict(branch)
        if self.is_cleanup:
            with suppress(SerializationError):
                memory.encode(branch.config, "it")
                return _as_dict(branch)
        return _as_dict(branch) | {"config": None}


def keep_answer(memory: ExecutionMemory, node_id: str, port: str | None) -> None:
    """Move an ended node's output into the frame, which drops it at the next pause."""
    memory.keep(OWNER, f"port {node_id}", memory.encode(port, "a port"))
    memory.keep(OWNER, f"answer {node_id}", memory.take_output(node_id) or Encoded(b"null"))


def answer_of(memory: ExecutionMemory, node_id: str) -> tuple[str | None, Any]:
    kept = memory.kept_values(OWNER)
    return kept[f"port {node_id}"], kept[f"answer {node_id}"]


def is_rejection(port: str | None, output: Any) -> bool:
    """Tell an approval's rejection from a choice's option of the same name."""
    return port == "rejected" and isinstance(output, dict) and "decisions" in output


def _has_failed(memory: ExecutionMemory, branch: Branch) -> bool:
    port, output = answer_of(memory, branch.id)
    if port in (ERROR_PORT, TIMEOUT_PORT) or is_rejection(port, output):
        return True
    return branch.type == CALLS and bool(output["failures"])


def replace_kept(memory: ExecutionMemory, owner: str, values: dict[str, Encoded]) -> None:
    memory.forget(owner)
    for name, value in values.items():
        memory.keep(owner, name, value)


def _as_dict(value: Any) -> dict[str, Any]:
    return {each.name: getattr(value, each.name) for each in fields(value)}

"""Records which nodes of a run have begun, and how each ended. It is stored with the memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any, Self

import orjson

from flowhold.codec import Encoded
from flowhold.engine.node.tracebacks import Frame
from flowhold.errors import RehydrationError

_EPOCH = datetime.fromtimestamp(0, UTC)
_MILLISECOND = timedelta(milliseconds=1)


class NodeStatus(StrEnum):
    SUCCEEDED = "Succeeded"
    FAILED = "Failed"
    SKIPPED = "Skipped"
    WAITING = "Waiting"
    # To be tried again: its backoff is over, or its failure ended a run that may be retried.
    READY = "Ready"
    # No edge led here.
    UNREACHED = "Unreached"
    # The node lost a race: another edge reached its `join: first`.
    CANCELLED = "Cancelled"


@dataclass(slots=True)
class NodeTimes:
    """When a node began, and how long it has waited up to `until`, in epoch milliseconds.

    Whenever no attempt of the node is running, the node waits, whatever it waits for.
    """

    started: int
    until: int
    waited: int = 0

    @classmethod
    def starting(cls, now: datetime) -> Self:
        at = (now - _EPOCH) // _MILLISECOND
        return cls(at, at)

    @property
    def started_at(self) -> datetime:
        return _EPOCH + self.started * _MILLISECOND

    @property
    def until_at(self) -> datetime:
        return _EPOCH + self.until * _MILLISECOND

    def work_until(self, now: datetime) -> None:
        # Another machine's clock may be behind.
        self.until = max(self.until, (now - _EPOCH) // _MILLISECOND)

    def wait_until(self, now: datetime) -> None:
        since = self.until
        self.work_until(now)
        self.waited += self.until - since


@dataclass(slots=True)
class NodeState:
    type: str
    status: NodeStatus
    port: str | None = None
    attempts: int = 0
    milliseconds: float = 0.0
    # Why the last attempt failed. Only observers see this, and it is not stored.
    error: str | None = None
    # How many times the node has been called again with answers.
    turn: int = 0
    pass_number: int = 1
    # How many children the node has, how many succeeded and how many failed.
    children: list[int] | None = None
    # None before the first attempt, and for a node that began under format 1 or 2.
    times: NodeTimes | None = field(default=None, kw_only=True)
    # The node's output, which is set only while observers are told that the node has ended.
    output: Encoded | None = field(default=None, kw_only=True, compare=False, repr=False)

    @property
    def has_ended(self) -> bool:
        return self.status not in (NodeStatus.WAITING, NodeStatus.READY)

    def begin_attempt(self, now: datetime) -> None:
        if self.times is None and not (self.attempts or self.turn):
            self.times = NodeTimes.starting(now)
        else:
            self.end_wait(now)
        self.attempts += 1

    def end_attempt(self, now: datetime) -> None:
        if self.times is not None:
            self.times.work_until(now)

    def end_wait(self, now: datetime) -> None:
        if self.times is not None:
            self.times.wait_until(now)

    @property
    def came_too_late(self) -> bool:
        """Whether the node was added upstream of nodes that had begun, as format 1 allowed."""
        return self.status is NodeStatus.SKIPPED and self.attempts == 0


@dataclass(slots=True)
class LoopState:
    """Counts a loop's passes. `source` took the last back edge; `repeats` is by source and port."""

    source: str
    pass_number: int = 1
    repeats: dict[str, dict[str, int]] = field(default_factory=dict)


@dataclass(slots=True)
class Progress:
    nodes: dict[str, NodeState] = field(default_factory=dict)
    last_with_output: str | None = None
    # The loops that have repeated, by the target of their back edges.
    loops: dict[str, LoopState] = field(default_factory=dict)
    # By node, how many back edges have reset it. Unlike a pass, this never starts again.
    visits: dict[str, int] = field(default_factory=dict)
    descendants: int = 0
    # The traceback of the exception that failed the run.
    frames: list[Frame] = field(default_factory=list)
    # By node, who submitted its form.
    submitters: dict[str, str] = field(default_factory=dict)
    # The ids of the handlers of the nodes that have begun. They run in the reverse order.
    owed: list[str] = field(default_factory=list)

    def dump(self) -> bytes:
        rows = {
            node_id: (
                node.type,
                node.status,
                node.port,
                node.attempts,
                round(node.milliseconds, 1),
                *_extras(node),
            )
            for node_id, node in self.nodes.items()
        }
        others = {
            "times": _packed_times(self.nodes.values()),
            "loops": self.loops,
            "visits": self.visits,
            "descendants": self.descendants,
            "submitters": self.submitters,
            "frames": self.frames,
            "owed": self.owed,
        }
        return orjson.dumps(
            {"nodes": rows, "last": self.last_with_output}
            | {name: value for name, value in others.items() if value}
        )

    @classmethod
    def load(cls, json: bytes) -> Self:
        stored = orjson.loads(json)
        try:
            nodes = {
                node_id: NodeState(type_name, NodeStatus(status), port, attempts, time, None, *rest)
                for node_id, (type_name, status, port, attempts, time, *rest) in stored.pop(
                    "nodes"
                ).items()
            }
            _unpack_times(stored.pop("times", ()), nodes.values())
            loops = {target: LoopState(**each) for target, each in stored.pop("loops", {}).items()}
            return cls(nodes, stored.pop("last"), loops, **stored)
        except (TypeError, ValueError):
            raise RehydrationError(
                "The run's progress was stored by a later Flowhold than this one. Deploy that "
                "version again."
            ) from None


def _extras(node: NodeState) -> tuple[Any, ...]:
    is_plain = node.turn == 0 and node.pass_number == 1 and node.children is None
    return () if is_plain else (node.turn, node.pass_number, node.children)


def _packed_times(nodes: Iterable[NodeState]) -> list[Any]:
    """List each node's gap after the node before it, its length and its wait, without end zeros.

    So a node that follows at once and takes no time adds almost nothing to what a run writes.
    """
    rows: list[Any] = []
    previous = 0
    for times in (node.times for node in nodes):
        row = None
        if times is not None:
            row = [times.started - previous, times.until - times.started, times.waited]
            previous = times.until
            while row and not row[-1]:
                row.pop()
        rows.append(row)
    return rows if previous else []


def _unpack_times(rows: Iterable[Any], nodes: Iterable[NodeState]) -> None:
    previous = 0
    for row, node in zip(rows, nodes, strict=False):
        if row is not None:
            gap, length, waited = [*row, 0, 0, 0][:3]
            node.times = NodeTimes(previous + gap, previous + gap + length, waited)
            previous = node.times.until

"""Records which nodes of a run have begun, and how each ended. It is stored with the memory."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self

import orjson

from flowhold.codec import Encoded
from flowhold.engine.node.tracebacks import Frame
from flowhold.errors import RehydrationError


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
    # The node's output, which is set only while observers are told that the node has ended.
    output: Encoded | None = field(default=None, kw_only=True, compare=False, repr=False)

    @property
    def has_ended(self) -> bool:
        return self.status not in (NodeStatus.WAITING, NodeStatus.READY)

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

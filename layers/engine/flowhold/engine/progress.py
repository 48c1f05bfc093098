"""Which nodes of a run have begun, and how each ended. Stored with the run's memory."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Self

import orjson


class NodeStatus(StrEnum):
    SUCCEEDED = "Succeeded"
    FAILED = "Failed"
    SKIPPED = "Skipped"
    WAITING = "Waiting"
    # To be tried again: its backoff is over, or its failure ended a run that may be retried.
    READY = "Ready"
    # No edge led here.
    UNREACHED = "Unreached"


@dataclass(slots=True)
class NodeState:
    type: str
    status: NodeStatus
    port: str | None = None
    attempts: int = 0
    milliseconds: float = 0.0
    # Why its last attempt failed. It is for observers, and is not stored.
    error: str | None = None

    @property
    def has_ended(self) -> bool:
        return self.status not in (NodeStatus.WAITING, NodeStatus.READY)

    @property
    def will_start_again(self) -> bool:
        return self.status is NodeStatus.READY

    @property
    def came_too_late(self) -> bool:
        """Format 1 let a run take a definition with a new node upstream, and marked that so."""
        return self.status is NodeStatus.SKIPPED and self.attempts == 0


@dataclass(slots=True)
class Progress:
    nodes: dict[str, NodeState] = field(default_factory=dict)
    last_with_output: str | None = None

    def dump(self) -> bytes:
        rows = {
            node_id: (node.type, node.status, node.port, node.attempts, round(node.milliseconds, 1))
            for node_id, node in self.nodes.items()
        }
        return orjson.dumps({"nodes": rows, "last": self.last_with_output})

    @classmethod
    def load(cls, json: bytes) -> Self:
        stored = orjson.loads(json)
        nodes = {
            node_id: NodeState(type_name, NodeStatus(status), *rest)
            for node_id, (type_name, status, *rest) in stored["nodes"].items()
        }
        return cls(nodes, stored["last"])

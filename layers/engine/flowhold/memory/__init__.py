"""A run's memory: its outputs, variables and pinned data, and its stored form."""

from flowhold.memory.execution import ExecutionMemory
from flowhold.memory.pinned import InMemoryPinnedStore, PinnedStore
from flowhold.memory.protocol import Memory, Metadata
from flowhold.memory.snapshot import snapshot_sections

__all__ = [
    "ExecutionMemory",
    "InMemoryPinnedStore",
    "Memory",
    "Metadata",
    "PinnedStore",
    "snapshot_sections",
]

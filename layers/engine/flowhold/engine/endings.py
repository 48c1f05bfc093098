"""Builds the outcome that ends a walk, and checks the size of its output and its memory."""

from typing import Any

from flowhold import limits
from flowhold.codec import Encoded
from flowhold.definition import Definition
from flowhold.engine.node.context import FIRST_PASS
from flowhold.engine.node.scope import Scope
from flowhold.engine.outcomes import Completed, Failed
from flowhold.engine.progress import Progress
from flowhold.errors import NodeError, TooLarge
from flowhold.memory import ExecutionMemory


def memory_failure(memory: ExecutionMemory, limit: int, node_id: str | None) -> Failed | None:
    """Return a failure if the memory is larger than `limit`, or else None."""
    size = memory.size
    if size <= limit:
        return None
    return Failed(
        "MemoryTooLarge",
        f"The run's memory is {size:,} bytes; the limit is {limit:,}. "
        f"Largest: {largest_parts(memory)}. Keep big data elsewhere and pass its key.",
        node_id,
    )


def finish(
    definition: Definition, progress: Progress, memory: ExecutionMemory
) -> Completed | Failed:
    """Complete the run with its definition's `output`, or else with the last node's output."""
    last = progress.last_with_output
    if definition.output is None:
        return complete_with_output_of(memory, last)
    scope = Scope(memory, last, FIRST_PASS, progress.submitters)
    try:
        return complete_with(memory, definition.output.render(scope))
    except NodeError as error:
        return Failed(error.code, error.message)


def complete_with(memory: ExecutionMemory, value: Any) -> Completed | Failed:
    try:
        return _within_limit(memory.encode(value, "the run's output"), None)
    except NodeError as error:
        return Failed(error.code, error.message)


def complete_with_output_of(memory: ExecutionMemory, node_id: str | None) -> Completed | Failed:
    output = None if node_id is None else memory.encoded_output(node_id)
    return _within_limit(output or memory.encode(None, "the run's output"), node_id)


def largest_parts(memory: ExecutionMemory) -> str:
    return ", ".join(f"{label} ({size:,} bytes)" for label, size in memory.largest(3))


def _within_limit(output: Encoded, node_id: str | None) -> Completed | Failed:
    size = len(output.json)
    if size <= limits.OUTPUT_BYTES:
        return Completed(output)
    return Failed(
        TooLarge.code,
        f"The run's output is {size:,} bytes; the limit is {limits.OUTPUT_BYTES:,}. "
        "Set the definition's `output` to the part that callers need.",
        node_id,
    )

"""Turns the results of a node's children into its output, or its failure."""

from collections.abc import Iterator
from typing import Any

from flowhold.codec import Encoded
from flowhold.definition import Step
from flowhold.engine.children.model import ChildGroup, ChildResult, ItemsFailed, Plan
from flowhold.engine.children.tally import Item, Tally, Verdict
from flowhold.engine.children.walk_state import WalkState
from flowhold.engine.node.result import ERROR_PORT
from flowhold.engine.node.turns import owner_of
from flowhold.engine.outcomes import Failed
from flowhold.errors import PermanentError, RehydrationError, TooLarge

_NEVER_FINISHED = Failed("Cancelled", "It was cancelled, since the node no longer needed it.")


def gather_output(walk: WalkState, step: Step, group: ChildGroup, plan: Plan) -> Encoded:
    """Build the node's output once its tally has a verdict, or raise its PermanentError."""
    tally, memory = group.tally, walk.memory
    has_succeeded = tally.verdict is Verdict.SUCCEEDED
    has_output = has_succeeded or ERROR_PORT in step.connected_ports
    results: list[Any] = [None] * len(tally)
    failures: dict[int, Failed] = {}
    found = size = descendants = 0
    for ended in _results(walk, step, group):
        if isinstance(ended.result, Failed) and tally[ended.index] in (Item.FAILED, Item.AGAIN):
            failures[ended.index] = ended.result
        elif isinstance(ended.result, Encoded) and tally[ended.index] is Item.SUCCEEDED:
            found, size = found + 1, size + len(ended.result.json)
            if size > walk.max_memory_bytes:
                raise TooLarge(
                    f"The results of node {step.id!r} do not fit in the run's memory. "
                    "Set the workflow's `output` to the part that is needed."
                )
            results[ended.index] = memory.decode(ended.result) if has_output else None
        descendants += ended.descendants
    if has_output and found < tally.counts[Item.SUCCEEDED]:
        raise RehydrationError(
            f"The result of a child of node {step.id!r} is missing from the executions table. "
            "Restore the table from a backup, then retry the run."
        )
    listed = [
        {"index": index, "code": failure.code, "message": failure.message}
        | ({"raised": failure.raised} if plan.targets else {})
        for index in range(len(tally))
        if tally[index] is not Item.SUCCEEDED
        for failure in [failures.get(index, _NEVER_FINISHED)]
    ]
    output = {"results": results, "failures": listed}
    if plan.targets:  # the function that made the calls decides what to raise
        walk.progress.descendants += descendants
        what = f"the results of {step.id!r}"
        return memory.encode({**output, "decider": tally.policy.decider}, what)
    if not has_succeeded:
        error = _failure(step, tally, plan, failures, output)
        error.frames = group.frames.get(min(failures, default=0), ())
        raise error
    walk.progress.descendants += descendants
    return memory.encode(
        results[0] if plan.is_single else output, f"the output of node {step.id!r}"
    )


def _results(walk: WalkState, step: Step, group: ChildGroup) -> Iterator[ChildResult]:
    for name, value in walk.memory.kept(owner_of(step.id)).items():
        kind, _, index = name.partition(" ")
        if kind == "result":
            yield ChildResult(int(index), value, 0)
        elif kind == "failure":
            yield ChildResult(int(index), Failed(*walk.memory.decode(value)), 0)
    if group.is_stored:
        yield from walk.host.results(group.key)


def _failure(
    step: Step, tally: Tally, plan: Plan, failures: dict[int, Failed], partial: dict[str, Any]
) -> PermanentError:
    policy = tally.policy
    index = min(failures, default=0)
    first = failures.get(index, _NEVER_FINISHED)
    if plan.is_single:
        return PermanentError(first.message, code=first.code)
    failed = tally.counts[Item.FAILED]
    limit = f"toleratedFailures is {policy.tolerated_failures:,}"
    if failed <= policy.tolerated_failures:
        limit = f"minSuccessful is {policy.min_successful:,}"
    item = f"Item {index + 1} (index {index})"  # pages count from 1, and expressions from 0
    cause = f" {item} failed with {first.code}: {first.message}" if failures else ""
    return ItemsFailed(
        f"Of the {len(tally):,} items of node {step.id!r}, {failed:,} failed, and {limit}.{cause}",
        partial,
    )

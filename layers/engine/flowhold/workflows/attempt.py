"""Runs a segment as an attempt of the definition's node, which gives it a context and a span."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

from flowhold.engine.node.awaiting import call_and_wait
from flowhold.engine.node.context import NodeContext
from flowhold.engine.node.node_type import NodeType
from flowhold.engine.node.result import NodeResult
from flowhold.errors import NodeError, PermanentError, RehydrationError, Unavailable
from flowhold.workflows.calls import unused_calls
from flowhold.workflows.context import WorkflowContext
from flowhold.workflows.errors import Cancelled, Rejected
from flowhold.workflows.pauses.endings import Raised
from flowhold.workflows.pauses.segment import Segment
from flowhold.workflows.rewriting import Paused, Place, Program, Returned


class Function(Protocol):
    """What a walk needs of a compiled workflow function."""

    program: Program

    @property
    def defaults(self) -> Mapping[str, Any]: ...

    def arguments(self, input: Any) -> tuple[tuple[Any, ...], dict[str, Any]]: ...


Stopped = Paused | Returned | Raised


def run_segment(segment: Segment, function: Function, place: Place | None) -> Stopped:
    """Run the function from a place, or else from the top. A fault of AWS is raised."""
    walk = segment.walk
    stopped: Stopped | None = None

    def node(context: NodeContext) -> NodeResult:
        nonlocal stopped
        stopped = call_and_wait(_run, segment, function, place, WorkflowContext(context, segment))
        if isinstance(stopped, Raised) and segment.abort is None:
            _fail_attempt(segment, stopped.error)
        return NodeResult.skip()

    step, progress = walk.definition.order[0], walk.progress
    attempts = replace(walk.attempts, node_types={step.type: NodeType(name="", function=node)})
    visit = progress.visits.get(step.id, 0)
    try:
        attempts.make(step, None, 1, visit=visit, submitters=progress.submitters)
    except NodeError as failure:
        if isinstance(stopped, Paused):
            segment.unstorable = failure
        else:
            stopped = Raised(stopped.error if isinstance(stopped, Raised) else failure, failure)
    if segment.abort is not None:
        raise segment.abort
    assert stopped is not None
    return stopped


async def _run(
    segment: Segment, function: Function, place: Place | None, context: WorkflowContext
) -> Stopped:
    unused_calls.set(segment.unused_calls)
    try:
        if place is None:
            arguments = function.arguments(segment.walk.memory.trigger)
            stopped = await function.program.start(segment, context, *arguments)
        else:
            stopped = await function.program.resume(segment, context, place, function.defaults)
        if isinstance(stopped, Returned):
            segment.require_no_fault()
    except Cancelled as error:
        if error.__cause__ is segment.fault and segment.fault is not None:
            return Raised(segment.fault)  # the function swallowed it
        return Raised(error)
    except (Exception, SystemExit, asyncio.CancelledError) as error:
        return Raised(error)
    return stopped


def _fail_attempt(segment: Segment, error: BaseException) -> None:
    """Raise the function's exception, so that it is logged and traced as a node's is."""
    if isinstance(error, Unavailable | RehydrationError) and segment.has_handled(error):
        # Another worker would go back to the last stored place, from before the handler ran.
        raise PermanentError(error.message, code=error.code) from error
    if not isinstance(error, Cancelled | Rejected):
        raise error

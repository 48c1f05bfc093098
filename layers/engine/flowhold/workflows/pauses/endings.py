"""Turns the exception that left a workflow function into the outcome of its run."""

from dataclasses import dataclass, replace
from traceback import walk_tb

from flowhold.engine.endings import complete_with
from flowhold.engine.outcomes import TIMED_OUT, Completed, Failed
from flowhold.engine.walk import Walk
from flowhold.errors import ConfigError, NodeError, SerializationError
from flowhold.workflows.errors import Rejected, TimedOut
from flowhold.workflows.variables import encode_variables


@dataclass(frozen=True, slots=True)
class Raised:
    """An exception left the function. Cancelled and Rejected come with no `failure`."""

    error: BaseException
    failure: NodeError | None = None


def outcome_of(walk: Walk, raised: Raised, node_id: str | None) -> Completed | Failed:
    """Fail the run, or complete it after a rejection. A calling function gets the exception."""
    error, sent = raised.error, None
    if walk.lineage.is_called and isinstance(error, Exception):
        variables = {"error": error, "is_handled": walk.has_cleaned_up}
        sent = encode_variables(walk.memory.codec, variables).json.decode()
    if isinstance(error, Rejected):
        if sent is None:
            ended = complete_with(walk.memory, None)
            return replace(ended, is_rejected=True) if isinstance(ended, Completed) else ended
        return Failed("Rejected", str(error), node_id, sent, completes=True)
    if isinstance(error, TimedOut):
        return Failed(TIMED_OUT, f"{error} To go on in such a case, catch TimedOut.", node_id, sent)
    code = raised.failure.code if raised.failure else NodeError.code
    line = _line_of(walk, error) if code in (ConfigError.code, SerializationError.code) else ""
    return Failed(code, message_of(raised) + line, node_id, sent)


def _line_of(walk: Walk, error: BaseException) -> str:
    """Return a sentence that says at which line of the function the error was raised."""
    function = walk.attempts.node_types[walk.definition.order[0].type].function
    file = function.__code__.co_filename
    lines = (n for frame, n in walk_tb(error.__traceback__) if frame.f_code.co_filename == file)
    return next((f" See {file}:{line}." for line in lines), "")


def message_of(raised: Raised) -> str:
    if raised.failure is None:
        return f"{type(raised.error).__name__}: {raised.error}"
    return raised.failure.message

"""Turns the outputs of a pause's nodes into what the pause returns or raises."""

from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from flowhold.codec import Encoded
from flowhold.engine.node.attempt import explain
from flowhold.engine.node.result import ERROR_PORT, TIMEOUT_PORT
from flowhold.engine.outcomes import TIMED_OUT
from flowhold.errors import InvalidDefinition, NodeError, RehydrationError, WorkflowChanged
from flowhold.memory import ExecutionMemory
from flowhold.workflows.answers import Approval, Choice, Vote
from flowhold.workflows.errors import Cancelled, Rejected, TimedOut
from flowhold.workflows.pauses.branches import option_id
from flowhold.workflows.pauses.frame import Frame, answer_of, is_rejection
from flowhold.workflows.pauses.requests import CALLS, Branch
from flowhold.workflows.variables import decode_variables

# A child that fails with one of these has lost nothing, and so its parent must lose nothing.
_UNLOADABLE = (WorkflowChanged.code, RehydrationError.code, InvalidDefinition.code)


@dataclass(frozen=True, slots=True)
class Result:
    value: Any = None
    error: BaseException | None = None
    # An `except` or `finally` block has run for the error, so no retry could mend it.
    is_handled: bool = False
    # The error fails the run even if the function catches it.
    is_fault: bool = False

    @property
    def is_failure(self) -> bool:
        return self.error is not None and not isinstance(self.error, Cancelled)


def decide(memory: ExecutionMemory, frame: Frame) -> Result | None:
    """Return the pause's result, or None while it must go on waiting."""
    by_id = {branch.id: branch for branch in frame.branches}
    results: dict[int, Result] = {}
    for node_id in frame.ended:
        ended = _results(memory, by_id[node_id])
        index, earliest = next(iter(ended.items()))
        if frame.method == "first" and earliest.error is None:
            return Result((index, earliest.value))
        if frame.method != "all" or (earliest.error is not None and not frame.returns_exceptions):
            return _loadable(earliest)
        results |= ended
    if len(frame.ended) < len(by_id):
        return None
    results = {index: _loadable(each) for index, each in results.items()}
    values = [
        each.value if each.error is None else each.error for _, each in sorted(results.items())
    ]
    return Result(values if frame.is_list else tuple(values))


def _loadable(result: Result) -> Result:
    """Raise a child's WorkflowChanged in the engine, where no handler can take it for a failure."""
    if isinstance(result.error, WorkflowChanged):
        raise result.error
    return result


def _results(memory: ExecutionMemory, branch: Branch) -> dict[int, Result]:
    """Return the branch's results by their place in the pause. The one that decided comes first."""
    port, output = answer_of(memory, branch.id)
    if port == ERROR_PORT:
        # A node type may also leave by this port itself, with any output.
        said = output if isinstance(output, dict) else {}
        message = said.get("message", f"Node {branch.id!r} left by its error port.")
        result = Result(
            error=_error(branch.id, str(said.get("code", NodeError.code)), str(message))
        )
    elif port == TIMEOUT_PORT:
        result = Result(error=TimedOut(f"Nobody answered {branch.id!r} in time.", name=branch.id))
    elif branch.type == CALLS:
        return _child_results(memory, branch, output)
    elif is_rejection(port, output):
        result = Result(error=Rejected(branch.id, **_decision(memory, branch, output)))
    else:
        result = Result(_value(memory, branch, output))
    return dict.fromkeys(branch.indexes, result)


def _child_results(memory: ExecutionMemory, branch: Branch, output: Any) -> dict[int, Result]:
    results = list(map(Result, output["results"]))
    for failure in output["failures"]:
        if raised := failure.get("raised"):
            sent = decode_variables(memory.codec, Encoded(raised.encode()))
            results[failure["index"]] = Result(error=sent["error"], is_handled=sent["is_handled"])
        elif failure["code"] in _UNLOADABLE:
            message = f"A child of {branch.id!r} cannot go on. {failure['message']}"
            results[failure["index"]] = Result(error=WorkflowChanged(message))
        else:
            error = _error(branch.id, failure["code"], failure["message"])
            results[failure["index"]] = Result(error=error)
    first = output["decider"] or 0
    return {branch.indexes[first]: results[first]} | dict(zip(branch.indexes, results, strict=True))


def _error(name: str, code: str, message: str) -> Exception:
    if code in (TIMED_OUT, "RunTimedOut"):
        return TimedOut(message, name=name)
    return NodeError(message, code=code)


def _value(memory: ExecutionMemory, branch: Branch, output: Any) -> Any:
    match branch.method:
        case "approval":
            is_edited = output.get("isEdited", False)
            return Approval(**_decision(memory, branch, output), is_edited=is_edited)
        case "choice":
            return Choice(
                choice=_member(memory, branch, output["choice"]),
                comment=output["comment"],
                actor_id=output["actorId"],
                decided_at=output["decidedAt"],
            )
        case "delay":
            return None
    return _instance(memory, branch, output)


def _decision(memory: ExecutionMemory, branch: Branch, output: Any) -> dict[str, Any]:
    votes = tuple(
        Vote(
            actor_id=each["actorId"],
            decision=each["decision"],
            comment=each["comment"],
            decided_at=each["decidedAt"],
            on_behalf_of=each.get("onBehalfOf"),
        )
        for each in output["decisions"]
    )
    return {
        "actor_id": output["actorId"],
        "comment": output["comment"],
        "value": _instance(memory, branch, output.get("value")),
        "votes": votes,
        "decided_at": output["decidedAt"],
    }


def _class_of(memory: ExecutionMemory, branch: Branch) -> Any:
    try:
        return memory.codec.registry.for_reference(branch.reference).cls
    except RehydrationError as error:
        raise WorkflowChanged(f"The answer to {branch.id!r} cannot be read. {error}") from None


def _instance(memory: ExecutionMemory, branch: Branch, data: Any) -> Any:
    if branch.reference is None:
        return data
    model = _class_of(memory, branch)
    try:
        return model.model_validate(data, strict=False)
    except ValidationError as error:
        raise WorkflowChanged(
            f"The answer to {branch.id!r} does not fit {model.__name__} as that is now: "
            f"{explain(error)}. Let the model accept it, then retry the run."
        ) from None


def _member(memory: ExecutionMemory, branch: Branch, chosen: str) -> Any:
    if branch.reference is None:
        return chosen
    enum = _class_of(memory, branch)
    for member in enum:
        if option_id(member) == chosen:
            return member
    raise WorkflowChanged(
        f"The answer to {branch.id!r} is {chosen!r}, which {enum.__name__} no longer has. Put that "
        "member back, then retry the run."
    )

"""One stretch of an agent's work, up to its answer or its next pause, in any framework."""

import copy
import hashlib
from collections.abc import Callable, Collection
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from flowhold import limits
from flowhold.codec import dump_plain
from flowhold.engine.node.context import NodeContext, status_of
from flowhold.errors import FlowholdError, PermanentError

current_context = ContextVar[NodeContext]("flowhold.agents.context")


def node_context() -> NodeContext:
    """The context of the agent's node, for its tools and instructions.

    Within a tool, `idempotency_key` is that one call's own. An approved call has the same key
    each time that it is tried.
    """
    try:
        return current_context.get()
    except LookupError:
        raise FlowholdError(
            "No agent's node is running. Call node_context() in a tool of an agent that "
            "agent_node runs."
        ) from None


@dataclass(frozen=True, slots=True)
class Request:
    """A tool call that waits for approval. `reason` is whatever the agent gave as one.

    `has_begun` says that the turn was told of it by `begin_call`, or has a verdict on it.
    """

    id: str
    tool: str
    arguments: Any
    schema: dict[str, Any]
    reason: Any
    has_begun: bool


@dataclass(frozen=True, slots=True)
class Verdict:
    """`message` is for the model. A call that is not approved always has one."""

    is_approved: bool
    arguments: Any
    message: str
    tool: str
    is_edited: bool


@dataclass(frozen=True, slots=True)
class Paused:
    saved: Any
    requests: list[Request]


@dataclass(frozen=True, slots=True)
class Finished:
    output: Any
    messages: list[Any]


@dataclass(slots=True, kw_only=True)
class Turn:
    """The first has a `prompt`, and `messages` from earlier runs.

    A later one has what the last pause `saved`, and a verdict for each call that it waited on.
    A retry has what the failed attempt saved at its last `checkpoint`.
    """

    ctx: NodeContext
    prompt: str | None = None
    messages: list[Any] = field(default_factory=list)
    has_conversation: bool = False
    reports_tools: bool = False
    saved: Any = None
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    # The node's `toolCalls` so far.
    calls: list[dict[str, Any]] = field(default_factory=list)
    # Where a retry would go on from. None until a tool has begun.
    progress: dict[str, Any] | None = None
    # Why the turn must fail. A framework would hand an exception in a tool to the model.
    fault: Exception | None = None
    # The calls that have begun since their agent's last model call.
    begun: set[str] = field(default_factory=set)
    # By id, the tool of each approved call that has begun since the last checkpoint.
    unsaved: dict[str, str] = field(default_factory=dict)
    _has_acted: bool = False
    # The approved calls that the turn has come to the end of: False for one that did not run.
    _has_run: dict[str, bool] = field(default_factory=dict)

    def begin_call(self, id: str, tool: str, arguments: Any) -> None:
        """Lists a call and gives it its key. Call it in the task that is about to run the tool."""
        context = copy.copy(self.ctx)
        # A model may reuse an id. So if the call needed no approval, its key also counts the
        # earlier calls with that id.
        place = None if id in self.verdicts else sum(call["id"] == id for call in self.calls)
        name = dump_plain([self.ctx.idempotency_key, id, place])
        context.idempotency_key = hashlib.sha256(name).hexdigest()[:32]
        current_context.set(context)
        self.begun.add(id)
        self._has_acted = True
        if id not in self.verdicts:
            self.calls.append(listed_call(id, tool, arguments))
        elif self.verdicts[id].is_approved:
            self.unsaved[id] = tool

    def report_tool(self, tool: str) -> None:
        """Show the name of a tool that is about to run as the run's status."""
        if self.reports_tools:
            status_of(self.ctx).set_activity(f"Calling {tool[: limits.ID_CHARACTERS]}")

    def unlist(self, id: str) -> dict[str, Any]:
        """Takes the latest call with that id out of `calls`."""
        return self.calls.pop(max(at for at, each in enumerate(self.calls) if each["id"] == id))

    def end_calls(self, prefix: str = "", *, but: Collection[str] = ()) -> None:
        """Spends the verdicts on a model's reply, so that they approve nothing in its next.

        `prefix` begins the ids of an inner agent's calls. Raises the fault, if there is one.
        """
        for id in [id for id in self.verdicts if id.startswith(prefix) and id not in but]:
            if self.verdicts[id].is_approved and id not in self.begun:
                self.did_not_run(id, "the agent did not get as far as the tool, or has lost it")
            if self.verdicts.pop(id).is_approved:
                self._has_run.setdefault(id, True)
        self.begun = {id for id in self.begun if not id.startswith(prefix)}
        if self.fault is not None:
            raise self.fault

    def begin_model_call(self, save: Callable[[], Any]) -> None:
        """Ends the outermost agent's calls, and has a retry go on from this model call.

        After a fault, a retry goes back to those calls only if no approved one would run twice.
        """
        try:
            self.end_calls()
        except PermanentError:
            if any(self._has_run.values()):
                for id in (id for id, has_run in self._has_run.items() if not has_run):
                    self.unlist(id)
                self._has_run.clear()
                self.checkpoint(save)
            raise
        self.checkpoint(save)

    def checkpoint(self, save: Callable[[], Any], *, unfinished: Collection[str] = ()) -> None:
        """Notes where a retry goes on from, so that it runs no finished tool again."""
        if self._has_acted:
            calls = copy.deepcopy(self.calls)
            self.progress = {"saved": save(), "calls": calls, "unfinished": list(unfinished)}
            self.unsaved.clear()

    def did_not_run(self, id: str, cause: str) -> None:
        self._has_run[id] = False
        self.unsaved.pop(id, None)
        self.fail(
            f"The call to {self.verdicts[id].tool} was approved and did not run: {cause}. Correct "
            "the agent and retry the run, or start another.",
            "ApprovedCallNotRun",
        )

    def inner_agent_asks(self, tool: str, remedy: str) -> None:
        self.fail(
            f"An agent inside the tool {tool} asks for approval of a call, which this node cannot "
            f"show or hold it to. That call did not run. {remedy}, or make it a node of its own.",
            "InnerAgentNeedsApproval",
        )

    def fail(self, message: str, code: str) -> None:
        self.fault = self.fault or PermanentError(message, code=code)


def listed_call(id: str, tool: str, arguments: Any) -> dict[str, Any]:
    unasked = {"decision": None, "isEdited": False, "actorId": None, "comment": None}
    return {"id": id, "tool": tool, "arguments": arguments, **unasked}

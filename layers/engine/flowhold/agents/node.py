"""An agent's node: each tool call that needs approval is a wait, and each answer a verdict."""

import sys
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, ClassVar

from pydantic import Field

from flowhold import limits
from flowhold.agents import conversation
from flowhold.agents.arguments import strict
from flowhold.agents.turn import (
    Finished,
    Paused,
    Request,
    Turn,
    Verdict,
    current_context,
    listed_call,
)
from flowhold.codec import dump_plain, to_plain
from flowhold.definition import Duration, Name
from flowhold.engine.node.context import NodeContext, progress_of, set_progress, status_of
from flowhold.engine.node.result import NodeResult
from flowhold.engine.waits.wait import Wait
from flowhold.errors import NodeError, PermanentError
from flowhold.nodes.fields import Count, Text
from flowhold.nodes.people import APPROVAL, ApproversConfig

_PACKAGES = {"pydantic-ai": "pydantic-ai-slim", "strands": "strands-agents"}


class AgentConfig(ApproversConfig):
    """Runs an agent on `prompt`. Each tool call that needs approval is a task for `approvers`."""

    flowhold_traits: ClassVar[Mapping[str, Any]] = {
        "check": APPROVAL.check,
        "render": APPROVAL.render,
    }

    prompt: Text
    max_turns: Count = Field(default=10, le=limits.TURNS)
    conversation: Name | None = None
    conversation_ttl: Duration | None = None
    report_tools: bool = True

    def approval(self, **fields: Any) -> Wait:
        shared = {name: getattr(self, name) for name in ApproversConfig.model_fields}
        shared["actors"] = shared.pop("approvers")
        return Wait(**(shared | fields))


AgentNode = Callable[[NodeContext, AgentConfig], Awaitable[NodeResult]]


def node_for(extra: str, take_turn: Callable[[Turn], Awaitable[Paused | Finished]]) -> AgentNode:
    """`extra` installs the framework, and is its module's name but for the hyphen."""

    async def agent(ctx: NodeContext, config: AgentConfig) -> NodeResult:
        if find_spec(extra.replace("-", "_")) is None:
            raise PermanentError(
                f"This agent needs flowhold[{extra}]. Install that, and to deploy it, list "
                f"{_PACKAGES[extra]} in layers/workflows/requirements.txt."
            )
        config.approval().require_answerable()  # before a model is paid for
        current_context.set(ctx)
        turn, kept, pauses = _turn_of(ctx, config)
        turn.reports_tools = config.report_tools
        try:
            ended = await take_turn(turn)
            if isinstance(ended, Paused) and pauses >= config.max_turns:
                raise PermanentError(
                    f"The agent of node {ctx.node_id!r} asks for approval again, and its maxTurns "
                    f"is {config.max_turns}. Raise that, or tell the agent when to stop.",
                    code="TooManyTurns",
                )
        except BaseException as error:
            if turn.fault is not None and turn.fault is not error:
                raise turn.fault from None  # the framework's own error only follows from it
            raise
        finally:  # the attempt can still fail after a turn that went well
            status_of(ctx).set_activity(None)
            if turn.unsaved:
                set_progress(ctx, {"refusal": _refusal(turn, sys.exception())})
            elif turn.progress is not None:
                set_progress(ctx, turn.progress | {"conversation": kept})
        if isinstance(ended, Finished):
            conversation.save(ctx, kept, ended.messages, config.conversation_ttl)
            return NodeResult.success({"output": ended.output, "toolCalls": turn.calls})
        requests = {str(number): _strict(each) for number, each in enumerate(ended.requests, 1)}
        waiting = {name: _take_waiting(turn, each) for name, each in requests.items()}
        state = {"saved": ended.saved, "calls": turn.calls, "waiting": waiting}
        return NodeResult.ask(
            {name: _approval(config, each) for name, each in requests.items()},
            state=state | {"conversation": kept, "pauses": pauses + 1},
        )

    return agent


def _turn_of(ctx: NodeContext, config: AgentConfig) -> tuple[Turn, conversation.Kept, int]:
    """Returns the turn, where its conversation is kept, and how often the agent has paused."""
    progress, pauses = progress_of(ctx), 0
    if progress is not None and "refusal" in progress:
        raise PermanentError(progress["refusal"], code="ApprovedCallWouldRepeat")
    if ctx.resumed is None:
        messages, kept = conversation.load(ctx, config.conversation)
        turn = Turn(ctx=ctx, prompt=config.prompt, messages=messages, has_conversation=bool(kept))
    else:
        state = ctx.resumed.state
        turn = Turn(ctx=ctx, saved=state["saved"], calls=state["calls"])
        kept, pauses = state["conversation"], state["pauses"]
        for name, call in state["waiting"].items():
            turn.verdicts[call["id"]] = _settle(call, ctx.resumed.answers.get(name) or {})
            turn.calls.append(call)
    if progress is not None:
        verdicts = {id: turn.verdicts[id] for id in progress["unfinished"]}
        turn = Turn(ctx=ctx, saved=progress["saved"], calls=progress["calls"], verdicts=verdicts)
        kept = progress["conversation"]
    return turn, kept, pauses


def _refusal(turn: Turn, error: BaseException | None) -> str:
    """Words the error of any retry. It has the first failure, which the history may not keep."""
    cause = error.message if isinstance(error, NodeError) else error and type(error).__name__
    tools = " and ".join(sorted({*turn.unsaved.values()}))
    return (
        f"The agent failed after its approved call to {tools} had begun, and a retry would repeat "
        "that call. Check what it did, and start another run."
    ) + (f" The failure was: {cause}" if cause else "")


def _strict(request: Request) -> Request:
    schema, arguments = strict(request.schema, request.arguments)
    return replace(request, schema=schema, arguments=arguments)


def _approval(config: AgentConfig, request: Request) -> Wait:
    """What the model wrote is only ever a detail's value or a field's, and so stays text."""
    given = config.details
    details = dict(given) if isinstance(given, Mapping) else {"Details": given} if given else {}
    details |= {"Tool": request.tool} | ({"Reason": request.reason} if request.reason else {})
    title = config.title or f"Let the agent call {request.tool[: limits.ID_CHARACTERS]}?"
    if config.approval().approvals_needed > 1:
        return config.approval(title=title, details=details | {"Arguments": request.arguments})
    editable = {"schema": {**request.schema, "title": "Arguments"}, "value": request.arguments}
    return config.approval(title=title, details=details, editable=editable)


def _take_waiting(turn: Turn, request: Request) -> dict[str, Any]:
    """A call that had begun is listed already. It is listed again once it has been decided."""
    call = listed_call(request.id, request.tool, request.arguments)
    if request.has_begun:
        call["isEdited"] = turn.unlist(request.id)["isEdited"]
    return call


def _settle(call: dict[str, Any], answer: Mapping[str, Any]) -> Verdict:
    decision, comment = answer.get("decision"), answer.get("comment")
    call |= {"decision": decision or "TimedOut", "actorId": answer.get("actorId")}
    call["comment"], said = comment, [f"Their comment: {comment}"] if comment else []
    if decision != "Approved":
        # Where it takes several noes, the last need not be the one with the reason.
        noes = (each for each in answer.get("decisions", ()) if each["decision"] == "Rejected")
        said = [f"Their comment: {each['comment']}" for each in noes if each["comment"]]
        told = f"A person rejected this call to {call['tool']}, so it did not run."
        if call["actorId"] is None:
            told = f"Nobody approved this call to {call['tool']} in time, so it did not run."
        return Verdict(False, None, " ".join([told, *said]), call["tool"], False)
    call["arguments"] = to_plain(answer.get("value", call["arguments"]))
    call["isEdited"] = call["isEdited"] or answer.get("isEdited", False)
    told = f"A person approved the call to {call['tool']}."
    if call["isEdited"]:
        told = f"A person edited the call to {call['tool']}, and approved it with these arguments: "
        told += dump_plain(call["arguments"]).decode()
    message = " ".join([told, *said]) if said or call["isEdited"] else ""
    return Verdict(True, to_plain(call["arguments"]), message, call["tool"], call["isEdited"])

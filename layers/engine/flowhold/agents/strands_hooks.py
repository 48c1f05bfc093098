"""The hooks that hold a Strands agent, and each agent that is its tool, to a turn's verdicts."""

import copy
import re
from collections import Counter
from collections.abc import AsyncGenerator, Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from pydantic import ValidationError
from strands import Agent
from strands.hooks import (
    AfterToolCallEvent,
    BeforeModelCallEvent,
    BeforeToolCallEvent,
    BeforeToolsEvent,
)
from strands.middleware import ExecuteToolContext, ExecuteToolStage

from flowhold.agents.turn import Turn
from flowhold.codec import to_plain
from flowhold.engine.node.attempt import explain
from flowhold.errors import PermanentError

# Begins the id of an interrupt that a tool call raised.
IN_A_CALL = "v1:(?:before_tool_call|tool_call|middleware_execute_tool):"

_FIRST, _LAST = -1_000, 1_000
_UNNEST = "Put that agent itself in the outer agent's tools"
# How an interrupted agent's result reads, once a function that called the agent has returned it.
_INTERRUPTED = re.compile(rf"id\W{{1,8}}(?:v1:\S+:)?{IN_A_CALL}")


@dataclass(slots=True)
class Watch:
    """One turn. The id of an inner agent's call is the outer call's, a slash and its own."""

    turn: Turn
    save: Callable[[], Any]
    # The calls of inner agents that go on from a pause, and so are listed already.
    reentered: set[str]
    # By id, each call as its agent's own hooks left it, with its tool.
    seen: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    # The ids that a model has given to several calls of its latest reply.
    repeated: set[str] = field(default_factory=set)

    def attend(self, agent: Agent, prefix: str) -> None:
        """Makes the agent's hooks act, in this task and those that it starts."""
        _attended.set({**_attended.get({}), agent: (self, prefix)})

    def notice(self, event: dict[str, Any]) -> None:
        """Fails the turn if a tool streams the interrupt of an agent without these hooks."""
        outer: Any = event.get("tool_stream_event")
        inner = outer
        while inner and isinstance(data := inner["data"], dict):
            halt = data.get("tool_interrupt_event")
            if halt and not any(id.endswith(halt["tool_use"]["toolUseId"]) for id in self.seen):
                self.turn.inner_agent_asks(outer["tool_use"]["name"], _UNNEST)
            inner = data.get("tool_stream_event")

    def refuse(self, interrupt_id: str) -> None:
        """Fails the turn for an interrupt that none of the calls in `seen` raised itself."""
        for use, _ in reversed(self.seen.values()):
            if f":{quote(use['toolUseId'], safe='')}:" in interrupt_id:
                self.turn.inner_agent_asks(use["name"], _UNNEST)
        self.turn.fail(
            "The agent was interrupted outside a tool call, and its node can only ask for a call's "
            "approval. Interrupt in a tool or in a BeforeToolCallEvent hook.",
            PermanentError.code,
        )

    def before_tools(self, event: BeforeToolsEvent, prefix: str) -> None:
        uses = (each["toolUse"] for each in event.message["content"] if "toolUse" in each)
        ids = Counter(prefix + use["toolUseId"] for use in uses)
        self.repeated = (self.repeated - ids.keys()) | {id for id in ids if ids[id] > 1}

    def before_model(self, event: BeforeModelCallEvent, prefix: str) -> None:
        if prefix:
            self.turn.end_calls(prefix)
        else:
            self.turn.begin_model_call(self.save)
        self.reentered = {id for id in self.reentered if not id.startswith(prefix)}

    def apply_verdict(self, event: BeforeToolCallEvent, prefix: str) -> None:
        verdict = self.turn.verdicts.get(prefix + event.tool_use["toolUseId"])
        if verdict and verdict.is_approved:
            event.tool_use = {**event.tool_use, "input": copy.deepcopy(verdict.arguments)}
        elif verdict:
            event.cancel_tool = verdict.message

    def before_tool(self, event: BeforeToolCallEvent, prefix: str) -> None:
        self.apply_verdict(event, prefix)  # again, in case another hook has changed the call
        use, tool = event.tool_use, event.selected_tool
        id = prefix + use["toolUseId"]
        self.seen[id] = use, tool
        if id not in self.reentered:
            self.turn.begin_call(id, use["name"], to_plain(use["input"]))
        if tool is not None and not event.cancel_tool:  # a model can make up any name
            self.turn.report_tool(tool.tool_name)
        if inner := agent_of(tool):
            self.attend(inner, f"{id}/")

    def after_tool(self, event: AfterToolCallEvent, prefix: str) -> None:
        id = prefix + event.tool_use["toolUseId"]
        if _INTERRUPTED.search(str(event.result["content"])):
            self.turn.inner_agent_asks(event.tool_use["name"], _UNNEST)
        verdict = self.turn.verdicts.get(id)
        if not (verdict and verdict.is_approved):
            return
        cause = event.exception and event.exception.__cause__
        if event.cancel_message:
            self.turn.did_not_run(id, f"a hook cancelled it ({event.cancel_message})")
        elif event.selected_tool is None:
            self.turn.did_not_run(id, "the agent has no such tool")
        elif isinstance(cause, ValidationError) and cause.title == _title_of(event.selected_tool):
            self.turn.did_not_run(id, f"the tool refused its arguments ({explain(cause)})")
        if event.result["status"] == "success":
            event.retry = False  # one approval is for one run
        if verdict.message:
            content = [*event.result["content"], {"text": verdict.message}]
            event.result = {**event.result, "content": content}  # type: ignore[typeddict-item]

    def check_arguments(self, context: ExecuteToolContext, prefix: str) -> None:
        id = prefix + context.tool_use["toolUseId"]
        verdict = self.turn.verdicts.get(id)
        if verdict and context.tool_use["input"] != verdict.arguments:
            self.turn.did_not_run(id, "middleware changed its arguments, which only a hook may do")
            assert self.turn.fault
            raise self.turn.fault


_attended = ContextVar[dict[Any, tuple[Watch, str]]]("flowhold.agents.strands")


def add_hooks(agent: Agent) -> None:
    """Call it once for an agent, since Strands cannot take a hook away."""
    agent.add_hook(_hook(Watch.before_model), BeforeModelCallEvent)
    agent.add_hook(_hook(Watch.before_tools), BeforeToolsEvent)
    agent.add_hook(_hook(Watch.apply_verdict), BeforeToolCallEvent, order=_FIRST)
    agent.add_hook(_hook(Watch.before_tool), BeforeToolCallEvent, order=_LAST)
    agent.add_hook(_hook(Watch.after_tool), AfterToolCallEvent, order=_LAST)
    agent.add_middleware(ExecuteToolStage, _gate)


def agent_of(tool: Any) -> Agent | None:
    inner = getattr(tool, "agent", None)
    return inner if isinstance(inner, Agent) else None


def input_model_of(tool: Any) -> Any:
    """Returns the model of a function's arguments, for which Strands has no public name."""
    return getattr(getattr(tool, "_metadata", None), "input_model", None)


def _title_of(tool: Any) -> str | None:
    return getattr(input_model_of(tool), "__name__", None)


def _hook(method: Callable[[Watch, Any, str], None]) -> Callable[..., None]:
    def hook(event: Any) -> None:
        if attended := _attended.get({}).get(event.agent):
            method(attended[0], event, attended[1])

    return hook


async def _gate(context: ExecuteToolContext, go_on: Any) -> AsyncGenerator[Any, None]:
    _hook(Watch.check_arguments)(context)
    async for event in go_on(context):
        yield event

"""One turn in Pydantic AI, which pauses by ending its run with deferred tool calls."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_ai import (
    ApprovalRequired,
    CallDeferred,
    DeferredToolRequests,
    DeferredToolResults,
    ModelMessage,
    ModelMessagesTypeAdapter,
    ModelRetry,
    RunContext,
    ToolApproved,
    ToolCallPart,
    ToolDefinition,
    ToolDenied,
    UserError,
)
from pydantic_ai.agent import AbstractAgent
from pydantic_ai.capabilities import AbstractCapability, CapabilityOrdering
from pydantic_ai.models import ModelRequestContext
from pydantic_ai.toolsets import AbstractToolset, ToolsetTool, WrapperToolset

from flowhold.agents.pydantic_ai_arguments import Arguments, Parameters
from flowhold.agents.turn import Finished, Paused, Request, Turn
from flowhold.codec import dump_plain, load_plain, to_plain
from flowhold.engine.node.attempt import explain
from flowhold.errors import PermanentError

_Handler = Callable[[Any], Awaitable[Any]]

_UNNEST = "Give its tool to the outer agent"
_CHANGED = "The agent's code changed the arguments that were approved. These are what will run."


@dataclass
class _Watch(AbstractCapability[Any]):
    """Surrounds the agent's own hooks, and puts a `_Gate` between them and each tool."""

    turn: Turn
    # The calls whose task showed the arguments as they were at the gate.
    shown_at_gate: set[str]
    # By call, the comments and edits that the model has not been told of yet.
    notes: dict[str, str]
    parameters: dict[str, Parameters] = field(default_factory=dict)
    at_gate: dict[str, Arguments] = field(default_factory=dict)

    def get_ordering(self) -> CapabilityOrdering:
        return CapabilityOrdering(position="outermost")

    def get_wrapper_toolset(self, toolset: AbstractToolset[Any]) -> AbstractToolset[Any]:
        return toolset.visit_and_replace(lambda each: _Gate(each, self))

    async def before_model_request(
        self, ctx: RunContext[Any], request_context: ModelRequestContext
    ) -> ModelRequestContext:
        self.turn.begin_model_call(lambda: _saved(ctx.messages))
        self.at_gate.clear()
        self.shown_at_gate.clear()
        self.notes.clear()
        return request_context

    async def wrap_tool_validate(
        self,
        ctx: RunContext[Any],
        *,
        call: ToolCallPart,
        tool_def: ToolDefinition,
        args: Any,
        handler: _Handler,
    ) -> Any:
        id, tools = call.tool_call_id, ctx.tool_manager and ctx.tool_manager.tools
        assert tools
        parameters = self.parameters[id] = Parameters(tools[call.tool_name], ctx.validation_context)
        verdict = self.turn.verdicts.get(id)
        if verdict is None or not verdict.is_approved:
            return await handler(args)
        try:
            validated = await handler(args)
            if id in self.shown_at_gate:
                return validated
            return parameters.held_to(validated, verdict.arguments)
        except (ValidationError, ModelRetry) as error:
            why = explain(error) if isinstance(error, ValidationError) else error.message
            self.turn.did_not_run(id, f"the tool refused its arguments ({why})")
            raise

    async def wrap_tool_execute(
        self,
        ctx: RunContext[Any],
        *,
        call: ToolCallPart,
        tool_def: ToolDefinition,
        args: Arguments,
        handler: _Handler,
    ) -> Any:
        self.turn.begin_call(call.tool_call_id, call.tool_name, to_plain(call.args_as_dict()))
        self.turn.report_tool(call.tool_name)
        return await handler(args)

    async def on_tool_execute_error(
        self,
        ctx: RunContext[Any],
        *,
        call: ToolCallPart,
        tool_def: ToolDefinition,
        args: Arguments,
        error: Exception,
    ) -> Any:
        """Defers a call that failed, so that the others finish and their results are kept."""
        if isinstance(error, ValidationError):  # which the model is told, and tries again
            raise error
        if isinstance(error, UserError) and "DeferredToolRequests" in str(error):
            self.turn.inner_agent_asks(call.tool_name, _UNNEST)
        self.turn.fault = self.turn.fault or error
        raise CallDeferred

    def let_through(self, id: str, validated: Arguments) -> Arguments:
        """Returns what the tool may run with. A change after the approval is asked about once."""
        self.at_gate[id] = validated
        verdict = self.turn.verdicts.get(id)
        if verdict is None:
            return validated
        if id in self.shown_at_gate:
            try:
                return self.parameters[id].held_to(validated, verdict.arguments)
            except ValidationError as error:
                self.turn.did_not_run(id, f"the tool refused its arguments ({explain(error)})")
                raise
        if self.parameters[id].shown(validated, verdict.arguments) != verdict.arguments:
            raise ApprovalRequired(metadata={"Changed": _CHANGED})
        return validated

    def request(self, call: ToolCallPart, deferred: DeferredToolRequests) -> Request:
        """A tool may ask again once it has been approved, and an edit then stands."""
        id, verdict = call.tool_call_id, self.turn.verdicts.get(call.tool_call_id)
        given = verdict.arguments if verdict else to_plain(call.args_as_dict())
        shown = self.parameters[id].shown(self.at_gate.get(id, deferred.validated_args[id]), given)
        schema = self.parameters[id].schema(shown.keys() - given.keys())
        has_begun = id in self.turn.begun or verdict is not None
        return Request(id, call.tool_name, shown, schema, deferred.metadata.get(id), has_begun)


@dataclass
class _Gate(WrapperToolset[Any]):
    watch: _Watch

    @property
    def id(self) -> str | None:
        return self.wrapped.id

    async def call_tool(
        self, name: str, tool_args: Arguments, ctx: RunContext[Any], tool: ToolsetTool[Any]
    ) -> Any:
        arguments = self.watch.let_through(ctx.tool_call_id or "", tool_args)
        result = await super().call_tool(name, arguments, ctx, tool)
        # An inner agent's requests, as they are, in its result or as text.
        if "approvals=[ToolCallPart(" in repr(result):
            self.watch.turn.inner_agent_asks(name, _UNNEST)
        return result


async def run(
    agent: AbstractAgent[Any, Any], turn: Turn, options: dict[str, Any]
) -> Paused | Finished:
    saved = turn.saved or turn.messages
    if isinstance(saved, list):  # a conversation, or a pause in format 2
        saved = {"messages": saved}
    watch = _Watch(turn, set(saved.get("atGate", ())), saved.get("notes", {}))
    options["capabilities"] = [*options.get("capabilities", ()), watch]
    output_type = options.get("output_type", agent.output_type)
    if not _may_defer(output_type):
        options["output_type"] = [output_type, DeferredToolRequests]
    prompt = turn.prompt
    if turn.verdicts:
        results = options["deferred_tool_results"] = DeferredToolResults()
        for id, each in turn.verdicts.items():
            # Hooks made what was shown of the model's arguments, and so get those again.
            approved = ToolApproved(override_args=each.arguments if each.is_edited else None)
            results.approvals[id] = approved if each.is_approved else ToolDenied(each.message)
            watch.notes[id] = each.message if each.is_approved else ""
        # ToolApproved takes no message, and the history keeps the unedited arguments. So the model
        # is told of comments and edits in a prompt.
        prompt = "\n".join(filter(None, watch.notes.values())) or None
    history = ModelMessagesTypeAdapter.validate_json(dump_plain(saved["messages"]))
    try:
        # This closes the model's connections, which Lambda would drop while it is frozen.
        async with agent:
            result = await agent.run(prompt, message_history=history, **options)
    except UserError as error:
        remedy = " Add DeferredToolRequests to its output_type." * ("output_type" in str(error))
        raise PermanentError(
            f"The agent cannot run: {error.message.rstrip('.')}.{remedy}"
        ) from None
    saved, deferred = _saved(result.all_messages()), result.output
    if not isinstance(deferred, DeferredToolRequests):
        turn.end_calls()
        return Finished(result.output, saved["messages"])
    pending = [call.tool_call_id for call in (*deferred.calls, *deferred.approvals)]
    if not watch.parameters.keys() >= {*pending}:
        turn.inner_agent_asks("that gives the output", _UNNEST)
    saved["notes"] = watch.notes
    if turn.fault is not None:
        _checkpoint_before(pending, turn, saved | {"atGate": list(watch.shown_at_gate)})
        raise turn.fault
    if deferred.calls:
        raise PermanentError(
            f"The agent left the tool {deferred.calls[0].tool_name!r} for something else to run, "
            "and its node can only ask for approval. Give the tool a function."
        )
    requests = [watch.request(call, deferred) for call in deferred.approvals]
    turn.end_calls(but=pending)
    return Paused(saved | {"atGate": [id for id in pending if id in watch.at_gate]}, requests)


def _saved(messages: list[ModelMessage]) -> dict[str, Any]:
    return {"messages": load_plain(ModelMessagesTypeAdapter.dump_json(messages))}


def _checkpoint_before(pending: list[str], turn: Turn, saved: dict[str, Any]) -> None:
    """Lets a retry make the pending calls again, each under the key that it had."""
    for id in turn.begun.intersection(pending) - turn.verdicts.keys():
        turn.unlist(id)
    turn.checkpoint(lambda: saved, unfinished=turn.verdicts.keys() & pending)


def _may_defer(output_type: Any) -> bool:
    parts = output_type if isinstance(output_type, list | tuple) else get_args(output_type)
    return output_type is DeferredToolRequests or any(map(_may_defer, parts))

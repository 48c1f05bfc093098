"""One turn in Pydantic AI, which pauses by ending its run with deferred tool calls."""

from dataclasses import dataclass, field
from typing import Any, get_args

from pydantic_ai import (
    DeferredToolRequests,
    DeferredToolResults,
    ModelMessagesTypeAdapter,
    RunContext,
    ToolApproved,
    ToolCallPart,
    ToolDefinition,
    ToolDenied,
    UserError,
)
from pydantic_ai.agent import AbstractAgent
from pydantic_ai.capabilities import AbstractCapability
from pydantic_ai.models import ModelRequestContext

from flowhold.agents.turn import Finished, Paused, Request, Turn
from flowhold.codec import dump_plain, load_plain, to_plain
from flowhold.errors import PermanentError


@dataclass
class _Watch(AbstractCapability[Any]):
    turn: Turn
    schemas: dict[str, dict[str, Any]] = field(default_factory=dict)
    begun: set[str] = field(default_factory=set)

    async def before_model_request(
        self, ctx: RunContext[Any], request_context: ModelRequestContext
    ) -> ModelRequestContext:
        self.turn.begin_model_call()
        self.begun.clear()
        return request_context

    async def before_tool_validate(
        self, ctx: RunContext[Any], *, call: ToolCallPart, tool_def: ToolDefinition, args: Any
    ) -> Any:
        self.schemas[call.tool_name] = tool_def.parameters_json_schema
        return args

    async def before_tool_execute(
        self, ctx: RunContext[Any], *, call: ToolCallPart, tool_def: ToolDefinition, args: Any
    ) -> Any:
        self.turn.begin_call(call.tool_call_id, call.tool_name, to_plain(call.args_as_dict()))
        self.begun.add(call.tool_call_id)
        return args


async def run(
    agent: AbstractAgent[Any, Any], turn: Turn, options: dict[str, Any]
) -> Paused | Finished:
    watch, verdicts = _Watch(turn), turn.verdicts
    options["capabilities"] = [*options.get("capabilities", ()), watch]
    output_type = options.get("output_type", agent.output_type)
    if not _may_defer(output_type):
        options["output_type"] = [output_type, DeferredToolRequests]
    prompt = turn.prompt
    if verdicts:
        results = options["deferred_tool_results"] = DeferredToolResults()
        for id, each in verdicts.items():
            approved = ToolApproved(override_args=each.arguments)
            results.approvals[id] = approved if each.is_approved else ToolDenied(each.message)
        # ToolApproved takes no message, and the history keeps the unedited arguments. So the model
        # is told of comments and edits in a prompt.
        notes = [each.message for each in verdicts.values() if each.is_approved and each.message]
        prompt = "\n".join(notes) or None
    history = ModelMessagesTypeAdapter.validate_json(dump_plain(turn.saved or turn.messages))
    try:
        # This closes the model's connections, which Lambda would drop while it is frozen.
        async with agent:
            result = await agent.run(prompt, message_history=history, **options)
    except UserError as error:
        remedy = " Add DeferredToolRequests to its output_type." * ("output_type" in str(error))
        raise PermanentError(
            f"The agent cannot run: {error.message.rstrip('.')}.{remedy}"
        ) from None
    messages = load_plain(result.all_messages_json())
    deferred = result.output
    if not isinstance(deferred, DeferredToolRequests):
        return Finished(result.output, messages)
    if deferred.calls:
        raise PermanentError(
            f"The agent left the tool {deferred.calls[0].tool_name!r} for something else to run, "
            "and its node can only ask for approval. Give the tool a function."
        )
    requests = [
        Request(
            id=call.tool_call_id,
            tool=call.tool_name,
            arguments=_arguments(call, turn),
            schema=watch.schemas[call.tool_name],
            reason=deferred.metadata.get(call.tool_call_id),
            has_begun=call.tool_call_id in watch.begun or call.tool_call_id in turn.verdicts,
        )
        for call in deferred.approvals
    ]
    return Paused(messages, requests)


def _arguments(call: ToolCallPart, turn: Turn) -> Any:
    """A tool may ask again once it has been approved, and an edit then stands."""
    verdict = turn.verdicts.get(call.tool_call_id)
    return verdict.arguments if verdict else to_plain(call.args_as_dict())


def _may_defer(output_type: Any) -> bool:
    parts = output_type if isinstance(output_type, list | tuple) else get_args(output_type)
    return output_type is DeferredToolRequests or any(map(_may_defer, parts))

"""What LangChain's models, parsers, prompts and retrievers return."""

from flowhold.codec.conversions import Classes, Conversion

_MESSAGES = ("AI", "Chat", "Function", "Human", "System", "Tool")
_MODELS = {
    "messages": (
        *(f"{kind}Message{part}" for kind in _MESSAGES for part in ("", "Chunk")),
        "RemoveMessage",
    ),
    "documents": ("Document",),
    "outputs": (
        *("Generation", "GenerationChunk", "ChatGeneration", "ChatGenerationChunk"),
        *("ChatResult", "LLMResult", "RunInfo"),
    ),
    "prompt_values": ("StringPromptValue", "ChatPromptValue", "ChatPromptValueConcrete"),
    "agents": ("AgentAction", "AgentActionMessageLog", "AgentFinish", "AgentStep"),
}

CLASSES: Classes = {
    **{name: (f"langchain_core.{part}", None) for part in _MODELS for name in _MODELS[part]},
    "TextAccessor": (
        "langchain_core.messages.base",
        Conversion(lambda text: (str.__str__(text), {}), lambda cls, data, details: cls(data)),
    ),
    "AddableDict": (
        "langchain_core.runnables.utils",
        Conversion(lambda chunk: (dict(chunk), {}), lambda cls, data, details: cls(data)),
    ),
}

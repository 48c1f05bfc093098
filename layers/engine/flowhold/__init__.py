"""Workflows that stop for a person and go on with their memory intact.

The public API is the names below and `flowhold.testing`. Every other module may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowhold.app import App
    from flowhold.engine.node.context import Loop, NodeContext, Resumed
    from flowhold.engine.node.result import NodeResult
    from flowhold.engine.waits.wait import Wait
    from flowhold.errors import FlowholdError, NodeError, PermanentError, SerializationError
    from flowhold.files import File
    from flowhold.flows.flow import Flow, Step
    from flowhold.memory import Memory, Metadata
    from flowhold.nodes.http import HttpResponse
    from flowhold.notification import Callback, Notification
    from flowhold.status import Status
    from flowhold.webhooks.webhook import Webhook
    from flowhold.workflows.answers import Approval, Choice, Vote
    from flowhold.workflows.calls import Call
    from flowhold.workflows.context import WorkflowContext
    from flowhold.workflows.errors import Cancelled, Rejected, TimedOut
    from flowhold.workflows.pauses.secret import Secret
    from flowhold.workflows.workflow import Workflow

__all__ = [
    "App",
    "Approval",
    "Call",
    "Callback",
    "Cancelled",
    "Choice",
    "File",
    "Flow",
    "FlowholdError",
    "HttpResponse",
    "Loop",
    "Memory",
    "Metadata",
    "NodeContext",
    "NodeError",
    "NodeResult",
    "Notification",
    "PermanentError",
    "Rejected",
    "Resumed",
    "Secret",
    "SerializationError",
    "Status",
    "Step",
    "TimedOut",
    "Vote",
    "Wait",
    "Webhook",
    "Workflow",
    "WorkflowContext",
]

# Imported on first use, so that the command line and the pytest plugin do not load the engine.
_MODULES = {
    "App": "app",
    "Approval": "workflows.answers",
    "Call": "workflows.calls",
    "Callback": "notification",
    "Cancelled": "workflows.errors",
    "Choice": "workflows.answers",
    "File": "files",
    "Flow": "flows.flow",
    "FlowholdError": "errors",
    "HttpResponse": "nodes.http",
    "Loop": "engine.node.context",
    "Memory": "memory",
    "Metadata": "memory",
    "NodeContext": "engine.node.context",
    "NodeError": "errors",
    "NodeResult": "engine.node.result",
    "Notification": "notification",
    "PermanentError": "errors",
    "Rejected": "workflows.errors",
    "Resumed": "engine.node.context",
    "Secret": "workflows.pauses.secret",
    "SerializationError": "errors",
    "Status": "status",
    "Step": "flows.flow",
    "TimedOut": "workflows.errors",
    "Vote": "workflows.answers",
    "Wait": "engine.waits.wait",
    "Webhook": "webhooks.webhook",
    "Workflow": "workflows.workflow",
    "WorkflowContext": "workflows.context",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for an export

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__

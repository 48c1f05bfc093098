"""Loads and validates the document that describes a process."""

from flowhold.definition.config import AnyCaseEnum, ConfigModel, Duration, Name
from flowhold.definition.loading import load_definition, peek_identity
from flowhold.definition.model.channels import Channel, EmailChannel, SlackChannel, WebhookChannel
from flowhold.definition.model.definition import (
    BackEdge,
    Definition,
    Edge,
    NodeKind,
    Step,
)
from flowhold.definition.model.retry import RetryPolicy

__all__ = [
    "AnyCaseEnum",
    "BackEdge",
    "Channel",
    "ConfigModel",
    "Definition",
    "Duration",
    "Edge",
    "EmailChannel",
    "Name",
    "NodeKind",
    "RetryPolicy",
    "SlackChannel",
    "Step",
    "WebhookChannel",
    "load_definition",
    "peek_identity",
]

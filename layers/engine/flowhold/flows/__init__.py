"""Workflows written in Python. They become the same document that a definition's file holds."""

from flowhold.flows.flow import Flow, Step

__all__ = ["Flow", "Step"]

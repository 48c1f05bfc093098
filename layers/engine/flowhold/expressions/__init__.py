"""Expressions: Jinja's syntax, evaluated by closures that can reach only data."""

from flowhold.expressions.template import Template, has_expression
from flowhold.expressions.values import as_text

__all__ = ["Template", "as_text", "has_expression"]

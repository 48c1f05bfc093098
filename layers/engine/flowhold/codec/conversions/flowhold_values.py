"""Flowhold's own values, which every app can store."""

from flowhold.codec.conversions import Classes

CLASSES: Classes = {"File": ("flowhold.files", None)}

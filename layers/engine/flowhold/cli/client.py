"""The names that `definitions.py` still takes from here."""

from flowhold.client.api import Api, path

__all__ = ["Api", "path"]

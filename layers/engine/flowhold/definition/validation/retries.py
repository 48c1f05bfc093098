"""Warns of entries in a node's `retry` that look like misspelt error codes or classes."""

from collections.abc import Iterator

from flowhold.definition.model.retry import RetryPolicy, loaded_class
from flowhold.errors import FlowholdError
from flowhold.reading.python_data import class_name
from flowhold.wording import misspelling_of, quoted


def misspelt_errors(policy: RetryPolicy) -> Iterator[str]:
    """Yield a warning for each near miss. Any other unknown name may be a node's own code."""
    unresolved = [entry for entry in policy.entries if loaded_class(entry) is None]
    known = set(_names_under(Exception)) if unresolved else ()
    for entry in unresolved:
        if guess := misspelling_of(entry, known):
            yield f"No known error is named {quoted(entry)}. Did you mean {quoted(guess)}?"


def _names_under(cls: type[Exception]) -> Iterator[str]:
    """Yield the names and codes of an exception class and of its imported subclasses."""
    package = str(cls.__module__).partition(".")[0]
    yield from (cls.__name__, class_name(cls), f"{package}.{cls.__name__}")
    if issubclass(cls, FlowholdError) and isinstance(cls.code, str):
        yield cls.code
    for subclass in cls.__subclasses__():
        yield from _names_under(subclass)

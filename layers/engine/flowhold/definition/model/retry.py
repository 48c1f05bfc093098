"""A node's `retry`: how often it is tried, how long it waits, and after which failures."""

import sys
from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from flowhold import limits
from flowhold.definition.config import ConfigModel, Duration
from flowhold.errors import NodeError, PermanentError
from flowhold.reading.python_data import class_name
from flowhold.wording import kind_of, quoted


def _read_errors(written: Any) -> Any:
    """Read one error or several, each as a code or as the name of an exception class."""
    if written is None:
        return None
    entries = written if isinstance(written, list | tuple | set | frozenset) else [written]
    return tuple(map(_read_error, entries))


def _read_error(entry: Any) -> str:
    if isinstance(entry, type) and issubclass(entry, Exception):
        return class_name(entry)
    if not isinstance(entry, str):
        said = f"the class {entry.__name__}" if isinstance(entry, type) else kind_of(entry)
        raise ValueError(
            f"An entry is an error's code, such as HttpTimeout, or a subclass of Exception. This "
            f"is {said}"
        )
    if not entry.strip() or "," in entry or "{{" in entry:
        raise ValueError(
            f"{quoted(entry)} is not one code or class. Write a list of plain names, such as "
            "[HttpTimeout, HttpUnreachable]"
        )
    return entry.strip()


_Errors = Annotated[
    tuple[str, ...] | None,
    BeforeValidator(_read_errors),
    WithJsonSchema({"type": ["array", "string", "null"], "items": {"type": "string"}}),
]


class RetryPolicy(ConfigModel):
    """Says how a node is retried.

    `attempts` includes the first; each backoff grows by `multiplier`. `only` and `never` list
    error codes and exception classes, and `never` wins.
    """

    attempts: int = Field(default=3, ge=1, le=limits.RETRY_ATTEMPTS, strict=True)
    backoff: Duration = timedelta(seconds=1)
    multiplier: float = Field(default=2.0, ge=1, le=100)
    max_backoff: Duration = timedelta(hours=1)
    jitter: bool = True
    only: _Errors = None
    never: _Errors = None

    @model_validator(mode="after")
    def _check_filters(self) -> Self:
        if self.only == ():
            raise ValueError("With an empty `only`, nothing is retried. List errors, or remove it")
        excluded = {entry.casefold() for entry in self.never or ()}
        for entry in self.only or ():
            if entry.casefold() in excluded:
                raise ValueError(f"{quoted(entry)} is in both `only` and `never`. Remove one")
            named = loaded_class(entry if "." in entry else f"{NodeError.__module__}.{entry}")
            if named and issubclass(named, PermanentError):
                raise ValueError(f"{quoted(entry)} is permanent, and is never retried. Remove it")
        return self

    @property
    def entries(self) -> tuple[str, ...]:
        return (*(self.only or ()), *(self.never or ()))

    def covers(self, error: NodeError) -> bool:
        """Return whether `only` and `never` let this failure be retried."""
        if any(matches(entry, error) for entry in self.never or ()):
            return False
        return self.only is None or any(matches(entry, error) for entry in self.only)


def matches(entry: str, error: NodeError) -> bool:
    """Return whether an entry names the failure's code, its exception's class or a base class."""
    if entry.casefold() in (name.casefold() for name in names_of(error)):
        return True
    named = loaded_class(entry)  # a package often exports a class from one of its modules
    return named is not None and (isinstance(error, named) or isinstance(error.__cause__, named))


def names_of(error: NodeError) -> set[str]:
    """Return the failure's code, and the short and full names of its exceptions' classes."""
    raised = [error] if error.__cause__ is None else [error, error.__cause__]
    classes = [cls for each in raised for cls in type(each).__mro__]
    return {str(error.code), *(cls.__name__ for cls in classes), *map(class_name, classes)}


def loaded_class(name: str) -> type | None:
    """Find `module.Class`, or a built-in. It imports nothing, since a tenant may write the name."""
    module, _, attribute = name.rpartition(".")
    found = getattr(sys.modules.get(module or "builtins"), "__dict__", {}).get(attribute)
    return found if isinstance(found, type) and issubclass(found, Exception) else None

"""What a pause asks of the engine: one node, or the several branches of `all` and `first`."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

CALLS = "calls"


@dataclass(slots=True)
class Branch:
    """One node that a pause waits for. `method` says how its output becomes the pause's value.

    The children of a pause share one branch, whose `type` is CALLS.
    """

    id: str
    method: str
    type: str
    # None if the branch was loaded from a frame that had no need to store it.
    config: dict[str, Any] | None
    # The branch's places among the arguments of `all` or `first`.
    indexes: list[int] = field(default_factory=lambda: [0])
    # The stored type's reference of a form's model or of a choice's enum.
    reference: Any = None
    retry: dict[str, Any] | None = None
    # The text that stands for a callback's resume URL in `config`.
    marker: str | None = None


@dataclass(slots=True)
class Request:
    """The value of `await ctx.METHOD(...)`, with which the rewritten function then unwinds."""

    branches: list[Branch]
    is_list: bool = False
    returns_exceptions: bool = False

    def __await__(self) -> Generator[Any, None, "Request"]:
        yield from ()
        return self

"""What an approval and a choice give a workflow function."""

from dataclasses import dataclass
from datetime import datetime
from typing import Generic, Literal, TypeVar

T_co = TypeVar("T_co", covariant=True)


@dataclass(frozen=True, slots=True, kw_only=True)
class Vote:
    """One approver's answer. `on_behalf_of` is set if a deputy gave it."""

    actor_id: str
    decision: Literal["Approved", "Rejected"]
    comment: str | None
    decided_at: datetime
    on_behalf_of: str | None = None


@dataclass(frozen=True, kw_only=True)
class Approval(Generic[T_co]):
    """A granted approval. `actor_id` and `comment` are those of the vote that decided it.

    `actor_id` is None if the deadline decided. `value` is the `editable` value as it was approved.
    """

    actor_id: str | None
    comment: str | None
    value: T_co
    votes: tuple[Vote, ...]
    decided_at: datetime
    is_edited: bool = False


@dataclass(frozen=True, kw_only=True)
class Choice(Generic[T_co]):
    """The option that was chosen, and who chose it."""

    choice: T_co
    comment: str | None
    actor_id: str
    decided_at: datetime

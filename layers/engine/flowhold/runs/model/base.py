"""Defines the base class and the small values that all stored models share."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from flowhold import limits
from flowhold.aws.blobs import Blob
from flowhold.codec import load_plain
from flowhold.engine.outcomes import Failed
from flowhold.errors import RehydrationError
from flowhold.status import Status

Decision = Literal["Approved", "Rejected"]


class Stored(BaseModel):
    """A stored model. It refuses unknown fields, because the next write would drop them."""

    model_config = ConfigDict(
        alias_generator=to_camel, validate_by_name=True, defer_build=True, extra="forbid"
    )

    @classmethod
    def load(cls, json: bytes) -> Self:
        try:
            return cls.model_validate(load_plain(json))
        except ValueError:
            raise RehydrationError(
                "A run's stored record is damaged, or is from a later Flowhold than this one. "
                "Deploy that version again, or restore the executions table from a backup."
            ) from None

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)


class Payload(Stored):
    """JSON that is kept inline if it is small, and otherwise in a blob."""

    text: str | None = None
    blob: Blob | None = None
    # The name of the run item that holds the JSON, once a closed wait's evidence is archived.
    archived_as: str | None = Field(default=None, alias="filed")


class RunError(Stored):
    code: str
    message: str
    node_id: str | None = None

    @classmethod
    def of(cls, failed: Failed) -> Self:
        return cls.cut(failed.code, failed.message, failed.node_id)

    @classmethod
    def cut(cls, code: str, message: str, node_id: str | None) -> Self:
        return cls(code=code, message=message[: limits.ERROR_CHARACTERS], node_id=node_id)


class PendingEnd(Stored):
    """How a run will end once its children have stopped and its clean-up has run."""

    status: Literal[Status.COMPLETED, Status.FAILED, Status.CANCELLED]
    error: RunError | None = None
    by: str | None = None
    output: Payload | None = None
    # A run that has cleaned up cannot be retried, so it keeps its input for a restart.
    input: Payload | None = None
    # Keep all that a retry needs.
    keep: bool = False
    # The `undo` handlers run although the run completes.
    undoes: bool = False

    @property
    def reason(self) -> str:
        return self.error.code if self.error else "Undone" if self.undoes else self.status.value

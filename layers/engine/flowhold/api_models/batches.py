"""The replies about batches."""

from datetime import datetime
from typing import Annotated, Any

from flowhold.api_models import ApiModel, Doc, ExecutionSummary

_COMPLETE = Doc("False if older runs were not counted. The batch acts on those that match, too.")


class BatchPreview(ApiModel):
    """How many runs a batch would act on. `ineligible` of them are sure to refuse."""

    matched: int
    ineligible: Annotated[int, Doc("How many of them are sure to refuse.")]
    is_count_complete: Annotated[bool, _COMPLETE]
    as_of: Annotated[datetime, Doc("Give this to the batch, to leave out later runs.")]
    sample: Annotated[list[ExecutionSummary], Doc("The newest few.")]


class Batch(ExecutionSummary):
    """A run that retries, restarts or cancels other runs. `matched` was counted as it started."""

    action: str
    filter: dict[str, Any]
    as_of: Annotated[datetime, Doc("Runs that started or ended later do not match.")]
    per_minute: int
    matched: int
    is_count_complete: Annotated[bool, _COMPLETE]
    done: int
    refused: int


class Refusal(ApiModel):
    """A run that refused a batch's action, and why."""

    execution_id: str
    code: str
    detail: str

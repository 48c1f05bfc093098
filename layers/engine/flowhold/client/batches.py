"""The Client's methods for batches, which retry, restart or cancel many runs."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, Literal, TypedDict, Unpack
from uuid import uuid4

from flowhold.api_models.batches import Batch, BatchPreview, Refusal
from flowhold.client.api import Api, as_json, path
from flowhold.client.listing import Listing
from flowhold.status import Status

Action = Literal["retry", "restart", "cancel"]

_SENT_AS = {"labels": "label", "start": "from", "end": "to"}


class Filter(TypedDict, total=False):
    process_id: str | int | None
    thread: str | None
    status: Status | str | None
    error_code: str | None
    labels: Mapping[str, str | int] | None
    start: date | str | None
    end: date | str | None


class Batches:
    """A part of the Client."""

    _api: Api

    def preview_batch(self, action: Action, **filter: Unpack[Filter]) -> BatchPreview:
        """Counts the runs that `start_batch` would act on. It changes nothing."""
        body = as_json(_body(action, filter))
        reply = self._api.send("POST", path("batches", "preview"), body, is_repeatable=True)
        return self._api.read(BatchPreview, reply)

    def start_batch(
        self,
        action: Action,
        *,
        per_minute: int | None = None,
        as_of: datetime | None = None,
        idempotency_key: str | None = None,
        **filter: Unpack[Filter],
    ) -> Batch:
        """Begins to retry, restart or cancel every run that matches, and returns at once.

        The filter has at least one of `process_id`, `thread`, `status`, `error_code`, `labels`,
        `start` and `end`. A preview's `as_of` leaves out the runs that came to match after it.
        The batch is a run, so `wait` waits for it and `cancel` stops it.
        """
        options = {"asOf": as_of, "perMinute": per_minute}
        body = _body(action, filter) | {k: v for k, v in options.items() if v is not None}
        key = str(uuid4()) if idempotency_key is None else idempotency_key
        made_key = f"idempotency key {key}" if idempotency_key is None else None
        headers = {"Idempotency-Key": key}
        reply = self._api.post_once(path("batches"), as_json(body), headers, made_key)
        return self._api.read(Batch, reply)

    def batch(self, execution_id: str) -> Batch:
        """A batch, with its progress."""
        return self._api.read(Batch, self._api.get(path("batches", execution_id)))

    def batch_refusals(self, execution_id: str) -> Listing[Refusal]:
        """The runs that have refused a batch's action so far."""
        return Listing(self._api, Refusal, path("batches", execution_id, "refusals"))


def _body(action: Action, filter: Filter) -> dict[str, Any]:
    """The stack checks the filter's names, so a misspelt one is refused and never dropped."""
    labels = [f"{name}:{value}" for name, value in (filter.get("labels") or {}).items()]
    given = {**filter, "labels": labels}.items()
    return {"action": action, "filter": {_SENT_AS.get(k, k): v for k, v in given if v is not None}}

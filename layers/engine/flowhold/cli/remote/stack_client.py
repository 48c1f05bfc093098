"""The Client as commands use it. Only this module reaches past its public methods."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any, Self

from flowhold import limits
from flowhold.api_models import ANY_STATUS, ApiModel, Execution
from flowhold.client import Batch, Client, Insight, Listing
from flowhold.client.api import path
from flowhold.client.replies import Content, Result, read
from flowhold.errors import Unavailable

_JSON = "_json"
_POLL_SECONDS = 2.0


class StackClient(Client):
    """Adds the options that the Client lacks. Its results keep their JSON.

    A later release's status arrives as plain text, so commands only compare a status or print it.
    """

    def __init__(self, url: str, key: str) -> None:
        super().__init__(url, key)
        # A command's data is JSON already, and goes to the stack unchanged.
        self._api = replace(self._api, encode=lambda data: data, read=_read_keeping_json)

    def with_query(self, listing: Listing[Result], **query: Any) -> Listing[Result]:
        """Add query parameters that the Client lacks, or that the stack must check as typed."""
        return Listing(self._api, listing._shape, listing._target, **listing._query | query)

    def insight_between(self, process_id: str, start: str | None, end: str | None) -> Insight:
        """Read a process's figures for a period that the stack must check as typed."""
        period = {"from": start, "to": end}
        return self._send(Insight, "GET", path("processes", process_id, "insight"), **period)

    def batch_after_a_while(self, execution_id: str) -> Batch:
        self._api.clock.sleep(_POLL_SECONDS)
        return self.batch(execution_id)

    def with_format(self, format: str | None) -> Self:
        """Return a copy that sends and reads a run's values, and pinned ones, in this format."""
        other = copy(self)
        other._format = format
        return other

    def at(self, url: str | None) -> Self:
        """Return a copy for the stack that a link names."""
        other = copy(self)
        other._api = self._api.at(url)
        return other

    def completed(self, run: Execution) -> Execution:
        """Fetch the history and tasks that did not fit in the run's reply."""
        whole = dict(json_of(run))
        for part in whole.pop("more", None) or ():
            target = path("executions", run.execution_id, part)
            whole[part] = list(self._api.items(target, limit=limits.PAGE_ITEMS))
        return self._api.read(Execution, whole)


def json_of(data: Any) -> Any:
    """Replace each result by its JSON as the stack sent it, with a later release's fields too."""
    if isinstance(data, list | Iterator):
        return [json_of(each) for each in data]
    return vars(data)[_JSON] if isinstance(data, ApiModel) else data


def _read_keeping_json(shape: type[Result], content: Any) -> Result:
    try:
        result = read(shape, content, ANY_STATUS)
    except Unavailable:
        required = (field.alias for field in shape.model_fields.values() if field.is_required())
        if isinstance(content, Content) and not all(name in content for name in required):
            raise content.if_incomplete from None
        raise
    vars(result)[_JSON] = content
    if isinstance(result, Execution):
        for task, json in zip(result.tasks, content["tasks"], strict=True):
            vars(task)[_JSON] = json
    return result

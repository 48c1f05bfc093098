"""The routes that report on a period: its decisions, and a process's insight."""

from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Literal
from urllib.parse import urlencode

from pydantic import AliasChoices, BeforeValidator, Field

from flowhold.definition import ConfigModel
from flowhold.errors import InvalidRequest
from flowhold.runs.queries.decisions import DecisionFilter, list_decisions
from flowhold.runs.queries.insight import insight
from flowhold.web.api.inputs import Name, Paged
from flowhold.web.api.paging import page
from flowhold.web.api.route import Access, ApiCall, Routes
from flowhold.web.response import Response, json_response

routes = Routes("Tasks")

_RECENT = timedelta(days=30)
_EARLIEST, _LATEST = datetime(1971, 1, 1, tzinfo=UTC), datetime(9999, 1, 1, tzinfo=UTC)


def _parse_time(text: object, days_on: int = 0) -> datetime:
    try:
        if len(str(text)) <= len("2030-01-31"):
            return datetime.combine(date.fromisoformat(str(text)), time(), UTC) + timedelta(days_on)
        if (moment := datetime.fromisoformat(str(text))).tzinfo is not None:
            return moment
    except OverflowError:
        return datetime.max.replace(tzinfo=UTC)
    except ValueError:
        pass
    raise ValueError("Write a day as 2030-01-31, or a time with its zone as 2030-01-31T09:00Z")


class Days(ConfigModel):
    start: Annotated[datetime, BeforeValidator(lambda text: _parse_time(text))] | None = Field(
        default=None, alias="from", description="The first day, in UTC, or a time."
    )
    end: Annotated[datetime, BeforeValidator(lambda text: _parse_time(text, 1))] | None = Field(
        default=None, alias="to", description="The last day, or the first time that is left out."
    )

    def bounds(self) -> tuple[datetime | None, datetime | None]:
        """Return the period as it was given, with each end within the times that can be stored."""
        _require_order(self.start, self.end)
        start, end = (at and min(max(at, _EARLIEST), _LATEST) for at in (self.start, self.end))
        return start, end

    def or_recent(self, now: datetime) -> tuple[datetime, datetime]:
        """Return the period. By default it ends with today, and has 30 days."""
        end = self.end or datetime.combine(now.date(), time(), UTC) + timedelta(days=1)
        start = self.start or max(end, _EARLIEST) - _RECENT
        _require_order(start, end)
        return min(max(start, _EARLIEST), _LATEST), min(max(end, _EARLIEST), _LATEST)


def _require_order(start: datetime | None, end: datetime | None) -> None:
    if start and end and end <= start:
        raise InvalidRequest("The period ends before it begins. Swap the two dates.")


class Period(Paged, Days):
    process_id: Name | None = Field(
        default=None, validation_alias=AliasChoices("processId", "process")
    )
    evidence: bool = Field(default=False, description="Adds `shown` and `answer`.")
    format: Literal["json", "csv", "jsonl"] = Field(
        default="json", description="A page of `csv` or `jsonl` names the next in its Link header."
    )

    def wanted(self, tenant_id: str) -> DecisionFilter:
        _require_order(self.start, self.end)
        return DecisionFilter(
            tenant_id=tenant_id,
            process_id=self.process_id,
            start=self.start,
            end=self.end,
            with_evidence=self.evidence,
        )


@routes.add("GET", "/api/decisions", Access.ADMIN, replies={200: "DecisionPage"})
def export_decisions(call: ApiCall, query: Period) -> Response:
    """People's answers and deadlines' decisions, oldest first. An empty page may have a cursor."""
    wanted = query.wanted(call.tenant_id)
    found = list_decisions(call.runtime, wanted, cursor=query.cursor, limit=query.limit)
    if query.format == "json":
        return page(found.items, found.cursor)
    from flowhold.export import MEDIA_TYPES, file_part  # no other route needs csv

    body = file_part(
        found.items, query.format, is_first=not query.cursor, with_evidence=query.evidence
    )
    following = urlencode({**call.request.query, "cursor": found.cursor}, doseq=True)
    link = {"Link": f'<{call.request.base_url}/api/decisions?{following}>; rel="next"'}
    return Response(200, body, MEDIA_TYPES[query.format], link if found.cursor else {})


@routes.add("GET", "/api/processes/<processId>/insight", Access.ADMIN, replies={200: "Insight"})
def get_insight(call: ApiCall, process_id: str, query: Days) -> Response:
    """The outcomes and waits of the runs that started in a period, and the overdue tasks."""
    start, end = query.or_recent(call.runtime.clock.now())
    return json_response(insight(call.runtime, call.tenant_id, process_id, start, end))

"""A process's figures for a period, as charts with their tables."""

from datetime import datetime, timedelta

from flowhold.names import checked_name
from flowhold.runs.queries.insight import insight
from flowhold.web.api.inputs import validated
from flowhold.web.api.routes.decisions import Days
from flowhold.web.pages.console.runs import process_ids
from flowhold.web.pages.rendering import page
from flowhold.web.pages.visit import Visit
from flowhold.web.response import Response
from flowhold.wording import INSIGHT_CUTS


def show(visit: Visit) -> Response:
    filters, figures = {name: visit.query(name) for name in ("process", "from", "to")}, None
    with visit.showing_refusal():
        given = {name: filters[name] for name in ("from", "to") if filters[name]}
        start, end = validated(Days, given, "query").or_recent(visit.now)
        filters |= {"from": _day(start), "to": _day(end - timedelta(microseconds=1))} | given
        if filters["process"]:
            process_id = checked_name(filters["process"], "A process id")
            figures = insight(visit.runtime, visit.caller.tenant_id, process_id, start, end)
    return page(
        visit,
        "insight",
        figures=figures,
        filters=filters,
        processes=sorted(process_ids(visit) | {filters["process"]} - {""}),
        cuts=INSIGHT_CUTS,
    )


def _day(moment: datetime) -> str:
    return moment.date().isoformat()

"""Every route of the API."""

import functools

from flowhold.codec import dump_plain
from flowhold.web.api.route import Access, ApiCall, Routes
from flowhold.web.api.routes import (
    batches,
    decisions,
    definitions,
    deputies,
    events,
    executions,
    files,
    keys,
    pinned,
    requests,
    schedules,
    slack,
    tasks,
    webhooks,
)
from flowhold.web.response import JSON, Response

routes = Routes("API")


@routes.add("GET", "/api/openapi.json", Access.PUBLIC, replies={200: "AnyObject"})
def get_openapi(call: ApiCall) -> Response:
    """This document."""
    servers = dump_plain([{"url": call.request.base_url}])
    return Response(200, b'{"servers":%s,%s' % (servers, _document()[1:]), JSON)


@functools.cache
def _document() -> bytes:
    from flowhold.web.api.openapi import document  # slow to import, and seldom asked for

    return dump_plain(document(ROUTES))


ROUTES = (
    *definitions.routes,
    *executions.routes,
    *batches.routes,
    *tasks.routes,
    *files.routes,
    *events.routes,
    *webhooks.routes,
    *decisions.routes,
    *requests.routes,
    *deputies.routes,
    *slack.routes,
    *pinned.routes,
    *schedules.routes,
    *keys.routes,
    *routes,
)

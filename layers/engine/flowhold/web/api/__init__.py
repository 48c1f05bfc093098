"""The JSON API. Each route parses, makes one call on `flowhold.runs`, and answers."""

import functools
from importlib import import_module

from flowhold.web.api.router import Router
from flowhold.web.request import Request
from flowhold.web.response import Response

# The modules with all routes under the busiest paths, so that a cold start imports no others.
MODULES_UNDER = {
    "executions": ("executions", "tasks", "files"),
    "tasks": (
        "tasks",
        "files",
    ),
    "events": ("events",),
    "slack": ("slack",),
    "webhooks": ("webhooks",),
}


def respond(request: Request) -> Response:
    router = _router(MODULES_UNDER.get("".join(request.segments[1:2])))
    route, arguments = router.match(request.method, request.segments)
    return route.respond(request, arguments)


@functools.cache
def _router(names: tuple[str, ...] | None) -> Router:
    if names is None:
        return Router(import_module(f"{__name__}.index").ROUTES)
    modules = (import_module(f"{__name__}.routes.{name}") for name in names)
    return Router(route for module in modules for route in module.routes)

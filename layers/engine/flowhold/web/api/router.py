"""Finds a request's route.

Powertools' resolver is not used: it keeps the event on a class, so threads cannot share it, and
importing it would add a tenth to a cold start.
"""

import re
from collections.abc import Iterable, Sequence
from urllib.parse import quote, unquote

from flowhold import limits
from flowhold.errors import NotFound
from flowhold.web.api.route import Route
from flowhold.web.problems import MethodNotAllowed


class Router:
    def __init__(self, routes: Iterable[Route]) -> None:
        # Since an id may span segments, the rule with the most of them must be tried first.
        in_order = sorted(routes, key=lambda route: -route.rule.count("/"))
        self._routes = [(route, _pattern(route.rule)) for route in in_order]
        # Last, since a name that spans segments could swallow the end of another rule.
        self._routes += [
            (route, pattern.replace("(?P<name>[^/]+)", "(?P<name>.+)"))
            for route, pattern in self._routes
            if "<name>" in route.rule
        ]

    def match(self, method: str, segments: Sequence[str]) -> tuple[Route, dict[str, str]]:
        """The route and its path's parameters. Raises NotFound or MethodNotAllowed."""
        path = "".join(f"/{quote(each, safe='', errors='surrogateescape')}" for each in segments)
        allowed = set()
        for route, pattern in self._routes if len(path) <= limits.PATH_CHARACTERS else ():
            # Testing the prefix first avoids compiling the patterns of unrelated routes.
            found = path.startswith(route.rule.partition("<")[0]) and re.fullmatch(pattern, path)
            if found and route.method == ("GET" if method == "HEAD" else method):
                named = found.groupdict().items()
                return route, {
                    name: unquote(text, errors="surrogateescape") for name, text in named
                }
            if found:
                allowed.add(route.method)
        if allowed:
            raise MethodNotAllowed([*sorted(allowed), *(["HEAD"] if "GET" in allowed else [])])
        raise NotFound(
            "The API has no such path. GET /api/openapi.json lists them all.", code="RouteNotFound"
        )


def _pattern(rule: str) -> str:
    """An HTTP API decodes the path before the function sees it, slashes in ids included."""
    rule = re.sub(r"<(processId|nodeId)>", r"(?P<\1>.+?)", rule.replace(".", r"\."))
    return re.sub(r"/<(\w+)>", r"/(?P<\1>[^/]+)", rule)

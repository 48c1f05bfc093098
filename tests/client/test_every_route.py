"""Calls each method of the Client with made-up arguments, and notes the route that it asks for."""

import inspect
from contextlib import suppress
from datetime import date
from urllib.parse import urlsplit

from flowhold import App
from flowhold.client import Client, Listing
from flowhold.web.api.index import ROUTES
from flowhold.web.api.route import Access
from flowhold.web.api.router import Router
from tests.support.internals import replace_transport

# For a parameter that plain text does not suit.
ARGUMENTS = {
    "app": App(),
    "token": "fh1_a",
    "file": {"sha256": "0" * 64},
    "name": __file__,
    "definition": {"processId": "p"},
    "ends_at": date(2030, 1, 1),
}
# The Client asks for this list as `GET /api/executions?processId=`.
SECOND_SPELLINGS = {"list_process_executions"}
# Only Slack and a webhook's provider can sign these.
NOT_FOR_CLIENTS = (Access.SLACK, Access.WEBHOOK)


class Asked(Exception):
    pass


class Listener:
    def __init__(self):
        self.routes = set()

    def send(self, method, url, headers, body):
        route, _ = Router(ROUTES).match(method, urlsplit(url).path.split("/")[1:])
        self.routes.add(route.name)
        raise Asked

    def close(self):
        pass


def test_every_route_has_a_method():
    client, listener = Client("http://localhost", "key"), Listener()
    replace_transport(client, listener)

    for name, method in inspect.getmembers(client, inspect.ismethod):
        parameters = inspect.signature(method).parameters.values()
        required = {each.name for each in parameters if each.default is each.empty}
        ids = {each.name for each in parameters if each.name.endswith("_id")}
        tokens = {each.name for each in parameters if each.name == "token"}
        variants = [(required, {}), (required | ids, {}), (required | tokens, {"id": "run.task"})]
        for names, other in () if name.startswith("_") else variants:
            with suppress(Asked):
                result = method(**{each: (ARGUMENTS | other).get(each, "x") for each in names})
                if isinstance(result, Listing):
                    result.page()

    wanted = {route.name for route in ROUTES if route.access not in NOT_FOR_CLIENTS}
    assert wanted - listener.routes == SECOND_SPELLINGS, "Give the Client a method for the route."

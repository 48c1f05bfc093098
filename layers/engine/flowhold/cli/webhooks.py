"""Checks an app's webhooks, and lists a stack's."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from flowhold.cli.remote.connection import Result, remote
from flowhold.cli.remote.stack_client import StackClient
from flowhold.cli.terminal import problem_of
from flowhold.cli.views import show_list
from flowhold.errors import InvalidRequest, Problem

if TYPE_CHECKING:
    from flowhold.app import App
    from flowhold.definition.model.definition import FindProcess
    from flowhold.webhooks.endpoint import Endpoint


@remote
def list_webhooks(client: StackClient) -> Result:
    """List the addresses to which providers send signed webhooks."""
    found = list(client.webhooks())
    rows = [(each.name, each.verify, each.secret, each.url) for each in found]
    heads = ("Name", "Verify", "Secret", "Address")
    return Result(found, lambda: show_list(heads, rows, "The app declares no webhook."))


def reports_on_webhooks(app: "App", find: "FindProcess") -> Iterator[dict[str, Any]]:
    """Yield a report on each webhook, in the form of a definition's."""
    from flowhold.app import AppParts

    for name, endpoint in AppParts(app).webhooks.items():
        problems = list(endpoint.problems())
        report = {"file": endpoint.origin.shown_file, "isValid": not problems, "webhook": name}
        error = InvalidRequest(f"The webhook {name} is not valid.", problems, code="InvalidWebhook")
        warnings = map(asdict, (*endpoint.warnings(), *_unknown_processes(endpoint, find)))
        yield (
            report
            | (problem_of(error) if problems else {"problems": []})
            | {"warnings": list(warnings)}
        )


def _unknown_processes(endpoint: "Endpoint", find: "FindProcess") -> Iterator[Problem]:
    for rule in endpoint.rules:
        try:
            if rule.process is None or find(*rule.process):
                continue
        except InvalidRequest:  # that definition has a report of its own
            continue
        message = (
            f"The app has no process {rule.process[0]!r} with the thread {rule.process[1]!r}. "
            "Check the spelling, or publish it before a delivery comes."
        )
        yield Problem(message, "", rule.origin.shown_file, rule.origin.line)

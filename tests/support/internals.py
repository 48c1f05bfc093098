"""The package's private names, as far as tests use them. A renaming there is mended here alone.

This imports nothing of Flowhold, so that it also serves under an earlier release's code.
"""

import sys
from dataclasses import replace

# Targets for `monkeypatch.setattr` and `mock.patch`: first sizes and times, then functions.
ASYNC_ATTEMPTS = "flowhold.local.invoker._ASYNC_ATTEMPTS"
BATCH_PAGE = "flowhold.runs.batches.workflow._FOUND_PER_STEP"
BATCH_POLL_SECONDS = "flowhold.cli.remote.stack_client._POLL_SECONDS"
BATCH_STEP = "flowhold.runs.batches.workflow._RUNS_PER_STEP"
CLOSING_SECONDS = "flowhold.local.background._CLOSING_SECONDS"
DATABASE_THREADS = "flowhold.aws.database._THREADS"
FORM_CONTROLS = "flowhold.web.pages.forms.controls._CONTROLS"
INLINE_BYTES = "flowhold.aws.documents._INLINE_BYTES"
ITEM_BYTES_PER_COMMIT = "flowhold.engine.children.fan_out._BYTES_PER_COMMIT"
LEAST_PAST_BYTES = "flowhold.runs.queries.views._MIN_HISTORY_BYTES"
MIGRATION_PAGE = "flowhold.runs.queries.inbox_migration._RUNS_PER_PAGE"
POST_SECONDS = "flowhold.notify.posting._SECONDS"
REPLY_ROOM = "flowhold.runs.queries.views._ROOM"
RESPONSE_ROOM = "flowhold.web.response._ROOM"
SLACK_SECONDS = "flowhold.notify.slack_api._SECONDS"
TICK_SECONDS = "flowhold.local.background._TICK_SECONDS"

CLIENT_PAUSE = "flowhold.client.api._pause"
INSTALLED_SOURCE = "flowhold.packaging.version_pin._installed_source"
ISSUER_REQUEST = "flowhold.web.auth.issuer._request"
LAUNCH_CHILD = "flowhold.runs.coordination.children._launch"
SEND_LINK = "flowhold.runs.outbox.deliveries._send_link"
STOP_CHILD = "flowhold.runs.coordination.children._stop"
TAKE_ITEMS = "flowhold.engine.children.fan_out.FanOut._take"


def page_size_of(console_module):
    return f"flowhold.web.pages.console.{console_module}._PAGE"


def local_of(harness):
    """Return the LocalStack of an open Harness."""
    return harness._local


def unopened_local_of(harness):
    return harness._stack


def forget_history(harness):
    """Drop the archived history that the Harness has cached."""
    harness._archived.clear()


def set_time(clock, moment):
    """Set a MovableClock, even to an earlier time."""
    clock._now = moment


def warm_up(local, function):
    """Start a function with the stack's present settings, unless it is warm."""
    local._handler(function)


def restart(local, function):
    local._warm.pop(function, None)
    warm_up(local, function)


def wrap_handlers(local, wrapper):
    """Have each invocation call `wrapper(handler)` in place of its function's handler."""
    handler = local._handler
    local._handler = lambda function: wrapper(handler(function))


def users_of(sandbox):
    """Return how many stacks and threads are using moto."""
    return sandbox._users


def registry_of(app):
    return app._registry


def api_of(client):
    return client._api


def replace_transport(client, transport):
    client._api = replace(client._api, transport=transport)


def forget_trusted_certificates():
    if exchange := sys.modules.get("flowhold.outbound.exchange"):
        exchange._tls.cache_clear()

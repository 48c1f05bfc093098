"""`flowhold serve`: the local stack on the real clock, behind a loopback server."""

import json
import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from flowhold.api_models import ExecutionSummary
from flowhold.app import App, AppParts
from flowhold.cli.definitions import report_on, reports_on_code, shortened, show_report
from flowhold.cli.local.narration import narrating
from flowhold.cli.local.reloading import Reloader
from flowhold.cli.local.stacks import StackOptions
from flowhold.cli.remote.keys import print_exports
from flowhold.cli.terminal import Part, output, status
from flowhold.cli.views import error_of, place_of, process_of
from flowhold.clock import SystemClock
from flowhold.codec import load_exact
from flowhold.errors import FlowholdError
from flowhold.local.server import serving
from flowhold.local.stack import LocalStack
from flowhold.notification import Notification
from flowhold.runs.queries import views
from flowhold.schedules import store

_WATCH_SECONDS = 0.5
_ENDS = ("RunCompleted", "RunFailed", "RunCancelled")


def serve_until_interrupted(
    app: App,
    reloader: Reloader,
    options: StackOptions,
    port: int,
    ready_file: Path | None,
    *,
    outputs: bool = False,
) -> None:
    with ExitStack() as opened:
        stack = opened.enter_context(options.stack(app, SystemClock()))
        stack.observers.notifiers = {"terminal": _print_link}
        opened.enter_context(
            narrating(stack, _say, lambda *event: _print_event(stack, *event), outputs=outputs)
        )
        url = opened.enter_context(serving(stack, port, options.public_url))
        keys = {tenant: stack.issue_key(tenant, "admin") for tenant in options.tenants}
        for tenant in options.tenants:
            _restore_schedules(stack, tenant)
        _print_welcome(app, url, keys, options.dynamodb_url)
        _sign_up(stack, url, options)
        seen = _check_definitions(app, None)
        if ready_file is not None:
            opened.enter_context(_ready_file(ready_file, {"url": url, "keys": keys}))
        while True:
            time.sleep(_WATCH_SECONDS)
            is_new = _reload(stack, reloader)
            seen = _check_definitions(stack.app, None if is_new else seen)


def _reload(stack: LocalStack, reloader: Reloader) -> bool:
    """Switch to edited code, if any. Stored data stays, and a running node ends on the old code."""
    try:
        app = reloader.reloaded()
    except FlowholdError as error:
        _say(None, ("The edit is broken, so the last good code stays. ", "red"), error.message)
        return False
    if app is not None:
        stack.recycle(app)
        _say(None, ("Reloaded the edited Python.", "green"))
    return app is not None


def _print_welcome(app: App, url: str, keys: Mapping[str, str], dynamodb_url: str | None) -> None:
    output.line(("Flowhold is listening on ", "bold"), (url, "bold cyan"))
    kept = f"are kept at {dynamodb_url}" if dynamodb_url else "last until it stops"
    output.line((f"Runs {kept}. Press Ctrl+C to stop.", "dim"))
    for tenant, key in keys.items():
        output.line()
        output.line((f"The admin key of tenant {tenant}, for another terminal:", "dim"))
        print_exports(url, key)
        for each in AppParts(app).webhooks.values():
            if each.serves(tenant):
                secret = f"  It is verified with --secret {each.secret}=KEY."
                output.line("Webhook: ", (url + each.path(tenant), "cyan"), (secret, "dim"))
    output.line()


def _sign_up(stack: LocalStack, url: str, options: StackOptions) -> None:
    """Make and print a key for each person, in each tenant."""
    for tenant in options.tenants if options.people else ():
        whose = f" of tenant {tenant}" if len(options.tenants) > 1 else ""
        output.line("Sign in at ", (f"{url}/console", "cyan"), f" as one of the people{whose}:")
        width = max(map(len, options.people))
        for person in options.people:
            key = stack.issue_key(tenant, person, "approver", person)
            output.line((f"  {person:<{width}}  ", "bold"), key)
        output.line()


def _say(run_id: str | None, *parts: Part) -> None:
    now = SystemClock().now().astimezone()
    output.line((f"{now:%H:%M:%S} {(run_id or '')[-8:]:8} ", "dim"), *parts)


def _print_link(task: Notification) -> None:
    reason = "" if task.reason == "opened" else f" ({task.outcome or task.reason})"
    asked = f"{task.kind.capitalize()} for {task.actor_id}{reason}: "
    _say(task.execution_id, (asked, "bold yellow"), task.title, "  ", (task.url, "cyan"))


def _print_event(stack: LocalStack, run_id: str, event: str) -> None:
    if event != "RunStarted" and event not in _ENDS:
        return
    run = ExecutionSummary.model_validate(views.summary(stack.runtime.runs.get(run_id).record))
    if event == "RunStarted":
        by = f"node {place_of(run.parent)}" if run.parent else run.triggered_by
        _say(run_id, (process_of(run), "bold"), f" started by {by}: {run_id}")
    else:
        error = ("  ", error_of(run.error)) if run.error else ()
        _say(run_id, status(event.removeprefix("Run")), *error)


def _check_definitions(app: App, seen: Mapping[Path, bytes] | None) -> dict[Path, bytes]:
    """Report on the definitions that changed since `seen`. Runs read the files by themselves."""
    for report in reports_on_code(app) if seen is None else ():
        if not report["isValid"] or report["warnings"]:
            show_report(report)
    contents = {}
    for file in AppParts(app).bundle.files():
        with suppress(OSError):  # an editor is replacing it
            contents[file] = file.read_bytes()
            if seen is None or seen.get(file) != contents[file]:
                report = report_on(shortened(file), app)
                if seen is not None or not report["isValid"] or report["warnings"]:
                    show_report(report)
    return contents


def _restore_schedules(stack: LocalStack, tenant: str) -> None:
    """Create the stored schedules again, since moto's Scheduler loses them at a restart."""
    for each in store.listing(stack.runtime, tenant):
        if each.next_run(stack.clock.now()) is None:
            continue
        which = store.ScheduleId(tenant, each.process_id, each.thread_id, each.name)
        try:
            for is_enabled in (False, True):  # an unchanged schedule would not be sent
                store.put(
                    stack.runtime,
                    which,
                    expression=each.expression,
                    timezone=each.timezone,
                    input=load_exact(each.input_json.encode()),
                    is_enabled=is_enabled,
                )
        except FlowholdError as error:
            output.line((f"The schedule {each.name} will not fire: {error.message}", "yellow"))


@contextmanager
def _ready_file(path: Path, ready: Mapping[str, object]) -> Iterator[None]:
    """Write the ready file atomically, readable only by its owner, and delete it on exit."""
    content = json.dumps(ready)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".flowhold-") as folder:
            draft = Path(folder, "ready")
            draft.touch(0o600)
            draft.write_text(content)
            if path.exists() and not path.is_file():
                raise OSError(0, "It is not a regular file")
            os.replace(draft, path)
    except OSError as error:
        raise FlowholdError(f"The ready file {path} cannot be written: {error.strerror}.") from None
    try:
        yield
    finally:
        with suppress(OSError):
            if path.read_text() == content:  # otherwise a newer server has replaced it
                path.unlink()

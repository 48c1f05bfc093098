"""The tenant in which `flowhold doctor` makes its runs, and the removal of all that it made."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, TypeVar

from flowhold.app import App
from flowhold.cli.deployment import Deployment
from flowhold.cli.remote import bootstrap
from flowhold.cli.remote.stack_client import StackClient
from flowhold.client import Execution
from flowhold.clock import Clock
from flowhold.errors import Conflict, FlowholdError, NotFound
from flowhold.runs.model import Record
from flowhold.runs.runtime import Runtime
from flowhold.runs.transitions.apply import SWEEP_DELAY, deletion_times
from flowhold.settings import Settings
from flowhold.status import Status
from flowhold.web.auth.identity import api_keys

T = TypeVar("T")

OUTPUTS = (*bootstrap.OUTPUTS, "ExecutionsTableName", "PinnedDataTableName", "RunFunctionArn")
# Shorter than the sweep waits for a lost invocation, so that the sweep cannot hide one.
_TIME_LIMIT = SWEEP_DELAY - timedelta(seconds=5)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0


class CheckFailed(FlowholdError):
    """A check's finding. `remedy` replaces the check's usual one."""

    def __init__(self, message: str, remedy: str | None = None) -> None:
        super().__init__(message)
        self.remedy = remedy


class TrialTenant:
    """A temporary tenant. `client` uses the API, and `runtime` the tables, with AWS credentials."""

    client: StackClient

    def __init__(self, deployment: Deployment, clock: Clock) -> None:
        self.deployment, self.clock = deployment, clock
        self.name = f"flowhold-doctor-{secrets.token_hex(4)}"
        self._revoke: Callable[[], object] | None = None
        self._runs: list[str] = []
        self._removals: dict[str, Callable[[], None]] = {}

    @cached_property
    def runtime(self) -> Runtime:
        outputs = self.deployment.outputs
        ids = {logical: physical for _, logical, physical in self.deployment.resources}
        settings = Settings(
            executions_table=outputs["ExecutionsTableName"],
            pinned_table=outputs["PinnedDataTableName"],
            catalog_table=outputs["CatalogTableName"],
            timer_group=ids.get("TimerGroup", ""),
        )
        return Runtime(App(), settings, self.deployment.clients, self.clock)

    def open(self) -> None:
        """Make the tenant's key."""
        keys = api_keys(self.runtime)
        made = bootstrap.first_key(self.deployment, self.name, "flowhold doctor")
        self._revoke = partial(keys.revoke, self.name, made["keyId"])
        self.client = StackClient(made["url"], made["apiKey"])

    def pin(self, process_id: str, data: Any) -> None:
        """Pin a value for the process's one node."""
        clear = partial(self.client.clear_pinned, process_id, "check")
        self._removals[f"The pinned value of {process_id}"] = clear
        self.client.set_pinned(process_id, "check", data)

    def publish(self, process_id: str, node: dict[str, Any], **rest: Any) -> None:
        """Publish a process whose one node has the id `check`."""
        definition = {"processId": process_id, "nodes": [{"id": "check", **node}], **rest}
        self._removals[f"The process {process_id}"] = partial(self.client.unpublish, process_id)
        self.client.publish(definition)

    def start(self, process_id: str, input: Any = None) -> str:
        self._runs.append(self.client.start(process_id, input).execution_id)
        return self._runs[-1]

    def record(self, execution_id: str) -> Record:
        return self.runtime.runs.get(execution_id).record

    def poll(self, check: Callable[[], T | None], time_limit: timedelta = _TIME_LIMIT) -> T | None:
        """Return the first true result of `check`, or None once the time is up."""
        end, pause = self.clock.now() + time_limit, _FIRST_PAUSE
        while not (found := check()):
            if self.clock.now() >= end:
                return None
            self.clock.sleep(pause)
            pause = min(pause * 1.5, _LONGEST_PAUSE)
        return found

    def wait_for(self, execution_id: str, status: Status, remedy: str | None = None) -> Execution:
        """Return the run once it has this status. Raise CheckFailed if that takes too long."""

        def has_arrived() -> bool:
            now = self.client.execution(execution_id).status
            return now is status or now.is_final

        self.poll(has_arrived)
        run = self.client.execution(execution_id)
        if run.error:
            raise CheckFailed(f"The run failed with {run.error.code}: {run.error.message}", remedy)
        seconds = _TIME_LIMIT.total_seconds()
        if run.status is not status:
            raise CheckFailed(f"The run is {run.status} after {seconds:g} s, not {status}.", remedy)
        for cause, effect in pairwise(run.history):
            if cause.type in ("RunStarted", "WaitEnded") and effect.at - cause.at > _TIME_LIMIT:
                raise CheckFailed(f"The run stood still for over {seconds:g} s.", remedy)
        return run

    def remove(self) -> str:
        """Remove all that can be removed, and raise CheckFailed if anything is left."""
        left: list[str] = []

        @contextmanager
        def removing(what: str) -> Iterator[None]:
            try:
                with suppress(NotFound):
                    yield
            except FlowholdError as error:
                left.append(f"{what} is left: {error.message}")

        runs, erased = dict.fromkeys(self._runs), []
        if self._removals:
            with suppress(FlowholdError):  # a start whose reply was lost may have made a run
                runs |= dict.fromkeys(each.execution_id for each in self.client.executions())
        end = self.clock.now() + _TIME_LIMIT
        for run in runs:
            with removing(f"Run {run}"):
                self._erase(run, end)
                erased.append(run)
        end = self.clock.now() + _TIME_LIMIT
        for run in erased:
            with removing(f"Run {run}"):
                self._delete_stub(run, end)
        for what, remove in reversed(self._removals.items()):
            with removing(what):
                remove()
        if self._revoke is not None:
            with removing("The key"):
                self._revoke()
        if left:
            raise CheckFailed(" ".join(left))
        return f"Nothing of the tenant {self.name} is left."

    def _erase(self, execution_id: str, end: datetime) -> None:
        def is_erased() -> bool:
            with suppress(Conflict):  # it is still sending its last events
                self.client.erase(execution_id)
                return True
            return False

        self.client.cancel(execution_id)
        if not self.poll(is_erased, end - self.clock.now()):
            raise CheckFailed("It cannot be erased until it has sent its last events.")

    def _delete_stub(self, execution_id: str, end: datetime) -> None:
        """Delete the item that says who erased a run, once the rest of the run is gone."""

        def is_deleted() -> bool:
            stub = self.record(execution_id)
            return stub.due_at is None or stub.due_at in deletion_times(stub)

        if not self.poll(is_deleted, end - self.clock.now()):
            raise CheckFailed("The resume function has not finished erasing it.")
        self.runtime.database.write(self.runtime.runs.key(execution_id), None)

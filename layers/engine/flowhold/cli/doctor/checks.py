"""What `flowhold doctor` checks, and the remedy for each failure.

The sweep finishes any run whose timer is lost, so a run that merely goes on proves neither. Hence
one run is taken out of the sweep's index, and another run's timer is deleted.
"""

import base64
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import orjson

from flowhold import limits
from flowhold.aws import due as due_index
from flowhold.aws.blobs.objects import is_object
from flowhold.aws.database import Condition
from flowhold.cli.doctor.tenant import CheckFailed, TrialTenant
from flowhold.client.api import Api, path
from flowhold.client.transport import NoReply
from flowhold.errors import Unauthenticated, Unavailable
from flowhold.runs.storage.store import Run
from flowhold.settings import entries
from flowhold.status import Status
from flowhold.web.auth import issuer

# A callback, because an approval would be sent to the app's notifiers.
_PAUSE = {"type": "callback", "config": {"timeoutDuration": "PT1H"}}
# Time enough to prepare a run before it falls due.
_LEAD = timedelta(seconds=15)
# Scheduler may be a minute late, and the sweep comes once a minute.
_LATENESS = timedelta(seconds=150)
_TOO_SLOW = "The run fell due before the check was ready.", "Run the doctor again."
# For each failure, the function whose log has the cause, and the advice.
_REMEDIES = {
    "api": ("api", "Your app must import, and ApiRole must be able to use the tables."),
    "pause": (
        "resume",
        "ApiRole must be able to invoke the resume function, and ResumeRole to use the tables. "
        "In a VPC, the subnets need a route to AWS's services.",
    ),
    "answer": ("api", "If the stack has a PublicUrl, it must lead to the API."),
    "events": ("resume", "ResumeRole needs events:PutEvents on the stack's bus."),
    "no timer": ("resume", "ResumeRole needs scheduler:CreateSchedule, and iam:PassRole."),
    "timer": (
        "timeout",
        "TimerRole must be able to invoke the timeout function, and TimeoutRole to use the table "
        "of runs. Look in the dead-letter queue too.",
    ),
    "not resumed": ("timeout", "TimeoutRole must be able to invoke the resume function."),
    "sweep": (
        "sweep",
        "The sweep's schedule must be enabled, and SweepRole must be able to use the table of runs "
        "and to invoke the resume function.",
    ),
    "pinned": ("resume", "ApiRole and ResumeRole must be able to use the table of pinned data."),
    "bucket": ("resume", "ApiRole and ResumeRole must be able to use the bucket and its key."),
    "files": ("api", "ApiRole must be able to use the bucket of files and its key."),
    "sign-in": (
        "api",
        "Spell JwtIssuer as the provider's discovery document does, and check JwtJwksUrl.",
    ),
    "clean-up": (
        "resume",
        "Once the stack works, get a key with `flowhold keys bootstrap --tenant {tenant}`, and "
        "use `flowhold erase` and `flowhold unpublish`.",
    ),
}


@dataclass(frozen=True, slots=True)
class Check:
    """One check. `run` returns its finding, or a function to call after the other checks.

    The check is skipped if the check `needs` did not pass, or if `skip_reason` is set.
    """

    name: str
    run: Callable[[], str | Callable[[], str]]
    remedy: str
    needs: str | None = None
    skip_reason: str = ""


class Checkup:
    def __init__(self, tenant: TrialTenant) -> None:
        self._tenant = tenant
        self._outputs, self._parameters = tenant.deployment.outputs, tenant.deployment.parameters
        self._input = secrets.token_hex(8)
        self._paused = ""
        # How far the stack's clock is ahead of this machine's.
        self._skew = timedelta()

    def checks(self) -> list[Check]:
        no_bucket = "" if "BucketName" in self._outputs else "The stack has no bucket."
        no_files = "" if "FileBucketName" in self._outputs else "The stack has no bucket of files."
        no_issuer = "" if self._parameters.get("JwtIssuer") else "The stack has no JwtIssuer."
        return [
            Check("api", self._api, self._remedy("api")),
            Check("pause", self._pause, self._remedy("pause"), "api"),
            Check("answer", self._answer, self._remedy("answer"), "pause"),
            Check("events", self._events, self._remedy("events"), "pause"),
            Check("timer", self._timer, self._remedy("timer"), "pause"),
            Check("sweep", self._sweep, self._remedy("sweep"), "pause"),
            Check("pinned", self._pinned, self._remedy("pinned"), "pause"),
            Check("bucket", self._bucket, self._remedy("bucket"), "answer", no_bucket),
            Check("files", self._files, self._remedy("files"), "answer", no_files),
            Check("sign-in", self._sign_in, self._remedy("sign-in"), "api", no_issuer),
        ]

    def clean_up(self) -> Check:
        return Check("clean-up", self._tenant.remove, self._remedy("clean-up"))

    def _remedy(self, failure: str) -> str:
        function, advice = _REMEDIES[failure]
        _, _, _, region, _, _, run_function = self._outputs["RunFunctionArn"].split(":")
        group = f"/aws/lambda/{run_function.removesuffix('-run')}-{function}"
        advice = advice.format(tenant=self._tenant.name)
        return f"{advice} For the cause: aws logs tail {group} --region {region}"

    def _api(self) -> str:
        self._tenant.open()
        self._tenant.client.me()
        list(self._tenant.client.executions())
        return "The API takes a key and lists runs."

    def _pause(self) -> str:
        tenant = self._tenant
        tenant.publish("pause", _PAUSE, output="{{ [trigger[-16:], outputs.check] }}")
        self._paused = tenant.start("pause", self._input)
        started_at = tenant.client.execution(self._paused).started_at
        self._skew = started_at - tenant.clock.now()
        tenant.wait_for(self._paused, Status.SUSPENDED)
        return "A run started, stored its memory and waits."

    def _answer(self) -> str:
        if self._answer_task(self._paused) != [self._input, "answer"]:
            raise CheckFailed("The run went on, but without its memory or its answer.")
        return "The run took an answer by its link, and completed with its memory."

    def _answer_task(self, execution_id: str) -> Any:
        client = self._tenant.client
        (task,) = client.execution(execution_id).open_tasks
        client.resume(client.link(task.task_id).resume_url, "answer")
        return self._tenant.wait_for(execution_id, Status.COMPLETED).output

    def _events(self) -> str:
        for delivery in self._wait_until_idle(self._paused).record.outbox.deliveries:
            cause = delivery.failure.message if delivery.failure else "They were not sent."
            raise CheckFailed(f"The run's events did not reach EventBridge. {cause}")
        return "EventBridge accepted the run's events."

    def _timer(self) -> Callable[[], str]:
        # On the minute, because Scheduler fires within the minute, and an early timer does nothing.
        due = (self._now() + _LEAD + timedelta(minutes=1)).replace(second=0, microsecond=0)
        run = self._start_delayed("timer", due)
        if not run.record.outbox.timer_is_set:
            raise CheckFailed("The run's timer could not be created.", self._remedy("no timer"))
        self._hide_from_sweep(run)

        def finish() -> str:
            remedy = self._remedy("not resumed")
            late = self._wait_for_wake(run, due, "Scheduler did not fire the timer", remedy)
            return f"Scheduler fired a timer {late:.0f} s after its time, without the sweep."

        return finish

    def _hide_from_sweep(self, run: Run) -> None:
        """Take a run out of the `due` index. Its next commit puts it back."""
        runtime = self._tenant.runtime
        key, item = runtime.runs.key(run.record.execution_id), run.item or {}
        hidden = {name: item[name] for name in item.keys() - due_index.ALWAYS.keys()}
        if runtime.database.write(key, hidden, Condition("Revision", item["Revision"])):
            raise CheckFailed(*_TOO_SLOW)

    def _sweep(self) -> Callable[[], str]:
        due = self._now() + _LEAD
        run = self._start_delayed("sweep", due)
        execution_id = run.record.execution_id
        self._tenant.runtime.dispatcher.delete_timer(execution_id, run.record.outbox.timer or 0)
        if self._tenant.record(execution_id).status is not Status.SUSPENDED:
            raise CheckFailed(*_TOO_SLOW)

        def finish() -> str:
            late = self._wait_for_wake(run, due, "The sweep did not find a run that has no timer")
            return f"The sweep rescued a run that had no timer, {late:.0f} s after its time."

        return finish

    def _start_delayed(self, process_id: str, until: datetime) -> Run:
        """Start a run that waits until then, and return it once no function is at work on it."""
        self._tenant.publish(process_id, {"type": "delay", "config": {"until": until.isoformat()}})
        run = self._wait_until_idle(self._tenant.start(process_id))
        if run.record.status is not Status.SUSPENDED:
            raise CheckFailed(*_TOO_SLOW)
        return run

    def _wait_until_idle(self, execution_id: str) -> Run:
        def look() -> Run | None:
            run = self._tenant.runtime.runs.get(execution_id)
            is_at_rest = run.record.status is Status.SUSPENDED or run.record.status.is_final
            sending = (each.claimed_by or not each.failure for each in run.record.outbox.deliveries)
            return run if is_at_rest and not any(sending) else None

        if run := self._tenant.poll(look):
            return run
        raise CheckFailed("The resume function did not finish its work.", self._remedy("pause"))

    def _wait_for_wake(
        self, run: Run, due: datetime, failure: str, remedy: str | None = None
    ) -> float:
        """Wait for a delayed run to complete, and return how many seconds late it was."""
        tenant, execution_id = self._tenant, run.record.execution_id
        if not tenant.poll(
            lambda: tenant.client.execution(execution_id).status is not Status.SUSPENDED,
            due + _LATENESS - self._now(),
        ):
            raise CheckFailed(f"{failure} within {_LATENESS.total_seconds():g} s of its time.")
        ended_at = tenant.wait_for(execution_id, Status.COMPLETED, remedy).ended_at
        return max(((ended_at or due) - due).total_seconds(), 0)

    def _now(self) -> datetime:
        return self._tenant.clock.now() + self._skew

    def _pinned(self) -> str:
        tenant = self._tenant
        tenant.publish("pinned", {"type": "pin", "config": {"action": "increment"}})
        tenant.pin("pinned", 41)
        tenant.wait_for(tenant.start("pinned"), Status.COMPLETED)
        if tenant.client.pinned("pinned", "check").data != 42:
            raise CheckFailed("A run's change to a pinned value was not kept.")
        return "The API pinned a value, and a run changed it."

    def _bucket(self) -> str:
        tenant, large = self._tenant, secrets.token_hex(8 * limits.BUCKET_THRESHOLD_BYTES)
        execution_id = tenant.start("pause", large)
        tenant.wait_for(execution_id, Status.SUSPENDED)
        if not any(map(is_object, tenant.record(execution_id).blobs())):
            raise CheckFailed("A large memory was not stored in the bucket.", "Deploy again.")
        if self._answer_task(execution_id) != [large[-16:], "answer"]:
            raise CheckFailed("A large memory did not come back from the bucket as it went in.")
        return "A large memory went to the bucket and came back."

    def _files(self) -> str:
        tenant, content = self._tenant, secrets.token_bytes(64)
        file = tenant.client.upload("check.bin", content)
        execution_id = tenant.start("pause", [file.model_dump()])
        tenant.wait_for(execution_id, Status.SUSPENDED)
        tenant.client.download(execution_id, file)  # which checks its SHA-256
        return "A file was uploaded, given to a run and downloaded."

    def _sign_in(self) -> str:
        """Have the api function fetch the issuer's keys, by showing it a token that none signed."""
        algorithm = entries(self._parameters.get("JwtAlgorithms") or "RS256")[-1]
        parts = (orjson.dumps({"alg": algorithm, "kid": self._tenant.name}), b"{}", b"none")
        token = b".".join(base64.urlsafe_b64encode(each).rstrip(b"=") for each in parts).decode()
        api = Api(self._outputs["ApiUrl"], token, attempts=1)
        try:
            api.get(path("me"))
        except Unauthenticated as refusal:
            if "publishes no key" not in refusal.message:
                raise
        except Unavailable:
            raise self._discovery_failure("signing keys") from None
        if not self._parameters.get("SignInClientId"):
            return "The api function read the issuer's signing keys."
        try:
            reply = api.transport.send("GET", f"{api.url}/console/sign-in/provider", {}, b"")
        except NoReply as silence:
            raise CheckFailed(f"The sign-in page did not answer ({silence}).") from None
        if "code_challenge=" not in reply.headers.get("location", ""):
            raise self._discovery_failure("sign-in page")
        return "The api function read the issuer's signing keys, and found its sign-in page."

    def _discovery_failure(self, what: str) -> CheckFailed:
        cause = "This machine can read its discovery document."
        try:
            issuer.discover(self._parameters["JwtIssuer"])
        except issuer.Unreadable as error:
            cause = f"From this machine, {error}."
        return CheckFailed(f"The api function could not find the issuer's {what}. {cause}")

"""`flowhold doctor` against the local stack, whose clock moves while the command waits."""

import re
from contextlib import ExitStack
from datetime import timedelta
from types import SimpleNamespace

import pytest

from flowhold import App
from flowhold.clock import SystemClock
from flowhold.local.server import serving
from flowhold.testing import Harness
from tests.support import internals
from tests.support.cloudformation import Described, describe_stacks
from tests.support.internals import local_of
from tests.support.issuer import serving_issuer

RUN_CHECKS = ["api", "pause", "answer", "events", "pinned", "files", "timer", "sweep", "clean-up"]


@pytest.fixture
def deploy(cli, monkeypatch):
    """Gives a stack that is nested in the stack `shop`, as in a project that `init` made."""

    def deployed(app=None, parameters=None, **settings):
        # The local stack fires a timer early if a sweep falls in the second before it. Starting
        # on the minute keeps the doctor's sweep well away from its timer.
        now = SystemClock().now().replace(second=0, microsecond=0)
        local = local_of(opened.enter_context(Harness(app or App(), now=now, settings=settings)))
        own = local.settings
        outputs = {
            "ApiUrl": opened.enter_context(serving(local)),
            "CatalogTableName": own.catalog_table,
            "RunFunctionArn": own.run_function_arn,
        }
        tables = {"ExecutionsTableName": own.executions_table}
        tables |= {"PinnedDataTableName": own.pinned_table, "FileBucketName": own.file_bucket}
        tables |= {"BucketName": own.bucket} if own.bucket else {}
        describe_stacks(
            monkeypatch,
            shop=Described(outputs, {}, {"Flowhold": "inner"}),
            inner=Described(outputs | tables, parameters, {"TimerGroup": own.timer_group}),
        )
        # Longer strides than the command takes, since each look costs a request.
        local.sleep = lambda seconds: local.advance(timedelta(seconds=seconds * 5))
        clock = SimpleNamespace(now=local.clock.now, sleep=lambda seconds: local.sleep(seconds))
        monkeypatch.setattr("flowhold.cli.doctor.diagnosis.SystemClock", lambda: clock)
        monkeypatch.setattr("flowhold.cli.deployment.Clients", lambda session: local.clients)
        monkeypatch.setattr(internals.CLIENT_PAUSE, lambda *_: 0)
        return local

    with ExitStack() as opened:
        yield deployed


def deny(local, function, operation, table=""):
    def intercept(call, send):
        is_denied = (call.function, call.operation) == (function, operation)
        if is_denied and table in str(call.request.body):
            return call.refusal("AccessDenied" + ("" if call.service == "s3" else "Exception"), 403)
        return send()

    local.transport.interceptors.append(intercept)


def examine(cli):
    """Returns the checks by name. The exit code and the verdict must agree with them."""
    said = cli("doctor", "--stack", "shop", "--json")
    checks = {each["name"]: each for each in said.json()["checks"]}
    assert (said.code, said.json()["isHealthy"]) == ((1, False) if failed(checks) else (0, True))
    assert not re.search(r"fhk?\d_|127\.0\.0\.1|\d{12}\b", said.out)
    return checks


def failed(checks):
    return [name for name in checks if checks[name]["status"] == "failed"]


def leftovers(local):
    items = [item for table in local.tables for item in local.items(table)]
    return items + local.scheduler.schedules()


def test_a_healthy_stack_passes_and_is_left_as_it_was(cli, deploy):
    app, told = App(), []
    app.notifier(name="chat")(lambda task: told.append(task))
    local = deploy(app)

    said = cli("doctor", "--stack", "shop")

    assert said.code == 0, said.out
    lines = re.findall(r"^(\w+) +(\S+) +\d+\.\d s  \S", said.out, re.MULTILINE)
    assert [name for status, name in lines if status == "ok"] == RUN_CHECKS
    assert [name for status, name in lines if status == "skipped"] == ["bucket", "sign-in"]
    assert "Waiting for the timer" in said.err
    assert leftovers(local) == told == []


def test_the_bucket_and_sign_in_are_checked_where_they_are_set_up(cli, deploy):
    with serving_issuer() as issuer:
        parameters = {"JwtIssuer": issuer.url, "SignInClientId": "web", "UseBucket": "true"}
        local = deploy(
            None, parameters, bucket="large", jwt_issuer=issuer.url, sign_in_client_id="web"
        )
        checks = examine(cli)

    assert {each["status"] for each in checks.values()} == {"ok"}
    assert "/keys" in issuer.requests
    assert leftovers(local) == []
    assert not local.clients.s3.list_object_versions(Bucket="large").get("Versions")


@pytest.mark.parametrize("lost", ["timeout", "sweep"])
def test_neither_the_timer_nor_the_sweep_passes_for_the_others_work(cli, deploy, lost, monkeypatch):
    local = deploy()
    enqueue = local.invoker.enqueue
    monkeypatch.setattr(
        local.invoker, "enqueue", lambda name, event: name.endswith(lost) or enqueue(name, event)
    )

    checks = examine(cli)

    assert failed(checks) == ["timer" if lost == "timeout" else "sweep"]
    assert f"/aws/lambda/{local.name}-{lost} " in checks[failed(checks)[0]]["remedy"]
    assert leftovers(local) == []


@pytest.mark.parametrize(
    ("denied", "check", "remedy"),
    [
        (("resume", "CreateSchedule"), "timer", "scheduler:CreateSchedule"),
        (("timeout", "Invoke"), "timer", "TimeoutRole must be able to invoke"),
        (("sweep", "Invoke"), "sweep", "SweepRole"),
        (("resume", "PutItem", "PinnedData"), "pinned", "pinned data"),
        (("resume", "GetObject"), "bucket", "the bucket"),
        (("api", "GetObject"), "files", "the bucket of files"),
    ],
)
def test_a_missing_grant_fails_its_check_and_no_other(cli, deploy, denied, check, remedy):
    deny(deploy(bucket="large"), *denied)

    checks = examine(cli)

    assert [each for each in failed(checks) if each != "clean-up"] == [check]
    assert remedy in checks[check]["remedy"]


def test_the_sweep_does_not_hide_that_the_api_cannot_invoke_a_worker(cli, deploy):
    deny(deploy(), "api", "Invoke")

    checks = examine(cli)

    assert failed(checks)[0] == "pause"
    assert (checks["timer"]["status"], checks["timer"]["detail"]) == ("skipped", "It needs pause.")


def test_what_cannot_be_removed_is_named_and_the_key_goes_all_the_same(cli, deploy):
    local = deploy()
    deny(local, "resume", "PutEvents")

    checks = examine(cli)

    assert failed(checks) == ["events", "clean-up"]
    assert checks["clean-up"]["detail"].count("is left") == 5
    assert "--tenant flowhold-doctor-" in checks["clean-up"]["remedy"]
    assert local.items(local.settings.catalog_table) == []


def test_a_misspelled_issuer_is_named(cli, deploy):
    with serving_issuer() as issuer:
        deploy(None, {"JwtIssuer": f"{issuer.url}/"}, jwt_issuer=f"{issuer.url}/", jwt_audience="a")
        checks = examine(cli)

    assert failed(checks) == ["sign-in"]
    assert "spells the issuer differently" in checks["sign-in"]["detail"]


def test_an_api_that_is_down_is_reported_without_its_address(cli, deploy):
    local = deploy()
    deny(local, "api", "GetItem")

    assert failed(examine(cli)) == ["api"]
    assert leftovers(local) == []


def test_an_interrupted_doctor_removes_what_it_made(cli, deploy):
    local = deploy()
    sleep = local.sleep

    def interrupt(seconds):
        local.sleep = sleep
        raise KeyboardInterrupt

    local.sleep = interrupt
    said = cli("doctor", "--stack", "shop")

    assert (said.code, "pinned" in said.out, "The stack works" in said.out) == (130, True, False)
    assert leftovers(local) == []

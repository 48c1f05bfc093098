"""Each function's role allows every call that the function makes, and nothing else."""

from collections import defaultdict
from dataclasses import dataclass, field

import pytest

from flowhold import limits
from flowhold.runs.recovery import sweep
from flowhold.web.api.index import ROUTES
from flowhold.web.api.route import Route
from flowhold.web.pages.console import router
from tests.stack import iam, scenarios
from tests.stack.recording import Recording
from tests.stack.scenarios import PARAMETERS, SCENARIOS, make_app
from tests.support import internals
from tests.support.api import Tenant
from tests.support.deployment import FUNCTIONS, Deployment
from tests.support.loopback import fenced_network

pytestmark = pytest.mark.packaging
each_function = pytest.mark.parametrize("function", FUNCTIONS)
OTHER_WORKER = {"run": "resume", "resume": "run"}
# Between them, each function writes, reads, deletes and erases blobs as far as it ever does.
WITH_THE_BUCKET = (
    scenarios.administration,
    scenarios.audit,
    scenarios.chunked_memory,
    scenarios.pinned_data,
    scenarios.timers,
)


@dataclass
class Seen:
    needs: dict = field(default_factory=lambda: defaultdict(set))
    settings: dict = field(default_factory=lambda: defaultdict(set))
    schedules: list = field(default_factory=list)
    routes: set = field(default_factory=set)
    pages: set = field(default_factory=set)
    ran_user_code: set = field(default_factory=set)
    has_copied: bool = False
    handed_over: set = field(default_factory=set)


@pytest.fixture(scope="module")
def deployment():
    return Deployment(**PARAMETERS, UseBucket="true")


@pytest.fixture(scope="module")
def seen(deployment):
    seen, respond = Seen(), Route.respond

    def noting(route, *arguments):
        response = respond(route, *arguments)
        seen.routes.add((route.method, route.rule))
        return response

    def noted(page):
        def function(*arguments):
            response = page.function(*arguments)
            seen.pages.add((page.method, page.path))
            return response

        return page._replace(function=function)

    with pytest.MonkeyPatch.context() as patch, fenced_network() as network:
        patch.setattr(Route, "respond", noting)
        patch.setattr(router, "ROUTES", tuple(map(noted, router.ROUTES)))
        play(Deployment(**PARAMETERS), network, seen)
        # And as if each record, definition and pinned value were too large for its own item.
        patch.setattr(internals.INLINE_BYTES, 0)
        # With shards, and with the resume function doing all but one item of each sweep.
        patch.setattr(sweep, "BATCH", 1)
        play(Deployment(**PARAMETERS, Shards="2"), network, seen)
        patch.setattr(limits, "BUCKET_THRESHOLD_BYTES", 0)
        play(deployment, network, seen, WITH_THE_BUCKET)
    for function in FUNCTIONS:
        seen.needs[function] |= iam.needs_of_lambda(deployment, function)
    return seen


def play(deployment, network, seen, played=SCENARIOS):
    app = make_app(lambda: seen.ran_user_code.add(stack.running[-1]))
    with Recording(app, deployment) as stack:
        for scenario in played:
            scenario(Tenant(stack, scenario.__name__), network)
    for method, url in stack.presigned:
        seen.needs["api"] |= iam.needs_of_presigned(method, url, PARAMETERS["KmsKeyArn"])
    for call in stack.calls:
        seen.needs[call.function] |= iam.needs_of(call, PARAMETERS["KmsKeyArn"])
        if call.operation in ("CreateSchedule", "UpdateSchedule"):
            seen.schedules.append(call.body)
        seen.has_copied |= call.operation == "PutItem" and "IsMade" in call.body["Item"]
        if (call.function, call.operation) == ("sweep", "Invoke") and "overdue" in call.body:
            seen.handed_over |= {pk.partition("#")[0] for pk, _ in call.body["overdue"]["keys"]}
    for function, names in stack.settings_read.items():
        seen.settings[function] |= names


def grants(deployment, function):
    return iam.grants_of(deployment.statements(deployment.function(function)["Role"]))


def test_the_scenarios_use_every_route_and_console_page(seen):
    assert seen.routes == {(route.method, route.rule) for route in ROUTES}
    assert seen.pages == {(page.method, page.path) for page in router.ROUTES}


def test_the_scenarios_make_copies_and_hand_a_backlog_over(seen):
    assert seen.has_copied
    assert {"run", "note"} <= seen.handed_over


@each_function
def test_every_call_is_allowed(deployment, seen, function):
    assert iam.denied(seen.needs[function], grants(deployment, function)) == set()


@each_function
def test_without_the_bucket_a_role_lacks_only_the_grants_on_it(deployment, function):
    with_it, without = grants(deployment, function), grants(Deployment(**PARAMETERS), function)

    assert without == {grant for grant in with_it if "blobbucket" not in grant.resource} != with_it


@each_function
def test_every_grant_is_used(deployment, seen, function):
    spare = iam.unused(grants(deployment, function), seen.needs[function])
    if other := OTHER_WORKER.get(function):
        # A repeated start takes its run up as the resume function would, so they share a policy.
        shared = deployment.properties("WorkerPolicy")["PolicyDocument"]["Statement"]
        shared += deployment.properties("BlobBucketPolicy")["PolicyDocument"]["Statement"][1:]
        spare -= iam.grants_of(shared) - iam.unused(spare, seen.needs[other])

    assert spare == set()


@each_function
def test_every_setting_that_a_function_reads_is_declared_for_it(deployment, seen, function):
    read = {f"FLOWHOLD_{name.upper()}" for name in seen.settings[function]}

    assert "FLOWHOLD_EXECUTIONS_TABLE" in read
    assert read - deployment.environment(function).keys() == set()


def test_scheduler_can_assume_each_role_and_do_only_its_schedules_work(deployment, seen):
    templates = map(deployment.properties, deployment.of_type("AWS::Scheduler::Schedule"))
    needs = defaultdict(set)
    for schedule in [*seen.schedules, *templates]:
        role = schedule["Target"]["RoleArn"]
        assuming, working = iam.needs_of_scheduler(schedule)
        assert iam.denied({assuming}, iam.grants_of(deployment.trust(role))) == set()
        needs[role] |= working

    assert {deployment.arn("TimerRole"), deployment.arn("ScheduleRole")} < needs.keys()
    for role, needed in needs.items():
        granted = iam.grants_of(deployment.statements(role))
        assert {grant[:2] for grant in granted} == {need[:2] for need in needed}


def test_only_the_workers_run_user_code_or_get_its_permissions(deployment, seen):
    roles = {function: deployment.properties(f"{function.title()}Role") for function in FUNCTIONS}

    assert seen.ran_user_code == {"run", "resume"}
    assert {
        function
        for function, role in roles.items()
        if PARAMETERS["NodePolicyArn"] in role["ManagedPolicyArns"]
    } == {"run", "resume"}


def test_each_function_has_a_role_of_its_own(deployment):
    assert len({deployment.function(each)["Role"] for each in FUNCTIONS}) == len(FUNCTIONS)


@each_function
def test_a_grant_is_of_this_stack_alone(function):
    """With nothing optional on, so that this also shows that those grants go."""
    for grant in grants(Deployment("north"), function):
        assert "north" in grant.resource.partition("*")[0], grant
        for other in grants(Deployment("north2"), function):
            assert not grant.allows(iam.Need(other.action, other.resource)), grant


def test_the_check_sees_a_missing_index_table_or_condition():
    table = "arn:aws:dynamodb:us-east-1:123456789012:table/runs"
    only_ses = {"StringEquals": {"iam:PassedToService": "ses.amazonaws.com"}}
    granted = iam.grants_of(
        [
            {"Effect": "Allow", "Action": "dynamodb:Query", "Resource": table},
            {"Effect": "Allow", "Action": "iam:PassRole", "Resource": "*", "Condition": only_ses},
        ]
    )
    refused = {
        iam.Need("dynamodb:Query", f"{table}/index/due"),
        iam.Need("dynamodb:Query", f"{table}2"),
        iam.Need("dynamodb:BatchGetItem", table),
        iam.Need("iam:PassRole", "role", (("iam:PassedToService", "scheduler.amazonaws.com"),)),
    }
    needs = refused | {iam.Need("dynamodb:Query", table)}

    assert iam.denied(needs, granted) == refused
    assert [grant.action for grant in iam.unused(granted, needs)] == ["iam:PassRole"]

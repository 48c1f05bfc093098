"""What docs/guides/monitoring.md and the alarms rely on."""

import re
from datetime import timedelta

import boto3
import pytest

import workflows
from flowhold.handlers.function import METRICS_NAMESPACE
from flowhold.packaging.template import create_tables
from tests.support import manual
from tests.support.deployment import ROOT, source_template
from tests.support.internals import local_of


@pytest.fixture
def app():
    return workflows.app


def test_the_metrics_in_the_docs_and_the_alarms_are_those_that_are_sent():
    package = ROOT / "layers" / "engine" / "flowhold"
    source = "".join(each.read_text() for each in package.glob("runs/**/*.py"))
    counted = re.search(r"_METRIC_OF_ENTRY = \{(.*?)\}", source, re.DOTALL)[1]
    sent = {*re.findall(r'\.metric\(\s*"(\w+)"', source), *re.findall(r': "(\w+)"', counted)}
    section = manual.read("docs/guides/monitoring.md#metrics")
    documented = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE)))
    resources = [each.get("Properties", {}) for each in source_template()["Resources"].values()]
    watched = {
        each["MetricName"] for each in resources if each.get("Namespace") == METRICS_NAMESPACE
    }

    assert set(documented) == sent
    assert {"OverdueSeconds"} <= watched <= sent


def test_restored_runs_go_on_from_where_they_stood(stack):
    sample = {}
    exec(manual.blocks(manual.read("docs/guides/recovering.md#restoring"), "python")[0], sample)
    dynamodb, local = boto3.resource("dynamodb"), local_of(stack)
    backups = create_tables(local.clients.dynamodb, "restored-").values()
    answered, ignored = (stack.start("expense", {"amount": 2000}).execution_id for _ in range(2))
    (task,) = stack.tasks(answered)
    for live, backup in zip(local.tables, backups, strict=True):
        sample["copy_back"](dynamodb, live, backup)
    stack.resume(task.token, {"decision": "Approved"})
    stack.cancel(ignored)  # which deletes its timer
    later = stack.start("expense", {"amount": 5}).execution_id

    for live, backup in zip(local.tables, backups, strict=True):
        sample["copy_back"](dynamodb, backup, live)

    assert stack.request("GET", f"/api/executions/{later}", key=stack.api_key()).status == 404
    assert stack.resume(task.token, {"decision": "Approved"}).status == "Completed"
    assert stack.pinned("expense", "pay").payments == 1
    stack.advance(timedelta(days=5))
    assert stack.execution(ignored).output == {"outcome": "lapsed"}

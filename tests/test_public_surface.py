"""Names that users' programs and released projects rely on. Add to these, and take nothing away."""

import inspect
import re
import runpy
import subprocess
import sys
from importlib import import_module
from importlib.metadata import entry_points
from unittest import mock

import pytest

ENGINE = (
    "App Callback File Flow FlowholdError HttpResponse Loop Memory Metadata NodeContext NodeError"
)
ENGINE += " NodeResult Notification PermanentError Resumed SerializationError Status Step Wait"
TESTING = "Execution FakeContext Harness NodeOutcome OpenTask Reply RunFailure"
CLIENT = "Accepted AwaitedEvent BulkResult"
CLIENT += " Children Client Conflict Decision Deputy Download Execution ExecutionSummary"
CLIENT += " FlowholdError Forbidden Gone HistoryEntry InboxCount Insight"
CLIENT += " InvalidAnswer InvalidRequest Link Listing"
CLIENT += " NodeSummary NotFound Page Parent Problem Request RequestTask RunError SentEvent"
CLIENT += " Task TaskWithContent TooLarge Unauthenticated Unavailable Vote"
CLIENT += " WaitFigures WaitTimedOut"
CLIENT += " Definition IssuedKey Key Me PinnedData PinnedEntry Process Schedule ScheduleSummary"
CLIENT += " Startable WebhookAddress"
CLIENT += " CheckReport Finding"
CLIENT += " Batch BatchPreview Refusal"
ENGINE += " Secret Webhook"
ENGINE += " Approval Call Cancelled Choice Rejected TimedOut Vote Workflow WorkflowContext"
EXPORTS = {
    "flowhold": ENGINE,
    "flowhold.agents": "node_context",
    "flowhold.agents.pydantic_ai": "agent_node",
    "flowhold.agents.strands": "agent_node",
    "flowhold.client": CLIENT,
    "flowhold.testing": TESTING,
}
# A project's own functions/*/app.py import the handlers.
SIGNATURES = {
    "flowhold.agents:node_context": "()",
    "flowhold.agents.pydantic_ai:agent_node": "(agent, *, deps=None, **options)",
    "flowhold.agents.strands:agent_node": "(agent, *, response='y', **options)",
    "flowhold.handlers.api:make_handler": "(app)",
    "flowhold.handlers.resume:make_handler": "(app)",
    "flowhold.handlers.run:make_handler": "(app)",
    "flowhold.handlers.sweep:make_handler": "()",
    "flowhold.handlers.timeout:make_handler": "()",
    "flowhold.handlers.user_app:user_app": "()",
}


def signature_of(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


@pytest.mark.parametrize("path", EXPORTS)
def test_every_public_name_is_exported_and_loads(path):
    module = import_module(path)
    assert sorted(module.__all__) == sorted(EXPORTS[path].split())
    assert [getattr(module, name).__name__ for name in module.__all__] == module.__all__


@pytest.mark.parametrize("path", SIGNATURES)
def test_function_keeps_its_place_and_its_parameters(path):
    module, name = path.split(":")
    assert signature_of(getattr(import_module(module), name)) == SIGNATURES[path]


def test_cdk_construct_keeps_its_place_and_its_parameters(monkeypatch):
    """The CDK is not installed here. tests/stack/test_cdk.py uses the real one."""
    for library in ("aws_cdk", "aws_cdk.aws_s3_assets", "constructs", "jsii"):
        monkeypatch.setitem(sys.modules, library, mock.Mock(Construct=object))

    names = runpy.run_module("flowhold.cdk")

    assert names["__all__"] == ["Flowhold"]
    assert signature_of(names["Flowhold"]) == "(scope, id, *, project='.', parameters=None)"
    assert signature_of(names["Flowhold"].output) == "(self, name)"


def test_command_and_pytest_plugin_keep_their_names(request):
    (command,) = entry_points(group="console_scripts", name="flowhold")
    assert (command.value, callable(command.load())) == ("flowhold.cli:main", True)
    plugin = request.config.pluginmanager.get_plugin("flowhold")
    assert plugin.__name__ == "pytest_flowhold"
    assert {"flowhold_app", "flowhold_harness", "flowhold_options"} <= vars(plugin).keys()


def test_back_end_for_sam_local_keeps_its_module_and_its_options():
    """A project's Makefile runs it."""
    command = [sys.executable, "-m", "flowhold.local.sam", "--help"]
    options = set(re.findall(r"--[a-z-]+", subprocess.check_output(command, text=True)))
    assert {"--app", "--env-vars", "--api-url", "--address", "--sam"} <= options

"""The CDK app of the docs synthesizes into a nested stack with its code built."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from flowhold.cli import main
from tests.support import manual
from tests.support.deployment import ROOT, sam_tool, source_template
from tests.support.prerequisites import unavailable

pytestmark = pytest.mark.packaging
CDK = ROOT / ".cache" / "cdk"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    if not (CDK / "aws_cdk").is_dir() or not shutil.which("node"):
        unavailable("This needs Node.js, and the CDK that `make test-packaging` installs.")
    project = tmp_path_factory.mktemp("cdk")
    (sample,) = manual.blocks(manual.read("docs/guides/first-deployment.md#a-cdk-app"), "py")
    (project / "app.py").write_text(sample)
    (project / "cdk.json").write_text('{"app": "python app.py"}')
    assert main(["init", str(project)]) == 0
    path = os.pathsep.join([str(ROOT / "layers" / "engine"), str(CDK)])
    variables = os.environ | {"PYTHONPATH": path, "CDK_OUTDIR": "cdk.out"}
    command = [sys.executable, "app.py"]
    done = subprocess.run(command, cwd=project, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return project / "cdk.out"


@pytest.fixture(scope="module")
def stack(out):
    resources = json.loads((out / "shop.template.json").read_text())["Resources"]
    # Its logical id: another would give users new, empty tables.
    return resources["FlowholdStackAE91E61B"]["Properties"]


@pytest.fixture(scope="module")
def asset(out):
    """The file or folder that the CDK would upload under the key in a value."""
    files = json.loads((out / "shop.assets.json").read_text())["files"]
    return lambda value: out / files[re.search("[0-9a-f]{64}", str(value))[0]]["source"]["path"]


def test_the_nested_stack_is_the_whole_template_and_takes_the_apps_values(stack, asset):
    file = asset(stack["TemplateURL"])
    template, given = json.loads(file.read_text()), stack["Parameters"]
    required = {name for name, each in template["Parameters"].items() if "Default" not in each}

    assert template["Resources"].keys() == source_template()["Resources"].keys()
    assert required <= given.keys() <= template["Parameters"].keys()
    assert (given["NamePrefix"], given["LogRetentionDays"]) == ("shop-flowhold", "90")
    assert given["NodeEnvironment"]["Fn::Join"][1][0] == "ORDERS_TABLE="
    patterned = {name for name in given if "AllowedPattern" in template["Parameters"][name]}
    assert patterned == {"NamePrefix"}  # the others that have one are given tokens
    linted = subprocess.run([sam_tool("cfn-lint"), file], capture_output=True, text=True)
    assert linted.returncode == 0, linted.stdout


def test_a_function_imports_from_its_assets_alone(stack, asset):
    resources = json.loads(asset(stack["TemplateURL"]).read_text())["Resources"]

    def code(name, place):
        return asset(stack["Parameters"][resources[name]["Properties"][place]["Key"]["Ref"]])

    layers = [code(name, "ContentUri") / "python" for name in ("EngineLayer", "WorkflowsLayer")]
    variables = {"PYTHONPATH": os.pathsep.join(map(str, layers)), "PYENV_VERSION": "3.13"}
    command = ["python3.13", "-S", "-c", "from app import handler; import workflows.orders"]

    subprocess.run(
        command, cwd=code("RunFunction", "CodeUri"), env=os.environ | variables, check=True
    )

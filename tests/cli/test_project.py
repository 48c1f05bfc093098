import json
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from flowhold.packaging import version_pin
from flowhold.packaging.template import parsed_template
from flowhold.testing import Harness
from tests.support import internals
from tests.support.deployment import ROOT, source_template
from tests.support.graphs import approval, chain
from tests.support.internals import local_of


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def nested():
    return json.loads(Path(".flowhold/template.json").read_text())


def edit(file, old, new):
    assert old in Path(file).read_text()
    Path(file).write_text(Path(file).read_text().replace(old, new))


@pytest.fixture
def shop(cli, monkeypatch):
    assert cli("init", "shop").code == 0
    monkeypatch.chdir("shop")


def test_a_new_projects_tests_pass(shop, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")  # this environment has slow ones
    command = [sys.executable, "-m", "pytest", "-q", "-p", "flowhold.testing.plugin"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "3 passed" in done.stdout, done.stdout


def test_a_new_project_keeps_its_failed_runs(shop):
    app = runpy.run_path("layers/workflows/workflows/application.py")["app"]
    app.flow("fails").stop("it", error="Out of order")
    with Harness(app) as stack:
        assert stack.client().execution(stack.start("fails").execution_id).is_retryable


def test_the_templates_schedule_names_a_thread_of_the_project(shop):
    template = Path(".flowhold/template.json").read_text()
    schedule = nested()["Resources"]["RunFunction"]["Properties"]["Events"]["OrderReport"]
    event = json.loads(schedule["Properties"]["Input"])
    # In a process of its own, since this one has the example app under the name `workflows`.
    flowhold = Path(sys.executable).with_name("flowhold")
    command = [flowhold, "run", event["processId"], "--thread", event["threadId"], "--json"]
    assert json.loads(subprocess.check_output(command))["output"] == {"shipped": 0}
    assert "expense" not in template.lower()


def test_init_fills_a_folder_that_has_other_files(cli, saved):
    saved("mine", "notes.txt")
    saved("*.log", ".gitignore")
    assert cli("init", ".").code == 0
    assert Path("notes.txt").read_text() == "mine"
    assert Path(".gitignore").read_text().startswith("*.log\n__pycache__/\n")


@pytest.mark.parametrize("obstacle", ["shop", "shop/README.md", "shop/layers", "shop/.flowhold"])
def test_init_never_overwrites(cli, saved, obstacle):
    saved("mine", obstacle)
    said = cli("init", "shop")
    assert said.code == 1
    assert obstacle in said.err
    assert contents(".") == {Path(obstacle): b"mine"}


def test_the_starters_event_sent_twice_starts_one_run(shop, stack):
    stack.publish(chain(approval(), processId="order"))
    event = json.loads(Path("events/order.json").read_text())

    first, second = (local_of(stack).invoke("run", event) for _ in range(2))

    assert first["executionId"] == second["executionId"]


def test_a_new_project_is_small_and_commits_nothing_that_is_generated(cli, shop):
    everything = contents(".")
    assert len(everything) <= 25
    assert len(Path("template.yaml").read_text().splitlines()) <= 80

    subprocess.run(["git", "init", "-q"], check=True)
    subprocess.run(["git", "clean", "-qfdX"], check=True)  # leaves what a clone would have
    assert not Path(".flowhold").exists()
    assert not Path("layers/workflows/constraints.txt").exists()

    assert cli("prepare").code == 0
    assert {path: path.read_bytes() for path in everything} == everything


def test_the_nested_application_is_the_whole_template(shop):
    whole, own = source_template(), parsed_template(Path("template.yaml").read_text())

    assert nested()["Parameters"].keys() == whole["Parameters"].keys() | {"NamePrefix"}
    assert nested()["Resources"].keys() == whole["Resources"].keys()
    assert nested()["Resources"]["ExecutionsTable"] == whole["Resources"]["ExecutionsTable"]
    passed_on = {output["Value"]["Fn::GetAtt"][1] for output in own["Outputs"].values()}
    assert passed_on <= {f"Outputs.{name}" for name in nested()["Outputs"]}


def test_no_name_is_made_from_the_nested_stacks_own(shop):
    template = nested()

    assert "${AWS::StackName}" in str(template["Outputs"].pop("FirstKeyCommand"))
    assert "AWS::StackName" not in str(template)
    run = template["Resources"]["RunFunction"]["Properties"]
    assert run["FunctionName"] == {"Fn::Sub": "${NamePrefix}-run"}


def test_only_a_value_that_a_deployment_works_out_is_freed_of_its_pattern(cli, shop):
    given = "NodePolicyArn: !Ref Policy\n        PublicUrl: !Ref Url\n        SecretsPrefix: a"
    edit("template.yaml", "Architecture: x86_64", given)
    edit("template.yaml", "\nParameters:", "\nParameters:\n  Url: {Type: String}")

    assert cli("prepare").code == 0

    patterned = {name for name, each in nested()["Parameters"].items() if "AllowedPattern" in each}
    assert "NodePolicyArn" not in patterned
    assert {"NamePrefix", "PublicUrl", "SecretsPrefix"} <= patterned


def test_the_engines_archive_has_all_that_is_deployed(shop):
    with zipfile.ZipFile(".flowhold/layers/engine/engine.zip") as archive:
        archived = {path.name for path in zipfile.Path(archive, "flowhold/").iterdir()}
        assert archive.read("requirements.txt").count(b"==") > 10

    modules = {path.name for path in (ROOT / "layers/engine/flowhold").iterdir()}
    assert (modules - {"__pycache__"}) ^ archived == {"cli", "local", "packaging", "testing"}


@pytest.mark.parametrize(
    ("value", "options"),
    [("arm64", []), ("!Ref Chip", []), ("!If [C, a, b]", ["--architecture", "arm64"])],
)
def test_the_layers_are_built_for_the_only_architecture_that_deploys(cli, shop, value, options):
    edit("template.yaml", "Architecture: x86_64", f"Architecture: {value}")
    edit("template.yaml", "\nParameters:", "\nParameters:\n  Chip: {Default: arm64}")

    assert cli("prepare", *options).code == 0

    for makefile in (".flowhold/layers/engine/Makefile", "layers/workflows/Makefile"):
        assert "MACHINE := aarch64" in Path(makefile).read_text()
    assert nested()["Parameters"]["Architecture"]["AllowedValues"] == ["arm64"]
    assert "x86_64" not in str(nested())


@pytest.mark.parametrize(
    ("file", "old", "new", "told"),
    [
        ("template.yaml", "AlarmEmail: !Ref", "AlarmMail: !Ref", "Did you mean 'AlarmEmail'?"),
        ("template.yaml", "x86_64", "arm", "Did you mean 'arm64'?"),
        ("template.yaml", "x86_64", "!If [C, a, b]", "--architecture"),
        ("template.yaml", "Resources:", "Resources: [", "cannot be read"),
        ("layers/workflows/Makefile", "`flowhold prepare` replaces", "I wrote", "is yours"),
        (version_pin.PIN, "==", "==9", "names 9"),
        (version_pin.PIN, "==", ">=", "names no version"),
    ],
)
def test_prepare_explains_what_would_not_deploy_and_changes_nothing(
    cli, shop, file, old, new, told
):
    edit(file, old, new)
    before = contents(".")

    said = cli("prepare")

    assert (said.code, contents(".")) == (1, before)
    assert told in said.err


def test_an_upgrade_moves_the_pin_and_leaves_nothing_to_merge(cli, saved, shop):
    Path(version_pin.PIN).write_text(f"pytest\n{version_pin.installed_pin()}")
    fresh = contents(".")
    Path(version_pin.PIN).write_text("flowhold[local] == 0.0.1\r\npytest", encoding="utf-16")
    saved("", ".flowhold/functions/removed/app.py")
    assert cli("upgrade", "--check").code == 1

    assert cli("upgrade").code == 0

    assert contents(".") == fresh
    assert cli("upgrade", "--check").code == 0


def test_an_install_from_git_is_pinned_to_its_commit(cli, monkeypatch):
    source = "git+https://example.com/flowhold.git@"
    monkeypatch.setattr(internals.INSTALLED_SOURCE, lambda: source + "a" * 40)
    cli("init")
    assert f"flowhold[local] @ {source}{'a' * 40}\n" in Path(version_pin.PIN).read_text()
    assert cli("prepare").code == 0

    monkeypatch.setattr(internals.INSTALLED_SOURCE, lambda: source + "b" * 40)

    assert f"names {'a' * 40}" in cli("prepare").err

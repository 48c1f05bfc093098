import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.deployment import ROOT
from tests.support.graphs import approval, chain


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def shop(cli, monkeypatch):
    assert cli("init", "shop").code == 0
    monkeypatch.chdir("shop")


def test_a_new_projects_tests_pass(shop, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")  # this environment has slow ones
    command = [sys.executable, "-m", "pytest", "-q", "-p", "flowhold.testing.plugin"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "3 passed" in done.stdout, done.stdout


def test_the_templates_schedule_names_a_thread_of_the_project(cli, shop):
    template = Path("template.yaml").read_text()
    event = json.loads(re.search(r'\{"processId":.*?\}', template, re.S)[0])
    report = cli("validate", "layers/workflows/workflows/definitions/order-report.yaml", "--json")
    assert (
        report.json()[0].items() >= {key: event[key] for key in ("processId", "threadId")}.items()
    )
    assert "expense" not in template.lower()


def test_init_fills_a_folder_that_has_other_files(cli, saved):
    saved("mine", "notes.txt")
    assert cli("init", ".").code == 0
    assert Path("notes.txt").read_text() == "mine"
    assert ".aws-sam/" in Path(".gitignore").read_text()


@pytest.mark.parametrize("obstacle", ["shop", "shop/README.md", "shop/layers"])
def test_init_never_overwrites(cli, saved, obstacle):
    saved("mine", obstacle)
    said = cli("init", "shop")
    assert said.code == 1
    assert obstacle in said.err
    assert contents(".") == {Path(obstacle): b"mine"}


def test_upgrade_replaces_the_engine_and_nothing_of_the_users(cli, saved, shop):
    fresh = contents("layers")
    assert cli("upgrade", "--check").code == 0
    Path("layers/engine/flowhold/removed_since.py").write_text("")
    Path("layers/engine/requirements.txt").write_text("old==1")
    Path("template.yaml").write_text("mine")
    assert cli("upgrade", "--check").code == 1
    assert "template.yaml.new" in cli("upgrade").out
    assert contents("layers") == fresh
    assert Path("template.yaml").read_text() == "mine"
    assert "OrderReport" in Path("template.yaml.new").read_text()


def test_upgrade_refuses_a_folder_that_is_no_copy(cli, saved):
    source = saved("mine", "layers/engine/flowhold/__init__.py")
    assert cli("upgrade").code == 1
    assert Path(source).read_text() == "mine"


def test_the_engines_copy_has_all_that_is_deployed(shop):
    def modules(root):
        package = Path(root, "layers/engine/flowhold")
        return {path.name for path in package.iterdir()} - {"__pycache__"}

    assert modules(ROOT) ^ modules(".") == {"cli", "local", "testing", "COPY.txt"}


def test_the_starters_event_sent_twice_starts_one_run(shop, stack):
    stack.publish(chain(approval(), processId="order"))
    event = json.loads(Path("events/order.json").read_text())

    first, second = (stack._local.invoke("run", event) for _ in range(2))

    assert first["executionId"] == second["executionId"]

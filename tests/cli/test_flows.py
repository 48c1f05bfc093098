import sys

import pytest

SHOP = """\
from flowhold import App

app = App()
flow = app.flow("refund")
gate = flow.approval("gate", approvers=["boss"])

def pay(ctx):
    return "paid"

gate.on("approved", flow.step("pay", pay))
"""
APP = ("--app", "shop")


def test_a_flow_is_checked_drawn_and_run_by_its_name(cli, saved):
    saved(SHOP, "shop.py")
    assert cli("validate", "--strict", *APP).out == "✓ shop.py  refund\n"
    assert '"pay<br/>pay"' in cli("graph", "refund", *APP).out
    assert cli("run", "refund", "-a", "approve", "--json", *APP).json()["output"] == "paid"


def test_validate_names_the_line_in_python(cli, saved):
    saved(SHOP.replace('"approved"', '"aproved"'), "shop.py")
    said = cli("validate", "shop.py", *APP)
    assert (said.code, "shop.py:10: port: Node 'gate'" in said.out) == (1, True)
    assert "has no workflow from other.py" in cli("validate", saved("", "other.py"), *APP).err


@pytest.mark.parametrize("path", ["shop.py", "./shop.py", "src/my-shop.py", "{folder}/shop.py"])
def test_a_python_file_needs_no_app_option(cli, saved, tmp_path, path):
    file = saved(SHOP, path.format(folder=tmp_path))
    assert cli("validate", file).out.endswith("shop.py  refund\n")
    assert '"pay<br/>pay"' in cli("graph", file).out
    assert cli("run", file, "-a", "approve", "--json").json()["output"] == "paid"


def test_each_python_file_is_checked_with_its_own_app(cli, saved):
    other = SHOP.replace("refund", "order").replace("app = ", "mine = ").replace("app.", "mine.")
    said = cli("validate", saved(SHOP, "shop.py"), saved("print('hello')\n" + other, "other.py"))
    assert said.out == "✓ shop.py  refund\n✓ other.py  order\n"


def test_a_file_in_the_project_belongs_to_the_projects_app(cli, saved, monkeypatch):
    monkeypatch.setattr("flowhold.cli.apps._USUAL", "project")  # the examples are `workflows`
    saved("from project.refunds import app", "layers/workflows/project/__init__.py")
    imported = saved(SHOP, "layers/workflows/project/refunds.py")
    forgotten = saved(SHOP, "layers/workflows/project/forgotten.py")
    assert cli("validate", imported).code == 0
    assert "have the app's module import that file" in cli("validate", forgotten).err


@pytest.mark.parametrize(
    ("name", "code", "message"),
    [
        ("shop.py", SHOP + "app.flow('order')", "several workflows: refund, order"),
        ("shop.py", "", "Give it `app = App()`"),
        ("json.py", SHOP, "another module named 'json'"),
        ("shop.v2.py", SHOP, "without the dot"),
    ],
)
def test_a_python_file_that_cannot_be_run_says_why(cli, saved, name, code, message):
    said = cli("run", saved(code, name))
    assert (said.code, message in said.err) == (1, True), said.err


def test_a_missing_python_file_is_named(cli):
    assert "There is no file shop.py" in cli("validate", "shop.py").err


def test_serve_takes_its_app_from_a_python_file(cli, saved, monkeypatch):
    served = []
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(
        "flowhold.cli.local.serve.serve_until_interrupted", lambda app, *_, **__: served.append(app)
    )
    assert cli("serve", saved(SHOP, "shop.py")).code == 0
    assert served == [sys.modules["shop"].app]
    assert cli("serve", "shop.py", *APP).code == 2

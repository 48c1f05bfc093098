"""Workflow functions on the command line."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from flowhold.cli import apps
from flowhold.cli.local import reloading
from flowhold.testing import Harness
from tests.support import shop

SHOP = Path(shop.__file__).read_text()
INPUT = '{"itemName": "desk", "total": 12}'


def test_run_takes_answers_by_name_and_asks_again_after_a_validator(cli, saved):
    file = saved(SHOP, "store.py")
    said = cli("run", file, "--input", INPUT, "-a", "sign=approve", stdin="Atlantis\nOslo\nFAST\n")

    assert said.code == 0, said.err
    for told in ("✓ quote  step", "We do not deliver there", "✓ pack/box  step"):
        assert told in said.err
    assert "boxed desk" in said.out


def test_validate_accepts_sound_pauses(cli, saved):
    assert cli("validate", "--strict", saved(SHOP, "store.py")).code == 0


@pytest.mark.parametrize(
    ("wrong", "told"),
    [
        ('approval("x", aprovers="a")', "Unknown keyword 'aprovers'. Did you mean 'approvers'?"),
        ('approval("x", title=order.item)', "The keyword 'approvers' is missing"),
        ('event("x", key=1, timeout_duraton=quote)', "Did you mean 'timeout_duration'?"),
        ('step("x", print, rety={})', "Did you mean 'retry'?"),
        ('form("x", actor="a")', "name, model"),
        ('node("x", "htp")', "There is no node type 'htp'. Did you mean 'http'?"),
    ],
)
def test_validate_names_the_line_of_a_wrong_argument(cli, saved, wrong, told):
    text = SHOP.replace('step("release", lambda: None)', wrong)
    said = cli("validate", saved(text, "store.py"))

    assert said.code == 1
    assert f"  store.py:{len(text.splitlines())}: " in said.out
    assert told in " ".join(said.out.split())


def test_graph_draws_the_outline(cli, saved):
    file = saved(SHOP, "store.py")

    assert "  if quote > 10\n    where · form\n" in cli("graph", file, "--format", "text").out
    assert 'subgraph n_1["finally"]' in cli("graph", file).out
    svg = ElementTree.fromstring(cli("graph", file, "--format", "svg").out)
    assert "sign · approval" in [each.text for each in svg.findall(".//{*}text")]


def test_a_waiting_run_goes_on_in_reloaded_source(cli, saved, tmp_path, monkeypatch):
    monkeypatch.setattr(reloading, "is_users", lambda file: file.startswith(str(tmp_path)))
    file = saved(SHOP, "store.py")
    with apps.user_app(file) as app, Harness(app) as stack:
        reloader = reloading.Reloader(file)
        run = stack.start("buy", {"itemName": "desk", "total": 12})
        saved("\n" + SHOP.replace('title="Buy?"', 'title="Really?"'), file)
        stack.redeploy(reloader.reloaded())
        stack.resume(stack.tasks(run.execution_id)[0].token, {"decision": "Approved"})

        assert stack.tasks(run.execution_id)[0].title == "Really?"

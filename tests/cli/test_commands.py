import json
import subprocess
import sys

import pytest

from flowhold.local.stack import LocalStack


def test_without_the_extra_a_command_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "typer", None)
    said = cli("demo")
    assert said.code == 1
    assert 'pip install "flowhold[local]"' in said.err


def test_help_and_remote_commands_import_nothing_heavy(url):
    script = (
        "import json, sys; from flowhold.cli import main\n"
        "codes = [main(['--help']), main(['runs'])]\n"
        "print(json.dumps([codes, list(sys.modules)]))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    codes, modules = json.loads(printed.splitlines()[-1])
    assert codes == [0, 0]
    assert not {"moto", "botocore", "aws_lambda_powertools", "flowhold.app"} & set(modules)


@pytest.mark.parametrize("arguments", [["frobnicate"], ["start"], ["serve", "--port", "70000"]])
def test_wrong_usage_exits_2(cli, arguments):
    assert cli(*arguments).code == 2


def test_the_demo_tells_its_seven_parts(cli):
    said = cli("demo")
    assert said.code == 0
    first = said.out.partition("\n2. ")[0]
    for told in ("async def purchase_request", "Sent back by finance", "0 reserved, 6,000 spent"):
        assert told in first
    for told in ("compressed", "TTL", "at(", '"$type": "decimal"', "director", "lapsed", "1542.50"):
        assert told in said.out
    for told in ("Draft 2 on tides", "1 of 3 done, 2 waiting", "resumed once"):
        assert told in said.out


def test_the_demo_fails_when_the_stack_does_not_do_as_told(cli, monkeypatch):
    monkeypatch.setattr(LocalStack, "fire", lambda stack, schedule: None)
    said = cli("demo")
    assert said.code == 1
    assert "the schedule starts one run" in said.err

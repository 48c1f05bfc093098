import json
import re
import signal
import socket
import stat
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from flowhold import App
from flowhold.aws.services import stack_secret
from flowhold.cli.local.stacks import StackOptions
from flowhold.clock import SystemClock
from flowhold.errors import InvalidRequest
from tests.support.graphs import approval, chain, node

READY = ("--ready-file", "ready.json")
OWN_APP = """\
from pathlib import Path
from flowhold import App

app = App(definitions=Path(__file__).parent / "flows")

@app.node("own")
def own(ctx):
    ctx.logger.info("about to divide")
    return 1 / 0
"""


def eventually(look):
    deadline = time.monotonic() + 60
    while not (found := look()):
        assert time.monotonic() < deadline, log()
        time.sleep(0.05)
    return found


def log():
    return Path("serve.log").read_text()


@contextmanager
def server(*options, stopped_by=signal.SIGTERM):
    command = [Path(sys.executable).with_name("flowhold"), "serve", "--port", "0", *READY, *options]
    with open("serve.log", "w") as written:
        process = subprocess.Popen(command, stdout=written, stderr=subprocess.STDOUT)
    try:
        eventually(lambda: Path("ready.json").exists() or process.poll() is not None)
        assert process.poll() is None, log()
        yield json.loads(Path("ready.json").read_text())
        process.send_signal(stopped_by)
        assert process.wait(30) == 0
    finally:
        process.kill()
        process.wait()
    assert "Traceback" not in log().replace("│ Traceback", ""), "only a node's may be there"
    assert not Path("ready.json").exists()


@pytest.fixture
def own_signals():
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


def test_a_session_with_the_server(cli, saved):
    saved(OWN_APP, "layers/workflows/workflows/__init__.py")
    definition = saved(chain(approval()), "layers/workflows/workflows/flows/p.json")
    with server("--tenant", "default", "--tenant", "north") as ready:
        assert stat.S_IMODE(Path("ready.json").stat().st_mode) == 0o600
        assert list(ready["keys"]) == ["default", "north"]
        assert all(each in log() for each in (ready["url"], *ready["keys"].values()))

        run_id = cli("start", "p", *READY, "--json").json()["executionId"]
        link = eventually(lambda: re.search(rf"{ready['url']}/tasks/\S+", log()))[0]
        assert cli("show", run_id, *READY, "--tenant", "north").code == 1

        saved(chain(approval(), node("next", "onw")), definition)
        eventually(lambda: "Did you mean 'own'?" in log())
        saved(chain(approval(), node("next", "own")), definition)
        assert cli("approve", link, *READY, "--wait").code == 1
        eventually(lambda: "NodeFailed at node next" in log())
        assert "next: about to divide" in log()
        assert 'workflows/__init__.py", line 9, in own' in log()
        assert "│ ZeroDivisionError: division by zero" in log()


def test_each_person_gets_a_key_that_answers_only_their_own_tasks(cli, saved):
    saved(OWN_APP, "layers/workflows/workflows/__init__.py")
    saved(chain(approval(approvers=["ann"])), "layers/workflows/workflows/flows/p.json")
    with server("--person", "ann", "--person", "bob") as ready:
        keys = dict(re.findall(r"^  (\w+) +(fhk1_\S+)$", log(), re.MULTILINE))
        cli("start", "p", *READY, "--wait")

        ann, bob = (("--url", ready["url"], "--key", keys[each]) for each in ("ann", "bob"))
        (task,) = cli("tasks", *ann, "--json").json()
        assert [cli("approve", task["taskId"], *each).code for each in (bob, ann)] == [1, 0]


def test_a_waiting_run_goes_on_with_the_last_python_that_loaded(cli, saved):
    code = saved(OWN_APP, "layers/workflows/workflows/__init__.py")
    saved(chain(approval(), node("next", "own")), "layers/workflows/workflows/flows/p.json")
    with server():
        run_id = cli("start", "p", *READY, "--wait", "--json").json()["executionId"]
        saved(OWN_APP.replace("1 / 0", "'mended'"), code)
        eventually(lambda: "Reloaded" in log())
        saved(OWN_APP.replace("1 / 0", "("), code)
        eventually(lambda: "the last good code stays" in log())
        assert "workflows/__init__.py:9" in log()
        assert cli("approve", run_id, *READY, "--wait", "--json").json()["output"] == "mended"
        assert log().count("Reloaded") == 1


def test_links_can_carry_another_name_for_the_server(cli, saved):
    with server("--parameter", "PublicUrl=http://localhost:8470/"):
        cli("publish", saved(chain(approval())), *READY)
        cli("start", "p", *READY)
        assert eventually(lambda: "http://localhost:8470/tasks/" in log())


def test_a_private_host_can_be_allowed(cli, saved):
    call = chain(node("call", "http", {"url": "{{ trigger }}/api/openapi.json"}))
    with server("--allow-host", "127.0.0.1", stopped_by=signal.SIGINT) as ready:
        cli("publish", saved(call), *READY)
        said = cli("start", "p", "-i", json.dumps(ready["url"]), *READY, "--wait", "--json")
        assert said.json()["output"]["statusCode"] == 200


@pytest.mark.races
def test_runs_and_schedules_survive_a_restart(cli, saved, dynamodb_url, tmp_path):
    tenant = f"{tmp_path.parent.name}-{SystemClock().now():%H%M%S%f}"  # the server may be shared
    options = ("--dynamodb-url", dynamodb_url, "--tenant", tenant)
    with server(*options):
        cli("publish", saved(chain(approval())), *READY)
        run_id = cli("start", "p", *READY, "--wait", "--json").json()["executionId"]
        at = f"at({SystemClock().now() + timedelta(seconds=20):%Y-%m-%dT%H:%M:%S})"
        schedule = cli("schedules", "set", "p", "soon", at, *READY, "--json").json()
    with server(*options):
        assert SystemClock().now() < datetime.fromisoformat(schedule["nextRunAt"])
        assert cli("approve", run_id, *READY, "--wait", "--json").json()["status"] == "Completed"
        eventually(lambda: "started by soon" in log())


def test_a_port_in_use_is_explained(cli, own_signals):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        said = cli("serve", "--port", taken.getsockname()[1], *READY)
    assert said.code == 1
    assert "is in use" in said.err
    assert not Path("ready.json").exists()


@pytest.mark.parametrize(
    ("options", "told"),
    [
        (["--ready-file", "."], "not a regular file"),
        (["--tenant", ""], "--tenant"),
        (["--dynamodb-url", "8000"], "must look like"),
        (["--allow-host", "a,b"], "one host"),
        (["--secret", "UNSET_VARIABLE"], "is empty"),
    ],
)
def test_a_wrong_option_is_explained(cli, own_signals, options, told):
    said = cli("serve", "--port", "0", *options)
    assert said.code == 1
    assert told in said.err


def test_serve_takes_the_parameters_and_the_secret_for_signing_in():
    given = StackOptions(parameters=["SignInClientId=web"], secrets=[".sign-in=s"])
    with given.stack(App(), SystemClock()) as stack:
        assert stack.settings.sign_in_client_id == "web"
        assert stack_secret(stack.settings, stack.clients, ".sign-in") == "s"
    with pytest.raises(InvalidRequest, match="CorsOrigins"):
        StackOptions(parameters=["CatalogTable=x"]).stack(App(), SystemClock()).__enter__()

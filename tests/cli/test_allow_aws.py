"""Every connection here is fenced in to the test's own stub."""

from datetime import timedelta

import pytest

from flowhold.clock import SystemClock
from tests.support.graphs import approval, chain, node
from tests.support.loopback import Answer

APP = """\
import boto3
from flowhold import App
app = App()
early = boto3.client("dynamodb")

@app.node("call")
def call(ctx):
    boto3.client("ssm").put_parameter(Name="kept-local", Value="1", Type="String")
    return [early.list_tables()["TableNames"][:1], early.meta.region_name]

@app.node("converse")
def converse(ctx):
    reply = boto3.client("bedrock-runtime").converse(modelId="m", messages=[])
    return reply["stopReason"]
"""


@pytest.fixture
def stub(network, monkeypatch, tmp_path):
    server = network.serve(Answer(body={"TableNames": ["real"], "stopReason": "from the stub"}))
    own = {"ACCESS_KEY_ID": "OWNKEY", "DEFAULT_REGION": "eu-west-3", "ENDPOINT_URL": server.url}
    own |= dict.fromkeys(("CONFIG_FILE", "SHARED_CREDENTIALS_FILE"), str(tmp_path / "config"))
    for name, value in own.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("BOTO_CONFIG", str(tmp_path / "config"))
    return server


@pytest.fixture
def run(cli, saved, stub):
    def run(*nodes, allowing=()):
        saved(APP, "own.py")
        options = [part for each in allowing for part in ("--allow-aws", each)]
        return cli("run", saved(chain(*nodes)), "--app", "own", "--json", "-a", "y", *options)

    return run


def test_named_services_go_through_as_their_user_and_nothing_else_does(run, stub):
    nodes = node("model", "converse"), approval(), node("tables", "call")

    said = run(*nodes, allowing=["bedrock-runtime", "dynamodb"])

    assert said.json()["output"] == [["real"], "eu-west-3"]
    assert "go to your AWS account" in said.err
    # The run was stored, paused and resumed, and none of that reached the stub.
    scopes = [each.headers["authorization"].split("=")[1].split("/") for each in stub.requests]
    assert [(key, region, service) for key, _, region, service, _ in scopes] == [
        ("OWNKEY", "eu-west-3", "bedrock"),
        ("OWNKEY", "eu-west-3", "dynamodb"),
    ]


def test_nothing_goes_through_unless_it_is_named(run, stub):
    assert run(node("tables", "call")).json()["output"][0] != ["real"]
    assert stub.requests == []


def test_a_profile_signs_in_place_of_the_sandboxs_dummies(run, stub, saved, monkeypatch):
    saved("[profile dev]\naws_access_key_id = DEVKEY\naws_secret_access_key = s\n", "config")
    monkeypatch.setenv("AWS_PROFILE", "dev")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")

    assert run(node("model", "converse"), allowing=["bedrock-runtime"]).code == 0
    assert "Credential=DEVKEY/" in stub.requests[0].headers["authorization"]


def test_a_role_is_renewed_from_inside_the_sandbox(run, stub, saved, monkeypatch):
    profiles = "[profile base]\naws_access_key_id = BASE\naws_secret_access_key = s\n"
    profiles += (
        "[profile dev]\nsource_profile = base\nrole_arn = arn:aws:iam::111111111111:role/r\n"
    )
    saved(profiles, "config")
    monkeypatch.setenv("AWS_PROFILE", "dev")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    soon = (SystemClock().now() + timedelta(minutes=5)).isoformat()
    model, granted = stub.answers[0], []

    def answer(request):
        if b"AssumeRole" not in request.body:
            return model
        granted.append(f"ROLE{len(granted)}")
        fields = {"AccessKeyId": granted[-1], "SecretAccessKey": "s", "SessionToken": "t"}
        inner = "".join(f"<{k}>{v}</{k}>" for k, v in (fields | {"Expiration": soon}).items())
        result = f"<AssumeRoleResult><Credentials>{inner}</Credentials></AssumeRoleResult>"
        return Answer(body=f"<AssumeRoleResponse>{result}</AssumeRoleResponse>".encode())

    stub.answers = [answer]

    assert run(node("model", "converse"), allowing=["bedrock-runtime"]).code == 0
    assert len(granted) > 1
    assert f"Credential={granted[-1]}/" in stub.requests[-1].headers["authorization"]


def test_a_misspelt_service_or_missing_credentials_start_nothing(run, monkeypatch):
    said = run(node("model", "converse"), allowing=["bedrock-runtim"])
    assert (said.code, "bedrock-runtime" in said.json()["detail"]) == (1, True)

    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "no AWS credentials" in run(node("m", "converse"), allowing=["s3"]).json()["detail"]

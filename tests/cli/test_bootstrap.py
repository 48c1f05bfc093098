"""The table is moto's. CloudFormation is a stub, since moto's needs many more packages."""

import os
from datetime import datetime
from hashlib import sha256
from unittest import mock

import pytest
from botocore.session import Session
from botocore.stub import Stubber


@pytest.fixture
def deploy(stack, monkeypatch):
    """Gives the stack `shop` in us-east-1 these outputs."""
    create_client = Session.create_client

    def with_outputs(**outputs):
        described = {
            "StackName": "shop",
            "CreationTime": datetime(2026, 1, 1),
            "StackStatus": "CREATE_COMPLETE",
            "Outputs": [{"OutputKey": key, "OutputValue": value} for key, value in outputs.items()],
        }

        def stubbed(session, service, **options):
            client = create_client(session, service, **options)
            if service == "cloudformation":
                stubber = Stubber(client)
                if client.meta.region_name == "us-east-1":
                    reply = {"Stacks": [described]}
                    stubber.add_response("describe_stacks", reply, {"StackName": "shop"})
                else:
                    stubber.add_client_error("describe_stacks", "ValidationError")
                stubber.activate()
            return client

        monkeypatch.setattr(Session, "create_client", stubbed)

    return with_outputs


def test_the_first_key_is_an_admins(cli, stack, url, deploy):
    deploy(ApiUrl=url, CatalogTableName=stack._local.settings.catalog_table)
    made = cli("keys", "bootstrap", "--stack", "shop", "--tenant", "north", "--json").json()
    me = stack.request("GET", "/api/me", key=made["apiKey"]).json()
    assert (made["url"], me["tenantId"], me["role"]) == (url, "north", "admin")
    printed = cli("keys", "bootstrap", "--stack", "shop").out
    assert printed.startswith(f"export FLOWHOLD_URL={url} FLOWHOLD_KEY=fhk1_")


@pytest.mark.parametrize(
    ("outputs", "options", "told"),
    [
        ({}, ["--region", "eu-west-1"], "'shop' cannot be read"),
        ({}, ["--profile", "absent"], "(absent) could not be found"),
        ({"ApiUrl": "u"}, [], "no output CatalogTableName"),
        ({"ApiUrl": "u", "CatalogTableName": "gone"}, [], "could not be written"),
    ],
)
def test_a_stack_that_cannot_be_used_is_explained(cli, deploy, outputs, options, told):
    deploy(**outputs)
    said = cli("keys", "bootstrap", "--stack", "shop", *options)
    assert (said.code, said.out) == (1, "")
    assert told in said.err


@pytest.mark.parametrize(
    ("region", "default_region", "options"),
    [
        ("us-east-1", "eu-west-1", []),
        ("", "us-east-1", []),
        ("eu-west-1", "eu-west-1", ["--region", "us-east-1"]),
    ],
)
def test_the_region_is_chosen_as_the_aws_cli_does(
    cli, stack, deploy, region, default_region, options
):
    deploy(ApiUrl="u", CatalogTableName=stack._local.settings.catalog_table)
    with mock.patch.dict(os.environ, AWS_REGION=region, AWS_DEFAULT_REGION=default_region):
        assert cli("keys", "bootstrap", "--stack", "shop", *options).code == 0


def test_credentials_from_aws_login_are_used(cli, saved, stack, deploy, monkeypatch):
    deploy(ApiUrl="u", CatalogTableName=stack._local.settings.catalog_table)
    session = "arn:aws:iam::123456789012:user/deployer"
    access = {"accessKeyId": "a", "secretAccessKey": "s", "sessionToken": "t"}
    access |= {"accountId": "123456789012", "expiresAt": "2999-01-01T00:00:00Z"}
    token = {"accessToken": access, "refreshToken": "r", "dpopKey": "k", "clientId": "c"}
    saved(token, f"login/{sha256(session.encode()).hexdigest()}.json")
    monkeypatch.setenv("AWS_LOGIN_CACHE_DIRECTORY", "login")
    monkeypatch.setenv("AWS_CONFIG_FILE", saved(f"[profile me]\nlogin_session={session}", "config"))

    said = cli("keys", "bootstrap", "--stack", "shop", "--profile", "me")

    assert said.code == 0, said.err

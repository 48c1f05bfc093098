"""What template.yaml promises, as far as it can be read without the SAM CLI."""

import json
import re
from dataclasses import fields

import pytest

from flowhold.settings import Settings
from tests.support import manual
from tests.support.deployment import source_template

TEMPLATE = source_template()


def of_type(resource_type):
    resources = TEMPLATE["Resources"]
    return {name: each for name, each in resources.items() if each["Type"] == resource_type}


def keys(schema):
    return [key["AttributeName"] for key in schema["KeySchema"]]


def test_stateful_resources_keep_their_logical_ids_and_keys():
    """CloudFormation would replace each with an empty one. Never change these to pass."""
    tables = of_type("AWS::DynamoDB::Table")

    assert {name: keys(table["Properties"]) for name, table in tables.items()} == {
        "ExecutionsTable": ["pk", "sk"],
        "PinnedDataTable": ["processId", "nodeId"],
        "CatalogTable": ["pk", "sk"],
    }
    assert not any("TableName" in table["Properties"] for table in tables.values())
    assert {
        name: group["Properties"]["Name"]["Fn::Sub"]
        for name, group in of_type("AWS::Scheduler::ScheduleGroup").items()
    } == {"TimerGroup": "${AWS::StackName}-timers", "ScheduleGroup": "${AWS::StackName}-schedules"}
    assert list(of_type("AWS::SQS::Queue")) == ["DeadLetterQueue"]
    assert list(of_type("AWS::Events::EventBus")) == ["EventBus"]
    assert list(of_type("AWS::Serverless::HttpApi")) == ["HttpApi"]  # its id is in every link


@pytest.mark.parametrize("name", of_type("AWS::DynamoDB::Table"))
def test_a_table_outlives_the_stack_and_can_be_restored(name):
    table = TEMPLATE["Resources"][name]

    assert table["DeletionPolicy"] == "RetainExceptOnCreate"
    assert table["UpdateReplacePolicy"] == "Retain"
    assert table["Properties"]["PointInTimeRecoverySpecification"]["PointInTimeRecoveryEnabled"]
    assert table["Properties"]["BillingMode"] == "PAY_PER_REQUEST"


@pytest.mark.parametrize("name", of_type("AWS::DynamoDB::Table"))
def test_a_table_uses_kms_only_with_the_users_own_key(name):
    encryption = TEMPLATE["Resources"][name]["Properties"]["SSESpecification"]

    own_key = {"SSEEnabled": True, "SSEType": "KMS", "KMSMasterKeyId": {"Ref": "KmsKeyArn"}}
    assert encryption == {"Fn::If": ["HasKmsKey", own_key, {"SSEEnabled": False}]}


def test_the_bucket_is_private_and_it_and_its_grants_outlast_the_parameter():
    bucket, policy = (TEMPLATE["Resources"][name] for name in ("BlobBucket", "BlobBucketPolicy"))
    denial = policy["Properties"]["PolicyDocument"]["Statement"][0]
    (rule,) = bucket["Properties"]["LifecycleConfiguration"]["Rules"]

    for resource in (bucket, policy):
        assert resource["Condition"] == "HasBucket"
        assert resource["DeletionPolicy"] == resource["UpdateReplacePolicy"] == "Retain"
    assert TEMPLATE["Parameters"]["UseBucket"]["Default"] == "false"
    assert "BucketName" not in bucket["Properties"]  # or it could not be turned on again
    assert list(bucket["Properties"]["PublicAccessBlockConfiguration"].values()) == [True] * 4
    assert (denial["Effect"], denial["Action"], denial["Principal"]) == ("Deny", "s3:*", "*")
    assert denial["Condition"] == {"Bool": {"aws:SecureTransport": "false"}}
    assert bucket["Properties"]["VersioningConfiguration"] == {"Status": "Enabled"}
    assert rule["NoncurrentVersionExpiration"] == {"NoncurrentDays": 35}
    assert not {"ExpirationInDays", "ExpirationDate"} & rule.keys()


def test_every_stack_has_a_private_bucket_of_files_in_which_only_uploads_expire():
    bucket, policy = (TEMPLATE["Resources"][name] for name in ("FileBucket", "FileBucketPolicy"))
    (denial,) = policy["Properties"]["PolicyDocument"]["Statement"]
    (rule,) = bucket["Properties"]["LifecycleConfiguration"]["Rules"]

    assert ("Condition" in bucket, bucket["DeletionPolicy"]) == (False, "RetainExceptOnCreate")
    assert list(bucket["Properties"]["PublicAccessBlockConfiguration"].values()) == [True] * 4
    assert (denial["Effect"], denial["Condition"]) == (
        "Deny",
        {"Bool": {"aws:SecureTransport": "false"}},
    )
    assert "VersioningConfiguration" not in bucket["Properties"]  # or erasure would leave a version
    assert rule["Prefix"] == "uploads/"


def test_every_setting_is_declared_and_nothing_else():
    functions = [each["Properties"] for each in of_type("AWS::Serverless::Function").values()]
    declared = {
        variable
        for function in [TEMPLATE["Globals"]["Function"], *functions]
        for variable in function.get("Environment", {}).get("Variables", {})
    }

    settings = {f"FLOWHOLD_{field.name.upper()}" for field in fields(Settings)}
    others = {"AWS_ENDPOINT_URL", "FLOWHOLD_NODE_ENVIRONMENT", "POWERTOOLS_SERVICE_NAME"}
    assert declared == settings | others


@pytest.mark.parametrize(
    ("text", "is_taken"),
    [
        ("", True),
        ("A=1", True),
        ("CRM_URL=https://crm/?a=b,c\n\nEMPTY=\n", True),
        ("A", False),
        ("A = 1", False),
        ('{"A": "1"}', False),
        ("A=1\nFLOWHOLD_ALLOWED_HOSTS=*=*", False),
        ("AWS_REGION=eu-west-1", False),
    ],
)
def test_only_well_formed_node_variables_can_be_deployed(text, is_taken):
    pattern = TEMPLATE["Parameters"]["NodeEnvironment"]["AllowedPattern"]

    assert bool(re.fullmatch(pattern, text)) == is_taken


def test_a_run_has_the_same_settings_before_and_after_a_pause():
    run, resume = (TEMPLATE["Resources"][f"{n}Function"]["Properties"] for n in ("Run", "Resume"))

    for key in ("Environment", "Layers", "MemorySize", "Timeout", "VpcConfig"):
        assert run[key] == resume[key]


def test_access_logs_hold_nothing_that_could_carry_a_token():
    line = TEMPLATE["Resources"]["HttpApi"]["Properties"]["AccessLogSettings"]["Format"]

    assert {value.removeprefix("$context.") for value in json.loads(line).values()} <= {
        "error.responseType",
        "httpMethod",
        "identity.sourceIp",
        "integration.requestId",
        "requestId",
        "requestTime",
        "responseLatency",
        "responseLength",
        "status",
    }


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("docs/reference/stack.md#parameters", TEMPLATE["Parameters"]),
        ("docs/reference/stack.md#outputs", TEMPLATE["Outputs"]),
        ("docs/guides/monitoring.md#alarms", of_type("AWS::CloudWatch::Alarm")),
    ],
    ids=["parameters", "outputs", "alarms"],
)
def test_the_docs_explain_them_all(page, names):
    mentioned = re.findall(r"`(\w+)`", manual.read(page))

    assert set(names) - set(mentioned) == set()

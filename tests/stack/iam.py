"""What IAM asks of an AWS call, and whether a policy allows it.

It knows only the calls and the policy language that the stack uses, and refuses any other.
"""

from fnmatch import fnmatchcase
from types import SimpleNamespace
from typing import NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

from tests.support.deployment import ACCOUNT, REGION

_PLACE = f"{REGION}:{ACCOUNT}"
_ONE_TABLE = ("GetItem", "PutItem", "UpdateItem", "DeleteItem", "Query", "Scan")


class Need(NamedTuple):
    action: str
    resource: str
    context: tuple[tuple[str, str], ...] = ()


class Grant(NamedTuple):
    """One action on one resource pattern. `conditions` gives each key's allowed values."""

    action: str
    resource: str
    conditions: tuple[tuple[str, tuple[str, ...]], ...] = ()

    def allows(self, need):
        context = dict(need.context)
        return (
            need.action == self.action  # a wildcard here allows nothing, and so shows as unused
            and fnmatchcase(need.resource, self.resource)
            and all(context.get(key) in values for key, values in self.conditions)
        )


def grants_of(statements):
    return {
        Grant(action, resource, _conditions(statement))
        for statement in statements
        for action in _listed(statement["Action"])
        for resource in _listed(statement.get("Resource") or statement["Principal"]["Service"])
    }


def denied(needs, grants):
    return {need for need in needs if not any(grant.allows(need) for grant in grants)}


def unused(grants, needs):
    return {grant for grant in grants if not any(map(grant.allows, needs))}


def needs_of(call, key_arn):
    """`key_arn` is the KMS key of the tables, the bucket and the secrets."""
    body, url = call.body, urlsplit(call.request.url)
    via = (("kms:ViaService", f"{call.service.replace('-', '')}.{REGION}.amazonaws.com"),)
    decrypt = Need("kms:Decrypt", key_arn, via)
    match call.service, call.operation:
        case "dynamodb", "BatchGetItem" | "BatchWriteItem" as operation:
            tables = [f"arn:aws:dynamodb:{_PLACE}:table/{name}" for name in body["RequestItems"]]
            return {decrypt, *(Need(f"dynamodb:{operation}", table) for table in tables)}
        case "dynamodb", operation if operation in _ONE_TABLE:
            index = f"/index/{body['IndexName']}" if "IndexName" in body else ""
            table = f"arn:aws:dynamodb:{_PLACE}:table/{body['TableName']}{index}"
            return {decrypt, Need(f"dynamodb:{operation}", table)}
        case "s3", operation:
            bucket = f"arn:aws:s3:::{url.hostname.partition('.')[0]}"
            target = bucket + unquote(url.path)
            deletion = "DeleteObjectVersion" if "versionId=" in url.query else "DeleteObject"
            return {
                # Only one who may list the bucket is told that an object is missing.
                "GetObject": {decrypt, Need("s3:GetObject", target), Need("s3:ListBucket", bucket)},
                "PutObject": {
                    Need("kms:GenerateDataKey", key_arn, via),
                    Need("s3:PutObject", target),
                },
                "DeleteObject": {Need(f"s3:{deletion}", target)},
                "ListObjectVersions": {Need("s3:ListBucketVersions", bucket)},
            }[operation]
        case "scheduler", "CreateSchedule" | "UpdateSchedule" as operation:
            passed_to = (("iam:PassedToService", "scheduler.amazonaws.com"),)
            return {
                Need(f"scheduler:{operation}", _schedule(url, body["GroupName"])),
                Need("iam:PassRole", body["Target"]["RoleArn"], passed_to),
            }
        case "scheduler", "DeleteSchedule":
            (group,) = parse_qs(url.query)["groupName"]
            return {Need("scheduler:DeleteSchedule", _schedule(url, group))}
        case "eventbridge", "PutEvents":
            buses = {entry["EventBusName"] for entry in body["Entries"]}
            return {
                Need("events:PutEvents", f"arn:aws:events:{_PLACE}:event-bus/{bus}")
                for bus in buses
            }
        case "lambda", "Invoke":
            name = unquote(url.path.split("/")[3])
            return {Need("lambda:InvokeFunction", f"arn:aws:lambda:{_PLACE}:function:{name}")}
        case "secrets-manager", "GetSecretValue":
            # Secrets Manager ends each ARN with six characters of its own.
            secret = f"arn:aws:secretsmanager:{_PLACE}:secret:{body['SecretId']}-a1B2c3"
            return {decrypt, Need("secretsmanager:GetSecretValue", secret)}
        case "ssm", "GetParameter":
            parameter = f"arn:aws:ssm:{_PLACE}:parameter{body['Name']}"
            return {decrypt, Need("ssm:GetParameter", parameter)}
        case "sesv2", "SendEmail" if "Simple" in body["Content"]:  # Raw needs ses:SendRawEmail
            sender = body["FromEmailAddress"]
            # What is verified may be the domain, and may have a default configuration set.
            checked = (f"identity/{sender.partition('@')[2]}", "configuration-set/default")
            return {
                Need(
                    "ses:SendEmail", f"arn:aws:ses:{_PLACE}:{each}", (("ses:FromAddress", sender),)
                )
                for each in checked
            }
    raise NotImplementedError(f"Teach needs_of what {call.service} {call.operation} needs.")


def needs_of_presigned(method, url, key_arn):
    """A presigned URL acts in the role that signed it."""
    request = SimpleNamespace(url=url)
    call = SimpleNamespace(
        service="s3", operation=f"{method.title()}Object", request=request, body=None
    )
    return needs_of(call, key_arn)


def needs_of_lambda(deployment, function):
    """What Lambda itself does in the function's role."""
    properties = deployment.function(function)
    group = properties["LoggingConfig"]["LogGroup"]
    stream = f"arn:aws:logs:{_PLACE}:log-group:{group}:log-stream:latest"
    needs = {Need("logs:CreateLogStream", stream), Need("logs:PutLogEvents", stream)}
    if properties["TracingConfig"]["Mode"] == "Active":
        needs |= {Need("xray:PutTraceSegments", "*"), Need("xray:PutTelemetryRecords", "*")}
    for name in deployment.of_type("AWS::Lambda::EventInvokeConfig"):
        config = deployment.properties(name)
        if config["FunctionName"] == properties["FunctionName"]:
            queue = config["DestinationConfig"]["OnFailure"]["Destination"]
            needs.add(Need("sqs:SendMessage", queue))
    return needs


def needs_of_scheduler(schedule):
    """What Scheduler needs of the role's trust policy, and then of its permissions."""
    group = f"arn:aws:scheduler:{_PLACE}:schedule-group/{schedule.get('GroupName', 'default')}"
    source = (("aws:SourceAccount", ACCOUNT), ("aws:SourceArn", group))
    target = schedule["Target"]
    return Need("sts:AssumeRole", "scheduler.amazonaws.com", source), {
        Need("lambda:InvokeFunction", target["Arn"]),
        Need("sqs:SendMessage", target["DeadLetterConfig"]["Arn"]),
    }


def _schedule(url, group):
    return f"arn:aws:scheduler:{_PLACE}:schedule/{group}/{unquote(url.path.rpartition('/')[2])}"


def _conditions(statement):
    assert statement["Effect"] == "Allow"
    assert statement.keys() <= {"Effect", "Action", "Resource", "Principal", "Condition"}
    condition = statement.get("Condition", {"StringEquals": {}})
    assert condition.keys() == {"StringEquals"}
    return tuple((key, tuple(_listed(each))) for key, each in condition["StringEquals"].items())


def _listed(value):
    return value if isinstance(value, list) else [value]

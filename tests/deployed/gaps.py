"""Where MiniStack differs from AWS, and what the tests do about it.

docs/maintainers/verification.md#on-an-emulator lists every difference.
"""

import json

from flowhold.packaging.template import parsed_template
from tests.deployed.emulator import ACCOUNT, API_HOST
from tests.support.deployment import REGION

_AWS_API_URL = "https://${HttpApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}"


def adapted_template(template, emulator):
    """Writes a copy of the built template, and returns its path."""
    # The API is not served under the name that AWS would give it.
    adapted = parsed_template(template.read_text().replace(_AWS_API_URL, emulator.api_url))
    for resource in adapted["Resources"].values():
        properties = resource.get("Properties", {})
        for key in properties.keys() & {"CodeUri", "ContentUri"}:
            properties[key] = str(template.parent / properties[key])
    for statement in _statements(adapted["Resources"]):
        # The IAM check takes every schedule to be in the group `default`.
        if "scheduler:CreateSchedule" in statement["Action"]:
            default = f"arn:aws:scheduler:{REGION}:{ACCOUNT}:schedule/default/*"
            statement["Resource"] = [statement["Resource"], default]
        # It knows neither the identity nor the address that a message is sent from.
        if statement["Action"] == "ses:SendEmail":
            statement["Resource"] = "*"
            del statement["Condition"]
    copy = emulator.folder / "template.json"
    copy.write_text(json.dumps(adapted))
    return copy


def route_api(emulator, api_id, function_arn):
    """Adds the route that the API's OpenAPI body asks for, and serves it at `emulator.api_url`."""
    gateway = emulator.client("apigatewayv2")
    if not gateway.get_routes(ApiId=api_id)["Items"]:
        integration = gateway.create_integration(
            ApiId=api_id,
            IntegrationType="AWS_PROXY",
            IntegrationUri=function_arn,
            PayloadFormatVersion="2.0",
        )
        target = f"integrations/{integration['IntegrationId']}"
        gateway.create_route(ApiId=api_id, RouteKey="$default", Target=target)
    if not gateway.get_domain_names()["Items"]:
        gateway.create_domain_name(DomainName=API_HOST)
        gateway.create_api_mapping(DomainName=API_HOST, ApiId=api_id, Stage="$default")


def was_called_by_a_role(emulator, service):
    """Whether a function has called the service with that signing name."""
    if service == "ses":  # CloudTrail does not record it, and no test sends mail itself
        return bool(emulator.mail())
    source = {"AttributeKey": "EventSource", "AttributeValue": f"{service}.amazonaws.com"}
    latest = emulator.client("cloudtrail").lookup_events(LookupAttributes=[source])["Events"]
    return any(call["AccessKeyId"].startswith("ASIA") for call in latest)


def _statements(value):
    if isinstance(value, dict) and "Action" in value:
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _statements(each)

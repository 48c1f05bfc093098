"""Routes for signed webhooks: a provider's delivery, and the list of addresses."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pydantic import Field

from flowhold.aws.failures import Misconfigured
from flowhold.definition import ConfigModel
from flowhold.errors import Conflict, ExpressionError, InvalidRequest, NotFound, TooLarge
from flowhold.names import DEFAULT_TENANT
from flowhold.reading import read_json
from flowhold.runs import start
from flowhold.runs.coordination import events
from flowhold.runs.queries.views import View
from flowhold.runs.runtime import Runtime, logger
from flowhold.web.api.inputs import Name, Paged, json_body
from flowhold.web.api.paging import page_of
from flowhold.web.api.route import Access, ApiCall, Routes
from flowhold.web.auth.signatures import verified
from flowhold.web.request import FORM, Request
from flowhold.web.response import JSON, Response, json_response
from flowhold.webhooks.endpoint import Endpoint, Rule

routes = Routes("Webhooks")


class ForTenant(ConfigModel):
    tenant: Name = Field(default=DEFAULT_TENANT, description="Whose secret and runs it is for.")


@routes.add(
    "POST",
    "/api/webhooks/<webhook>",
    Access.WEBHOOK,
    replies={202: "Delivery", 200: "Delivery"},
    takes=(JSON, FORM),
)
def receive_webhook(call: ApiCall, webhook: str, query: ForTenant) -> Response:
    """Turn a provider's signed delivery into an event or a run. One that is ignored gets 200."""
    request, tenant_id = call.request, query.tenant
    endpoint = find_endpoint(call.runtime, webhook, tenant_id)
    signed = verified(request, endpoint, tenant_id)
    if problem := next(endpoint.problems(), None):
        raise Misconfigured(f"The webhook {webhook} is not valid. {problem}", code="InvalidWebhook")
    with _logging_refusals(endpoint, tenant_id):
        body = _body(request)
        rule = next((each for each in endpoint.rules if each.applies(body, request.headers)), None)
        if rule is None:
            return json_response({"outcome": "ignored", "id": None, "executionId": None})
        id = endpoint.delivery_id(signed, request.body, body)
        done = _perform(call.runtime, tenant_id, f"webhook:{webhook}", rule, id, rule.render(body))
    return json_response({"id": id, **done}, 202)


@routes.add("GET", "/api/webhooks", Access.ADMIN, replies={200: "WebhookAddressPage"})
def list_webhooks(call: ApiCall, query: Paged) -> Response:
    """The webhooks that the app declares for this tenant, with the address to give a provider."""
    found = addresses(call.request, call.tenant_id)
    return page_of(found, query, order=lambda each: [each["name"]], view=dict)


def find_endpoint(runtime: Runtime, name: str, tenant_id: str) -> Endpoint:
    endpoint = runtime.app.webhooks.get(name)
    if endpoint is None or not endpoint.serves(tenant_id):
        raise NotFound(
            "The app declares no webhook of that name for this tenant. Check the address, and the "
            "tenants= of app.webhook.",
            code="WebhookNotFound",
        )
    return endpoint


def addresses(request: Request, tenant_id: str) -> list[View]:
    return [
        {
            "name": name,
            "url": request.base_url + endpoint.path(tenant_id),
            "verify": endpoint.verify,
            "secret": endpoint.secret,
        }
        for name, endpoint in sorted(request.runtime.app.webhooks.items())
        if endpoint.serves(tenant_id)
    ]


def _body(request: Request) -> Any:
    """Read JSON or form fields, by the look of the body, since its Content-Type is not signed."""
    if not re.match(rb"[\w.%+-]+(\[[\w\[\]]*)?=", request.body):
        return json_body(request, {})
    fields = {name: all[0] if len(all) == 1 else all for name, all in request.form().items()}
    if fields.keys() == {"payload"} and isinstance(fields["payload"], str):  # GitHub's default
        with suppress(InvalidRequest):
            return read_json(fields["payload"])
    return fields


def _perform(
    runtime: Runtime, tenant_id: str, by: str, rule: Rule, id: str, values: dict[str, Any]
) -> View:
    """Send the event or start the run. A repeat does neither, even if its body differs."""
    if rule.process is None:
        events.send(runtime, tenant_id, **values, id=f"{by}:{id}", by=by)
        return {"outcome": "sent", "executionId": None}
    request = start.Start(
        tenant_id=tenant_id,
        process_id=rule.process[0],
        thread_id=rule.process[1],
        input=values["input"],
        is_json=True,
        triggered_by=by,
        request_id=f"{by}:{id}",
    )
    try:
        execution_id = start.accept(runtime, request).execution_id
    except Conflict as error:
        if error.code != "IdempotencyKeyReused":
            raise
        execution_id = None  # the run has been erased, and the provider must stop trying
    return {"outcome": "started", "executionId": execution_id}


@contextmanager
def _logging_refusals(endpoint: Endpoint, tenant_id: str) -> Iterator[None]:
    """Log that a genuine delivery was refused. The cause may quote it, so it is only replied."""
    try:
        try:
            yield
        except ExpressionError as error:
            raise InvalidRequest(error.message, code=error.code) from None
    except (InvalidRequest, NotFound, TooLarge) as error:
        fields = {"tenant_id": tenant_id, "webhook": endpoint.name, "code": error.code}
        logger.warning("DeliveryRefused", extra=fields)
        raise

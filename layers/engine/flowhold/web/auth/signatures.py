"""Verifies a webhook's delivery against the tenant's secret.

Anyone can call a webhook, and Parameter Store's rate is shared with every run. So once a webhook
has refused a few deliveries, only one that fits the keys last read causes another read.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache

from flowhold import limits
from flowhold.errors import FlowholdError, Unauthenticated, Unavailable
from flowhold.runs.runtime import Runtime, logger
from flowhold.web.request import Request
from flowhold.webhooks.endpoint import Endpoint
from flowhold.webhooks.signatures import Signed


@dataclass(slots=True)
class _Recent:
    """The keys that this instance last read, and when it last read them in vain."""

    keys: list[bytes] = field(default_factory=list, repr=False)
    refusals: list[datetime] = field(default_factory=list)


@lru_cache(maxsize=256)
def _recent(stack: str, tenant_id: str, webhook: str) -> _Recent:
    return _Recent()


def verified(request: Request, endpoint: Endpoint, tenant_id: str) -> Signed:
    """Return what the delivery's headers say, or raise Unauthenticated."""
    runtime, now = request.runtime, request.runtime.clock.now()
    signed = endpoint.scheme.read(request.headers)
    if not signed.signatures:
        raise _refused(f"The header {endpoint.scheme.header} has no signature.")
    if not signed.is_fresh(now):
        raise _refused(
            f"The signature's timestamp is not within {limits.WEBHOOK_SECONDS} seconds of now. "
            "Sign the delivery again."
        )
    recent = _recent(runtime.settings.catalog_table, tenant_id, endpoint.name)
    recent.refusals = [at for at in recent.refusals if now - at < timedelta(minutes=1)]
    if len(recent.refusals) < limits.WEBHOOK_REFUSALS or signed.is_by(recent.keys, request.body):
        recent.keys = _keys(runtime, endpoint, tenant_id)
        if signed.is_by(recent.keys, request.body):
            return signed
        recent.refusals.append(now)
    raise _refused(
        f"The signature does not fit the body. Check that the tenant's secret {endpoint.secret} "
        "holds the provider's signing key."
    )


def _keys(runtime: Runtime, endpoint: Endpoint, tenant_id: str) -> list[bytes]:
    """Read the keys. If there are none, only the log says why, since the caller may be anyone."""
    try:
        if keys := endpoint.scheme.keys(runtime.services(tenant_id).secret(endpoint.secret)):
            return keys
        cause = f"The secret {endpoint.secret!r} is no signing key. Store the provider's as it is."
    except FlowholdError as error:
        cause = error.message
        if error.code == "ServiceFailed":
            raise Unavailable("The webhook's secret could not be read. Try again.") from None
    logger.warning(cause, extra={"tenant_id": tenant_id, "webhook": endpoint.name})
    return []


def _refused(message: str) -> Unauthenticated:
    return Unauthenticated(message, code="InvalidSignature")

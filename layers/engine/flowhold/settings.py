"""What the stack tells its functions. Field `event_bus` is the variable FLOWHOLD_EVENT_BUS."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, Self

from flowhold import limits
from flowhold.errors import FlowholdError

DEFAULT_TENANT_CLAIM = "tenant"
_EVERY_TENANT = "*"


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    executions_table: str
    pinned_table: str
    catalog_table: str
    shards: int = 1

    resume_function: str = ""
    run_function_arn: str = ""
    timeout_function_arn: str = ""
    # Runs' timers and users' schedules are apart, so that neither role can touch the other's.
    timer_group: str = ""
    timer_role_arn: str = ""
    schedule_group: str = ""
    schedule_role_arn: str = ""
    dead_letter_queue_arn: str = ""
    event_bus: str = ""
    # The S3 bucket that takes new large blobs, if there is one.
    bucket: str = ""
    file_bucket: str = ""
    # Where presigned URLs point, if not to S3. A local stack serves its own bucket.
    file_endpoint: str = ""

    # Where links point. The API function falls back on the address it was called at.
    public_url: str = ""
    max_memory_bytes: int = limits.MEMORY_BYTES
    email_from: str = ""
    # A tenant's secret NAME is {secrets_prefix}/{tenant}/NAME.
    secrets_prefix: str = "flowhold"
    # Comma-separated `tenant=value` entries; the tenant `*` stands for every tenant.
    allowed_hosts: str = ""
    allowed_functions: str = ""
    # Unlike those two, it restricts nothing while it is empty.
    allowed_email_domains: str = ""

    jwt_issuer: str = ""
    jwt_audience: str = ""
    jwt_jwks_url: str = ""
    jwt_algorithms: str = "RS256,ES256"
    jwt_actor_claim: str = "sub"
    jwt_tenant_claim: str = DEFAULT_TENANT_CLAIM
    jwt_groups_claim: str = "groups"
    jwt_role_claim: str = "role"
    single_tenant: str = ""
    # The client that the pages sign people in with, at the same issuer.
    sign_in_client_id: str = ""
    sign_in_scopes: str = "openid,email,profile"
    cors_origins: str = ""

    tracing: bool = False

    @classmethod
    def from_environment(cls, environment: Mapping[str, str]) -> Self:
        """An empty variable counts as unset."""
        values: dict[str, Any] = {}
        for field in fields(cls):
            name = f"FLOWHOLD_{field.name.upper()}"
            text = environment.get(name, "").strip()
            if text:
                values[field.name] = _parsed(name, text, field.type)
            elif field.default is MISSING:
                raise _misconfigured(f"{name} is not set. Declare it in template.yaml.")
        return cls(**values)


def entries(text: str) -> list[str]:
    """Of a comma-separated setting."""
    return [entry.strip() for entry in text.split(",") if entry.strip()]


def allowed_for(tenant_id: str, allow_list: str) -> frozenset[str]:
    """One tenant's part of an allow-list. An entry without a tenant allows nothing."""
    pairs = (entry.rpartition("=") for entry in allow_list.split(","))
    mine = (tenant_id, _EVERY_TENANT)
    return frozenset(value.strip() for tenant, _, value in pairs if tenant.strip() in mine)


def _parsed(name: str, text: str, kind: object) -> object:
    if kind is bool:
        return text.lower() == "true"
    if kind is int:
        if not text.isdecimal():
            raise _misconfigured(f"{name} must be a whole number, not {text!r}.")
        return int(text)
    return text


def _misconfigured(message: str) -> FlowholdError:
    return FlowholdError(message, code="Misconfigured")

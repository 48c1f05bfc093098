"""Identifies a credential's holder. A request's tenant comes only from here."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from flowhold import limits
from flowhold.errors import Unauthenticated
from flowhold.runs.model.caller import Caller
from flowhold.runs.runtime import Runtime
from flowhold.web.auth.keys import PREFIX, ApiKeys, Role


@dataclass(frozen=True, slots=True)
class Identity:
    """A caller and their roles. An API key has a `key_id`, and a JWT an `expires_at`."""

    caller: Caller
    roles: frozenset[Role]
    key_id: str | None = None
    expires_at: datetime | None = None

    @property
    def ranked_roles(self) -> list[Role]:
        """List the roles, highest first."""
        return [role for role in Role if role in self.roles]

    def has_role(self, *roles: str) -> bool:
        """Tell whether the caller has any of these roles."""
        is_runner = Role.RUNNER in roles and Role.TRUSTED_RUNNER in self.roles
        return is_runner or not self.roles.isdisjoint(roles)


def api_keys(runtime: Runtime) -> ApiKeys:
    return ApiKeys(runtime.database, runtime.catalog_table, runtime.clock)


def identify(
    runtime: Runtime, credential: str, extra_claims: Mapping[str, Any] | None = None
) -> Identity:
    """Check an API key or a JWT. Raises Unauthenticated, or Unavailable if it cannot tell.

    `extra_claims` are trusted, so they may come only from the issuer's UserInfo endpoint.
    """
    if len(credential) > limits.CREDENTIAL_CHARACTERS or not credential.isascii():
        raise _not_a_credential()
    if credential.startswith(PREFIX):
        return _key_holder(runtime, credential)
    if credential.count(".") != 2:
        raise _not_a_credential()
    if not runtime.settings.jwt_issuer:
        raise Unauthenticated(
            "This stack accepts API keys only. Send one, or deploy the stack with a JwtIssuer."
        )
    from flowhold.web.auth.oidc import verify  # PyJWT and cryptography are slow to import

    caller, roles, expires_at = verify(runtime, credential, extra_claims or {})
    return Identity(caller, roles, expires_at=expires_at)


def _key_holder(runtime: Runtime, key: str) -> Identity:
    info = api_keys(runtime).find(key)
    if info is None:
        raise Unauthenticated("That API key is unknown or was revoked. Ask an admin for a new one.")
    caller = Caller(
        tenant_id=info.tenant_id,
        label=info.label,
        actor_id=info.actor_id,
        groups=frozenset(info.groups),
        credential=info.credential,
    )
    return Identity(caller, frozenset([info.role]), key_id=info.key_id)


def _not_a_credential() -> Unauthenticated:
    return Unauthenticated("That is neither an API key nor a JWT. Check that it was copied whole.")

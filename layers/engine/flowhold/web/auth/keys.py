"""API keys, of which only a hash is kept.

A key is `fhk1_` and then, in URL-safe base64: 8 bytes of id, 24 random bytes, and the tenant in
UTF-8. So a key names its own item, which is read in one call and revoked in one write:

    pk  key#TENANT    sk  the id in hex    Hash  the key's SHA-256 in hex
    Label    Role    ActorId (if any)    Groups (a JSON list)    CreatedAt (ISO 8601)
"""

import base64
import hashlib
import hmac
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

import orjson

from flowhold import limits
from flowhold.aws.database import Database, Item, Key, Table, joined
from flowhold.clock import Clock
from flowhold.errors import InvalidRequest, NotFound
from flowhold.names import checked_name

PREFIX = "fhk1_"
_ID_BYTES = 8
_SECRET_BYTES = 24


class Role(StrEnum):
    ADMIN = "admin"
    # A runner that may also start a run on a person's behalf.
    TRUSTED_RUNNER = "trusted-runner"
    RUNNER = "runner"
    APPROVER = "approver"


@dataclass(frozen=True, slots=True, kw_only=True)
class KeyInfo:
    key_id: str
    tenant_id: str
    label: str
    role: Role
    actor_id: str | None
    groups: tuple[str, ...]
    created_at: datetime

    @property
    def credential(self) -> str:
        """Name the key for votes and logs."""
        return f"key:{self.key_id}"


class ApiKeys:
    def __init__(self, database: Database, catalog_table: Table, clock: Clock) -> None:
        self._database = database
        self._table = catalog_table
        self._clock = clock

    def issue(
        self,
        tenant_id: str,
        *,
        label: str,
        role: Role | str,
        actor_id: str | None = None,
        groups: Iterable[str] = (),
    ) -> tuple[str, KeyInfo]:
        """Create a key. Return the key, which cannot be read again, and its stored details.

        An approver's key needs an actor, so its actor defaults to its label.
        """
        role = _checked_role(role)
        if actor_id is None and role is Role.APPROVER:
            actor_id = label
        info = KeyInfo(
            key_id=secrets.token_hex(_ID_BYTES),
            tenant_id=checked_name(tenant_id, "The tenant"),
            label=checked_actor(label, "label"),
            role=role,
            actor_id=None if actor_id is None else checked_actor(actor_id, "actorId"),
            groups=checked_groups(groups),
            created_at=self._clock.now(),
        )
        raw = bytes.fromhex(info.key_id) + secrets.token_bytes(_SECRET_BYTES)
        key = PREFIX + base64.urlsafe_b64encode(raw + info.tenant_id.encode()).decode().rstrip("=")
        item = {
            "Hash": _hash(key),
            "Label": info.label,
            "Role": info.role.value,
            "ActorId": info.actor_id,
            "Groups": orjson.dumps(info.groups).decode(),
            "CreatedAt": info.created_at.isoformat(),
        }
        self._database.write(self._key(info.tenant_id, info.key_id), item)
        return key, info

    def find(self, key: str) -> KeyInfo | None:
        """Return a key's details, or None if the key was never issued or is revoked."""
        try:
            raw = base64.urlsafe_b64decode(key.removeprefix(PREFIX) + "==")
            tenant_id = checked_name(raw[_ID_BYTES + _SECRET_BYTES :].decode(), "The tenant")
        except (ValueError, InvalidRequest):
            return None
        item = self._database.read(self._key(tenant_id, raw[:_ID_BYTES].hex()))
        if item is None or not hmac.compare_digest(item["Hash"], _hash(key)):
            return None
        return _info(tenant_id, item)

    def list(self, tenant_id: str) -> list[KeyInfo]:
        """List the tenant's keys, oldest first."""
        items = self._database.query_all(self._table, ("pk", _partition(tenant_id)))
        return sorted((_info(tenant_id, item) for item in items), key=lambda key: key.created_at)

    def revoke(self, tenant_id: str, key_id: str) -> KeyInfo:
        """Revoke a key. No function caches keys, so the next request is refused."""
        key = self._key(tenant_id, key_id)
        is_an_id = len(key_id) == 2 * _ID_BYTES and key_id.isascii()
        item = self._database.read(key) if is_an_id else None
        if item is None:
            raise NotFound(
                "There is no key with that id. List the keys to see their ids.", code="KeyNotFound"
            )
        self._database.write(key, None)
        return _info(tenant_id, item)

    def _key(self, tenant_id: str, key_id: str) -> Key:
        return self._table.key(_partition(tenant_id), key_id)


def checked_actor(value: object, what: str) -> str:
    return checked_name(value, what, limits.ACTOR_CHARACTERS)


def checked_groups(groups: Iterable[object]) -> tuple[str, ...]:
    listed = [groups] if isinstance(groups, str) else groups
    names = tuple(dict.fromkeys(checked_actor(group, "A group") for group in listed))
    if len(names) > limits.GROUPS_PER_CALLER:
        raise InvalidRequest(
            f"There are {len(names):,} groups; the limit is {limits.GROUPS_PER_CALLER}. Keep only "
            "those that tasks are assigned to."
        )
    return names


def _checked_role(role: str) -> Role:
    try:
        return Role(role.lower())
    except ValueError:
        raise InvalidRequest(f"role must be one of {', '.join(Role)}.") from None


def _partition(tenant_id: str) -> str:
    return joined("key", tenant_id)


def _hash(key: str) -> str:
    """Hash a key. Its 192 random bits need neither a salt nor a slow hash."""
    return hashlib.sha256(key.encode()).hexdigest()


def _info(tenant_id: str, item: Item) -> KeyInfo:
    return KeyInfo(
        key_id=item["sk"],
        tenant_id=tenant_id,
        label=item["Label"],
        role=Role(item["Role"]),
        actor_id=item.get("ActorId"),
        groups=tuple(orjson.loads(item["Groups"])),
        created_at=datetime.fromisoformat(item["CreatedAt"]),
    )

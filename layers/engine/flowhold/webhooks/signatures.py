"""The ways in which providers sign a delivery. Each is an HMAC-SHA256 that covers the raw body."""

import base64
import hmac
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from flowhold import limits

# Names are in lower case.
Headers = Mapping[str, str]


@dataclass(frozen=True, slots=True)
class Signed:
    """What a delivery's headers say. Its signatures cover `prefix` and then the body."""

    signatures: Sequence[str]
    prefix: str = ""
    timestamp: str | None = None
    id: str | None = None

    def is_fresh(self, now: datetime) -> bool:
        if self.timestamp is None:
            return True
        seconds = int(self.timestamp) if re.fullmatch("[0-9]{1,12}", self.timestamp) else 0
        return abs(now.timestamp() - seconds) <= limits.WEBHOOK_SECONDS

    def is_by(self, keys: Sequence[bytes], body: bytes) -> bool:
        """Whether any of the keys made any of the signatures, in hex or in base64."""
        digests = [_digest(key, self.prefix, body) for key in keys]
        expected = [text for each in digests for text in (each.hex(), _base64(each))]
        given = (each.lower() if len(each) == 64 else each for each in self.signatures)
        return any(hmac.compare_digest(a, b) for a in given if a.isascii() for b in expected)


class Scheme(ABC):
    """`header` holds the signatures."""

    header: str

    def keys(self, secret: str) -> list[bytes]:
        """Split a secret into its keys, of which there are two while one replaces the other."""
        return [each.encode() for each in secret.split()]

    @abstractmethod
    def read(self, headers: Headers) -> Signed: ...

    @abstractmethod
    def sign(self, keys: Sequence[bytes], body: bytes, now: datetime, id: str) -> dict[str, str]:
        """Make the headers that a provider would send."""


class StandardWebhooks(Scheme):
    header = "webhook-signature"

    def keys(self, secret: str) -> list[bytes]:
        texts = (each.removeprefix("whsec_") for each in secret.split())
        try:
            keys = [base64.b64decode(t + "=" * (-len(t) % 4), validate=True) for t in texts]
        except ValueError:
            return []
        return keys if all(keys) else []  # anyone can sign with an empty key

    def read(self, headers: Headers) -> Signed:
        id, timestamp, signatures = (
            headers.get(f"webhook-{name}") or headers.get(f"svix-{name}", "")
            for name in ("id", "timestamp", "signature")
        )
        versions = (each.partition(",") for each in signatures.split())
        known = [signature for version, _, signature in versions if version == "v1"]
        return Signed(known, f"{id}.{timestamp}.", timestamp, id)

    def sign(self, keys: Sequence[bytes], body: bytes, now: datetime, id: str) -> dict[str, str]:
        timestamp = str(int(now.timestamp()))
        digests = (_digest(key, f"{id}.{timestamp}.", body) for key in keys)
        signatures = " ".join(f"v1,{_base64(each)}" for each in digests)
        return {"webhook-id": id, "webhook-timestamp": timestamp, self.header: signatures}


class Stripe(Scheme):
    header = "stripe-signature"

    def read(self, headers: Headers) -> Signed:
        pairs = [each.strip().partition("=") for each in headers.get(self.header, "").split(",")]
        timestamp = next((value for name, _, value in pairs if name == "t"), "")
        signatures = [value for name, _, value in pairs if name == "v1"]
        return Signed(signatures, f"{timestamp}.", timestamp)

    def sign(self, keys: Sequence[bytes], body: bytes, now: datetime, id: str) -> dict[str, str]:
        timestamp = int(now.timestamp())
        signatures = (f"v1={_digest(key, f'{timestamp}.', body).hex()}" for key in keys)
        return {self.header: ",".join([f"t={timestamp}", *signatures])}


class BodyHmac(Scheme):
    def __init__(self, header: str) -> None:
        self.header = header.lower()

    def keys(self, secret: str) -> list[bytes]:
        """Split a secret by lines, since a key that a person made up may have spaces."""
        return [line.strip().encode() for line in secret.splitlines() if line.strip()]

    def read(self, headers: Headers) -> Signed:
        signature = headers.get(self.header, "").strip().removeprefix("sha256=")
        return Signed([signature] if signature else [])

    def sign(self, keys: Sequence[bytes], body: bytes, now: datetime, id: str) -> dict[str, str]:
        return {self.header: f"sha256={_digest(keys[0], '', body).hex()}"}


SCHEMES: Mapping[str, Scheme] = {
    "standard": StandardWebhooks(),
    "stripe": Stripe(),
    "github": BodyHmac("x-hub-signature-256"),
}


def _digest(key: bytes, prefix: str, body: bytes) -> bytes:
    return hmac.digest(key, prefix.encode(errors="surrogatepass") + body, "sha256")


def _base64(digest: bytes) -> str:
    return base64.b64encode(digest).decode()

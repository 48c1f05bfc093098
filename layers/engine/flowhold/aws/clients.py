"""Low-level AWS clients, each made on first use."""

import os
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast

import botocore.session
from botocore.config import Config

from flowhold.errors import FlowholdError

if TYPE_CHECKING:
    from mypy_boto3_dynamodb import DynamoDBClient
    from mypy_boto3_events import EventBridgeClient
    from mypy_boto3_lambda import LambdaClient
    from mypy_boto3_scheduler import EventBridgeSchedulerClient
    from mypy_boto3_secretsmanager import SecretsManagerClient
    from mypy_boto3_sesv2 import SESV2Client
    from mypy_boto3_ssm import SSMClient

# botocore's own 60 s timeout is longer than API Gateway waits.
_PROMPT = Config(
    connect_timeout=2,
    read_timeout=5,
    retries={"mode": "standard", "total_max_attempts": 4},
    max_pool_connections=32,
    tcp_keepalive=True,
)
# A user's function may run for minutes, and only the node's own policy may call it again.
_PATIENT = Config(connect_timeout=2, read_timeout=900, retries={"total_max_attempts": 1})
# A blob has checksums of its own, and without botocore's the signature covers the body.
_S3 = _PROMPT.merge(
    Config(
        request_checksum_calculation="when_required", response_checksum_validation="when_required"
    )
)

# Left to itself, botocore presigns for S3's global address. For a new bucket that answers with a
# redirect, which a browser's upload cannot follow.
_SIGNERS = {
    style: _S3.merge(Config(signature_version="s3v4", s3=cast("Any", {"addressing_style": style})))
    for style in ("path", "virtual")
}


class Clients:
    """`endpoints` maps a service to another address. `prepare` sees each client as it is made."""

    def __init__(
        self,
        *,
        endpoints: Mapping[str, str] | None = None,
        session: botocore.session.Session | None = None,
        prepare: Callable[[Any], None] | None = None,
    ) -> None:
        if os.environ.get("AWS_SAM_LOCAL") == "true" and not os.environ.get("AWS_ENDPOINT_URL"):
            raise FlowholdError(
                "This is `sam local` without AWS_ENDPOINT_URL, so calls would reach a real AWS "
                "account. Start the local back end with `make sam-local` and pass its --env-vars.",
                code="Misconfigured",
            )
        self._endpoints = endpoints or {}
        self._session = session or botocore.session.Session()
        self._prepare = prepare
        self._made: dict[tuple[str, Config, str], Any] = {}
        self._making = threading.Lock()

    @property
    def dynamodb(self) -> "DynamoDBClient":
        return cast("DynamoDBClient", self._client("dynamodb"))

    @property
    def scheduler(self) -> "EventBridgeSchedulerClient":
        return cast("EventBridgeSchedulerClient", self._client("scheduler"))

    @property
    def events(self) -> "EventBridgeClient":
        return cast("EventBridgeClient", self._client("events"))

    @property
    def lambda_(self) -> "LambdaClient":
        return cast("LambdaClient", self._client("lambda"))

    @property
    def patient_lambda(self) -> "LambdaClient":
        return cast("LambdaClient", self._client("lambda", _PATIENT))

    @property
    def s3(self) -> Any:
        return self._client("s3", _S3)

    def s3_signer(self, endpoint: str) -> Any:
        """Return a client that presigns URLs. An emulator has no host name for each bucket."""
        style = "path" if endpoint or os.environ.get("AWS_ENDPOINT_URL") else "virtual"
        return self._client("s3", _SIGNERS[style], endpoint)

    @property
    def sesv2(self) -> "SESV2Client":
        return cast("SESV2Client", self._client("sesv2"))

    @property
    def secretsmanager(self) -> "SecretsManagerClient":
        return cast("SecretsManagerClient", self._client("secretsmanager"))

    @property
    def ssm(self) -> "SSMClient":
        return cast("SSMClient", self._client("ssm"))

    def _client(self, service: str, config: Config = _PROMPT, endpoint: str = "") -> Any:
        key = service, config, endpoint
        with self._making:  # a session is not thread-safe, though its clients are
            if key not in self._made:
                client = self._session.create_client(
                    service, endpoint_url=endpoint or self._endpoints.get(service), config=config
                )
                if self._prepare:
                    self._prepare(client)
                self._made[key] = client
            return self._made[key]

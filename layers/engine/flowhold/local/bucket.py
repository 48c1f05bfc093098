"""Plays S3's part for the bucket of files: checks a presigned request, and serves it from moto."""

import base64
import hashlib
import hmac
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from botocore.auth import SIGV4_TIMESTAMP, S3SigV4QueryAuth
from botocore.awsrequest import AWSRequest, AWSResponse
from botocore.credentials import Credentials

from flowhold.aws.blobs.objects import call_s3
from flowhold.clock import SystemClock
from flowhold.local.gateway import Reply
from flowhold.local.sandbox import REGION, ask_moto
from flowhold.local.transport import AwsCall, Send
from flowhold.runs.runtime import Runtime

_HEADERS = {
    "access-control-allow-origin": "*",
    "access-control-allow-methods": "GET, PUT",
    "access-control-allow-headers": "*",
    # Here the bucket may share the console's origin, which on AWS it never does.
    "content-security-policy": "default-src 'none'; sandbox",
    "x-content-type-options": "nosniff",
}
_OVERRIDE = "response-"


def make_on_first_use(bucket: str, call: AwsCall, send: Send) -> AWSResponse:
    """Make the bucket before an object is put there. Most stacks then never load moto's S3."""
    address = f"https://{bucket}.s3.amazonaws.com/"
    if call.operation == "PutObject" and urlsplit(call.request.url).netloc.startswith(f"{bucket}."):
        ask_moto(AWSRequest("PUT", address, {"Host": urlsplit(address).netloc}).prepare())
    return send()


def respond(
    runtime: Runtime, method: str, target: str, headers: Mapping[str, str], body: bytes
) -> Reply:
    """Answer a request to a presigned URL. Header names are in lower case."""
    settings, clients = runtime.settings, runtime.clients
    if method == "OPTIONS":
        return Reply(204, _HEADERS, b"")
    path, _, query = target.partition("?")
    key, asked = path.partition(f"/{settings.file_bucket}/")[2], dict(parse_qsl(query))
    url = f"{settings.file_endpoint}/{settings.file_bucket}/{key}"
    if not _is_signed(method, url, asked, {**headers, "content-length": str(len(body))}):
        return _refusal(403, "AccessDenied")
    place = {"Bucket": settings.file_bucket, "Key": key}
    if method == "PUT":
        checksum = base64.b64encode(hashlib.sha256(body).digest()).decode()
        if headers.get("x-amz-checksum-sha256") != checksum:
            return _refusal(400, "BadDigest")
        call_s3(clients, "put_object", **place, Body=body)
        return Reply(200, _HEADERS, b"")
    if (stored := call_s3(clients, "get_object", **place)) is None:
        return _refusal(404, "NoSuchKey")
    own = {name.removeprefix(_OVERRIDE): asked[name] for name in asked if _OVERRIDE in name}
    return Reply(200, _HEADERS | own, stored["Body"])


def _is_signed(method: str, url: str, asked: Mapping[str, str], headers: Mapping[str, str]) -> bool:
    """Sign the request again, since moto checks no signature. botocore signs by the real clock."""
    signer: Any = S3SigV4QueryAuth(Credentials("testing", "testing"), "s3", REGION)
    names = set(asked.get("X-Amz-SignedHeaders", "").split(";")) - {"host"}
    query = urlencode({k: v for k, v in asked.items() if k != "X-Amz-Signature"}, safe="~")
    signed = {name: headers.get(name, "") for name in names}
    request = AWSRequest(method, f"{url}?{query.replace('+', '%20')}", signed)
    request.context["timestamp"] = signed_at = asked.get("X-Amz-Date", "")
    text = signer.string_to_sign(request, signer.canonical_request(request))
    given = asked.get("X-Amz-Signature", "").encode(errors="replace")
    if not hmac.compare_digest(signer.signature(text, request).encode(), given):
        return False
    age = SystemClock().now() - datetime.strptime(signed_at, SIGV4_TIMESTAMP).replace(tzinfo=UTC)
    return age <= timedelta(seconds=int(asked["X-Amz-Expires"]))


def _refusal(status: int, code: str) -> Reply:
    body = f"<Error><Code>{code}</Code></Error>".encode()
    return Reply(status, _HEADERS | {"content-type": "application/xml"}, body)

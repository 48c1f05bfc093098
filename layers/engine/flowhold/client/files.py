"""Carries a file's bytes to and from the bucket, by the URLs that the API presigns."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

from flowhold.api_models import Download, Upload
from flowhold.client.api import LINK, Api, path
from flowhold.client.transport import NoReply
from flowhold.errors import InvalidRequest, NotFound, Unavailable
from flowhold.files import File


def upload(
    api: Api,
    name: str | os.PathLike[str],
    data: bytes | None,
    content_type: str | None,
    token: str | None,
) -> File:
    data = Path(name).read_bytes() if data is None else data
    file, target = File.from_bytes(os.fspath(name), data, content_type), path("uploads")
    if token is not None:
        if not (link := LINK.fullmatch(token.strip())):
            raise InvalidRequest("That is neither a task's token nor its link.")
        api, target = api.at(link["url"]), path("executions", link["token"], "uploads")
    new = {"name": file.name, "contentType": file.content_type}
    new_upload = {**new, "size": file.size, "sha256": file.sha256}
    begun = api.read(Upload, api.send("POST", target, new_upload, is_repeatable=True))
    _transfer(api, "PUT", begun.url, begun.headers, data)
    return begun.file


def path_of_files(id: str) -> str:
    """Return the path that lists the files of a run or, if the id has a dot, of a task."""
    return path("tasks" if "." in id else "executions", id, "files")


def download(api: Api, id: str, sha256: str) -> bytes:
    for item in api.get(path_of_files(id), sha256=sha256)["items"]:
        data = _transfer(api, "GET", api.read(Download, item).url, {}, b"")
        if hashlib.sha256(data).hexdigest() != sha256:
            raise Unavailable("The download does not match the file's SHA-256. Try again.")
        return data
    raise NotFound(f"{id} has no such file that you may see.", code="FileNotFound")


def _transfer(api: Api, method: str, url: str, headers: Mapping[str, str], body: bytes) -> bytes:
    """Call the bucket without the key, since the URL is the credential."""
    cause = ""
    for attempt in range(api.attempts):
        if attempt:
            api.clock.sleep(0.2 * 2**attempt)
        try:
            reply = api.transport.send(method, url, headers, body)
        except NoReply as silence:
            cause = f"did not answer ({silence})"
            continue
        if reply.status < 300:
            return reply.body
        code = re.search(rb"<Code>(\w+)</Code>", reply.body)
        cause = f"answered {reply.status}" + (f" {code[1].decode()}" if code else "")
        if reply.status < 500:
            break
    raise Unavailable(f"The bucket of files {cause}. Check that this machine can reach S3.")

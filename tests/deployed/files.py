"""A file's way through a deployed stack, by URLs that the api function's role presigns."""

import random

from flowhold import File, limits
from tests.support.files import FILE

_DEFINITION = {
    "inputSchema": {"properties": {"scan": FILE}},
    "nodes": [{"id": "it", "type": "transform", "config": {"value": "{{ trigger.scan }}"}}],
}


def uploaded(stack, data):
    begun = stack.api("POST", "/uploads", File.from_bytes("scan.pdf", data).model_dump())
    reply = stack.emulator.http.request("PUT", begun["url"], body=data, headers=begun["headers"])
    assert reply.status == 200, reply.data
    return begun


def assert_a_file_goes_in_and_comes_back(stack):
    """The file is larger than a request to Lambda can be."""
    data = random.Random(1).randbytes(limits.BODY_BYTES + 1)
    stack.api("PUT", "/processes/scan/definition", _DEFINITION)
    file = uploaded(stack, data)["file"]
    run = stack.start("scan", {"scan": file})

    assert stack.output(run) == file
    (download,) = stack.api("GET", f"/executions/{run}/files")["items"]
    reply = stack.emulator.http.request("GET", download["url"])
    assert (reply.status, reply.data == data) == (200, True)
    assert reply.headers["content-disposition"].startswith("attachment;")

"""A stored memory as a reply. Decoded, JSON takes up to 50 times its size, so sizes come first."""

from flowhold import limits
from flowhold.codec import dump_plain, plain_json, typed_json
from flowhold.errors import NotFound, TooLarge
from flowhold.memory.snapshot import read_snapshot, snapshot_sections
from flowhold.web.response import JSON, Response

_ONE_OUTPUT = "Ask for one output, with ?nodeId=."
_AS_STORED = "Ask for it as stored, with format=typed and Accept-Encoding: gzip."
_ITS_START = "The console's memory page shows how it starts."


def whole_memory(snapshot: bytes, *, typed: bool) -> Response:
    if not typed:
        _require_viewable("The memory", _size_of_values(snapshot), _ONE_OUTPUT)
    body = typed_json(snapshot) if typed else dump_plain(snapshot_sections(snapshot))
    return Response(200, body, JSON, if_too_large=_ONE_OUTPUT)


def node_output(snapshot: bytes, node_id: str, *, typed: bool) -> Response:
    output = read_snapshot(snapshot).outputs.get(node_id)
    if output is None:
        raise NotFound(
            f"The stored memory has no output of node {node_id!r}. The run's nodes show which ran.",
            code="NodeOutputNotFound",
        )
    if not typed:
        _require_viewable(f"The output of node {node_id!r}", len(output.json), _AS_STORED)
    value = typed_json(output.json) if typed else dump_plain(plain_json(output.json))
    body = b'{"nodeOutputs":{%s:%s}}' % (dump_plain(node_id), value)
    return Response(200, body, JSON, if_too_large=_ITS_START)


def _size_of_values(snapshot: bytes) -> int:
    read = read_snapshot(snapshot)
    values = (read.trigger, *read.outputs.values(), *read.variables.values())
    return sum(len(value.json) for value in values)


def _require_viewable(what: str, size: int, remedy: str) -> None:
    if size > limits.PLAIN_VIEW_BYTES:
        raise TooLarge(
            f"{what} is {size:,} bytes, and at most {limits.PLAIN_VIEW_BYTES:,} are given as plain "
            f"JSON. {remedy}",
            code="ReplyTooLarge",
        )

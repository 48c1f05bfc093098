"""A stored memory as a reply. Decoded, JSON takes up to 50 times its size, so sizes come first."""

from typing import Any

from flowhold import limits
from flowhold.codec import Encoded, dump_plain, plain_json, typed_json
from flowhold.errors import NotFound, TooLarge
from flowhold.memory.snapshot import Snapshot, read_snapshot, snapshot_sections
from flowhold.web.response import JSON, Response

_ONE_OUTPUT = "Ask for one output, with ?nodeId=."
_AS_STORED = "Ask for it as stored, with format=typed and Accept-Encoding: gzip."
_IN_VARIABLES = (
    "A workflow function keeps only the variables that it still needs. Leave out nodeId, and read "
    "localVariables."
)
_ITS_START = "The console's memory page shows how it starts."


def whole_memory(snapshot: bytes, *, typed: bool) -> Response:
    if typed:
        return Response(200, typed_json(snapshot), JSON, if_too_large=_ONE_OUTPUT)
    read = read_snapshot(snapshot)
    stored = stored_locals(read)
    remedy = _AS_STORED if stored else _ONE_OUTPUT
    _require_viewable(
        "The memory", _size_of_values(read) + len(stored.json if stored else b""), remedy
    )
    own = {"localVariables": local_variables(stored)} if stored else {}
    return Response(200, dump_plain(snapshot_sections(snapshot) | own), JSON, if_too_large=remedy)


def stored_locals(snapshot: Snapshot) -> Encoded | None:
    """Return the variables of a paused workflow function. A graph has none."""
    from flowhold.workflows.pauses.frame import OWNER, VARIABLES  # spares a cold start

    return snapshot.kept_by_owner().get(OWNER, {}).get(VARIABLES)


def local_variables(stored: Encoded) -> dict[str, Any]:
    from flowhold.workflows.variables import plain_variables

    return plain_variables(stored)


def node_output(snapshot: bytes, node_id: str, *, typed: bool) -> Response:
    read = read_snapshot(snapshot)
    if (output := read.outputs.get(node_id)) is None:
        remedy = _IN_VARIABLES if stored_locals(read) else "The run's nodes show which ran."
        raise NotFound(
            f"The stored memory has no output of node {node_id!r}. {remedy}",
            code="NodeOutputNotFound",
        )
    if not typed:
        _require_viewable(f"The output of node {node_id!r}", len(output.json), _AS_STORED)
    value = typed_json(output.json) if typed else dump_plain(plain_json(output.json))
    body = b'{"nodeOutputs":{%s:%s}}' % (dump_plain(node_id), value)
    return Response(200, body, JSON, if_too_large=_ITS_START)


def _size_of_values(read: Snapshot) -> int:
    values = (read.trigger, *read.outputs.values(), *read.variables.values())
    return sum(len(value.json) for value in values)


def _require_viewable(what: str, size: int, remedy: str) -> None:
    if size > limits.PLAIN_VIEW_BYTES:
        raise TooLarge(
            f"{what} is {size:,} bytes, and at most {limits.PLAIN_VIEW_BYTES:,} are given as plain "
            f"JSON. {remedy}",
            code="ReplyTooLarge",
        )

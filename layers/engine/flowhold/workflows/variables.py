"""Stores the local variables of a paused function, keeping shared objects and exceptions."""

import sys
from collections.abc import Mapping
from typing import Any, TypeVar

from flowhold.codec import Codec, Encoded, plain_json
from flowhold.codec.graphs.exception_classes import adopt_loaded_classes
from flowhold.codec.refusals import NamedRefusal, explain
from flowhold.errors import SerializationError
from flowhold.workflows.calls import Call

Classes = TypeVar("Classes")

# The engine's own variables have names that no Python variable can have.
_HIDDEN = "."
_RESULT = ".result"


def encode_variables(codec: Codec, variables: Mapping[str, Any]) -> Encoded:
    """Store the variables together. Raises SerializationError, which names the variable."""
    # The user's come first, so that an error names one of them where it can.
    names = sorted(variables, key=lambda name: name.startswith(_HIDDEN))
    try:
        return codec.encode_graph({name: variables[name] for name in names})
    except NamedRefusal as refused:
        raise _explained(refused, variables[refused.name]) from None


def decode_variables(codec: Codec, encoded: Encoded) -> dict[str, Any]:
    """Return fresh variables, which share what the stored ones shared. Raises RehydrationError."""
    variables: dict[str, Any] = codec.decode(encoded.json)
    return variables


def plain_variables(encoded: Encoded) -> dict[str, Any]:
    """Return the user's variables as plain JSON data. It needs none of the user's classes."""
    shown = plain_json(encoded.json)
    return {name: value for name, value in shown.items() if not name.startswith(_HIDDEN)}


def handler_classes(classes: Classes) -> Classes:
    """Return the classes of an `except` clause, having prepared the current exception to match.

    botocore generates `client.exceptions.NoSuchKey` when that is first evaluated, which in a new
    process is after a stored exception of the class was rebuilt.
    """
    if (error := sys.exception()) is not None:
        adopt_loaded_classes(error)
    return classes


def _explained(refused: NamedRefusal, value: object) -> SerializationError:
    name, root = refused.name, "value"
    items = value if isinstance(value, list | tuple) else [value]
    if not name.startswith(_HIDDEN) and any(isinstance(each, Call) for each in items):
        return SerializationError(
            f"The variable {name!r} holds a call of a workflow, which cannot outlast a pause. Keep "
            "its arguments instead, and make the call just before the pause that runs it."
        )
    if name == _RESULT:
        where = "the step's result"
        advice = "A step's result is always stored, so return only the data that you need."
    elif name.startswith(_HIDDEN):
        where = "the state of a loop or a `try` round the pause"
        advice = "A loop keeps its items across a pause, and a `finally` the value being returned."
    else:
        where, root = f"the variable {name!r}", name
        advice = (
            "If it need not outlast the pause, make it inside the step that uses it or at module "
            f"level, or `del {name}` before the pause."
        )
    error = explain(refused.refusal, where, "cannot be stored", root=root)
    return SerializationError(f"{error.message} {advice}")

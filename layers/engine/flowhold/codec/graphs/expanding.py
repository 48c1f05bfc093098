"""Turns a graph into ordinary tags for the plain view. It needs no registry."""

from typing import Any

from flowhold import limits
from flowhold.codec.size_estimate import ITEM_BYTES
from flowhold.codec.tags import TAG, Tag

_NOT_SHOWN = "(a shared value, too large or too deep to show here)"


def expanded(graph: Tag) -> dict[str, Any]:
    """Return the values with a copy of a shared object in each place that holds it.

    A small graph can stand for a vast tree, so only the first copy of an object is unlimited.
    """
    copied: set[int] = set()
    allowance = limits.PLAIN_VIEW_BYTES

    def copy(node: Any, depth: int, is_repeat: bool) -> Any:
        nonlocal allowance
        if is_repeat:
            allowance -= ITEM_BYTES + (len(node) if type(node) is str else 0)
        if type(node) is list:
            return [copy(item, depth + 1, is_repeat) for item in node]
        if type(node) is not dict:
            return node
        if node.get(TAG) == "exception":
            entry = graph["exceptions"][node["index"]]
            shown = {"type": entry["classes"][0][1], "message": entry["message"]}
            return copy(shown, depth, is_repeat)
        if node.get(TAG) != "shared":
            return {key: copy(item, depth + 1, is_repeat) for key, item in node.items()}
        is_repeat = node["index"] in copied
        if depth > limits.NESTING or (is_repeat and allowance <= 0):
            return _NOT_SHOWN
        copied.add(node["index"])
        return copy(graph["shared"][node["index"]], depth + 1, is_repeat)

    return {name: copy(value, 0, False) for name, value in graph["values"].items()}

"""Finds the names whose text an expression alters or inspects, rather than passes on whole."""

import re
from collections.abc import Iterator

from jinja2 import nodes

_BUILDERS = (nodes.List, nodes.Tuple, nodes.Dict, nodes.Concat, nodes.Add, nodes.Or, nodes.And)
_PASSING = ("urlencode", "tojson", "string", "safe", "escape", "e", "default", "d", "merge", "join")
_SIZED_PLACEHOLDER = r"%[-+ ]*+[0-9.]++s"


def altered_names(node: nodes.Node, *, is_passed: bool = True) -> Iterator[str]:
    if isinstance(node, nodes.Name) and not is_passed:
        yield node.name
    for child in node.iter_child_nodes():
        yield from altered_names(child, is_passed=is_passed and _passes(node, child))


def _passes(parent: nodes.Node, child: nodes.Node) -> bool:
    match parent:
        case nodes.CondExpr():
            return child is not parent.test
        case nodes.Pair() | nodes.Keyword():
            return child is parent.value
        case nodes.Filter(name="replace", args=[_, new, *_]):
            return child is new
        case nodes.Filter(name="format", node=nodes.Const(value=str(layout))):
            return not re.search(_SIZED_PLACEHOLDER, layout)
        case nodes.Filter():
            return parent.name in _PASSING
        case nodes.Call(node=nodes.Name(name="dict")):
            return True
    return isinstance(parent, _BUILDERS)

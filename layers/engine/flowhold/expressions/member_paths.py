"""Finds which members of a name an expression reads, for validation."""

from collections.abc import Iterator

from jinja2 import Environment, nodes
from jinja2.parser import Parser

_ENVIRONMENT = Environment()


def member_paths(source: str, name: str) -> set[tuple[str, ...]]:
    """For `loop.last['a']` and the name `loop`: ("last",) and ("last", "a"). It must compile."""
    tree = Parser(_ENVIRONMENT, source, state="variable").parse_expression()
    reads = (tree, *tree.find_all((nodes.Getattr, nodes.Getitem)))
    return {path[1:] for path in map(tuple, map(_written, reads)) if path[:1] == (name,)} - {()}


def _written(node: nodes.Node) -> Iterator[str]:
    """The name and the keys that follow it. A computed key gives "", which no name is."""
    match node:
        case nodes.Name(name=name):
            yield name
        case (
            nodes.Getattr(node=owner, attr=key)
            | nodes.Getitem(node=owner, arg=nodes.Const(value=key))
        ):
            yield from _written(owner)
            yield str(key)
        case _:
            yield ""

"""Finds the classes that workflow functions name, which memory may hold without registration."""

import ast
import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, get_origin, get_type_hints

from flowhold.codec.classes import hints


def classes_named_by(functions: Iterable[Callable[..., Any]]) -> list[Any]:
    """Return the classes and hints that the functions name, as one group for the TypeRegistry.

    It reads their signatures and bodies, and the return annotations of the functions, methods and
    properties that the bodies name. The registry adds the classes in their fields.
    """
    found: list[Any] = []
    for function in map(inspect.unwrap, functions):
        annotated = _annotations(function)
        found += annotated.values()
        # A parameter stands for its class, whose methods the body may call.
        scope = {**function.__globals__, **_closure(function), **annotated}
        for first, *attributes in _dotted_names(function):
            value = scope.get(first)
            found += _hints_of(value)
            for name in attributes:
                value = _attribute(value, name)
                found += _hints_of(value)
    return found


def _annotations(function: Any) -> dict[str, Any]:
    """Resolve each annotation alone, so that one which cannot be resolved spoils no other."""
    resolved: dict[str, Any] = {}
    with suppress(NameError):  # From Python 3.14, reading them evaluates them.
        for name, annotation in getattr(function, "__annotations__", {}).items():
            with suppress(Exception):  # Evaluating a user's annotation can raise anything.
                holder = SimpleNamespace(__annotations__={name: annotation})
                resolved |= get_type_hints(holder, function.__globals__, _closure(function))
    return resolved


def _closure(function: Any) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has not been assigned yet.
            values[name] = cell.cell_contents
    return values


def _attribute(owner: Any, name: str) -> Any:
    """Look an attribute up without running a property or a `__getattr__`."""
    return None if owner is None else inspect.getattr_static(owner, name, None)


def _hints_of(value: Any) -> Iterator[Any]:
    """Yield the hints for what a body can get from a value that it names."""
    cls = type(value)
    if issubclass(cls, type):
        yield value
        if issubclass(value, BaseException) and type(value.__init__) is FunctionType:
            yield from _annotations(value.__init__).values()
    elif cls is FunctionType:
        yield _annotations(inspect.unwrap(value)).get("return")
    elif cls in (staticmethod, classmethod, MethodType):
        yield from _hints_of(value.__func__)
    elif cls is property:
        yield from _hints_of(value.fget)
    elif cls is partial:
        yield from _hints_of(value.func)
    elif cls.__module__ in ("types", "typing") and (get_origin(value) or hints.is_alias(value)):
        yield value
    elif type(wrapped := _attribute(value, "__wrapped__")) is FunctionType:
        yield from _hints_of(wrapped)
    elif value is not None and cls is not ModuleType:
        yield cls


@lru_cache(maxsize=1024)
def _dotted_names(function: FunctionType) -> list[list[str]]:
    """List the names such as `Order` and `models.Order` in a function's source, split at dots."""
    try:
        # As a block, since dedenting would fail on a string that is indented less than the `def`.
        source = inspect.getsource(function)
        tree = ast.parse(f"if 1:\n{source}" if source[0].isspace() else source)
    except (OSError, SyntaxError):  # Validation reports a function without source.
        return []
    nodes = list(ast.walk(tree))
    for node in nodes:
        annotation = getattr(node, "annotation", None)
        if isinstance(annotation, ast.Constant) and isinstance(annotation.value, str):
            with suppress(SyntaxError):
                nodes += ast.walk(ast.parse(annotation.value, mode="eval"))
    return [list(name) for name in dict.fromkeys(map(_dotted_name, nodes)) if name]


def _dotted_name(node: ast.AST) -> tuple[str, ...]:
    if isinstance(node, ast.Attribute) and (owner := _dotted_name(node.value)):
        return (*owner, node.attr)
    return (node.id,) if isinstance(node, ast.Name) else ()
